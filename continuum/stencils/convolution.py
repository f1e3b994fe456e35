"""Convolves fields with radial kernels, by cosine transforms between walls and by Hartley transforms otherwise.

A transform leaves round-off in every cell. If the kernel moves individuals, that round-off would seed empty habitat,
grow, and ruin an invasion. Such a kernel is marked as `carrying`, and is then applied by a direct sum whenever part of
the field is nearly empty.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np
import rocket_fft

from continuum.stencils.padding import PaddedGrid, padded_grid
from ecomodel.habitat.domain import Domain
from ecomodel.habitat.edges import PERIODIC
from ecomodel.habitat.kernels import Kernel
from ecomodel.runtime.jit import on_demand

_IDENTITY, _SENSING, _CARRYING = 0, 1, 2
_NEARLY_EMPTY = 1e-9  # a cell is nearly empty below this share of the field's largest value
_ROUND_OFF = 1e-14  # where a direct sum would cost too much, less than this share of the largest value counts as 0
_MAX_DIRECT_WORK = 1e8  # the most that a direct sum may cost, as the number of cells times the number of weights


class Convolver(NamedTuple):
    """Everything that `convolve` needs to apply a list of kernels on one grid.

    The grid is always given three axes. Those that the habitat lacks come first, and have length 1.

    Attributes:
        cells: The number of cells along each axis.
        rows: The flat index at which each row of real cells starts.
        runs: The stretches of the flat array that are habitat.
        starts: Where the real cells start in the buffer, along each axis.
        cosine_axes: The axes with a wall, which get a cosine transform. At a hostile end they are padded.
        ring_axes: The axes that get a Hartley transform: periodic ones, and hostile ones padded with empty cells.
        buffer: The array in which the transforms are done.
        kinds: For each kernel, whether it has no width, only senses, or carries individuals.
        multipliers: For each kernel, its factor on each mode.
        tap_starts: Where each kernel's terms of the direct sum start in the next two arrays.
        tap_offsets: The offset of each term, in cells.
        tap_weights: The weight of each term.
        margins: How many cells the direct sum may reach past each end of an axis.
        sources: At [axis, margin + position], the place in the buffer that a position stands for, or −1 if it is beyond
            a hostile edge.
    """

    cells: np.ndarray
    rows: np.ndarray
    runs: np.ndarray
    starts: np.ndarray
    cosine_axes: np.ndarray
    ring_axes: np.ndarray
    buffer: np.ndarray
    kinds: np.ndarray
    multipliers: np.ndarray
    tap_starts: np.ndarray
    tap_offsets: np.ndarray
    tap_weights: np.ndarray
    margins: np.ndarray
    sources: np.ndarray


def convolver(grid: PaddedGrid, kernels: list[tuple[Kernel, bool]]) -> Convolver:
    """Prepare the convolutions on a grid, for a list of pairs of a kernel and whether it is `carrying`."""
    domain = grid.domain.box()
    unused = 3 - domain.dimensions
    cells, ends = (1,) * unused + domain.cells, ((PERIODIC, PERIODIC),) * unused + domain.ends
    hostile = np.array([[end.ends_kernels for end in pair] for pair in ends])
    walled = [not (pair[0].wraps or lost.all()) for pair, lost in zip(ends, hostile, strict=True)]
    shape = np.where(hostile.any(axis=1), 2, 1) * cells * bool(kernels)
    starts, margins = (hostile[:, 0] & ~hostile[:, 1]) * cells, np.where(hostile.sum(axis=1) == 1, 2, 1) * cells
    prepared = [_prepare(kernel, domain, carrying) for kernel, carrying in kernels]
    sources = np.full((3, max(2 * margins + cells) + 1), -1)
    for axis, (count, pair) in enumerate(zip(cells, ends, strict=True)):
        index = starts[axis] + np.arange(count)
        below, above = (np.full(count, -1) if end.ends_kernels else index[:: 1 if end.wraps else -1] for end in pair)
        sources[axis, margins[axis] - count : margins[axis] + 2 * count] = np.concatenate([below, index, above])
    return Convolver(
        np.array(cells),
        grid.rows,
        grid.runs,
        starts,
        np.array([axis for axis in range(unused, 3) if walled[axis]], np.int64),
        np.array([axis for axis in range(unused, 3) if not walled[axis]], np.int64),
        np.zeros(shape.tolist()),
        np.array([(_CARRYING if carry else _SENSING) if k.sd else _IDENTITY for k, carry in kernels], np.int64),
        np.array([multiplier for multiplier, _, _ in prepared]).reshape(len(kernels), math.prod(shape)),
        np.cumsum([0, *(len(weights) for _, _, weights in prepared)]),
        np.concatenate([np.zeros((0, 3), np.int64), *(offsets for _, offsets, _ in prepared)]),
        np.concatenate([np.zeros(0), *(weights for _, _, weights in prepared)]),
        margins,
        sources,
    )


def convolved(values: np.ndarray, kernel: Kernel, domain: Domain) -> np.ndarray:
    """Return kernel∗values for one field, in every cell of the domain's box."""
    grid = padded_grid(domain)
    flat = np.zeros(grid.size)
    grid.interior(flat)[...] = values
    convolve(convolver(grid, [(kernel, False)]), 0, flat, flat)
    return grid.interior(flat)


@functools.lru_cache(maxsize=16)
def grid_transform(kernel: Kernel, domain: Domain) -> np.ndarray:
    """Return the factor by which the kernel's grid weights multiply each mode.

    The modes are in the order of an FFT over an array of the shape `domain.ring_sizes`.
    """
    transform = np.fft.fftn(kernel.weights(domain)).real
    if not domain.unfolded().absorbs:
        transform.flat[0] = 1.0  # it must be exactly 1, or jumps would not conserve the population
    return transform


@functools.lru_cache(maxsize=16)
def _prepare(kernel: Kernel, domain: Domain, carrying: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return a kernel's factor on each mode, and the offsets and weights of its direct sum.

    Those two are empty unless the kernel is `carrying` and the direct sum is affordable.
    """
    rings = np.array(domain.ring_sizes)
    walled = [not (ends[0].wraps or all(end.ends_kernels for end in ends)) for ends in domain.ends]
    modes = tuple(slice(ring // 2 if wall else None) for ring, wall in zip(rings, walled, strict=True))
    multiplier = grid_transform(kernel, domain)[modes] / rings.prod()
    weights = kernel.weights(domain) if carrying else np.zeros(0)
    taps = np.argwhere(weights > 0)
    if not 0 < len(taps) * domain.size <= _MAX_DIRECT_WORK:
        return multiplier, np.zeros((0, 3), np.int64), np.zeros(0)
    offsets = np.pad((taps + rings // 2) % rings - rings // 2, [(0, 0), (3 - domain.dimensions, 0)])
    return multiplier, offsets, weights[weights > 0]


@on_demand(callable_from_python=True, allocates=True)
def convolve(plan: Convolver, which: int, source: np.ndarray, target: np.ndarray) -> None:
    """Write kernel number `which` ∗ `source` into the real cells of `target`. Both are flat padded arrays."""
    buffer, across, length = plan.buffer, plan.cells[1], plan.cells[2]
    flat, first, second, third = buffer.reshape(buffer.size), plan.starts[0], plan.starts[1], plan.starts[2]
    flat.fill(0.0)
    for row in range(len(plan.rows)):
        line, given = buffer[first + row // across, second + row % across][third:], source[plan.rows[row] :]
        for k in range(length):
            line[k] = given[k]
    lowest, highest, floor = np.inf, 0.0, -np.inf
    if plan.kinds[which] == _CARRYING:
        for run in range(len(plan.runs)):
            for value in source[plan.runs[run, 0] : plan.runs[run, 1]]:
                lowest, highest = min(lowest, value), max(highest, value)
    if lowest < _NEARLY_EMPTY * highest:
        if plan.tap_starts[which + 1] > plan.tap_starts[which]:
            _sum_directly(plan, which, target)
            return
        floor = _ROUND_OFF * highest
    if plan.kinds[which] != _IDENTITY:
        multiplier = plan.multipliers[which]
        for cosine_type in (2, 3):
            if len(plan.cosine_axes):
                rocket_fft.dct(buffer, buffer, plan.cosine_axes, cosine_type, 1.0, False, 1)
            if len(plan.ring_axes):
                rocket_fft.separable_hartley(buffer, buffer, plan.ring_axes, 1.0, 1)
            if cosine_type == 2:
                for k in range(len(flat)):
                    flat[k] *= multiplier[k]
    for row in range(len(plan.rows)):
        line, result = buffer[first + row // across, second + row % across][third:], target[plan.rows[row] :]
        for k in range(length):
            result[k] = 0.0 if line[k] < floor else line[k]


@on_demand(allocates=True)
def _sum_directly(plan: Convolver, which: int, target: np.ndarray) -> None:
    """Convolve the values in `plan.buffer` by summing over the kernel's weights, and write into `target`."""
    planes, across, length = plan.cells[0], plan.cells[1], plan.cells[2]
    first, second, margin = plan.starts[0], plan.starts[1], plan.margins[2]
    extended = np.zeros((planes * across, length + 2 * margin))
    for row in range(len(plan.rows)):
        for k in range(length + 2 * margin):
            if plan.sources[2, k] >= 0:
                extended[row, k] = plan.buffer[first + row // across, second + row % across, plan.sources[2, k]]
    for row in range(len(plan.rows)):
        result = target[plan.rows[row] : plan.rows[row] + length]
        result.fill(0.0)
        for tap in range(plan.tap_starts[which], plan.tap_starts[which + 1]):
            plane = plan.sources[0, plan.margins[0] + row // across + plan.tap_offsets[tap, 0]]
            line = plan.sources[1, plan.margins[1] + row % across + plan.tap_offsets[tap, 1]]
            if plane >= 0 and line >= 0:
                weight, given = (
                    plan.tap_weights[tap],
                    extended[(plane - first) * across + line - second][margin + plan.tap_offsets[tap, 2] :],
                )
                for k in range(length):
                    result[k] += weight * given[k]
