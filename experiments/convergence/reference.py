"""The PDE's solution as the yardstick of a ladder, with the two parts of the gap that need no individuals."""

from __future__ import annotations

import warnings
from collections.abc import Mapping

import numpy as np
import xarray as xr

from abm.encounters.notes import read_from_grid
from bridge.measurements.results import Result, on_the_grid
from bridge.measurements.series import filters
from continuum.rerun import by_volumes, regridded, twice_as_fine
from continuum.roles import Roles
from continuum.solver import Solution, run_solution, solution_of
from continuum.traits.solution import TraitSolution
from ecomodel import AccuracyWarning, Scenario
from ecomodel.expressions import NOISE_PREFIX, names_in
from ecomodel.initial import initial_densities
from ecomodel.runtime.results import warnings_of


class ReferenceSolution:
    """Every gap is a flat vector, as `bridge.measurements.ladder` describes."""

    def __init__(self, scenario: Scenario, smoothing: float) -> None:
        # The gap is taken apart on the grid that the individuals use, so all three solutions are by finite volumes.
        self.scenario = by_volumes(scenario).with_values({"solver.tolerance": min(scenario.solver.tolerance, 1e-6)})
        self.smoothing = smoothing
        self.start = initial_densities(scenario)
        self.pde = Result(run_solution(solution_of(self.scenario, self.start)))
        self.warnings = warnings_of(self.pde.dataset)
        self._only_pairs = scenario.agents.by_pairs and not read_from_grid(scenario)
        self._only_pairs &= len(scenario.agents.species) == len(scenario.species)
        if scenario.agents.by_pairs and not self._only_pairs:
            self.warnings.append(
                "Some densities are summed over pairs and others are read from the grid. The sensing width is worked "
                "out as if all were read from the grid, so it may be overstated."
            )
        names = scenario.agents.species
        self.individuals_per_scale = scenario.domain.volume * sum(self.pde.amounts(name, 0).mean() for name in names)
        self._mean_densities = {
            name: float(self.pde.dataset[name].mean()) * scenario.domain.size / scenario.domain.habitat_cells or 1.0
            for name in scenario.species
        }
        self._pde_vector = self._as_field(self.pde.dataset)

    def _vector(self, fields: Mapping[str, np.ndarray] | xr.Dataset, factors: Mapping[str, np.ndarray]) -> np.ndarray:
        """From fields [..., time, cells], leaving out t = 0."""
        modes, axes = self.pde.modes, self.scenario.domain.dimensions
        parts = [
            modes.smooth(on_the_grid(self.scenario, name, np.asarray(fields[name])), factors[name]) / unit
            for name, unit in self._mean_densities.items()
        ]
        later = np.delete(np.stack(parts, axis=-axes - 2), 0, axis=-axes - 1)
        flat = self.scenario.domain.within(later).reshape(*later.shape[: -axes - 2], -1)
        return flat / np.sqrt(flat.shape[-1])

    def _as_field(self, fields: Mapping[str, np.ndarray] | xr.Dataset) -> np.ndarray:
        clouded = () if self.scenario.domain.trait else self.scenario.agents.species
        return self._vector(fields, filters(self.pde, self.smoothing, clouded))

    def errors(self, agents: xr.Dataset) -> np.ndarray:
        return self._vector(agents, filters(Result(agents), self.smoothing, ())) - self._pde_vector

    def sensing_effect(self) -> np.ndarray:
        """What clouds change: from the PDE of infinitely many individuals that sense through them."""
        if self.scenario.domain.trait or self._only_pairs:  # they have none
            return np.zeros_like(self._pde_vector)
        blurred = Solution(self.scenario, self.start, roles=Roles(blurred=self.scenario.agents.species))
        return self._as_field(_run_quietly(blurred)) - self._pde_vector

    def grid_effect(self) -> np.ndarray:
        """The exact solution minus the grid's, by Richardson's rule from a grid twice as fine."""
        domain = self.scenario.domain
        if domain.well_mixed:
            return np.zeros_like(self._pde_vector)
        fine = twice_as_fine(self.scenario)  # on the shape that the individuals live in
        start = initial_densities(fine)
        for name, formula in self.scenario.initial.items():
            if any(leaf.startswith(NOISE_PREFIX) for leaf in names_in(formula)):  # noise belongs to the coarse cells
                start[name] = np.kron(self.start[name], np.ones([2] * start[name].ndim))
        solution = _run_quietly(solution_of(fine, start))
        fields = {name: solution[name].values for name in self.scenario.species}
        fields = {
            name: np.array([regridded(frame, domain.cells) for frame in frames]) for name, frames in fields.items()
        }
        return (self._as_field(fields) - self._pde_vector) * 4 / 3


def _run_quietly(solution: Solution | TraitSolution) -> xr.Dataset:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # the plain solution has said it
        return run_solution(solution)
