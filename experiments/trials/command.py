"""The commands `fit` and `trial`."""

from __future__ import annotations

import hashlib
from pathlib import Path
from typing import Annotated, Any

import typer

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
    Workers,
    read_list,
    read_scenario,
    read_settings,
)
from experiments.terminal.output import print_result, progress_bar, report_text, result_folder, table

Replaced = Annotated[bool, typer.Option("--replaced", help="Eaten prey are replaced.")]
Depleted = Annotated[bool, typer.Option("--depleted", help="Eaten prey are not replaced.")]


def _text(metavar: str, about: str) -> Any:
    return typer.Option(metavar=metavar, help=about)


def _one_of(replaced: bool, depleted: bool) -> bool:
    if replaced == depleted:
        raise typer.BadParameter("say whether eaten prey were --replaced or --depleted; it changes the likelihood")
    return replaced


def fit(
    file: Annotated[Path, typer.Argument(help="CSV, TSV or xlsx, with a row for each trial or mean.")],
    replaced: Replaced = False,
    depleted: Depleted = False,
    prey: Annotated[str | None, _text("COLUMN", "The prey offered. [default: by its usual names]")] = None,
    eaten: Annotated[str | None, _text("COLUMN", "The prey eaten. [default: by its usual names]")] = None,
    predators: Annotated[str | None, _text("COLUMN", "Or a number. [default: by its usual names, or 1]")] = None,
    time: Annotated[str | None, _text("COLUMN", "Or a number. [default: by its usual names, or 1]")] = None,
    replicates: Annotated[str | None, _text("COLUMN", "Or a number: the trials in each mean. [default: n]")] = None,
    se: Annotated[str | None, _text("COLUMN", "The standard errors of means. [default: by its usual names]")] = None,
    sd: Annotated[str | None, _text("COLUMN", "Or the standard deviations among their trials.")] = None,
    time_factor: Annotated[float, _text("X", "Multiplies the times: 24 turns days into hours.")] = 1.0,
    by: Annotated[str | None, _text("COLUMN", "Fit each of its groups separately.")] = None,
    forms: Forms = None,
    start: Start = None,
    overdispersed: Annotated[bool, typer.Option("--overdispersed", help="Also fit extra variance.")] = False,
    bootstrap: Annotated[int, _text("N", "Intervals from N resamples, in place of profiles.")] = 0,
    sheet: Annotated[str | None, _text("NAME", "Which sheet of a workbook.")] = None,
    encoding: Annotated[str | None, _text("NAME", "Of a file that is not Unicode, such as cp1250.")] = None,
    decimal: Annotated[str | None, _text(".|,", "The decimal mark, where the file does not show it.")] = None,
    out: Annotated[Path | None, _text("DIR", "Where to write. [default: results/FILE]")] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Fit functional responses to feeding trials."""
    request: dict[str, Any] = {"replaced": _one_of(replaced, depleted), "prey": prey, "eaten": eaten}
    request |= {"predators": predators, "time": time, "time_factor": time_factor, "by": by, "forms": forms}
    request |= {"start": read_settings(start), "overdispersed": overdispersed, "bootstrap": bootstrap}
    request |= {"sheet": sheet, "encoding": encoding, "decimal": decimal}
    of_means = {"replicates": replicates, "se": se, "sd": sd}
    request |= {role: column for role, column in of_means.items() if column is not None}
    from bridge import fit_trials
    from experiments.pages.report import save_report
    from experiments.storage.folder import fingerprint, provenance
    from experiments.trials.report import trials_report

    found = fit_trials(file, **request)
    data = {"file": file.name, "sha256": hashlib.sha256(file.read_bytes()).hexdigest(), "request": request}
    result, report = found.to_dict() | data | provenance(None), trials_report(found, overdispersed, bootstrap)
    fingerprints = dict.fromkeys(["fit.json", "fit.html", "fit.png"], fingerprint(data))
    with result_folder(str(file), out, overwrite, fingerprints) as folder:
        written = [folder.write_json("fit.json", result), *save_report(report, file.name, folder, "fit")]
    print_result(result, report_text(report), as_json, written)


def trial(
    source: Source,
    prey: Annotated[str, _text("A,B,C", "The numbers of prey to offer.")],
    time: Annotated[float, _text("T", "How long each trial lasts.")],
    predators: Annotated[str, _text("A,B,C", "The numbers of predators.")] = "1",
    replaced: Replaced = False,
    depleted: Depleted = False,
    replicates: Replicates = None,
    feeding: Feeding = 0,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    workers: Workers = None,
) -> None:
    """Run feeding trials on individuals, into the trials.csv that `fit` reads."""
    replaced, scenario = _one_of(replaced, depleted), read_scenario(source, settings)
    from experiments.storage.folder import fingerprint, provenance
    from experiments.storage.spreadsheet import to_csv
    from experiments.trials.run import feeding_trials, plan_trials
    from experiments.trials.shortfall import MixedArena, expected_kills, shortfall_findings
    from experiments.workers import cores, worker_pool

    design: dict[str, Any] = {"prey": read_list(prey), "predators": read_list(predators), "time": time}
    design |= {"replicates": replicates, "feeding": feeding}
    processes = workers or min(cores(), 1 + len(plan_trials(scenario, **design)) // 50)
    fingerprints = dict.fromkeys(["trials.csv", "trials.json"], fingerprint(scenario, design, replaced))
    with result_folder(source, out, overwrite, fingerprints) as folder:
        with worker_pool(processes) as pool, progress_bar("Trials") as progress:
            found = feeding_trials(scenario, **design, replaced=replaced, progress=progress, executor=pool)
        each = 1 / ((scenario.agents.scale or 1.0) * scenario.domain.volume)
        result = {"trials": found.to_dict("records"), "replaced": replaced, "density_per_individual": each}
        arena = MixedArena(scenario, feeding, time, replaced)
        kills = expected_kills(arena, found)
        findings = shortfall_findings(arena, kills)
        result |= {"designs": kills.to_dict("records"), "findings": findings} | provenance(scenario)
        written = [folder.write("trials.csv", to_csv(found)), folder.write_json("trials.json", result)]
    rows = [["prey", "predators", "mean eaten", "if well mixed"]]
    rows += [
        [str(row.prey), str(row.predators), f"{row.eaten:.4g}", f"{row.well_mixed:.4g}"] for row in kills.itertuples()
    ]
    if "attack_ratio" in kills:
        ratios = [
            "attack rate / mass action",
            *(f"{ratio:.3g}" if ratio > 0 else "–" for ratio in kills["attack_ratio"]),
        ]
        rows = [[*row, ratio] for row, ratio in zip(rows, ratios, strict=True)]
    command = f"ecobridge fit {written[0]} --{'replaced' if replaced else 'depleted'}"
    advice = f"One individual is a density of {each:.4g}. Next: {command}"
    print_result(result, "\n\n".join([table(rows), *findings, advice]), as_json, written)
