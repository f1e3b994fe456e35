"""The report of a study, which serves both the terminal and a page."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

from matplotlib.figure import Figure

from ecomodel import Scenario
from experiments.figures.style import png
from experiments.pages.render import STUDY_TEMPLATE, render
from experiments.storage.folder import ResultFolder


@dataclass(frozen=True)
class Report:
    """What a study has to say, in a form that serves both the terminal and the HTML page."""

    subject: str
    findings: list[str]
    warnings: list[str]
    figures: list[tuple[Figure, str]]  # each with its caption
    tables: list[list[list[str]]]  # each with its heading row first
    method: str


def save_report(report: Report, subject: Scenario | str, folder: ResultFolder, name: str) -> list[Path]:
    """NAME.html, and its first figure as NAME.png."""
    drawn = [(png(figure), caption) for figure, caption in report.figures]
    written = [folder.write(f"{name}.html", render(STUDY_TEMPLATE, subject, study=vars(report) | {"figures": drawn}))]
    if drawn:
        return [*written, folder.write(f"{name}.png", drawn[0][0])]
    (folder.path / f"{name}.png").unlink(missing_ok=True)  # that of the page which this one replaced
    return written
