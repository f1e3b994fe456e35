"""Compares individuals from elsewhere with a scenario's PDE, at the times and on the quadrats that they come with."""

from __future__ import annotations

import dataclasses
import json
from typing import Any

import numpy as np
import xarray as xr

from bridge import check_grid, compare
from bridge.calibration.result import listed
from bridge.measurements.summary import ONE_REPLICATE
from bridge.outside.quadrats import on_cells, on_quadrats
from bridge.verdict.comparison import Comparison, check_options
from bridge.verdict.equivalence import UNDECIDED, overall
from bridge.verdict.grid import allow_for_grid
from continuum import solve
from continuum.rerun import regridded
from continuum.solver import solution_of
from ecomodel import Scenario, ScenarioError, scenario_of
from ecomodel.initial import initial_densities
from ecomodel.runtime.results import Progress, layout_for, record
from ecomodel.runtime.runs import carry_on
from experiments.comparison.findings import Findings
from experiments.storage.data_files import read_data

_MORE_DATA = "More replicates, more individuals or a longer record would narrow the intervals."


def compare_data(
    scenario: Scenario,
    data: Any,
    *,
    tolerance: float = 0.05,
    smoothing: float | None = None,
    from_first_census: bool = False,
) -> Comparison:
    """Solve a scenario's PDE at the times of some individuals from elsewhere, and say whether the two agree.

    Args:
        scenario: The model. Its `time.end` and `time.save_every` give way to the data's times.
        data: A result of `read_data`, `from_table`, `from_mesa` or `simulate`, or a file that `read_data` reads.
        tolerance, smoothing: As for `bridge.compare`.
        from_first_census: Whether the PDE starts from the mean of the replicates' first censuses, in place of
            [initial].

    Returns:
        A `Comparison`, as from `bridge.compare`. A species that the data lack takes no part in it.
    """
    if isinstance(data, xr.Dataset):
        return findings_for(scenario, data, tolerance, smoothing, from_first_census).comparison
    with read_data(data, scenario) as dataset:
        return findings_for(scenario, dataset, tolerance, smoothing, from_first_census).comparison


def findings_for(
    scenario: Scenario,
    data: xr.Dataset,
    tolerance: float,
    smoothing: float | None,
    from_first_census: bool,
    arguments: str = "SCENARIO",
    progress: Progress | None = None,
) -> Findings:
    """Do the work of `compare_data`, and measure whatever else the report shows."""
    check_options(tolerance, smoothing)
    data, notes = on_quadrats(data), json.loads(data.attrs.get("taken", "[]"))
    own, times = scenario_of(data), data["time"].values
    if np.remainder(scenario.domain.cells, own.domain.cells).any() or (
        own.domain != scenario.with_values({} if own.domain.well_mixed else {"domain.cells": own.domain.cells}).domain
    ):
        raise ScenarioError(
            f"domain: the data and the scenario must share it. In the data: {own.domain.description} In the scenario: "
            f"{scenario.domain.description}"
        )
    if extra := [name for name in own.species if name in data and name not in scenario.species]:
        raise ScenarioError(f"the data have the species {listed(extra)}, which the scenario lacks")
    if from_first_census:
        notes.append(
            f"The PDE starts from the first census{f', which is t = 0 in place of {times[0]:g}' * bool(times[0])}."
        )
        data = data.assign_coords(time=(times := times - times[0]))
    if times[0] < 0:
        raise ScenarioError(f"the PDE starts at t = 0, but the data at {times[0]:g}. Add --from-first-census.")
    scenario = scenario.with_values(_timing(scenario, times))
    notes += [f"Averages are from t = {scenario.time.discard:g} on, which time.discard can change."] * (len(times) > 1)
    whole = solve(scenario, start=_first_census(data, scenario) if from_first_census else None, progress=progress)
    saved = whole["time"].values
    as_solved = saved.shape == times.shape and np.allclose(saved, times, 1e-9, 0) and own.domain == scenario.domain
    pde = whole if as_solved else on_cells(_at_times(whole, times), own.domain.cells)
    unobserved = [name for name in scenario.species if name not in data]
    agents = _beside(data, pde, unobserved)

    comparison = compare(agents, pde, tolerance=tolerance, smoothing=smoothing)
    rows = [row for row in comparison.differences if not set(row.subject.split(" on ")) & set(unobserved)]
    warnings = [
        note.replace("Raise agents.replicates.", "") if note == ONE_REPLICATE else note for note in comparison.warnings
    ]
    if not as_solved:
        grid = check_grid(whole, smoothing=comparison.smoothing)
        rows, warnings = allow_for_grid(rows, grid, tolerance), warnings + grid.warnings
        comparison.continuum["grid_error"] = grid.to_dict()
    if len(times) > 2 and np.ptp(np.diff(times[:-1])) > 0.01 * np.diff(times).min():
        warnings.append("The censuses are not evenly spaced, so the frequencies and speeds of patterns are rough.")
    if unobserved:
        notes.append(
            f"The data lack {listed(unobserved)}. The pictures show the PDE's on both sides, and it is not tested."
        )
    # Advice on how to simulate again is of no use for these individuals.
    foreign = "taken" in data.attrs and "behaviour" not in data.attrs
    explained = [
        note for note in comparison.explanations if not (foreign and ("agents." in note or "--set time" in note))
    ]
    advice = [note for note in comparison.advice if "domain.cells" in note] or [_MORE_DATA]
    comparison = dataclasses.replace(
        comparison,
        verdict=overall(rows),
        differences=rows,
        advice=advice * (overall(rows) == UNDECIDED),
        explanations=explained + notes,
        warnings=[note.strip() for note in warnings],
    )
    return Findings(agents, pde, comparison, arguments)


def _timing(scenario: Scenario, times: np.ndarray) -> dict[str, float]:
    """Return the [time] of a run that spans the data, with averages from where the scenario says or else midway."""
    end = float(times[-1]) or scenario.time.save_every
    step = float(np.median(np.diff(times))) if len(times) > 1 else end
    step = float(times[1]) if len(times) > 1 and times[0] == 0 and np.isclose(times[1], step, 1e-9, 0) else step
    discard, given = scenario.time.discard, "discard" in scenario.to_dict()["time"] and not scenario.time.discard_moved
    discard = discard if given and discard <= times[-1] else float(times[0] + times[-1]) / 2
    return {"time.end": end, "time.save_every": max(step, end / (20 * len(times))), "time.discard": discard}


def _first_census(data: xr.Dataset, scenario: Scenario) -> dict[str, np.ndarray]:
    lacking = any(name not in data for name in scenario.species)
    start = initial_densities(scenario) if lacking else {}
    for name in filter(data.__contains__, scenario.species):
        mean = data[name].isel(time=0).mean("replicate").values
        start[name] = regridded(mean, scenario.shape_of(name))
    return start


def _at_times(whole: xr.Dataset, times: np.ndarray) -> xr.Dataset:
    """Solve the PDE again from the same start, and save it at these times."""
    scenario = scenario_of(whole).with_values({"solver.grid_check": False})
    solution = solution_of(scenario, {name: whole[name].isel(time=0).values for name in scenario.species})
    layout = layout_for(scenario)
    layout.leading["time"] = times
    frames = (((index,), solution.frame_at(float(t), carry_on)) for index, t in enumerate(times))
    return record(layout, frames, solution.findings, None, None)


def _beside(data: xr.Dataset, pde: xr.Dataset, unobserved: list[str]) -> xr.Dataset:
    """Give the data the PDE's times, and the PDE's own field for each species that they lack."""
    own, solved = scenario_of(data), scenario_of(pde)
    alike = [[(meal.predator, meal.prey) for meal in one.feeding] for one in (own, solved)]
    if list(own.species) != list(solved.species) or alike[0] != alike[1]:  # They were simulated from another model.
        kept = {"agents.species": list(own.agents.species), "agents.scale": own.agents.scale, "agents.velocity": None}
        own = solved.with_values(kept)
        data = data.drop_dims(["feeding", "transition"], errors="ignore").assign_attrs(behaviour="unknown")
        if own.feeding:
            data["consumption"] = (
                (pde["consumption"] * np.nan).drop_vars("time").expand_dims(replicate=data["replicate"])
            )
    timing = {f"time.{key}": getattr(solved.time, key) for key in ("end", "save_every", "discard")}
    fields = {name: pde[name].expand_dims(replicate=data["replicate"]) for name in unobserved}
    return data.assign_coords(time=pde["time"]).assign(fields).assign_attrs(scenario=own.with_values(timing).to_toml())
