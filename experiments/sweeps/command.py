"""The command `sweep`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import typer

from experiments.sweeps.options import Chain, Engine, Scheduler, Vary, Workers, read_vary
from experiments.terminal.options import (
    Json,
    Out,
    Overwrite,
    Replicates,
    Settings,
    Source,
    read_scenario,
)
from experiments.terminal.output import print_notice, print_result, progress_bar

if TYPE_CHECKING:
    pass


def sweep(
    source: Source,
    vary: Vary = None,
    settings: Settings = None,
    engine: Engine = "continuum",
    replicates: Replicates = None,
    chain: Chain = False,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
) -> None:
    """Run a scenario over ranges of values, into sweep.csv.

    Each run is stored as it finishes, so the same command again does only what is missing.
    """
    from experiments.sweeps import run as sweeps
    from experiments.sweeps.execution.executors import connected
    from experiments.sweeps.plan import SweepPlan

    scenario = sweeps.with_replicates(read_scenario(source, settings), replicates)
    if not vary and engine == "continuum":
        raise typer.BadParameter("say what to vary, as in --vary P0=0.1:1:10", param_hint="--vary")
    plan = SweepPlan(scenario, read_vary(vary, scenario, engine, chain), engine, chain)
    with (
        connected(scheduler, workers) as client,
        sweeps.folder_for(plan, out, Path(source).stem, overwrite, notify=print_notice) as folder,
    ):
        with progress_bar("Runs") as progress:
            done = sweeps.run_sweep(plan, folder, workers, client, progress, print_notice)
        findings, written = sweeps.publish(done, folder)
    print_result(done.summary | {"computed": done.computed}, "\n".join(findings), as_json, written)
    if done.summary["failed"] == done.summary["runs"]:
        raise typer.Exit(1)
