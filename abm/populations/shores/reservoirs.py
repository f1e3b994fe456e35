"""The individuals who enter the habitat from reservoirs.

A reservoir takes whoever reaches it. Think of the habitat as filled to the reservoir's density, and ask of each
individual where it was half a step ago. The ones whose way leads back into the reservoir are the ones who enter. That
is the very move by which the others leave, run backward, so the two balance at that density for any length of step.
"""

from __future__ import annotations

import math

import numpy as np

from abm.kernels.cloud import Space
from abm.kernels.rows import NONE
from abm.kernels.tracing.walks import came_from_reservoir
from abm.senses import SensedValues
from continuum.stencils import PaddedGrid
from ecomodel.errors import RunError
from ecomodel.scenario import Scenario, limits

_DEPTH = 5.0  # standard deviations of a walk, beyond which nobody has just come in
_MOST_PREFERRED = 1e3  # how many times denser than the reservoir a cell within that depth is taken to be at most


class Reservoirs:
    """The ends of the habitat that hold one species at a density above 0."""

    def __init__(self, scenario: Scenario, name: str, sensed: SensedValues, grid: PaddedGrid, space: Space) -> None:
        self._domain, self._name, self._sensed, self._grid, self._space = scenario.domain, name, sensed, grid, space
        self._ends = [
            (axis, side, end.held(name) * (scenario.agents.scale or 0.0))
            for axis, ends in enumerate(scenario.domain.ends)
            for side, end in enumerate(ends)
            if end.held(name)
        ]

    def __bool__(self) -> bool:
        return bool(self._ends)

    def entrants(self, diffusion: float, duration: float, rng: np.random.Generator) -> np.ndarray:
        """Draw the places [axis, individual] of those who have entered by the end of a half step.

        Args:
            diffusion: The species' diffusion coefficient, if that is the same everywhere.
            duration: The length of the half step.
            rng: The replicate's random numbers.
        """
        return np.hstack([self._over_one_end(*end, diffusion, duration, rng) for end in self._ends])

    def _from_the_end(self, row: int, axis: int, side: int) -> np.ndarray:
        """A sensed row, or the habitat's mask for NONE, with the cells along an axis counted inward from one end."""
        values = self._domain.inside if row == NONE else self._grid.interior(self._sensed.ahead[row])
        return np.moveaxis(values, axis, 0)[:: -1 if side else 1]

    def _over_one_end(
        self, axis: int, side: int, crowd: float, diffusion: float, duration: float, rng: np.random.Generator
    ) -> np.ndarray:
        domain, rows, width = self._domain, self._sensed.rows, self._domain.spacing[axis]
        inside = self._from_the_end(NONE, axis, side)
        speeds = (
            self._sensed.ahead[rows.velocity : rows.velocity + domain.dimensions] if rows.velocity != NONE else None
        )
        inflow = 0.0 if speeds is None else duration * ((-1 if side else 1) * speeds[axis]).max()
        fastest = self._from_the_end(rows.diffusion, axis, side).max() if rows.by_cells else diffusion
        depth = min(_DEPTH * math.sqrt(2 * fastest * duration) + max(inflow, 0.0), domain.length[axis])
        thickness = np.clip(depth - width * np.arange(min(int(depth / width) + 1, len(inside))), 0, width)
        weights = inside[: len(thickness)] * thickness.reshape(-1, *[1] * (domain.dimensions - 1))
        if rows.by_cells:  # Filled to the reservoir's density, the habitat holds individuals by their preference.
            own = self._from_the_end(rows.diffusion if rows.preference == NONE else rows.preference, axis, side)
            with np.errstate(all="ignore"):
                ratio = own[0] / own[: len(weights)] if rows.preference == NONE else own[: len(weights)] / own[0]
            weights = weights * np.where(inside[0] & (own[0] > 0), np.minimum(ratio, _MOST_PREFERRED), 1.0)
        expected = crowd * domain.cell_volume / width * weights
        if not expected.sum() < limits.MAX_INDIVIDUALS:
            raise RunError(
                f"The reservoir of {self._name} holds too many individuals. Lower agents.scale or agents.dt."
            )
        layer, *across = np.unravel_index(np.repeat(np.arange(weights.size), rng.poisson(expected).flat), weights.shape)
        shares = rng.random((domain.dimensions, len(layer)))
        inward = layer * width + shares[0] * thickness[layer]
        steps = [domain.spacing[other] for other in range(domain.dimensions) if other != axis]
        distances = [(index + share) * step for index, share, step in zip(across, shares[1:], steps, strict=True)]
        distances.insert(axis, domain.length[axis] - inward if side else inward)
        places = np.array(distances) + np.array(domain.origin)[:, None]
        flow, stream = np.zeros(places.shape), np.array([rng.bit_generator.random_raw()], np.uint64)
        if speeds is not None:
            flow[:] = duration * np.array([field[domain.cells_of(places.T)] for field in self._grid.interior(speeds)])
        walk = (2 * axis + side, flow, math.sqrt(2 * diffusion * duration), duration, stream)
        return places[:, came_from_reservoir(self._space, rows, self._sensed.ahead, places, *walk)]
