"""The command `calibrate`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from experiments.terminal import data_options as flags
from experiments.terminal.options import Json, NoGridCheck, Out, Overwrite, Settings, read_settings
from experiments.terminal.output import print_result, progress_bar, report_text, result_folder

CALIBRATED = "calibrated.toml"


def calibrate(
    sources: Annotated[
        list[str],
        typer.Argument(metavar="SCENARIO...", help="A catalogue name or a scenario file. Several are ranked."),
    ],
    data: flags.Data,
    free: Annotated[list[str], typer.Option(metavar="A,B", help="The parameters, or dotted keys, to estimate.")],
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    tolerance: Annotated[
        float, typer.Option(help="The largest systematic error of a forecast that counts as agreement, as a share.")
    ] = 0.05,
    window: Annotated[
        float | None, typer.Option(metavar="T", help="How often the PDE restarts from the data. [default: chosen]")
    ] = None,
    hold_out: Annotated[float, typer.Option(metavar="SHARE", help="Of the replicates or times, for the test.")] = 0.25,
    max_windows: Annotated[
        int | None, typer.Option(metavar="N", help="How many windows to use. [default: 400, fewer on a large grid]")
    ] = None,
    no_grid_check: NoGridCheck = False,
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
    """Find the parameters with which the PDE follows your individuals, and test it on data held out."""
    reading = flags.reading_options(column, select, species, every, time_unit, date_format, sheet, encoding, decimal)
    from bridge import rank_scenarios
    from experiments.calibration.report import calibrated_toml, calibration_report, ranking_rows
    from experiments.calibration.scenarios import read_scenarios
    from experiments.pages.render import STUDY_TEMPLATE, render
    from experiments.storage.data_files import data_record, read_data
    from experiments.storage.folder import fingerprint, provenance

    values = read_settings(settings) | ({"solver.grid_check": False} if no_grid_check else {})
    scenarios = read_scenarios(sources, values)
    with read_data(data, next(iter(scenarios.values())), **reading) as dataset:
        record = data_record(data, dataset, reading)
        each = {name: f"calibrated-{name}.toml" for name in scenarios} if len(scenarios) > 1 else {}
        request = fingerprint(*scenarios.values(), record, free, tolerance, window, hold_out, max_windows)
        files = dict.fromkeys(["calibration.html", "calibration.json", CALIBRATED, *each.values()], request)
        with result_folder(sources[0], out, overwrite, files) as folder:
            with progress_bar("Calibrating") as progress:
                ranking = rank_scenarios(
                    scenarios,
                    dataset,
                    ",".join(free),
                    tolerance=tolerance,
                    window=window,
                    hold_out=hold_out,
                    max_windows=max_windows,
                    progress=progress,
                )
            best = ranking[0].calibration
            report = calibration_report(ranking, record["taken"])
            result = best.to_dict() | {"data": record, "ranking": ranking_rows(ranking)} | provenance(best.scenario)
            written: list[Path] = [
                folder.write(CALIBRATED, calibrated_toml(best)),
                *(folder.write(each[one.name], calibrated_toml(one.calibration)) for one in ranking if each),
                folder.write_json("calibration.json", result),
                folder.write("calibration.html", render(STUDY_TEMPLATE, best.scenario, study=report)),
            ]
    print_result(result, report_text(report), as_json, written)
