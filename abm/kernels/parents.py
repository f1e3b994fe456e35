"""Tracing a kill to the predator that made it, so that its young can be born beside their parent.

A victim's risk is a sum over the cells of its cloud, over the cells within the feeding range of those, and over the
predators whose clouds lie there. Drawing from each sum in turn gives every predator its due share of the kills.
"""

from __future__ import annotations

import numpy as np

from abm.kernels.cloud import Space, locate
from abm.kernels.moves import confine, displacement
from abm.kernels.randomness import uniform
from abm.kernels.rows import NONE
from continuum.stencils.padding import GHOSTS
from ecomodel.runtime.jit import entry_point, inner_loop

_MOST_TRIES = 100_000


@inner_loop()
def _part_of_cloud(space: Space, corner: np.ndarray, share: np.ndarray, i: int, part: int) -> tuple[np.int64, float]:
    """One of the cells that a located individual overlaps, and its weight there."""
    cell, weight = np.int64(corner[i]), 1.0
    for axis in range(len(share)):
        upper = (part >> axis) & 1
        cell += np.int64(space.strides[axis]) * upper
        weight *= share[axis, i] if upper else 1 - share[axis, i]
    return cell, weight


@inner_loop(allocates=True)
def _located(space: Space, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    corner, share = np.empty(positions.shape[1], np.uint32), np.empty(positions.shape)
    locate(space, positions, np.int64(0), np.int64(0), len(corner), corner, share)
    return corner, share


@entry_point()
def cells_of_risk(
    space: Space, victims: np.ndarray, risk: np.ndarray, real: np.ndarray, stream: np.ndarray
) -> np.ndarray:
    """For victims at [axis, victim], draw the cell whose `risk` killed each. `real` maps ghost cells to real ones."""
    corner, share = _located(space, victims)
    cells = np.empty(len(corner), np.int64)
    for i in range(len(cells)):
        total, cells[i] = 0.0, real[corner[i]]
        for part in range(1 << len(share)):
            cell, weight = _part_of_cloud(space, corner, share, i, part)
            total += weight * risk[cell]
            if uniform(stream) * total < weight * risk[cell]:
                cells[i] = real[cell]
    return cells


@entry_point()
def trace_through_kernel(
    space: Space, cells: np.ndarray, pressure: np.ndarray, kernel: tuple[int, float, float], stream: np.ndarray
) -> None:
    """Replace each cell by one within the kernel's range, drawn by the kernel's weight times the `pressure` there."""
    leap, highest = np.empty(len(space.length)), pressure.max()
    for i in range(len(cells)):
        for _ in range(_MOST_TRIES):
            displacement(kernel[0], kernel[1], kernel[2], stream, leap)
            cell, inside = np.int64(space.margin), True
            for axis in range(len(leap)):
                stride, count, length = np.int64(space.strides[axis]), space.cells[axis], space.length[axis]
                index = (cells[i] - space.margin) // stride % (count + 2 * GHOSTS) - GHOSTS
                x, turn = confine((index + 0.5) * length / count + leap[axis], length, space.boundary[axis])
                cell += stride * (min(np.int64(x * count / length), count - 1) + GHOSTS)
                inside &= turn != 0
            if inside and uniform(stream) * highest < pressure[cell]:
                cells[i] = cell
                break


@entry_point()
def hunters_in(
    space: Space, cells: np.ndarray, hunters: np.ndarray, efforts: np.ndarray, real: np.ndarray, stream: np.ndarray
) -> np.ndarray:
    """For each cell, draw one of the hunters at [axis, hunter], by its weight there times its effort, or give NONE."""
    corner, share = _located(space, hunters)
    parts, wanted, starts = 1 << len(share), np.zeros(len(real), np.bool_), np.zeros(len(real) + 1, np.int64)
    for cell in cells:
        wanted[cell] = True
    for i in range(len(corner)):
        for part in range(parts):
            cell = real[_part_of_cloud(space, corner, share, i, part)[0]]
            starts[cell + 1] += wanted[cell]
    for cell in range(len(real)):
        starts[cell + 1] += starts[cell]
    ends, who, running = starts.copy(), np.empty(starts[-1], np.int64), np.empty(starts[-1])
    for i in range(len(corner)):
        for part in range(parts):
            cell, weight = _part_of_cloud(space, corner, share, i, part)
            if wanted[real[cell]]:
                at = ends[real[cell]]
                who[at], ends[real[cell]] = i, at + 1
                running[at] = weight * efforts[i] + (running[at - 1] if at > starts[real[cell]] else 0.0)
    chosen = np.empty(len(cells), np.int64)
    for k in range(len(cells)):
        low, high, chosen[k] = starts[cells[k]], ends[cells[k]] - 1, NONE
        if low <= high and running[high] > 0:
            target = uniform(stream) * running[high]
            while low < high:
                middle = (low + high) // 2
                low, high = (middle + 1, high) if running[middle] <= target else (low, middle)
            chosen[k] = who[low]
    return chosen
