"""Checks whether the grid is fine enough to resolve a solution."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ecomodel.expressions import NOISE_PREFIX, names_in
from ecomodel.runtime.runs import State
from ecomodel.scenario import Scenario

# The fourth difference over 16 is the height of a ripple two cells long. This much of a field's peak is what a front
# about three cells wide leaves, or a full-height wave of six or seven cells.
_ROUGH = 0.03


class ResolutionWatch:
    """Tracks how rough each field is from cell to cell at the saved times, and warns if the grid is too coarse.

    Roughness that is left from the initial state is allowed until `time.discard`, since it may die away.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._initial: dict[str, float] = {}
        self._worst: dict[str, tuple[float, float]] = {}
        # noise() varies from cell to cell on any grid, and at first so does the other species' response to it.
        self._noisy = any(name.startswith(NOISE_PREFIX) for name in names_in(*scenario.initial.values()))

    def see(self, densities: Mapping[str, np.ndarray], t: float) -> None:
        """Measure the roughness of each species' density at the saved time t, and keep the worst so far."""
        found = {name: self._roughness(density) for name, density in densities.items()}
        self._noisy &= bool(max(found.values()) > _ROUGH and t < self.scenario.time.discard)
        for name, rough in found.items():
            excused = self._initial.setdefault(name, rough) if t < self.scenario.time.discard or t == 0 else 0.0
            if rough > max(_ROUGH, excused, self._worst.get(name, (0.0, 0.0))[0]) and not self._noisy:
                self._worst[name] = rough, t

    def snapshot(self) -> State:
        """Return what has been seen so far, for a checkpoint."""
        return {"initial": self._initial, "worst": self._worst, "noisy": self._noisy}

    def restore(self, state: State) -> None:
        """Take up again from what `snapshot` returned."""
        self._initial, self._worst, self._noisy = state["initial"], state["worst"], state.get("noisy", False)

    def _roughness(self, density: np.ndarray) -> float:
        """Return the height of the largest ripple two cells long, as a share of the density's peak."""
        peak, ripple = density.max(), 0.0
        for axis, edge in enumerate(self.scenario.domain.edges):
            line = np.moveaxis(density, axis, 0)
            line = np.concatenate([line, line[:4]]) if edge.wraps else line
            ripple = max(ripple, np.abs(np.diff(line, 4, axis=0)).max(initial=0) / 16)
        return ripple / peak if peak > 1e-200 else 0.0

    def warnings(self) -> list[str]:
        """Return a message for each species that the grid did not resolve."""
        finer = [2 * cells for cells in self.scenario.domain.cells]
        return [
            f"The grid does not resolve {name}: at t = {t:.4g} it varies from cell to cell by {rough:.0%} of its peak. "
            f"Run again with domain.cells={finer}, and see whether the results hold."
            for name, (rough, t) in self._worst.items()
        ]
