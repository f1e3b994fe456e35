"""The local mean of the velocities that individuals carry."""

from __future__ import annotations

import numpy as np

from abm.kernels.cloud import Space, fold, locate, read, scatter
from abm.kernels.ground import LEAKY, WALL
from continuum.stencils.padding import GHOSTS
from ecomodel.runtime.jit import entry_point, inner_loop


@entry_point()
def local_mean(space: Space, rows: np.ndarray, velocities: int, count: int, size: int) -> np.ndarray:
    """Momentum over density on the grid, read back: [axis, individual]. Relaxing to it conserves momentum.

    By a wall, the neighbours include mirror images that move the other way.
    """
    axes, zero = len(space.length), np.int64(0)
    corner, share, means = np.empty(count, np.uint32), np.empty((axes, count)), np.ones((axes, count))
    locate(space, rows, zero, zero, count, corner, share)
    density = np.zeros(size)
    scatter(density, space.strides, corner, share, means[0])
    fold(density, space.ghost_cells)
    for axis in range(axes):
        field = np.zeros(size)
        scatter(field, space.strides, corner, share, rows[velocities + axis][:count])
        _turn_images(space, axis, field)
        fold(field, space.ghost_cells)
        _turn_images(space, axis, field)
        for i in range(size):
            field[i] = field[i] / density[i] if density[i] > 1e-12 else 0.0
        read(field, space.strides, corner, share, means[axis])
    return means


@inner_loop()
def _turn_images(space: Space, axis: int, field: np.ndarray) -> None:
    stride, width = np.int64(space.strides[axis]), space.cells[axis] + 2 * GHOSTS
    below = space.ends[axis, 0] == WALL or space.ends[axis, 0] == LEAKY
    above = space.ends[axis, 1] == WALL or space.ends[axis, 1] == LEAKY
    for i in range(space.margin, len(field) if below or above else 0):
        index = (i - space.margin) // stride % width
        if (below and index < GHOSTS) or (above and index >= width - GHOSTS):
            field[i] = -field[i]
