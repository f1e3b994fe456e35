"""The command `waves`."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.terminal.options import (
    Json,
    Out,
    Overwrite,
    Settings,
    Source,
    Workers,
    read_range,
    read_scenario,
    split_setting,
)
from experiments.terminal.output import print_result, progress_bar, report_text, result_folder

if TYPE_CHECKING:
    from bridge.measurements.results import Result
    from ecomodel import Scenario
    from experiments.pages.report import Report
    from experiments.storage.folder import ResultFolder

_MAP_POINTS = 21
_RUNS = {"continuum": "waves-continuum.nc", "agents": "waves-agents.nc"}


def waves(
    source: Source,
    hopf: Annotated[str | None, typer.Option(metavar="NAME=LO:HI", help="Where to look for the Hopf point.")] = None,
    maps: Annotated[
        list[str] | None,
        typer.Option("--map", metavar="NAME=LO:HI[:COUNT]", help="With --hopf, twice: stability over two parameters."),
    ] = None,
    wavelengths: Annotated[
        list[float] | None, typer.Option("--wavelength", metavar="L", help="A wavetrain's length. May repeat.")
    ] = None,
    follow: Annotated[
        str | None, typer.Option(metavar="NAME=LO:HI", help="Follow wavetrains along a parameter, or 'wavelength'.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="NAME=VALUE", help="Find wavetrains there first, and follow them here.")
    ] = None,
    compare: Annotated[
        bool, typer.Option("--compare", help="Also run both engines: the invasion, or from the wavetrain.")
    ] = False,
    noise: Annotated[
        float, typer.Option(min=0, max=1, help="The disturbance of a wavetrain that starts a run, as a share.")
    ] = 0.01,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    workers: Workers = None,
) -> None:
    """Travelling waves: which one an invasion selects (--hopf), or one of a given length (--wavelength)."""
    if bool(hopf) == bool(wavelengths) or (maps and not hopf) or (hopf and (follow or start)):
        raise typer.BadParameter("give either --hopf (and perhaps --map) or --wavelength (and perhaps --follow)")
    scenario = read_scenario(source, settings)
    from experiments.pages.report import save_report
    from experiments.storage.folder import fingerprint, provenance
    from experiments.workers import useful_workers

    processes = useful_workers(scenario, workers) if compare else 0
    names = ["waves.json", "waves.html", "waves.png", *(_RUNS.values() if compare else ())]
    fingerprints = dict.fromkeys(names, fingerprint(scenario, hopf, maps, wavelengths, follow, start, compare, noise))
    with result_folder(source, out, overwrite, fingerprints) as folder:
        if hopf:
            result, report = _selected(scenario, hopf, maps or [], folder, processes)
        else:
            result, report = _wavetrains(scenario, wavelengths or [], follow, start, noise, folder, processes)
        result |= {"warnings": report.warnings} | provenance(scenario)
        written = [folder.write_json("waves.json", result), *save_report(report, scenario, folder, "waves")]
    print_result(result, report_text(report), as_json, written)


@contextlib.contextmanager
def _both_engines(
    scenario: Scenario, folder: ResultFolder, processes: int, start: Any = None
) -> Iterator[dict[str, Result]]:
    from bridge.measurements.results import Result
    from experiments.terminal.engines import EngineRunner
    from experiments.workers import worker_pool

    runner = EngineRunner(scenario, folder, _RUNS)
    with (
        worker_pool(processes) as pool,
        runner.solve(start=start) as pde,
        runner.simulate(start=start, executor=pool) as agents,
    ):
        yield {"continuum": Result(pde), "agents": Result(agents)}


def _selected(
    scenario: Scenario, hopf: str, maps: list[str], folder: ResultFolder, processes: int
) -> tuple[dict[str, Any], Report]:
    import numpy as np

    from bridge.patterns.fronts import require_invader
    from continuum import selected_wave, wave_map
    from experiments.waves.figures import stability_map_figure
    from experiments.waves.report import add_invasions, selected_report

    search, ranges = read_range("--hopf", hopf)[:3], [read_range("--map", text, _MAP_POINTS) for text in maps]
    if processes:
        require_invader(scenario)
    found = selected_wave(scenario, *search)
    result, report = found.to_dict(), selected_report(found)
    if ranges:
        axes = {name: np.linspace(low, high, count) for name, low, high, count in ranges}
        with progress_bar("Map") as progress:
            stabilities = wave_map(scenario, *search, axes, progress=progress)
        result["map"] = {"axes": axes, "stability": stabilities}
        report.figures.insert(0, (stability_map_figure(axes, stabilities), "The fate of the selected wave."))
    if processes:
        with _both_engines(scenario, folder, processes) as results:
            result |= add_invasions(report, found, results)
    return result, report


def _wavetrains(
    scenario: Scenario,
    wavelengths: list[float],
    follow: str | None,
    start: str | None,
    noise: float,
    folder: ResultFolder,
    processes: int,
) -> tuple[dict[str, Any], Report]:
    from continuum.waves.branches import require_followable
    from experiments.waves.report import add_wave_runs, wavetrains_report
    from experiments.waves.run import find_wavetrains, habitat_for

    search, base = read_range("--follow", follow)[:3] if follow else None, None
    if search:
        require_followable(scenario, search[0])
    if start:
        name, value = split_setting("--start", start, "NAME=VALUE")
        try:
            base = name, float(value)
        except ValueError:
            raise typer.BadParameter(f"expected a number, not {value!r}", param_hint="--start") from None
    with progress_bar("Waves") as progress:
        found = find_wavetrains(scenario, wavelengths, search, base, progress)
    result, report = found.to_dict(), wavetrains_report(found)
    for wave, _ in found.waves[: bool(processes)]:
        habitat = habitat_for(wave)
        with _both_engines(habitat, folder, processes, wave.densities(habitat, noise)) as results:
            result |= add_wave_runs(report, wave, results)
    return result, report
