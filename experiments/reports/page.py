"""Filling a template. Everything is escaped, so users' text stays text."""

from __future__ import annotations

import base64
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from ecomodel import Scenario
from ecomodel.expressions import readable
from ecomodel.runtime.results import library_versions
from ecomodel.scenario.equations import equations
from experiments import wording
from experiments.figures.style import png
from experiments.storage.folder import ResultFolder


@dataclass(frozen=True)
class Account:
    """What a study has to say, in a form that serves both the terminal and the page study.html."""

    subject: str
    findings: list[str]
    warnings: list[str]
    figures: list[tuple[Figure, str]]  # each with its caption
    tables: list[list[list[str]]]  # each with its heading row first
    method: str


def _inline(figure: Figure | bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(figure if isinstance(figure, bytes) else png(figure)).decode()


def write_account(account: Account, subject: Scenario | str, folder: ResultFolder, name: str) -> list[Path]:
    """NAME.html, and its first figure as NAME.png."""
    drawn = [(png(figure), caption) for figure, caption in account.figures]
    written = [folder.write(f"{name}.html", render("study.html", subject, study=vars(account) | {"figures": drawn}))]
    if drawn:
        return [*written, folder.write(f"{name}.png", drawn[0][0])]
    (folder.path / f"{name}.png").unlink(missing_ok=True)  # that of the page which this one replaced
    return written


def render(template: str, subject: Scenario | str, **context: Any) -> str:
    """`subject` is a scenario, or the title of a page that has none."""
    scenario = subject if isinstance(subject, Scenario) else None
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("experiments.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        name: getattr(wording, name)
        for name in ("number", "span", "estimate", "pattern_kind", "locking_kind", "eigenvalue_line")
    }
    environment.filters |= {"inline": _inline, "readable": readable, "percent": "{:+z.1%}".format}
    return environment.get_template(template).render(
        scenario=scenario,
        title=scenario.title if scenario else subject,
        equations=scenario and equations(scenario),
        versions=library_versions(),
        **context,
    )
