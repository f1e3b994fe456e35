"""Between individuals and the grid. Each individual is a cloud one cell wide, shared among the cells that it overlaps.

Depositing and reading use the same weights, so what the individuals read adds up to what the grid says. Where a border
in the habitat would cut through its cloud, an individual counts in its own cell alone.
"""

from __future__ import annotations

from typing import NamedTuple

import numba
import numpy as np

from abm.kernels.ground import CUT, ends_of, ground_of
from continuum.stencils import EVEN, PaddedGrid
from continuum.stencils.padding import GHOSTS
from ecomodel.habitat import Edge
from ecomodel.runtime.jit import entry_point, inner_loop
from ecomodel.runtime.thread_pool import threads_if_free

CLOSED, PERIODIC, HOSTILE, HOSTILE_BELOW, HOSTILE_ABOVE = range(5)  # what an axis does to kernels and long moves
CHUNK = 1024  # individuals worked on together, with their scratch arrays in the first-level cache
THREADS_FROM = 16 * CHUNK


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


@inner_loop("contract", "nnan", "nsz", callable_from_python=True)
def locate(
    space: Space, rows: np.ndarray, start: int, low: int, high: int, corner: np.ndarray, share: np.ndarray
) -> None:
    """For individuals start + (low … high − 1): the first cell that each overlaps, and its share in the next ones."""
    corners = corner[low:high]
    corners.fill(space.margin)
    for axis in range(len(space.length)):
        x, shares, stride = rows[axis][start + low :], share[axis][low:], np.uint32(space.strides[axis])
        density, last = space.cells[axis] / space.length[axis], space.cells[axis] + GHOSTS - 0.5
        offset = (GHOSTS - 0.5) - space.origin[axis] * density
        for i in range(len(corners)):
            at = min(max(x[i] * density + offset, GHOSTS - 0.5), last)
            cell = np.int32(at)
            shares[i] = at - cell
            corners[i] += np.uint32(cell) * stride
    for i in range(len(corners) if len(space.ground) else 0):
        if space.ground[CUT, corners[i]]:
            for axis in range(len(space.length)):
                share[axis, low + i] = 1.0 if share[axis, low + i] >= 0.5 else 0.0


@inner_loop("contract", callable_from_python=True)
def read(field: np.ndarray, strides: np.ndarray, corner: np.ndarray, share: np.ndarray, out: np.ndarray) -> None:
    """The field's value for the first len(out) located individuals."""
    one, last = np.uint64(1), share[len(strides) - 1]
    if len(strides) == 1:
        for i in range(len(out)):
            out[i] = field[corner[i]] + last[i] * (field[corner[i] + one] - field[corner[i]])
        return
    row, middle = strides[-2], share[len(strides) - 2]
    for plane in range(len(strides) - 1):
        offset, first = strides[0] * np.uint64(plane), share[0]
        for i in range(len(out)):
            at = corner[i] + offset
            near = field[at] + last[i] * (field[at + one] - field[at])
            far = field[at + row] + last[i] * (field[at + row + one] - field[at + row])
            value = near + middle[i] * (far - near)
            out[i] = out[i] + first[i] * (value - out[i]) if plane else value


@inner_loop("contract")
def scatter(field: np.ndarray, strides: np.ndarray, corner: np.ndarray, share: np.ndarray, loads: np.ndarray) -> None:
    """Add a load for each of the first len(loads) located individuals."""
    one, last = np.uint64(1), share[len(strides) - 1]
    if len(strides) == 1:
        for i in range(len(loads)):
            at, upper = np.uint64(corner[i]), loads[i] * last[i]
            field[at] += loads[i] - upper
            field[at + one] += upper
        return
    row, middle, first = strides[-2], share[len(strides) - 2], share[0]
    for plane in range(len(strides) - 1):
        offset = strides[0] * np.uint64(plane)
        for i in range(len(loads)):
            load = loads[i] if len(strides) == 2 else loads[i] * (first[i] if plane else 1 - first[i])
            at, far, upper = corner[i] + offset, load * middle[i], last[i]
            near = load - far
            field[at] += near - near * upper
            field[at + one] += near * upper
            field[at + row] += far - far * upper
            field[at + row + one] += far * upper


@inner_loop()
def fold(field: np.ndarray, ghost_cells: np.ndarray) -> None:
    """Move what fell on ghost cells to the real cells that they stand for, then make the ghosts copies of those."""
    for k in range(len(ghost_cells) - 1, -1, -1):
        field[ghost_cells[k, 1]] += field[ghost_cells[k, 0]]
        field[ghost_cells[k, 0]] = 0.0
    for k in range(len(ghost_cells)):
        field[ghost_cells[k, 0]] = field[ghost_cells[k, 1]]


@entry_point()
def deposit_range(space: Space, rows: np.ndarray, start: int, stop: int, field: np.ndarray) -> None:
    """The number in each cell. Shares are rounded to so few bits that every sum is exact, whatever its order."""
    axes = len(space.length)
    corner, share, ones = np.empty(CHUNK, np.uint32), np.empty((axes, CHUNK)), np.ones(CHUNK)
    flat, rounder = share.reshape(share.size), float(1 << (52 - 24 // axes))
    field.fill(0.0)
    for first in range(start, stop, CHUNK):
        count = min(CHUNK, stop - first)
        locate(space, rows, first, np.int64(0), count, corner, share)
        for i in range(len(flat)):
            flat[i] = (flat[i] + rounder) - rounder
        scatter(field, space.strides, corner, share, ones[:count])
    fold(field, space.ghost_cells)


def deposit_in_threads(space: Space, rows: np.ndarray, count: int, parts: np.ndarray) -> None:
    """Like `deposit_range`, into `parts` that add up to the number in each cell: one for each thread, if it is free."""
    with threads_if_free() as free:
        if free:
            _deposit_in_threads(space, rows, count, parts)
        else:
            parts[1:] = 0.0
            deposit_range(space, rows, 0, count, parts[0])


@entry_point(parallel=True)
def _deposit_in_threads(space: Space, rows: np.ndarray, count: int, parts: np.ndarray) -> None:
    # A parallel loop cannot capture a tuple of arrays.
    length, cells, boundary, strides, margin, ghost_cells, origin, ends, ground = space
    for part in numba.prange(len(parts)):
        start, stop = np.int64(part) * count // len(parts), (np.int64(part) + 1) * count // len(parts)
        shared = Space(length, cells, boundary, strides, margin, ghost_cells, origin, ends, ground)
        deposit_range(shared, rows, start, stop, parts[part])


@entry_point()
def deposit_loads(space: Space, rows: np.ndarray, loads: np.ndarray, size: int) -> np.ndarray:
    """The sum in each cell of a load for each individual."""
    corner, share, field = np.empty(len(loads), np.uint32), np.empty((len(space.length), len(loads))), np.zeros(size)
    locate(space, rows, np.int64(0), np.int64(0), len(loads), corner, share)
    scatter(field, space.strides, corner, share, loads)
    fold(field, space.ghost_cells)
    return field
