"""The command `reproduce`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated

import typer

from experiments.reproduction import SYSTEMS
from experiments.terminal.options import Json, Overwrite
from experiments.terminal.output import print_result, progress_bar, report_text, result_folder


def reproduce(
    name: Annotated[
        str | None,
        typer.Argument(metavar="NAME", help=f"One of {', '.join(SYSTEMS)}; or a catalogue model. [default: all]"),
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Smaller habitats, shorter runs, fewer individuals.")] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to write. [default: results/reproduce]")
    ] = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    workers: Annotated[
        int | None, typer.Option(min=1, max=1024, metavar="N", help="Processes. [default: one for each core]")
    ] = None,
) -> None:
    """Compute the papers' results afresh, and see which hold."""
    from experiments.pages.render import render
    from experiments.reproduction import run
    from experiments.reproduction.report import reproduction_report, row_of, second_of
    from experiments.storage.folder import fingerprint, provenance
    from experiments.workers import cores, worker_pool

    systems = run.choose(name)
    processes = min(workers or cores(), sum(len(system.studies) for system in systems.values()))
    fingerprints = dict.fromkeys(["report.html", "reproduction.json"], fingerprint("reproduce", list(systems), quick))
    with result_folder("reproduce", out, overwrite, fingerprints) as folder:
        with worker_pool(processes) as pool, progress_bar("Reproducing") as progress:
            found = run.reproduce(systems, quick, progress, pool)
        result, report = found.to_dict() | provenance(None), reproduction_report(found)
        written = [folder.write_json("reproduction.json", result)]
        page = render(
            Path(__file__).with_name("report.html"),
            report.subject,
            found=found,
            report=report,
            row_of=row_of,
            second_of=second_of,
        )
        written.append(folder.write("report.html", page))
    print_result(result, report_text(report), as_json, written)
