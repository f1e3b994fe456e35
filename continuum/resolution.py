"""Checks whether the grid is fine enough to resolve a solution."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ecomodel.expressions import FITNESS, names_in
from ecomodel.expressions.symbols import Comparison, Floor, MapValue, Modulo
from ecomodel.habitat.borders import over_neighbours
from ecomodel.initial_field import has_noise
from ecomodel.processes.movements.taxis import Taxis
from ecomodel.runtime.runs import State
from ecomodel.scenario import Scenario

# The fourth difference over 16 is the height of a ripple two cells long. This much of a field's peak is what a front
# about three cells wide leaves, or a full-height wave of six or seven cells.
_ROUGH = 0.03
_STEP = 3 / 16  # the roughness of a step on the face between two cells
# A species has collapsed if a block two cells wide holds this share of the block seven cells wide round it, at a
# density this many times its first peak.
_GATHERED, _RISEN = 0.7, 3


class ResolutionWatch:
    """Tracks how rough each field is from cell to cell at the saved times, and warns if the grid is too coarse.

    Roughness that is left from the initial state is allowed until `time.discard`, since it may die away.

    Attributes:
        collapsed: For each species that has drawn itself into a point and stayed there, the time at which it had.
    """

    def __init__(self, scenario: Scenario, start: Mapping[str, np.ndarray]) -> None:
        self.scenario = scenario
        self.collapsed: dict[str, float] = {}
        self._first_peaks = {name: float(np.max(start[name])) for name in start if _may_collapse(scenario, name)}
        self._initial: dict[str, float] = {}
        self._worst: dict[str, tuple[float, float]] = {}
        # noise() varies from cell to cell on any grid, and at first so does the other species' response to it.
        self._noisy = has_noise(scenario)
        # A density is rightly rough at a border in the habitat, so only the cells away from any are looked at.
        self._calm = None if scenario.borders is None else ~over_neighbours(scenario.borders, np.logical_or)

    def see(self, densities: Mapping[str, np.ndarray], t: float) -> None:
        """Measure the roughness of each species' density at the saved time t, and keep the worst so far."""
        found = {name: self._roughness(density) for name, density in densities.items()}
        self._noisy &= bool(max(found.values()) > _ROUGH and t < self.scenario.time.discard)
        for name, rough in found.items():
            excused = (
                self._initial.setdefault(name, self._excuse(name, rough))
                if t < self.scenario.time.discard or t == 0
                else 0.0
            )
            if rough > max(_ROUGH, excused, self._worst.get(name, (0.0, 0.0))[0]) and not self._noisy:
                self._worst[name] = rough, t
        for name, first in self._first_peaks.items():
            if found[name] > _ROUGH and densities[name].max() > _RISEN * first and self._in_a_point(densities[name]):
                self.collapsed.setdefault(name, t)
            else:
                self.collapsed.pop(name, None)

    def _excuse(self, name: str, rough: float) -> float:
        """Return the roughness that a species' start allows. A step is allowed the same wherever in a cell it lies."""
        steps = rough > _ROUGH and self.scenario.initial[name].has(Comparison, Floor, Modulo, MapValue)
        return max(rough, _STEP) if steps else rough

    def _in_a_point(self, density: np.ndarray) -> bool:
        """Say whether the highest peak is as narrow as the grid allows, along every axis."""
        domain, block = self.scenario.domain, density
        for axis, at in enumerate(np.unravel_index(np.argmax(density), density.shape)):
            near, cells = np.arange(at - 3, at + 4), domain.cells[axis]
            block = block.take(near % cells if domain.edges[axis].wraps else near[(near >= 0) & (near < cells)], axis)
        pairs = np.lib.stride_tricks.sliding_window_view(block, np.minimum(block.shape, 2).tolist())
        return bool(pairs.sum(axis=tuple(range(-block.ndim, 0))).max() > _GATHERED * block.sum())

    def snapshot(self) -> State:
        """Return what has been seen so far, for a checkpoint."""
        return {"initial": self._initial, "worst": self._worst, "noisy": self._noisy, "collapsed": self.collapsed}

    def restore(self, state: State) -> None:
        """Take up again from what `snapshot` returned."""
        self._initial, self._worst, self._noisy = state["initial"], state["worst"], state.get("noisy", False)
        self.collapsed = state.get("collapsed", {})

    def _roughness(self, density: np.ndarray) -> float:
        """Return the height of the largest ripple two cells long, as a share of the density's peak."""
        peak, ripple = density.max(), 0.0
        for axis, edge in enumerate(self.scenario.domain.edges):
            line = np.moveaxis(density if self._calm is None else np.where(self._calm, density, np.nan), axis, 0)
            line = np.concatenate([line, line[:4]]) if edge.wraps else line
            ripple = max(ripple, np.fmax.reduce(np.abs(np.diff(line, 4, axis=0)), None, initial=0) / 16)
        return ripple / peak if peak > 1e-200 else 0.0

    def warnings(self) -> list[str]:
        """Return a message for each species that the grid did not resolve, or that blew up."""
        if self.collapsed:  # whatever else is rough follows from that
            return [
                f"{name} blows up: by t = {t:.4g} its taxis has drawn it into a point, where only the size of a cell "
                "limits its density. In a blow-up a finer grid raises the peak without end, so the results from then "
                "on describe the grid. End the run earlier, or add what limits crowding, such as a sensitivity that "
                "falls with density. If the model has such a limit already, it acts within less than a cell."
                for name, t in self.collapsed.items()
            ]
        finer = [2 * cells for cells in self.scenario.domain.cells]
        return [
            f"The grid does not resolve {name}: at t = {t:.4g} it varies from cell to cell by {rough:.0%} of its peak. "
            f"Run again with domain.cells={finer}, and see whether the results hold."
            for name, (rough, t) in self._worst.items()
        ]


def _may_collapse(scenario: Scenario, name: str) -> bool:
    """Say whether a species follows a cue that densities make. On a line, any diffusion keeps its peaks finite."""
    species = scenario.species[name]
    cues = names_in(*(taxis.toward for taxis in species.of_kind(Taxis)))
    on_a_line = sum(cells > 1 for cells in scenario.domain.cells) < 2
    return not cues.isdisjoint({*scenario.species, FITNESS.name}) and not (on_a_line and species.diffusion != 0)
