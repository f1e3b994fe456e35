"""The aggregated functional response over a sweep, and the forms that fit it."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bridge.measurements.intervals import Uncertainty, across_replicates
from bridge.trophic.aggregation import MEANS, aggregate, require_feeding
from bridge.trophic.fitting import Method, Ranking, rank
from bridge.trophic.observations import Points
from continuum import solve
from ecomodel import RunError, Scenario, ScenarioError, scenario_of
from ecomodel.expressions import names_in
from ecomodel.processes import Event
from ecomodel.processes.handlers import SPECIES_PROCESSES
from ecomodel.runtime.results import Progress
from ecomodel.uniform.conservation import conserved_species
from experiments.aggregated_response.result import LABELS, AggregatedResponse
from experiments.correlations.response import THEORY, predicted_points
from experiments.storage.files import reading_json
from experiments.storage.folder import ResultFolder, fingerprint, provenance
from experiments.storage.spreadsheet import to_csv
from experiments.sweeps.execution.executors import connected
from experiments.sweeps.plan import ExtraMeasurement, SweepPlan
from experiments.sweeps.result import SweepResult
from experiments.sweeps.run import run_sweep, with_replicates
from experiments.sweeps.table import run_warnings

FILES = ("trophic.csv", "trophic.json", "trophic.html", "trophic.png")
PARTS = ("local", "covariance", "curvature", "chance")
_DEFAULT_FACTORS = (0.1, 0.2, 0.4, 0.6, 0.8, 1, 1.2, 1.4, 1.6, 1.8)
_COLLINEAR = 0.9


def trophic(
    scenario: Scenario,
    vary: Mapping[str, Collection[Any]] | None = None,
    *,
    feeding: int = 0,
    forms: Sequence[str] | None = None,
    start: Mapping[str, float] | None = None,
    engine: str = "continuum",
    replicates: int | None = None,
    chain: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> AggregatedResponse:
    """Measure the aggregated functional response of a feeding entry over a sweep, and fit forms to it.

    Args:
        scenario: The model and its settings.
        vary: The values to try for each parameter or dotted key. By default, the parameter that sets the density of
            conserved predators goes from 0.1 to 1.8 times its value.
        feeding: Which of the scenario's `[[feeding]]` entries, counted from 0.
        forms: The forms to fit, as for `bridge.fit_trials`. By default, all that the data can tell apart.
        start: Starting values for the parameters of a form of your own.
        engine: "continuum", "agents" or "both"; or "theory", for the uniform state with the correction for chance
            correlations, which needs no run.
        replicates: How many runs of the individuals at each point. By default, `agents.replicates`.
        chain: Take the first varied name through its values and back, each run starting where the last one ended.
        out: A folder. Each run is stored there as it finishes and is never done again, and the table and its figures
            are written there. By default nothing is written.
        overwrite: Replace results in `out` that came from a different request.
        workers: How many local processes to use. By default, one for each core.
        client: A `dask.distributed.Client` or the address of a scheduler, to use in place of `workers`.
        progress: Called with the share of the work that is done, from 0 to 1.

    Returns:
        The measured `points`, the same over `windows` of each width, each engine's `rankings` of the forms, and
        `warnings`.

    Raises:
        ScenarioError: If there is no such feeding entry, or `vary` is left out and no one parameter fixes the
            predators.
        RunError: If every run fails.
    """
    plan, method = plan_for(with_replicates(scenario, replicates), vary, feeding, engine, chain), Method(forms, start)
    if engine == THEORY:
        found = predict(plan, feeding, method)
        if out is not None:
            with folder_for(plan, method, Path(out), "", overwrite) as folder:
                publish(found, plan, method, folder)
        return found
    with connected(client, workers) as cluster:
        if out is None:
            return analyse(run_sweep(plan, None, workers, cluster, progress), feeding, method)
        with folder_for(plan, method, Path(out), "", overwrite) as folder:
            found = analyse(run_sweep(plan, folder, workers, cluster, progress), feeding, method)
            publish(found, plan, method, folder)
            return found


def plan_for(
    scenario: Scenario, vary: Mapping[str, Collection[Any]] | None, feeding: int, engine: str, chain: bool
) -> SweepPlan:
    require_feeding(scenario, feeding)
    if not vary:
        predator = scenario.feeding[feeding].predator
        names = names_in(scenario.initial[predator]) & scenario.parameters.keys()
        if len(names) != 1 or predator not in conserved_species(scenario):
            raise ScenarioError(f"no one parameter fixes the density of {predator}, so say what to vary, with --vary")
        vary = {name: [float(f"{f * scenario.parameters[name]:.12g}") for f in _DEFAULT_FACTORS] for name in names}
    if engine == THEORY and chain:
        raise ScenarioError("chain: theory gives each point's stable uniform state, which no earlier point bears on")
    name = f"{'predicted ' * (engine == THEORY)}trophic {feeding}"
    measure = ExtraMeasurement(name, functools.partial(_measure, feeding))
    return SweepPlan(scenario, vary, "continuum" if engine == THEORY else engine, chain, measure)


def _measure(feeding: int, result: xr.Dataset) -> dict[str, Any]:
    return aggregate(result, feeding)[0] | {"mixed": _well_mixed(result, feeding)}


def _well_mixed(result: xr.Dataset, feeding: int) -> dict[str, float] | None:
    """The same model with no space, from the same mean densities. None if its rates depend on place, or it fails."""
    scenario = scenario_of(result)
    tables, first = scenario.to_dict(), result.isel(time=0)
    kept = [key for kind in SPECIES_PROCESSES.classes.values() if issubclass(kind, Event) for key in kind.keys]
    changes = {
        "species": {
            name: {key: rates[key] for key in kept if key in rates} for name, rates in tables["species"].items()
        },
        "feeding": [
            {key: value for key, value in entry.items() if key != "kernel"} for entry in scenario.feeding_tables()
        ],
        "initial": {name: float(np.mean(scenario.domain.mean(first[name].values))) for name in scenario.species},
        "solver.method": "auto",
    }
    if not scenario.domain.is_plain:  # Those who do not move could not leave a reservoir.
        changes["domain.boundary"] = "closed"
    try:
        motionless = scenario.with_values(changes)
        if motionless.keys_that_use(*scenario.domain.axes):
            return None
        ones = [1] * (2 if scenario.maps else 1)  # Maps need two axes, though no rate is left that reads one.
        point = motionless.with_values({"domain": {"length": ones, "cells": ones}})
        found = aggregate(solve(point), feeding)[0]
    except (ScenarioError, RunError):
        return None
    return {key: found[key] for key in MEANS}


def analyse(done: SweepResult, feeding: int, method: Method) -> AggregatedResponse:
    varied = list(done.summary["vary"])
    keys = ["engine", *["direction"] * done.plan.chained, *varied]
    headings = _headings(keys)
    points, windows = [], []
    for place, rows in done.table.groupby(keys, sort=False):
        where = dict(zip(headings, place, strict=True))
        if runs := [run for row in rows.index if (run := done.measured[row])]:
            alive = [run for run in runs if not run["lost"]] or runs
            points.append(where | {"runs": len(runs), "lost": sum(run["lost"] for run in runs)} | _pooled(alive))
            windows += [
                where | _means(found, found[0]) for found in zip(*(run["windows"] for run in alive), strict=True)
            ]
    warnings = run_warnings(done.table, varied) + done.plan.warnings + done.version_warnings
    if not points:
        raise RunError(warnings[0])
    return _fitted(done.plan, feeding, method, pd.DataFrame(points), pd.DataFrame(windows), warnings)


def predict(plan: SweepPlan, feeding: int, method: Method) -> AggregatedResponse:
    """Like `analyse`, from the first correction to the PDE at each point. It has no windows."""
    points, warnings = predicted_points(plan, feeding, _headings(list(plan.vary)))
    return _fitted(plan, feeding, method, pd.DataFrame(points), pd.DataFrame(), warnings)


def _headings(keys: list[str]) -> list[str]:
    taken = {*MEANS, *PARTS, "width", "runs", "lost", "counted", "reliable"}
    return [f"parameters.{key}" if key in taken else key for key in keys]


def _fitted(
    plan: SweepPlan, feeding: int, method: Method, table: pd.DataFrame, windows: pd.DataFrame, warnings: list[str]
) -> AggregatedResponse:
    rankings: dict[str, Ranking] = {}
    entry, one_way = plan.scenario.feeding[feeding], sum(len(values) > 1 for values in plan.vary.values()) < 2
    for engine, rows in table.groupby("engine", sort=False):
        ranking, notes = _fit(rows, method, (entry.prey, entry.predator), one_way)
        if ranking is not None:
            rankings[str(engine)] = ranking
        warnings += [f"{LABELS[str(engine)]}: {note}" for note in notes]
    return AggregatedResponse(plan.scenario, feeding, _headings(list(plan.vary)), table, windows, rankings, warnings)


def _means(runs: Sequence[Mapping[str, Any]], keys: Collection[str]) -> dict[str, float]:
    return {key: float(np.array([run[key] for run in runs], float).mean()) for key in keys}


def _pooled(runs: list[dict[str, Any]]) -> dict[str, Any]:
    """Intervals come from the replicates or, with only one, from its variation in time."""
    row: dict[str, Any] = {}
    for key, mean in _means(runs, MEANS).items():
        error, freedom = (math.inf if value is None else value for value in runs[0]["errors"][key])
        spread = Uncertainty(error**2, freedom)
        if len(runs) > 1:
            spread = across_replicates(np.array([run[key] for run in runs], float))
        row |= {key: mean, f"{key}_low": max(mean - spread.half_width, 0), f"{key}_high": mean + spread.half_width}
        row |= {"g_error": spread.variance**0.5} if key == "g" else {}
    mixed = runs[0]["mixed"] or {}
    return (
        row
        | _means(runs, PARTS)
        | {f"mixed_{key}": math.nan if mixed.get(key) is None else mixed[key] for key in MEANS}
        | {"counted": runs[0]["counted"]}
    )


def _fit(rows: pd.DataFrame, method: Method, names: tuple[str, str], one_way: bool) -> tuple[Ranking | None, list[str]]:
    """The ranking, if there are enough points, and warnings."""
    usable, notes = rows[(rows["lost"] < rows["runs"]) & (rows["g"] > 0)], []
    if len(usable) < len(rows):
        notes.append(
            f"{len(rows) - len(usable)} point(s) at which nothing was eaten or a species died out were not fitted."
        )
    if lost := usable["lost"].sum():
        notes.append(f"{lost} replicate(s) in which a species died out were left out of their points.")
    if not np.isfinite(usable["g_error"]).all():
        notes.append(
            "Too few times were saved for standard errors, so points are weighted alike. Lower time.save_every."
        )
        usable = usable.assign(g_error=0.0)
    if len(usable) < 3:
        return None, [*notes, f"{len(usable)} point(s) are too few to fit a form to."]
    points = Points(*usable[["prey", "predators", "g", "g_error"]].to_numpy(float).T)
    ranking = rank(points, method, names)
    logs = np.log(usable[["prey", "predators"]].to_numpy(float).T)
    correlation = abs(np.corrcoef(logs)[0, 1]) if points.predators_vary and np.ptp(logs[0]) > 1e-3 else 0.0
    if points.predators_vary and (one_way or correlation > _COLLINEAR):
        notes.append(
            f"The design is collinear: mean prey and predators lie {'along one curve' if one_way else 'near one line'} "
            f"(their logarithms correlate at {correlation:.2f}), so the effect of each cannot be told from the "
            "other's, and m rests on the form that is assumed. Also vary something that moves the prey alone, such as "
            "their carrying capacity."
        )
    return ranking, notes + ranking.warnings


def _request(plan: SweepPlan, method: Method) -> dict[str, list[str]]:
    return {"runs": [run.key for run in plan.runs], "forms": [form.name for form in method.chosen]}


def folder_for(
    plan: SweepPlan, method: Method, out: Path | None, name: str, overwrite: bool, **more: Any
) -> ResultFolder:
    """An analysis may replace one whose runs and forms are all among its own."""
    request = _request(plan, method)

    def includes(path: Path) -> bool:
        if not (path / "trophic.json").exists():
            return False
        with reading_json(path / "trophic.json", "Delete it and run the command again.") as stored:
            return all(set(stored[key]) <= set(wanted) for key, wanted in request.items())

    return ResultFolder(out, name, dict.fromkeys(FILES, fingerprint(request)), overwrite, includes, **more)


def publish(
    found: AggregatedResponse, plan: SweepPlan, method: Method, folder: ResultFolder
) -> tuple[dict[str, Any], Any, list[Path]]:
    """Returns the result as JSON has it, its report, and the files."""
    from experiments.aggregated_response.report import trophic_report
    from experiments.pages.report import save_report

    result = found.to_dict() | _request(plan, method) | provenance(found.scenario)
    written = [folder.write("trophic.csv", to_csv(found.points)), folder.write_json("trophic.json", result)]
    report = trophic_report(found)
    return result, report, written + save_report(report, found.scenario, folder, "trophic")
