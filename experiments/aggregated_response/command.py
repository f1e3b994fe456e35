"""The command `trophic`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from experiments.sweeps import options as sweeps
from experiments.terminal.options import (
    Feeding,
    Forms,
    Json,
    Out,
    Overwrite,
    Replicates,
    Settings,
    Source,
    Start,
    read_scenario,
    read_settings,
)
from experiments.terminal.output import print_notice, print_result, progress_bar, report_text


def trophic(
    source: Source,
    vary: sweeps.Vary = None,
    settings: Settings = None,
    engine: Annotated[
        str,
        typer.Option(
            metavar="continuum|agents|both|theory",
            help="The PDE, the individuals, both, or the PDE's first correction.",
        ),
    ] = "continuum",
    replicates: Replicates = None,
    chain: sweeps.Chain = False,
    feeding: Feeding = 0,
    forms: Forms = None,
    start: Start = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    workers: sweeps.Workers = None,
    scheduler: sweeps.Scheduler = None,
) -> None:
    """Measure the aggregated functional response over a sweep, and fit forms to it.

    With no --vary, it varies the parameter that sets the density of predators that neither breed nor die.
    """
    from bridge.trophic.fitting import Method
    from experiments.aggregated_response import run as study
    from experiments.sweeps.execution.executors import connected
    from experiments.sweeps.run import run_sweep, with_replicates

    scenario, method = with_replicates(read_scenario(source, settings), replicates), Method(forms, read_settings(start))
    theory = engine == study.THEORY
    varied = sweeps.read_vary(vary, scenario, "continuum" if theory else engine, chain)
    plan = study.plan_for(scenario, varied, feeding, engine, chain)
    with (
        connected(scheduler, workers) as client,
        study.folder_for(plan, method, out, Path(source).stem, overwrite, notify=print_notice) as folder,
    ):
        if theory:
            found = study.predict(plan, feeding, method)
        else:
            with progress_bar("Runs") as progress:
                found = study.analyse(run_sweep(plan, folder, workers, client, progress, print_notice), feeding, method)
        result, report, written = study.publish(found, plan, method, folder)
    print_result(result, report_text(report), as_json, written)
