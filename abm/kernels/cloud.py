"""Between individuals and the grid. Each individual is a cloud one cell wide, shared among the cells that it overlaps.

Depositing and reading use the same weights, so what the individuals read adds up to what the grid says. Where a border
in the habitat would cut through its cloud, an individual counts in its own cell alone.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numba
import numpy as np

from abm.kernels.ground import CUT, ends_of, ground_of
from abm.kernels.vectors.clouds import count_clouds, load_clouds, read_clouds
from continuum.stencils import EVEN, PaddedGrid
from continuum.stencils.padding import GHOSTS
from ecomodel.habitat import Edge
from ecomodel.runtime.jit import entry_point, on_demand
from ecomodel.runtime.thread_pool import in_threads

CLOSED, PERIODIC, HOSTILE, HOSTILE_BELOW, HOSTILE_ABOVE = range(5)  # what an axis does to kernels and long moves
CHUNK = 1024  # individuals worked on together, with their scratch arrays in the first-level cache
THREADS_FROM = 32 * CHUNK
_CHUNKS_AT_A_TIME = 48  # for one thread, so that a slow thread holds the others up but little


class Space(NamedTuple):
    """The habitat and its padded grid. `abm.kernels.ground` describes `ends` and `ground`."""

    length: np.ndarray
    cells: np.ndarray
    boundary: np.ndarray
    strides: np.ndarray
    margin: int
    ghost_cells: np.ndarray  # rows (ghost, the cell that it mirrors or repeats)
    origin: np.ndarray
    ends: np.ndarray
    ground: np.ndarray


def _long_range_kind(lower: Edge, upper: Edge) -> int:
    if lower.ends_kernels:
        return HOSTILE if upper.ends_kernels else HOSTILE_BELOW
    return HOSTILE_ABOVE if upper.ends_kernels else PERIODIC if lower.wraps else CLOSED


def space_of(grid: PaddedGrid, borders: np.ndarray | None = None, even: np.ndarray | None = None) -> Space:
    """Describe a grid's habitat, given `Scenario.borders`. Moves can only be traced if `even` is given too."""
    domain = grid.domain
    return Space(
        np.array(domain.length, float),
        np.array(domain.cells, np.int64),
        np.array([_long_range_kind(*ends) for ends in domain.ends], np.int64),
        np.array(grid.strides, np.uint64),
        grid.margin,
        grid.fill_table(EVEN).cells,
        np.array(domain.origin, float),
        ends_of(domain),
        ground_of(grid, borders, even),
    )


def share_out(work: Callable[[int, int, int], object], count: int, most: int | None = None) -> None:
    """Call work(thread, first chunk, stop chunk) for `count` individuals, on at `most` so many threads."""
    chunks = -(-count // CHUNK)
    threads = 1 if count < THREADS_FROM else min(numba.get_num_threads(), most or chunks)
    if threads == 1:
        work(0, 0, chunks)
        return
    pieces = threads * -(-chunks // (threads * _CHUNKS_AT_A_TIME))
    in_threads(lambda thread, k: work(thread, k * chunks // pieces, (k + 1) * chunks // pieces), pieces, threads)


@on_demand("contract")
def locate(
    space: Space, rows: np.ndarray, start: int, low: int, high: int, corner: np.ndarray, share: np.ndarray
) -> None:
    """For individuals start + (low … high − 1): the first cell that each overlaps, and its share in the next ones."""
    corners = corner[low:high]
    for axis in range(len(space.length)):
        x, shares, stride = rows[axis][start + low :], share[axis][low:], np.uint32(space.strides[axis])
        density, last = space.cells[axis] / space.length[axis], space.cells[axis] + GHOSTS - 0.5
        offset, margin = (GHOSTS - 0.5) - space.origin[axis] * density, np.uint32(space.margin)
        for i in range(len(corners)):
            at = x[i] * density + offset
            at = at if at > GHOSTS - 0.5 else GHOSTS - 0.5
            at = at if at < last else last
            cell = np.int32(at)
            shares[i] = at - cell
            corners[i] = (corners[i] if axis else margin) + np.uint32(cell) * stride
    if len(space.ground):
        _keep_within_borders(space.ground, corners, share, low)


@on_demand()
def _keep_within_borders(ground: np.ndarray, corners: np.ndarray, share: np.ndarray, low: int) -> None:
    for i in range(len(corners)):
        if ground[CUT, corners[i]]:
            for axis in range(len(share)):
                share[axis, low + i] = 1.0 if share[axis, low + i] >= 0.5 else 0.0


@on_demand()
def read(field: np.ndarray, strides: np.ndarray, corner: np.ndarray, share: np.ndarray, out: np.ndarray) -> None:
    """The field's value for the first len(out) located individuals."""
    read_clouds(field, strides, corner, share, out)


@on_demand()
def scatter(field: np.ndarray, strides: np.ndarray, corner: np.ndarray, share: np.ndarray, loads: np.ndarray) -> None:
    """Add a load for each of the first len(loads) located individuals."""
    load_clouds(field, strides, corner, share, loads)


@on_demand(callable_from_python=True)
def fold(field: np.ndarray, ghost_cells: np.ndarray) -> None:
    """Move what fell on ghost cells to the real cells that they stand for, then make the ghosts copies of those."""
    for k in range(len(ghost_cells) - 1, -1, -1):
        field[ghost_cells[k, 1]] += field[ghost_cells[k, 0]]
        field[ghost_cells[k, 0]] = 0.0
    for k in range(len(ghost_cells)):
        field[ghost_cells[k, 0]] = field[ghost_cells[k, 1]]


@on_demand(callable_from_python=True)
def add_to_deposit(
    space: Space, rows: np.ndarray, start: int, stop: int, corner: np.ndarray, share: np.ndarray, field: np.ndarray
) -> None:
    """Count a range of individuals into a field that has yet to be folded. Every sum is exact, whatever its order."""
    for first in range(start, stop, len(corner)):
        counted = corner[: stop - first]
        locate(space, rows, first, 0, len(counted), corner, share)
        count_clouds(field, space.strides, corner, share, counted)


def add_to_parts(space: Space, rows: np.ndarray, count: int, parts: np.ndarray) -> None:
    """Like `add_to_deposit`, for the first `count` individuals, with a part of the deposit for each thread."""

    def add_range(thread: int, low: int, high: int) -> None:
        corner, share = np.empty(CHUNK, np.uint32), np.empty((len(space.length), CHUNK))
        add_to_deposit(space, rows, low * CHUNK, min(high * CHUNK, count), corner, share, parts[thread])

    share_out(add_range, count, len(parts))


def deposit(space: Space, rows: np.ndarray, field: np.ndarray) -> None:
    """Set a flat padded field to the number in each cell, of individuals at [axis, individual]."""
    field.fill(0.0)
    add_to_parts(space, rows, rows.shape[1], field[None])
    fold(field, space.ghost_cells)


@entry_point()
def deposit_loads(space: Space, rows: np.ndarray, loads: np.ndarray, size: int) -> np.ndarray:
    """The sum in each cell of a load for each individual."""
    corner, share, field = np.empty(len(loads), np.uint32), np.empty((len(space.length), len(loads))), np.zeros(size)
    locate(space, rows, np.int64(0), np.int64(0), len(loads), corner, share)
    scatter(field, space.strides, corner, share, loads)
    fold(field, space.ghost_cells)
    return field
