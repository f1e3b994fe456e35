"""The command `converge`."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from experiments.terminal.options import Json, Out, Overwrite, Settings, Smoothing, Source, Workers, read_scenario
from experiments.terminal.output import progress_bar, publish_study, study_folder


def converge(
    source: Source,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    scales: Annotated[
        str | None, typer.Option(metavar="A,B,C", help="The ladder. [default: 1/4, 1, 4 and 16 times agents.scale]")
    ] = None,
    horizon: Annotated[
        float | None, typer.Option(metavar="T", help="When to stop. [default: before chance shifts the pattern]")
    ] = None,
    tolerance: Annotated[float, typer.Option(help="The error for which to find the individuals needed.")] = 0.05,
    smoothing: Smoothing = None,
    workers: Workers = None,
) -> None:
    """See whether more individuals close the gap, and if not, why."""
    try:
        ladder = [float(scale) for scale in scales.split(",")] if scales else None
    except ValueError:
        raise typer.BadParameter(
            f"expected numbers with commas between, not {scales!r}", param_hint="--scales"
        ) from None
    scenario = read_scenario(source, settings)
    from experiments.convergence import run
    from experiments.convergence.report import convergence_report
    from experiments.workers import useful_workers, worker_pool

    short, rungs = run.plan_ladder(scenario, ladder, horizon)
    folder = study_folder("converge", scenario, (rungs, horizon, tolerance, smoothing), source, out, overwrite)
    processes = useful_workers(short.with_values({"agents.scale": rungs[-1]}), workers)
    options: dict[str, Any] = {"scales": rungs, "horizon": horizon, "tolerance": tolerance, "smoothing": smoothing}
    with folder:
        with worker_pool(processes) as pool, progress_bar("Ladder") as progress:
            found = run.converge(scenario, progress=progress, executor=pool, **options)
        publish_study(scenario, folder, found.to_dict(), convergence_report(found), as_json)
