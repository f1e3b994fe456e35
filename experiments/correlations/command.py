"""The command `correlations`."""

from __future__ import annotations

import contextlib
import hashlib
from pathlib import Path
from typing import Annotated

import typer

from experiments.terminal.options import Json, Out, Overwrite, Settings, Source, Tolerance, Workers, read_scenario
from experiments.terminal.output import progress_bar, publish_study, study_folder


def correlations(
    source: Source,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    theory_only: Annotated[bool, typer.Option("--theory-only", help="Predict, and run no individuals.")] = False,
    data: Annotated[
        Path | None,
        typer.Option(metavar="FILE", exists=True, dir_okay=False, help="Measure this table of positions instead."),
    ] = None,
    open_edges: Annotated[
        bool, typer.Option("--open-edges", help="With --data: the plot was cut from a larger habitat.")
    ] = False,
    max_distance: Annotated[
        float | None, typer.Option(metavar="R", help="How far apart to follow pairs. [default: a few ranges]")
    ] = None,
    tolerance: Tolerance = 0.05,
    workers: Workers = None,
) -> None:
    """Predict and measure pair correlations, and how far they shift the means from the PDE's."""
    scenario = read_scenario(source, settings)
    from experiments.correlations.report import correlations_report
    from experiments.correlations.run import measure_correlations

    table = hashlib.sha256(data.read_bytes()).hexdigest() if data else None
    options = (theory_only, table, open_edges, max_distance, tolerance)
    with study_folder("correlations", scenario, options, source, out, overwrite) as folder:
        with contextlib.ExitStack() as stack:
            pool = progress = None
            if not theory_only and not data:
                from experiments.workers import useful_workers, worker_pool

                pool = stack.enter_context(worker_pool(useful_workers(scenario, workers)))
                progress = stack.enter_context(progress_bar("Individuals"))
            found = measure_correlations(
                scenario,
                theory_only=theory_only,
                data=data,
                open_edges=open_edges,
                max_distance=max_distance,
                tolerance=tolerance,
                progress=progress,
                executor=pool,
            )
        publish_study(scenario, folder, found.to_dict(), correlations_report(found), as_json)
