"""A whole sweep, and the folder that it leaves."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ecomodel import AccuracyWarning, Scenario, ScenarioError
from ecomodel.runtime.results import Progress
from experiments.storage.files import reading_json
from experiments.storage.folder import ResultFolder, fingerprint, provenance
from experiments.storage.spreadsheet import to_csv
from experiments.sweeps.execution.dispatch import run_missing
from experiments.sweeps.execution.executors import connected
from experiments.sweeps.execution.store import RunStore
from experiments.sweeps.plan import SweepPlan
from experiments.sweeps.result import SweepResult
from experiments.sweeps.table import frame_of, headings, hysteresis, rows_of

FILES = ("sweep.csv", "sweep.json", "sweep.html", "sweep.png")


def sweep(
    scenario: Scenario,
    vary: Mapping[str, Collection[Any]],
    *,
    engine: str = "continuum",
    replicates: int | None = None,
    chain: bool = False,
    out: str | os.PathLike[str] | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    client: Any = None,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Run a scenario at every combination of the given values.

    Args:
        scenario: The model and its settings.
        vary: The values to try for each parameter or dotted key, such as `{"domain.cells": [[64], [128]]}`.
        engine: "continuum", "agents" or "both".
        replicates: How many runs of the individuals at each point. By default, `agents.replicates`.
        chain: Take the first varied name through its values and back, each run starting where the last one ended.
        out: A folder. Each run is stored there as it finishes and is never done again, and the table and its figures
            are written there. By default nothing is written.
        overwrite: Replace results in `out` that came from a different request.
        workers: How many local processes to use. By default, one for each core.
        client: A `dask.distributed.Client` or the address of a scheduler, to use in place of `workers`.
        progress: Called with the share of the work that is done, from 0 to 1.

    Returns:
        A table with a row for each run: its values, its `status` and its measurements. A run that fails has a row too.

    Raises:
        ScenarioError: If no combination is valid, there are too many runs, or `out` holds other results.
    """
    plan = SweepPlan(with_replicates(scenario, replicates), vary, engine, chain)
    with connected(client, workers) as cluster:
        if out is None:
            return run_sweep(plan, None, workers, cluster, progress).table
        with folder_for(plan, Path(out), "", overwrite) as folder:
            done = run_sweep(plan, folder, workers, cluster, progress)
            publish(done, folder)
            return done.table


def read_sweep(folder: str | os.PathLike[str]) -> pd.DataFrame:
    """Read the table of a finished sweep.

    Args:
        folder: The folder that the sweep was written to.

    Returns:
        The table, exactly as `sweep` returned it.

    Raises:
        ScenarioError: If the folder holds no finished sweep.
    """
    if not (path := Path(folder) / "sweep.json").exists():
        raise ScenarioError(f"there is no {path}. If the sweep was cut off, run it again to finish it.")
    with reading_json(path, "Delete it and run the sweep again, which makes it from the stored runs.") as stored:
        return frame_of(stored["rows"], list(stored["vary"]))


def with_replicates(scenario: Scenario, replicates: int | None) -> Scenario:
    return scenario if replicates is None else scenario.with_values({"agents.replicates": replicates})


def folder_for(plan: SweepPlan, out: Path | None, name: str, overwrite: bool, **more: Any) -> ResultFolder:
    """A sweep may replace the table of one whose runs are all among its own."""
    keys = [run.key for run in plan.runs]

    def includes(path: Path) -> bool:
        return (path / "sweep.json").exists() and set(read_sweep(path)["run"]) <= set(keys)

    return ResultFolder(out, name, dict.fromkeys(FILES, fingerprint(keys)), overwrite, includes, **more)


def run_sweep(
    plan: SweepPlan,
    folder: ResultFolder | None,
    workers: int | None,
    client: Any,
    progress: Progress | None,
    notify: Callable[[str], None] | None = None,
) -> SweepResult:
    """Do the runs that are not stored yet. With nobody to `notify`, reusing another version's runs is a warning."""
    store = RunStore(folder)
    found, computed = run_missing(plan, store, workers, client, progress, notify or (lambda message: None))
    rows, varied = rows_of(plan, found), headings(plan)
    table = frame_of(rows, varied)
    windows = pd.DataFrame([found[run.key].get("half_widths", {}) for run in plan.runs], dtype=float)
    summary = {
        "vary": dict(zip(varied, plan.vary.values(), strict=True)),
        "engines": plan.engines,
        "chained": plan.chained,
        "runs": len(rows),
        "failed": int((table["status"] != "ok").sum()),
        "reused_from_versions": store.other_versions(),
        "hysteresis": hysteresis(table, windows, varied, plan.scenario) if plan.chained else None,
        "rows": rows,
        "orbits": {run.key: found[run.key]["orbit"] for run in plan.runs if "orbit" in found[run.key]},
    }
    done = SweepResult(
        plan,
        table,
        summary | provenance(plan.scenario),
        [found[run.key].get("measured") for run in plan.runs],
        computed,
    )
    for message in done.version_warnings:
        if notify:
            notify(message)
        else:
            warnings.warn(message, AccuracyWarning, stacklevel=3)
    return done


def publish(done: SweepResult, folder: ResultFolder) -> tuple[list[str], list[Path]]:
    """Write the table, and then its page. Returns the findings in words, and the files."""
    from experiments.pages.report import save_report
    from experiments.sweeps.report import sweep_report

    written = [folder.write("sweep.csv", to_csv(done.table)), folder.write_json("sweep.json", done.summary)]
    report = sweep_report(done)
    written += save_report(report, done.plan.scenario, folder, "sweep")
    return report.findings + [f"Warning: {warning}" for warning in report.warnings], written
