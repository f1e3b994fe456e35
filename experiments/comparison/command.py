"""The commands `solve`, `simulate` and `compare`."""

from __future__ import annotations

import contextlib
import functools
import shlex
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.terminal import data_options as flags
from experiments.terminal.options import (
    CheckpointEvery,
    Json,
    NoGridCheck,
    Out,
    Overwrite,
    Settings,
    Smoothing,
    Source,
    Tolerance,
    Workers,
    read_scenario,
)
from experiments.terminal.output import print_result, progress_bar, result_folder, table
from experiments.wording import eigenvalue_line, estimate, locking_line, number, pattern_line, span, wave_line

if TYPE_CHECKING:
    import xarray as xr

    from ecomodel import Scenario
    from experiments.comparison.findings import Findings
    from experiments.storage.folder import ResultFolder
    from experiments.terminal.engines import EngineRunner

PDE_FILE, AGENTS_FILE = "continuum.nc", "agents.nc"


@contextlib.contextmanager
def _runner(
    scenario: Scenario, source: str, out: Path | None, overwrite: bool, every: float, files: Mapping[str, Any]
) -> Iterator[EngineRunner]:
    """Claims `files`, each with whatever decides it beside the scenario. Checkpoints last until all is written."""
    from experiments.storage.folder import fingerprint
    from experiments.terminal.engines import EngineRunner

    fingerprints = {name: fingerprint(scenario, options) for name, options in files.items()}
    engines = {engine: name for engine, name in (("continuum", PDE_FILE), ("agents", AGENTS_FILE)) if name in files}
    with result_folder(source, out, overwrite, fingerprints) as folder:
        runner = EngineRunner(scenario, folder, engines, every)
        yield runner
        runner.clear_checkpoints()


def _summary(result: xr.Dataset) -> tuple[dict[str, Any], str]:
    from bridge import summarise
    from bridge.grid_check import check_grid
    from bridge.measurements.statistics import STATISTICS
    from bridge.patterns.sampling import patterns_and_warnings
    from ecomodel import scenario_of
    from experiments.comparison.locking import locking_of

    summary, locking = summarise(result), locking_of(result)
    summary["locking"] = locking.to_dict() if locking else None
    patterns, aliased = patterns_and_warnings(result)
    summary["patterns"] = {name: pattern.to_dict() for name, pattern in patterns.items()}
    summary["warnings"] += aliased
    if "grid_error" in summary:
        summary = check_grid(result, patterns=patterns).entered_in(summary)
    keys = [key for key in STATISTICS if any(key in entry for entry in summary["species"].values())]
    rows = [["", *(STATISTICS[key].label.removesuffix(" of") for key in keys), "pattern"]]
    for name, entry in summary["species"].items():
        rows.append([name, *(estimate(entry, key) for key in keys), pattern_line(summary["patterns"][name])])
    lines = [f"From t = {scenario_of(result).time.discard:g} on:", table(rows)]
    lines += [f"Q of {entry['predator']} on {entry['prey']}: {estimate(entry, 'Q')}" for entry in summary["feeding"]]
    lines += [f"Method: {summary['method']}"] if summary.get("method") else []
    lines += [f"Under the forcing: {locking_line(summary['locking'])}"] if locking else []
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
    checkpoint_every: CheckpointEvery = 5.0,
    no_grid_check: NoGridCheck = False,
) -> None:
    """Solve the PDE, into continuum.nc."""
    scenario = read_scenario(source, settings, no_grid_check)
    from continuum.stability.lyapunov import lyapunov_summary, lyapunov_weights

    if lyapunov:
        lyapunov_weights(scenario)  # refuses before the run, if it would after
    with (
        _runner(scenario, source, out, overwrite, checkpoint_every, {PDE_FILE: None}) as runner,
        runner.solve() as result,
    ):
        summary, text = _summary(result)
        if lyapunov:
            summary["lyapunov"] = functional = lyapunov_summary(result)
            trend = (
                "never rises"
                if functional["never_rises"]
                else f"rises at times, by up to {number(functional['largest_rise'])}"
            )
            text += f"\nThe Lyapunov functional {trend}: from {span(functional['values'][[0, -1]])}"
    print_result(summary, text, as_json, [runner.folder.path / PDE_FILE])


def simulate(
    source: Source,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    workers: Workers = None,
    checkpoint_every: CheckpointEvery = 5.0,
) -> None:
    """Run the individuals, into agents.nc."""
    scenario = read_scenario(source, settings)
    from experiments.workers import useful_workers, worker_pool

    processes = useful_workers(scenario, workers)
    with (
        _runner(scenario, source, out, overwrite, checkpoint_every, {AGENTS_FILE: None}) as runner,
        worker_pool(processes, scenario) as pool,
        runner.simulate(executor=pool) as result,
    ):
        summary, text = _summary(result)
    print_result(summary, text, as_json, [runner.folder.path / AGENTS_FILE])


def compare(
    source: Source,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    tolerance: Tolerance = 0.05,
    smoothing: Smoothing = None,
    animation: Annotated[bool, typer.Option("--animation", help="Also write both runs as animation.gif.")] = False,
    workers: Workers = None,
    checkpoint_every: CheckpointEvery = 5.0,
    no_grid_check: NoGridCheck = False,
    until_decided: Annotated[
        bool, typer.Option("--until-decided", help="Add replicates until the verdict is agree or differ.")
    ] = False,
    max_replicates: Annotated[
        int | None, typer.Option(metavar="N", help="With --until-decided: the budget. By default, some minutes' worth.")
    ] = None,
    data: flags.Data = None,
    from_first_census: Annotated[
        bool, typer.Option("--from-first-census", help="With --data: start the PDE there, in place of [initial].")
    ] = False,
    column: flags.Columns = None,
    select: flags.Select = None,
    species: flags.Species = None,
    every: flags.Every = None,
    time_unit: flags.TimeUnit = None,
    date_format: flags.DateFormat = None,
    sheet: flags.Sheet = None,
    encoding: flags.Encoding = None,
    decimal: flags.Decimal = None,
) -> None:
    """Run both, or take the individuals from --data; say whether they agree, and write report.html."""
    reading = flags.reading_options(column, select, species, every, time_unit, date_format, sheet, encoding, decimal)
    if not data and (reading or from_first_census):
        raise typer.BadParameter("is missing, though an option for reading it was given", param_hint="--data")
    if data and until_decided:
        raise typer.BadParameter("adds replicates, which cannot be done for --data", param_hint="--until-decided")
    if max_replicates is not None and not until_decided:
        raise typer.BadParameter("only has a meaning with --until-decided", param_hint="--max-replicates")
    scenario = read_scenario(source, settings, no_grid_check)
    arguments = shlex.join([source, *(word for setting in settings or () for word in ("--set", setting))])
    options: tuple = ("compare", tolerance, smoothing)
    if data:
        from bridge.verdict.comparison import check_options
        from experiments.comparison.outside_data import findings_for
        from experiments.storage.data_files import data_record, read_data
        from experiments.storage.folder import fingerprint

        check_options(tolerance, smoothing)
        with read_data(data, scenario, **reading) as dataset:
            record = data_record(data, dataset, reading)
            names = ["summary.json", "report.html", *["animation.gif"] * animation]
            request = fingerprint(scenario, options, record, from_first_census)
            with result_folder(source, out, overwrite, dict.fromkeys(names, request)) as folder:
                with progress_bar("PDE") as progress:
                    found = findings_for(
                        scenario, dataset, tolerance, smoothing, from_first_census, arguments, progress
                    )
                unobserved = [name for name in scenario.species if name not in dataset]
                _publish(found, folder, animation, as_json, {"data": record | {"unobserved": unobserved}})
        return
    from experiments.workers import useful_workers, worker_pool

    largest = scenario
    if until_decided:
        from experiments.comparison.deciding import first_look

        options += ("until decided", max_replicates)
        largest = scenario.with_values({"agents.replicates": max_replicates or 4 * first_look(scenario, None)})
        first_look(scenario, max_replicates)
    processes = useful_workers(largest, workers)
    files = {
        PDE_FILE: None,
        AGENTS_FILE: options if until_decided else None,
        "summary.json": options,
        "report.html": options,
    }
    files |= {"animation.gif": options} if animation else {}
    with contextlib.ExitStack() as stack:
        pool = stack.enter_context(worker_pool(processes, scenario))  # They start up while the rest is imported.
        import bridge
        from bridge.verdict.comparison import check_options
        from experiments.comparison.deciding import decide
        from experiments.comparison.findings import Findings

        check_options(tolerance, smoothing)
        runner = stack.enter_context(_runner(scenario, source, out, overwrite, checkpoint_every, files))
        if pool:  # The workers must be gone before the folder is given up, since they write checkpoints into it.
            stack.callback(pool.shutdown, kill_workers=True)
        pde = stack.enter_context(runner.solve())
        if until_decided:
            more = functools.partial(runner.simulate, executor=pool)
            decision = decide(scenario, pde, more, tolerance, smoothing, max_replicates)
            agents, comparison = stack.enter_context(decision.agents), decision.comparison
        else:
            decision, agents = None, stack.enter_context(runner.simulate(executor=pool))
            comparison = bridge.compare(agents, pde, tolerance=tolerance, smoothing=smoothing)
        _publish(Findings(agents, pde, comparison, arguments, decision), runner.folder, animation, as_json, {})


def _publish(findings: Findings, folder: ResultFolder, animation: bool, as_json: bool, more: dict[str, Any]) -> None:
    """Write and print a comparison. `more` has further entries for the JSON."""
    from experiments.comparison.report import comparison_page
    from experiments.storage.folder import provenance

    scenario = findings.results["continuum"].scenario
    summary = findings.to_dict() | more | provenance(scenario)
    for key in ("species", "patterns"):  # The PDE's own field stood in for each species that the data lack.
        lacking = more.get("data", {}).get("unobserved", ())
        summary["agents"][key] = {name: one for name, one in summary["agents"][key].items() if name not in lacking}
    folder.write_json("summary.json", summary)
    written = [folder.write("report.html", comparison_page(findings))]
    if animation:
        from experiments.comparison.animation import animation_gif

        with progress_bar("Animation") as progress:
            gif = animation_gif(findings.results, findings.comparison.smoothing, progress)
        written.append(folder.write("animation.gif", gif))
    prediction = summary["prediction"]
    line = wave_line if scenario.has_waves else eigenvalue_line
    rows = [["Linear theory", f"{prediction['kind']}: {line(prediction['fastest_mode'])}"]] if prediction else []
    for label, engine in (("PDE", "continuum"), ("Individuals", "agents")):
        for index, (name, pattern) in enumerate(summary[engine]["patterns"].items()):
            rows.append(["" if index else label, f"{name}: {pattern_line(pattern)}"])
        rows += [["  under the forcing", locking_line(locking)]] if (locking := summary[engine]["locking"]) else []
    print_result(summary, f"{findings.comparison}\n\n{table(rows)}", as_json, written)
