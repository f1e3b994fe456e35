"""Solving a scenario's PDE."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from continuum.fields import Fields
from continuum.resolution import ResolutionWatch
from continuum.roles import PDE, Roles
from continuum.stability.posedness import require_well_posed
from continuum.traits.solution import TraitSolution
from ecomodel.initial import given_densities, initial_densities
from ecomodel.runtime.results import Frame, Progress, Recorder, layout_for, record
from ecomodel.runtime.runs import Checkpoints, Pause, State, follow, require_keyable
from ecomodel.scenario import Scenario


def solve(
    scenario: Scenario,
    *,
    start: Mapping[str, np.ndarray] | None = None,
    progress: Progress | None = None,
    recorder: Recorder | None = None,
    checkpoints: Checkpoints | None = None,
) -> xr.Dataset:
    """The densities at each saved time, and the `consumption` of each feeding entry.

    `start` gives each species' density on the grid, in place of [initial].
    `progress` is called with the share that is done. A `recorder` takes the saved times in place of memory. With
    `checkpoints` (an `experiments.CheckpointFolder`), a run that was cut off goes on from where it had got to.
    Raises `ScenarioError` for a problem that cannot be posed and `RunError` for one that breaks down on the way.
    Warns with `AccuracyWarning` if the grid does not resolve the solution.
    """
    require_keyable(checkpoints, start)
    densities = initial_densities(scenario) if start is None else given_densities(scenario, start)
    return run_solution(solution_of(scenario, densities), progress, recorder, checkpoints)


def solution_of(
    scenario: Scenario, densities: Mapping[str, np.ndarray], velocities: Mapping[str, np.ndarray] | None = None
) -> Solution | TraitSolution:
    return TraitSolution(scenario, densities) if scenario.domain.trait else Solution(scenario, densities, velocities)


def run_solution(
    solution: Solution | TraitSolution,
    progress: Progress | None = None,
    recorder: Recorder | None = None,
    checkpoints: Checkpoints | None = None,
) -> xr.Dataset:
    scenario = solution.scenario
    course = follow(solution, scenario, checkpoints.journal(scenario, None) if checkpoints else None)
    frames = (((index,), frame) for index, frame in enumerate(course))
    return record(layout_for(scenario), frames, solution.findings, recorder, progress)


class Solution:
    """The course of the PDE in space, from given densities and, for pursuers that do not start at rest, velocities."""

    def __init__(
        self,
        scenario: Scenario,
        densities: Mapping[str, np.ndarray],
        velocities: Mapping[str, np.ndarray] | None = None,
        roles: Roles = PDE,
    ) -> None:
        self.scenario = scenario
        self._fields = Fields(scenario, densities, scenario.solver.tolerance, roles)
        self._fields.set_velocities(velocities or {})
        self._fields.inspector.check(densities, 0.0)
        require_well_posed(scenario, densities)
        self._watch = ResolutionWatch(scenario)

    def findings(self) -> dict[str, Any]:
        integrator = self._fields.integrator
        steps = {f"steps_{method}": count for method, count in integrator.steps.items()}
        return {"warnings": self._watch.warnings(), "evaluations": integrator.evaluations, **steps}

    def frame_at(self, t: float, pause: Pause) -> Frame:
        self._fields.advance(t, pause)
        densities = self._fields.densities()
        self._watch.see(densities, t)
        return {**densities, "consumption": self._fields.inspector.consumption(densities, t)}

    def snapshot(self) -> State:
        return self._fields.snapshot() | {"t": self._fields.integrator.t, "roughness": self._watch.snapshot()}

    def restore(self, state: State) -> None:
        self._fields.restore(state)
        self._watch.restore(state["roughness"])
