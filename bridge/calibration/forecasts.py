"""Runs a PDE through many short windows, each from a state that the data give."""

from __future__ import annotations

import copy
import math

import numpy as np
from scipy import sparse

from bridge.calibration.censuses import Censuses
from bridge.calibration.windows import Windows
from continuum.fields import Fields
from ecomodel.errors import RunError, ScenarioError
from ecomodel.habitat.area_means import along_axis
from ecomodel.habitat.domain import Domain
from ecomodel.initial import initial_densities
from ecomodel.scenario import Scenario

_TOLERANCE = 1e-5  # Derivatives by differences need time steps that are at least this accurate.


class Observer:
    """Goes between the data's densities and those on the PDE's grid, whose cells are the same or divide the data's.

    Args:
        censuses: The data.
        domain: The PDE's grid.
    """

    def __init__(self, censuses: Censuses, domain: Domain) -> None:
        self._censuses, self._domain = censuses, domain
        self._parts = [fine // cells for fine, cells in zip(domain.cells, censuses.domain.cells, strict=True)]

    def observe(self, densities: np.ndarray) -> np.ndarray:
        """Return what the data would show of densities [window, species, cells...] on the PDE's grid."""
        split = [size for pair in zip(self._censuses.domain.cells, self._parts, strict=True) for size in pair]
        means = densities.reshape(*densities.shape[:2], *split).mean(axis=tuple(range(3, 2 + len(split), 2)))
        return self._censuses.clouded(means)

    def spread(self, fields: np.ndarray) -> np.ndarray:
        """Put fields on the PDE's grid by quadratic splines, which keep them smooth and never turn them negative."""
        coarse = self._censuses.domain
        if max(self._parts) == 1:
            return fields
        weights = coarse.inside[None, None] * 1.0
        for axis, parts in enumerate(self._parts):
            if parts > 1:
                spline = _spline(coarse.cells[axis], parts, coarse.edges[axis].wraps)
                fields, weights = along_axis(spline, fields, axis + 2), along_axis(spline, weights, axis + 2)
        return self._domain.masked(fields / np.maximum(weights, 1e-9))

    def sharpen(self, fields: np.ndarray) -> np.ndarray:
        """Return densities on the PDE's grid that would be observed as these fields. They may dip below 0."""
        densities = self.spread(fields)
        for _ in range(1 if max(self._parts) == 1 else 3):
            densities = densities + self.spread(fields - self.observe(densities))
        return densities


def _spline(cells: int, parts: int, wraps: bool) -> sparse.csr_array:
    """The matrix that reads a quadratic B-spline at the centres of the `parts` into which each cell is cut."""
    fine = np.arange(cells * parts)
    offset = (fine % parts + 0.5) / parts - 0.5
    weights = np.r_[(0.5 - offset) ** 2 / 2, 0.75 - offset**2, (0.5 + offset) ** 2 / 2]
    neighbours = np.r_[fine // parts - 1, fine // parts, fine // parts + 1]
    columns = np.arange(cells).take(neighbours, mode="wrap" if wraps else "clip")
    return sparse.csr_array((weights, (np.tile(fine, 3), columns)), (len(fine), cells))


class Forecaster:
    """One compiled PDE, which can be run from any observed state.

    Whatever is not observed, such as a species or a velocity of pursuit, is carried on from one window to the next. It
    starts from the scenario's [initial], or at rest.

    Args:
        scenario: The PDE, with the values to try.
        censuses: The data, which give the observed species and the times.
        most_work: The number of evaluations of the PDE after which a run gives up with `RunError`.

    Attributes:
        has_hidden: Whether the PDE has unknowns that are not observed.
        work: The number of evaluations that the last run took.
    """

    def __init__(self, scenario: Scenario, censuses: Censuses, most_work: float = math.inf) -> None:
        unobserved = [name for name in scenario.species if name not in censuses.names]
        start = {name: initial_densities(scenario)[name] for name in unobserved}
        self._fields = fields = Fields(scenario, start, min(scenario.solver.tolerance, _TOLERANCE))
        for row in fields.row_names:
            if row not in scenario.species and not row.startswith("the velocity of"):
                raise ScenarioError(
                    f"calibration cannot start {row} from a census. Use a closure that does without it."
                )
        self._observed = [fields.terms.density[name] for name in censuses.names]
        self._outset = fields.program.states[fields.program.current].copy()
        self._stepping = copy.deepcopy(fields.integrator.snapshot())
        self._names, self._times, self._most_work = censuses.names, censuses.times, most_work
        self.has_hidden, self.work = len(fields.row_names) > len(self._observed), 0

    def start_from(self, densities: np.ndarray, t: float) -> dict[str, np.ndarray]:
        """Set the observed species, check every rate there, and return all the densities."""
        for array, density in zip(self._observed, densities, strict=True):
            self._fields.program.set(array, density)
        self._fields.inspector.check(self._fields.densities(), t)
        return self._fields.densities()

    def run(self, starts: np.ndarray, windows: Windows) -> np.ndarray:
        """Run each window from its entry in starts[window, species, cells...], and return the densities at its end."""
        return self._run(starts, windows, np.ones(len(windows), bool), None)[0]

    def run_forecasts(self, starts: np.ndarray, windows: Windows) -> np.ndarray:
        """Like `run`, but look at the data only in the first window of each longer forecast."""
        hidden = self._run(starts, windows, np.ones(len(windows), bool), None)[1] if self.has_hidden else None
        return self._run(starts, windows, windows.starts_forecast, hidden)[0]

    def _run(
        self, starts: np.ndarray, windows: Windows, restarts: np.ndarray, given: list[np.ndarray] | None
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return the ends and, if some unknowns are hidden, each window's whole first state, as `given` can take it."""
        fields, program, integrator = self._fields, self._fields.program, self._fields.integrator
        integrator.restore(copy.deepcopy(self._stepping))  # So a run never depends on those before it.

        def keep_to_budget() -> None:
            if integrator.evaluations > self._most_work:
                raise RunError("these values make the PDE far too slow to solve")

        ends, states = np.empty_like(starts), []
        for index in range(len(windows)):
            if restarts[index]:
                if given or windows.opens[index]:
                    program.states[program.current] = given[index] if given else self._outset
                for name, density in zip(self._names, starts[index], strict=True):
                    fields.set_density(name, density)
            states += [program.states[program.current].copy()] if self.has_hidden else []
            integrator.t = float(self._times[windows.first[index]])
            fields.advance(float(self._times[windows.last[index]]), keep_to_budget)
            for row, array in enumerate(self._observed):
                ends[index, row] = program.get(array)
        self.work = integrator.evaluations
        return np.maximum(ends, 0.0), states
