"""Solving a scenario's PDE."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from continuum.fields import Fields
from continuum.resolution import ResolutionWatch
from continuum.roles import PDE, Roles
from continuum.stability.posedness import require_well_posed
from ecomodel.initial import initial_densities
from ecomodel.results import Frame, Progress, Recorder, layout_for, record
from ecomodel.scenario import Scenario


def solve(scenario: Scenario, *, progress: Progress | None = None, recorder: Recorder | None = None) -> xr.Dataset:
    """The densities at each saved time, and the `consumption` of each feeding entry.

    `progress` is called with the share that is done. A `recorder` takes the saved times in place of memory.
    Raises `ScenarioError` for a problem that cannot be posed and `RunError` for one that breaks down on the way.
    Warns with `AccuracyWarning` if the grid does not resolve the solution.
    """
    return solve_from(scenario, initial_densities(scenario), PDE, progress, recorder)


def solve_from(
    scenario: Scenario,
    start: Mapping[str, np.ndarray],
    roles: Roles = PDE,
    progress: Progress | None = None,
    recorder: Recorder | None = None,
) -> xr.Dataset:
    fields = Fields(scenario, start, scenario.solver.tolerance, roles)
    fields.inspector.check(start, 0.0)
    require_well_posed(scenario, start)
    watch = ResolutionWatch(scenario)

    def frames() -> Iterator[tuple[tuple[int, ...], Frame]]:
        for index, t in enumerate(scenario.time.saved_times().tolist()):
            fields.advance(t)
            densities = fields.densities()
            watch.see(densities, t)
            yield (index,), {**densities, "consumption": fields.inspector.consumption(densities, t)}

    def findings() -> dict[str, Any]:
        steps = {f"steps_{method}": count for method, count in fields.integrator.steps.items()}
        return {"warnings": watch.warnings(), "evaluations": fields.integrator.evaluations, **steps}

    return record(layout_for(scenario), frames(), findings, recorder, progress)
