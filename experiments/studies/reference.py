"""The PDE's solution as the yardstick of a ladder, with the two parts of the gap that need no individuals."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr

from bridge.results import Result
from bridge.series import filters
from continuum.roles import PDE, Roles
from continuum.solver import Solution
from ecomodel import AccuracyWarning, Scenario
from ecomodel.expressions import NOISE_PREFIX, names_in
from ecomodel.initial import initial_densities
from ecomodel.results import warnings_of


class Reference:
    """Every gap is a flat vector, as `bridge.ladder` describes."""

    def __init__(self, scenario: Scenario, smoothing: float) -> None:
        self.scenario = scenario.with_values({"solver.tolerance": min(scenario.solver.tolerance, 1e-6)})
        self.smoothing = smoothing
        self.start = initial_densities(scenario)
        self.pde = Result(Solution(self.scenario, self.start).run())
        self.warnings = warnings_of(self.pde.dataset)
        made = scenario.agents.species
        self.individuals_per_scale = scenario.domain.volume * sum(float(self.pde.dataset[name].mean()) for name in made)
        self._units = {name: float(self.pde.dataset[name].mean()) or 1.0 for name in scenario.species}
        self._origin = self._as_field(self.pde.dataset)

    def _vector(self, fields: Mapping[str, np.ndarray] | xr.Dataset, factors: Mapping[str, np.ndarray]) -> np.ndarray:
        """From fields [..., time, cells], leaving out t = 0."""
        modes, axes = self.pde.modes, self.scenario.domain.dimensions
        parts = [modes.smooth(np.asarray(fields[name]), factors[name]) / unit for name, unit in self._units.items()]
        later = np.delete(np.stack(parts, axis=-axes - 2), 0, axis=-axes - 1)
        flat = later.reshape(*later.shape[: -axes - 2], -1)
        return flat / np.sqrt(flat.shape[-1])

    def _as_field(self, fields: Mapping[str, np.ndarray] | xr.Dataset) -> np.ndarray:
        return self._vector(fields, filters(self.pde, self.smoothing, self.scenario.agents.species))

    def errors(self, agents: xr.Dataset) -> np.ndarray:
        return self._vector(agents, filters(Result(agents), self.smoothing, ())) - self._origin

    def _solve_quietly(self, scenario: Scenario, start: Mapping[str, np.ndarray], roles: Roles) -> xr.Dataset:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)  # the plain solution has said it
            return Solution(scenario, start, roles=roles).run()

    def sensing_effect(self) -> np.ndarray:
        """What clouds change: from the PDE of infinitely many individuals that sense through them."""
        blurred = self._solve_quietly(self.scenario, self.start, Roles(blurred=self.scenario.agents.species))
        return self._as_field(blurred) - self._origin

    def grid_effect(self) -> np.ndarray:
        """The exact solution minus the grid's, by Richardson's rule from a grid twice as fine."""
        domain = self.scenario.domain
        fine = self.scenario.with_values({"domain.cells": [2 * cells for cells in domain.cells]})
        start = initial_densities(fine)
        for name, formula in self.scenario.initial.items():
            if any(leaf.startswith(NOISE_PREFIX) for leaf in names_in(formula)):  # noise belongs to the coarse cells
                start[name] = np.kron(self.start[name], np.ones([2] * domain.dimensions))
        solution = self._solve_quietly(fine, start, PDE)
        fields = {name: solution[name].values for name in self.scenario.species}
        for axis, edge in enumerate(domain.boundary, 1):
            fields = {name: _at_coarse_centres(values, axis, edge) for name, values in fields.items()}
        return (self._as_field(fields) - self._origin) * 4 / 3


def _at_coarse_centres(values: np.ndarray, axis: int, edge: str) -> np.ndarray:
    """Cubic interpolation half-way between each pair of fine cells."""
    line = np.moveaxis(values, axis, 0)
    sign = -1 if edge == "hostile" else 1
    line = np.concatenate(
        [line[-1:], line, line[:1]] if edge == "periodic" else [sign * line[:1], line, sign * line[-1:]]
    )
    return np.moveaxis((9 * (line[1:-1:2] + line[2::2]) - line[:-2:2] - line[3::2]) / 16, 0, axis)
