"""Results on standard output, and progress on standard error."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from experiments.storage.jsonable import to_json
from experiments.terminal.pulse import PULSE

if TYPE_CHECKING:
    from ecomodel import Scenario
    from experiments.pages.report import Report
    from experiments.storage.folder import ResultFolder


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share of the work that is done. Off a terminal, the pulse reports it."""
    with _live_bar(label) if _can_redraw() else _plain_lines(label) as report:
        yield report


def _can_redraw() -> bool:
    if not sys.stderr.isatty():
        return False
    from rich.console import Console

    return Console(stderr=True).is_interactive


@contextlib.contextmanager
def _plain_lines(label: str) -> Iterator[Callable[[float], None]]:
    def report(share: float) -> None:
        PULSE.activity = f"{label}: {share:.0%}"

    print_notice(f"{label} ...")
    before, PULSE.activity = PULSE.activity, f"{label}: under way"
    try:
        yield report
    finally:
        PULSE.activity = before


@contextlib.contextmanager
def _live_bar(label: str) -> Iterator[Callable[[float], None]]:
    from rich import progress
    from rich.console import Console

    columns = (
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeRemainingColumn(elapsed_when_finished=True),
        progress.SpinnerColumn("line"),
    )
    with PULSE.held(), progress.Progress("{task.description}", *columns, console=Console(stderr=True)) as bar:
        task = bar.add_task(f"{label} (compiling, the first time)", total=None)
        # A full bar would stop the spinner, though results may still have to be checked and written.
        yield lambda share: bar.update(task, description=f"{label:12}", total=1.0, completed=min(share, 0.999))
        bar.update(task, description=f"{label:12}", total=1.0, completed=1.0)


def print_notice(message: str) -> None:
    with PULSE.held():
        typer.echo(message, err=True)


def result_folder(
    source: str, out: Path | None, overwrite: bool, fingerprints: Mapping[str, str], **more: Any
) -> ResultFolder:
    from experiments.storage.folder import ResultFolder

    return ResultFolder(out, Path(source).stem, fingerprints, overwrite, notify=print_notice, **more)


def print_result(result: Mapping[str, Any], text: str, as_json: bool, written: Iterable[Path]) -> None:
    with PULSE.held():
        typer.echo(to_json(result) if as_json else text + "\n")
        for warning in result.get("warnings", []) if as_json else []:
            typer.echo(f"Warning: {warning}", err=True)
        typer.echo(f"Wrote {', '.join(map(str, written))}", err=as_json)


def report_text(report: Report) -> str:
    warnings = [f"Warning: {warning}" for warning in report.warnings]
    return "\n\n".join(["\n".join(report.findings), *map(table, report.tables), *warnings])


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in rows
    )


def study_folder(
    command: str, scenario: Scenario, options: Any, source: str, out: Path | None, overwrite: bool, *more: str
) -> ResultFolder:
    from experiments.storage.folder import fingerprint

    names = [f"{command}.html", f"{command}.json", *more]
    return result_folder(source, out, overwrite, dict.fromkeys(names, fingerprint(scenario, options)))


def publish_study(
    scenario: Scenario, folder: ResultFolder, result: dict[str, Any], report: Report, as_json: bool
) -> None:
    from experiments.pages.render import STUDY_TEMPLATE, render
    from experiments.storage.folder import provenance

    page, data, *_ = folder.files
    result |= provenance(scenario)
    written = [folder.write_json(data, result), folder.write(page, render(STUDY_TEMPLATE, scenario, study=report))]
    print_result(result, report_text(report), as_json, written)
