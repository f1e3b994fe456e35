"""The commands `solve`, `simulate` and `compare`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.cli.options import (
    Json,
    Out,
    Overwrite,
    Settings,
    Smoothing,
    Source,
    Tolerance,
    Workers,
    read_scenario,
    stem,
)
from experiments.cli.output import emit, progress_bar, table
from experiments.wording import estimate, number, pattern_line, span, wave_line

if TYPE_CHECKING:
    import xarray as xr

    from ecomodel import Scenario
    from experiments.storage.folder import ResultFolder

PDE_FILE, AGENTS_FILE = "continuum.nc", "agents.nc"


def _folder(
    scenario: Scenario, source: str, out: Path | None, overwrite: bool, files: Mapping[str, Any]
) -> ResultFolder:
    """Claim `files`, each with whatever decides it beside the scenario, and check that the results will fit."""
    from ecomodel.results import layout_for
    from experiments.storage.folder import ResultFolder, fingerprint

    marks = {name: fingerprint(scenario, options) for name, options in files.items()}
    folder = ResultFolder(out, stem(source), marks, overwrite)
    layouts = {PDE_FILE: layout_for(scenario), AGENTS_FILE: layout_for(scenario, scenario.agents.replicates)}
    folder.require_space(sum(layout.bytes for name, layout in layouts.items() if name in files))
    return folder


def _run(
    engine: Callable[..., xr.Dataset], scenario: Scenario, folder: ResultFolder, name: str, **options: Any
) -> xr.Dataset:
    from ecomodel import RunError
    from experiments.storage.netcdf import NetCDFRecorder

    try:
        with progress_bar("PDE" if name == PDE_FILE else "Individuals") as progress:
            return engine(scenario, progress=progress, recorder=NetCDFRecorder(folder, name), **options)
    except RunError as error:
        if error.partial is not None:
            error.partial.close()
            error.add_note(f"What had been saved until then is in {folder.path / name}.")
        raise


def _summary(result: xr.Dataset) -> tuple[dict[str, Any], str]:
    from bridge import measure_patterns, summarise
    from ecomodel import scenario_of

    summary = summarise(result)
    summary["patterns"] = {name: pattern.to_dict() for name, pattern in measure_patterns(result).items()}
    rows = [["", "mean density", "spatial sd", "pattern"]]
    for name, entry in summary["species"].items():
        rows.append([name, estimate(entry, "mean"), estimate(entry, "sd"), pattern_line(summary["patterns"][name])])
    lines = [f"From t = {scenario_of(result).time.discard:g} on:", table(rows)]
    lines += [f"Q of {entry['predator']} on {entry['prey']}: {estimate(entry, 'Q')}" for entry in summary["feeding"]]
    for name, entry in summary["species"].items():
        if (record := entry.get("extinction")) and record["extinct"]:
            lines.append(
                f"{name} died out in {record['extinct']} of {record['replicates']} replicates: probability "
                f"{estimate(record, 'probability', 2)}, median time {estimate(record, 'median_time')}"
            )
    return summary, "\n".join(lines + [f"Warning: {warning}" for warning in summary["warnings"]])


def solve(
    source: Source,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    lyapunov: Annotated[bool, typer.Option("--lyapunov", help="Also follow Lee's Lyapunov functional.")] = False,
) -> None:
    """Solve the PDE, into continuum.nc."""
    scenario = read_scenario(source, settings)
    import continuum
    from continuum.stability.lyapunov import lyapunov_summary, lyapunov_weights

    if lyapunov:
        lyapunov_weights(scenario)  # refuses before the run, if it would after
    folder = _folder(scenario, source, out, overwrite, {PDE_FILE: None})
    with _run(continuum.solve, scenario, folder, PDE_FILE) as result:
        summary, text = _summary(result)
        if lyapunov:
            summary["lyapunov"] = course = lyapunov_summary(result)
            trend = (
                "never rises" if course["never_rises"] else f"rises at times, by up to {number(course['largest_rise'])}"
            )
            text += f"\nThe Lyapunov functional {trend}: from {span(course['values'][[0, -1]])}"
    emit(summary, text, as_json, [folder.path / PDE_FILE])


def simulate(
    source: Source,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    workers: Workers = None,
) -> None:
    """Run the individuals, into agents.nc."""
    scenario = read_scenario(source, settings)
    import abm
    from experiments.workers import useful_workers, worker_pool

    processes = useful_workers(scenario, workers)
    folder = _folder(scenario, source, out, overwrite, {AGENTS_FILE: None})
    with worker_pool(processes) as pool, _run(abm.simulate, scenario, folder, AGENTS_FILE, executor=pool) as result:
        summary, text = _summary(result)
    emit(summary, text, as_json, [folder.path / AGENTS_FILE])


def compare(
    source: Source,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    tolerance: Tolerance = 0.05,
    smoothing: Smoothing = None,
    workers: Workers = None,
) -> None:
    """Run both, say whether they agree, and write report.html."""
    scenario = read_scenario(source, settings)
    import abm
    import continuum
    from bridge.comparison import check_options
    from experiments.findings import Findings
    from experiments.reports.comparison import comparison_page
    from experiments.storage.folder import provenance
    from experiments.workers import useful_workers, worker_pool

    check_options(tolerance, smoothing)
    processes = useful_workers(scenario, workers)
    options = ("compare", tolerance, smoothing)
    files = {PDE_FILE: None, AGENTS_FILE: None, "summary.json": options, "report.html": options}
    folder = _folder(scenario, source, out, overwrite, files)
    with (
        worker_pool(processes) as pool,
        _run(continuum.solve, scenario, folder, PDE_FILE) as pde,
        _run(abm.simulate, scenario, folder, AGENTS_FILE, executor=pool) as agents,
    ):
        findings = Findings(agents, pde, tolerance, smoothing)
        summary = findings.to_dict() | provenance(scenario)
        folder.write_json("summary.json", summary)
        folder.write("report.html", comparison_page(findings))
    prediction, lead = summary["prediction"], next(iter(scenario.species))
    rows = [["Linear theory", f"{prediction['kind']}: {wave_line(prediction['fastest_mode'])}"]] if prediction else []
    for label, engine in (("PDE", "continuum"), ("Individuals", "agents")):
        rows.append([label, f"{lead}: {pattern_line(summary[engine]['patterns'][lead])}"])
    emit(summary, f"{findings.comparison}\n\n{table(rows)}", as_json, [folder.path / "report.html"])
