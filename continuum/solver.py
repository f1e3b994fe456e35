"""Solving a scenario's PDE."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from continuum.narrow_features import NarrowFeatures
from continuum.resolution import ResolutionWatch
from continuum.roles import PDE, Roles
from continuum.spectral.fallback import SmoothFirst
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
    """Solve a scenario's PDE. It warns with `AccuracyWarning` if the grid does not resolve the solution.

    Args:
        scenario: The model.
        start: Each species' density on the grid, in place of [initial].
        progress: Called with the share of the work that is done.
        recorder: Takes the saved times in place of memory.
        checkpoints: An `experiments.CheckpointFolder`. With it, a run that was cut off goes on from where it was.

    Returns:
        The densities at each saved time, and the `consumption` of each feeding entry.

    Raises:
        ScenarioError: The problem cannot be posed.
        RunError: The solution broke down on the way.
    """
    require_keyable(checkpoints, start)
    densities = initial_densities(scenario) if start is None else given_densities(scenario, start)
    return run_solution(solution_of(scenario, densities), progress, recorder, checkpoints)


def solution_of(
    scenario: Scenario, densities: Mapping[str, np.ndarray], velocities: Mapping[str, np.ndarray] | None = None
) -> Solution | TraitSolution:
    """Set up the run that suits a scenario, in space or along a trait."""
    return TraitSolution(scenario, densities) if scenario.domain.trait else Solution(scenario, densities, velocities)


def run_solution(
    solution: Solution | TraitSolution,
    progress: Progress | None = None,
    recorder: Recorder | None = None,
    checkpoints: Checkpoints | None = None,
) -> xr.Dataset:
    """Take a run to its end and record it. The other arguments are those of `solve`."""
    scenario = solution.scenario
    run = follow(solution, scenario, checkpoints.journal(scenario, None) if checkpoints else None)
    frames = (((index,), frame) for index, frame in enumerate(run))
    return record(layout_for(scenario), frames, solution.findings, recorder, progress)


class Solution:
    """A run of the PDE in space, from given densities and, for pursuers that do not start at rest, velocities."""

    def __init__(
        self,
        scenario: Scenario,
        densities: Mapping[str, np.ndarray],
        velocities: Mapping[str, np.ndarray] | None = None,
        roles: Roles = PDE,
    ) -> None:
        self.scenario = scenario
        self._narrow = NarrowFeatures(scenario, densities)
        obstacle = "a formula has a feature narrower than a cell" * bool(self._narrow.found or self._narrow.warnings)
        self._fields = SmoothFirst(scenario, densities, velocities, roles, obstacle=obstacle)
        require_well_posed(scenario, densities)
        self._watch = ResolutionWatch(scenario, densities)
        self._started_moving = any(components.any() for components in map(np.asarray, (velocities or {}).values()))

    def findings(self) -> dict[str, Any]:
        marks = {
            "started_moving": self._started_moving,
            "narrow_features": self._narrow.found,
            "blow_up": self._watch.collapsed,
        }
        warnings = self._narrow.warnings + self._watch.warnings()
        if volumes := self._fields.volumes:
            warnings += [note for kinetic in volumes.kinetic for note in kinetic.warnings()]
        return {"warnings": warnings, **self._fields.findings(), **{key: 1 for key, holds in marks.items() if holds}}

    def frame_at(self, t: float, pause: Pause) -> Frame:
        frame = self._fields.frame_at(t, pause)
        if volumes := self._fields.volumes:  # The spectral method watches over its own resolution.
            self._watch.see(volumes.densities(), t)
            for kinetic in volumes.kinetic:
                kinetic.watch(volumes.program, t)
        return frame

    def snapshot(self) -> State:
        return self._fields.snapshot() | {"roughness": self._watch.snapshot()}

    def restore(self, state: State) -> None:
        self._fields.restore(state)
        self._watch.restore(state["roughness"])
