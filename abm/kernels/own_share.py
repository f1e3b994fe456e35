"""What individuals on the grid would sense of themselves through a kernel, so that near() can leave it out.

Rates are worked out cell by cell, so each cell needs one value. It is the mean, over the individuals whose clouds
overlap the cell and weighted by that overlap, of what each adds to the convolution there. Taking it away leaves the
mean of what they sense of the others.
"""

from __future__ import annotations

import functools
import itertools

import numpy as np

from abm.kernels.cloud import CHUNK, Space, fold, locate, space_of
from abm.kernels.vectors.clouds import SHARE_BITS
from continuum.stencils.padding import GHOSTS, PaddedGrid
from ecomodel.habitat.kernels import Kernel
from ecomodel.runtime.jit import entry_point
from ecomodel.runtime.memory import require_memory

_PAST_ROUND_OFF = 1 + 1e-9  # so that nothing is left of a convolution that holds one individual alone


class OwnShare:
    """The own shares through one `kernel` on a `grid`, given `Scenario.borders`."""

    def __init__(self, kernel: Kernel, grid: PaddedGrid, borders: np.ndarray | None = None) -> None:
        self._kernel, self._grid, self._space = kernel, grid, space_of(grid, borders)

    @functools.cached_property
    def _weights(self) -> np.ndarray:
        """The kernel's weight between each cell and each one next to it, with their images, as [cell, offset]."""
        grid, domain = self._grid, self._grid.domain
        offsets = list(itertools.product((-1, 0, 1), repeat=domain.dimensions))
        require_memory(8 * len(offsets) * grid.size, "domain.cells: near() on this grid", "Use fewer cells.")
        ring, found = self._kernel.weights(domain), np.zeros((len(offsets), grid.size))
        for table, offset in zip(grid.padded(found), offsets, strict=True):
            gaps = []
            for cells, size, ends, shift in zip(domain.cells, ring.shape, domain.ends, offset, strict=True):
                pair = np.arange(-GHOSTS, cells + GHOSTS) + np.array([[0], [shift]])
                here, there = pair % cells if ends[0].wraps else np.clip(pair, 0, cells - 1)
                # Between two walls, one offset round the ring stands for the images in both.
                walls = [side for side, end in enumerate(ends) if not (end.wraps or end.ends_kernels)][:1]
                gaps.append([(here - there) % size, *((here + there + 1 - 2 * side * cells) % size for side in walls)])
            for image in itertools.product(*gaps):
                table += ring[np.ix_(*image)]
        return np.ascontiguousarray(found.T)

    def of(self, rows: np.ndarray, count: int, deposit: np.ndarray) -> np.ndarray:
        """Return the own share in each cell of the padded grid, in individuals.

        Args:
            rows: The individuals' states, as [row, individual].
            count: How many there are.
            deposit: Their number in each cell. One who enters an empty cell is taken to be at its centre.
        """
        if count < 2:  # There is nobody else to sense, wherever it may go.
            return np.full(len(deposit), _PAST_ROUND_OFF)
        weights = self._weights
        shares, total = weights[:, weights.shape[1] // 2].copy(), _deposit_own(self._space, rows, count, weights)
        return np.divide(total, deposit, out=shares, where=deposit > 0) * _PAST_ROUND_OFF


@entry_point("contract")
def _deposit_own(space: Space, rows: np.ndarray, count: int, weights: np.ndarray) -> np.ndarray:
    """Deposit each individual's share in a cell times what its cloud adds to the convolution in that cell."""
    axes, total = len(space.length), np.zeros(len(weights))
    corner, share, rounder = np.empty(CHUNK, np.uint32), np.empty((axes, CHUNK)), float(1 << (52 - SHARE_BITS // axes))
    parts, steps, digits = np.empty((1 << axes, CHUNK)), np.zeros(1 << axes, np.uint64), np.zeros(1 << axes, np.int64)
    for k in range(1 << axes):
        for axis in range(axes):
            steps[k] += space.strides[axis] * np.uint64((k >> axis) & 1)
            digits[k] = 3 * digits[k] + ((k >> axis) & 1)
    for first in range(0, count, CHUNK):
        size = min(CHUNK, count - first)
        locate(space, rows, first, np.int64(0), size, corner, share)
        parts.fill(1.0)
        for k in range(1 << axes):
            for axis in range(axes):
                for i in range(size):
                    upper = (share[axis, i] + rounder) - rounder  # as in the deposit itself
                    parts[k, i] *= upper if (k >> axis) & 1 else 1 - upper
        for k in range(1 << axes):
            for i in range(size):
                cell, own = corner[i] + steps[k], 0.0
                for other in range(1 << axes):
                    own += parts[other, i] * weights[cell, np.uint64(weights.shape[1] // 2 + digits[other] - digits[k])]
                total[cell] += parts[k, i] * own
    fold(total, space.ghost_cells)
    return total
