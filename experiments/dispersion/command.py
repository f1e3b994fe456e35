"""The command `dispersion`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from experiments.terminal.options import Json, Out, Overwrite, Settings, Source, Workers, read_scenario
from experiments.terminal.output import progress_bar, publish_study, study_folder

if TYPE_CHECKING:
    pass


def dispersion(
    source: Source,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    k: Annotated[
        list[float] | None,
        typer.Option("--k", metavar="K", help="A wavenumber. May repeat. [default: four round the fastest]"),
    ] = None,
    individuals: Annotated[int, typer.Option(min=1, metavar="N", help="How many in each run.")] = 400_000,
    amplitude: Annotated[float, typer.Option(help="The most that a wave may reach, as a share of the density.")] = 0.05,
    workers: Workers = None,
) -> None:
    """Measure how small waves grow and turn among individuals."""
    scenario = read_scenario(source, settings)
    from experiments.dispersion.report import dispersion_report
    from experiments.dispersion.run import measure_dispersion
    from experiments.workers import cores, worker_pool

    processes = min(workers or cores(), scenario.agents.replicates)
    with study_folder("dispersion", scenario, (k, individuals, amplitude), source, out, overwrite) as folder:
        with worker_pool(processes) as pool, progress_bar("Waves") as progress:
            found = measure_dispersion(
                scenario, k, individuals=individuals, amplitude=amplitude, progress=progress, executor=pool
            )
        publish_study(scenario, folder, found.to_dict(), dispersion_report(found), as_json)
