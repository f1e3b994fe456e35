"""The commands `converge`, `dispersion` and `noise`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.cli.options import Json, Out, Overwrite, Settings, Smoothing, Source, Workers, read_scenario
from experiments.cli.output import emit, in_words, progress_bar, result_folder

if TYPE_CHECKING:
    from ecomodel import Scenario
    from experiments.reports.page import Account
    from experiments.storage.folder import ResultFolder


def _folder(
    command: str, scenario: Scenario, options: Any, source: str, out: Path | None, overwrite: bool, *more: str
) -> ResultFolder:
    from experiments.storage.folder import fingerprint

    names = [f"{command}.html", f"{command}.json", *more]
    return result_folder(source, out, overwrite, dict.fromkeys(names, fingerprint(scenario, options)))


def _publish(scenario: Scenario, folder: ResultFolder, result: dict[str, Any], account: Account, as_json: bool) -> None:
    from experiments.reports.page import render
    from experiments.storage.folder import provenance

    page, data, *_ = folder.files
    result |= provenance(scenario)
    written = [folder.write_json(data, result), folder.write(page, render("study.html", scenario, study=account))]
    emit(result, in_words(account), as_json, written)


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
    from experiments.reports.studies import convergence_account
    from experiments.studies import convergence
    from experiments.workers import useful_workers, worker_pool

    short, rungs = convergence.plan_ladder(scenario, ladder, horizon)
    folder = _folder("converge", scenario, (rungs, horizon, tolerance, smoothing), source, out, overwrite)
    processes = useful_workers(short.with_values({"agents.scale": rungs[-1]}), workers)
    options: dict[str, Any] = {"scales": rungs, "horizon": horizon, "tolerance": tolerance, "smoothing": smoothing}
    with folder:
        with worker_pool(processes) as pool, progress_bar("Ladder") as progress:
            found = convergence.converge(scenario, progress=progress, executor=pool, **options)
        _publish(scenario, folder, found.to_dict(), convergence_account(found), as_json)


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
    from experiments.reports.studies import dispersion_account
    from experiments.studies.seeded_waves import measure_dispersion
    from experiments.workers import cores, worker_pool

    processes = min(workers or cores(), scenario.agents.replicates)
    with _folder("dispersion", scenario, (k, individuals, amplitude), source, out, overwrite) as folder:
        with worker_pool(processes) as pool, progress_bar("Waves") as progress:
            found = measure_dispersion(
                scenario, k, individuals=individuals, amplitude=amplitude, progress=progress, executor=pool
            )
        _publish(scenario, folder, found.to_dict(), dispersion_account(found), as_json)


def noise(
    source: Source,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    workers: Workers = None,
) -> None:
    """Predict and measure the fluctuations about a stable equilibrium."""
    scenario = read_scenario(source, settings)
    from ecomodel.runtime.results import layout_for
    from experiments.reports.studies import noise_account
    from experiments.storage.netcdf import NetCDFRecorder
    from experiments.studies.noise import noise_spectra
    from experiments.workers import useful_workers, worker_pool

    with _folder("noise", scenario, None, source, out, overwrite, "noise.nc") as folder:
        folder.require_space(layout_for(scenario, scenario.agents.replicates).bytes)
        recorder = NetCDFRecorder(folder.path / "noise.nc", folder)
        with worker_pool(useful_workers(scenario, workers)) as pool, progress_bar("Individuals") as progress:
            found = noise_spectra(scenario, progress=progress, recorder=recorder, executor=pool)
        _publish(scenario, folder, found.to_dict(), noise_account(found), as_json)
