"""Rang and Angermann's linearly implicit method ROS34PW2, on one axis: third order, with a second-order estimate.

It copes with any kind of stiffness, such as a fast flow through a strong sink. It is a W-method, which keeps its order
with any matrix in place of the Jacobian, so a banded one will do even when kernels reach further.
"""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from continuum.stencils import StencilProgram
from continuum.stepping.control import Control
from continuum.stepping.global_method import GlobalMethod
from ecomodel.scenario import Scenario
from ecomodel.uniform.conservation import conserved_totals

_DIAGONAL = 0.435866521508459
_ALPHA = np.array(
    [[0, 0, 0, 0], [2 * _DIAGONAL, 0, 0, 0], [0.8445706001536942, -0.11299064236484185, 0, 0], [0, 0, 1, 0]]
)
_GAMMA = _DIAGONAL * np.eye(4) + [
    [0, 0, 0, 0],
    [-2 * _DIAGONAL, 0, 0, 0],
    [-0.9033805701304408, 0.054180672388095326, 0, 0],
    [0.24212380706095346, -1.2232505839045147, 0.5452602553351021, 0],
]
_THIRD, _SECOND = _ALPHA[3] + _GAMMA[3], [0.3781090314536937, -0.09604229221242318, 0.5, _DIAGONAL / 2]
# The same method in Hairer and Wanner's variables, which need no products with the Jacobian.
_INVERSE = np.linalg.inv(_GAMMA)
_STAGES, _COUPLING, _RESULTS = _ALPHA @ _INVERSE, np.tril(-_INVERSE, -1), np.array([_THIRD, _SECOND]) @ _INVERSE


class _BandLayout:
    """Says where each entry of a stencil's Jacobian goes in LAPACK's band storage.

    A periodic axis is folded in two, so that its ends are neighbours and the band stays narrow.
    """

    def __init__(self, rows: int, cells: int, reach: int, periodic: bool) -> None:
        cell = np.arange(cells)
        place = np.minimum(2 * cell, 2 * (cells - cell) - 1) if periodic else cell
        self.unknown = place * rows + np.arange(rows)[:, None]  # [row, cell]
        self.width = ((2 if periodic else 1) * reach + 1) * rows - 1
        # Cells that are nudged together lie further apart than a stencil is wide.
        self.colour = np.concatenate(
            [np.arange(len(block)) for block in np.array_split(cell, cells // (2 * reach + 1))]
        )
        near = cell + np.arange(-reach, reach + 1)[:, None]
        self.inside = periodic | ((near >= 0) & (near < cells))
        self.near = np.where(self.inside, near % cells, cell)  # [offset, cell]
        self.height = 3 * self.width + 1
        column = self.unknown[:, None, None, :]  # [nudged row, responding row, offset, cell]
        position = column * self.height + 2 * self.width + self.unknown[:, self.near] - column
        self.position = np.where(self.inside, position, column * self.height)  # LAPACK ignores the top rows


class Implicit(GlobalMethod):
    """Takes steps by solving banded linear systems, with a Jacobian from finite differences."""

    nearly_empty = 1e-12

    def __init__(self, scenario: Scenario, names: Sequence[str], program: StencilProgram, control: Control) -> None:
        super().__init__(scenario, names, program, control)
        closures = {species.pursuit.closure for species in scenario.species.values() if species.pursuit}
        self.reach = 3 if closures - {"linear"} else 2
        self.rows = self.fields.shape[1]
        self.forced = bool(scenario.keys_that_use("t"))

    def applies(self) -> bool:
        open_faces = self.rows > len(self.names) and self.domain.absorbs
        on_a_line = self.domain.dimensions == 1 and self.domain.shape is None
        return on_a_line and self.domain.size > 4 * self.reach + 2 and not open_faces

    def overhead(self) -> float:
        return 150_000 + 40_000 * self.rows + self.fields[0].size * (100 + 0.7 * self.band.width**2)

    @functools.cached_property
    def band(self) -> _BandLayout:
        """The layout of the Jacobian as a banded matrix."""
        return _BandLayout(self.rows, self.domain.size, self.reach, self.domain.edges[0].wraps)

    @functools.cached_property
    def _conserved_projection(self) -> np.ndarray:
        """The matrix that projects a change of the state's rows onto the totals that the equations conserve."""
        totals = conserved_totals(self.scenario)
        stepped = np.array([name in self.names for name in self.scenario.species])
        totals = totals[~totals[:, ~stepped].any(axis=1) & (not self.domain.absorbs)][:, stepped]
        totals = np.pad(totals, [(0, 0), (0, self.rows - len(self.names))])
        return totals.T @ totals

    def _jacobian(self, t: float, slope: np.ndarray, scratch: int) -> np.ndarray:
        """Return the Jacobian by finite differences, indexed like `_BandLayout.position`.

        Its entries for a cell's effect on itself are corrected, so that the step conserves the totals that the
        equations do.
        """
        band, y = self.band, np.abs(self.fields[self.program.current])
        largest = y.max(axis=1, keepdims=True)
        nudge = 1e-7 * (y + 1e-3 * np.where(largest > 1e-100, largest, 1.0))
        responses = np.empty((self.rows, self.rows, band.colour.max() + 1, self.domain.size))
        for row, colour in np.ndindex(self.rows, responses.shape[2]):
            increment = np.zeros_like(y)
            increment[row] = nudge[row] * (band.colour == colour)
            self.move(increment, scratch)
            responses[row, :, colour] = self.slope(t, scratch) - slope
        jacobian = responses[:, :, band.colour, band.near] * band.inside / nudge[:, None, None, :]
        jacobian[:, :, self.reach] -= self._conserved_projection @ jacobian.sum(axis=2)
        return jacobian

    def step(self, t: float, h: float, slope: np.ndarray, new: int, lower: int) -> None:
        band = self.band
        matrix = np.zeros((slope.size, band.height))
        matrix.flat[band.position] = -self._jacobian(t, slope, new)
        matrix[:, 2 * band.width] += 1 / (h * _DIAGONAL)
        factors, pivots, _ = lapack.dgbtrf(matrix.T, band.width, band.width, overwrite_ab=True)
        trend = 1e4 * (self.slope(t + 1e-4 * h, self.program.current) - slope) if self.forced else 0.0
        stages, ordered = np.zeros((4, slope.size)), np.empty(slope.size)
        for stage in range(4):
            if stage:
                self.move(np.einsum("i,ij", _STAGES[stage], stages)[band.unknown], new)
                slope = self.slope(t + _ALPHA[stage].sum() * h, new)
            ordered[band.unknown] = slope + _GAMMA[stage].sum() * trend
            right = ordered + np.einsum("i,ij", _COUPLING[stage] / h, stages)
            stages[stage] = lapack.dgbtrs(factors, band.width, band.width, right, pivots)[0]
        for weights, target in zip(_RESULTS, (new, lower), strict=True):
            self.move(np.einsum("i,ij", weights, stages)[band.unknown], target)
