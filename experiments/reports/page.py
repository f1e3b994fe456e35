"""Filling a template. Everything is escaped, so users' text stays text."""

from __future__ import annotations

import base64
from dataclasses import dataclass
from typing import Any

import jinja2
from matplotlib.figure import Figure

from ecomodel import Scenario
from ecomodel.equations import equations
from ecomodel.expressions import readable
from ecomodel.results import library_versions
from experiments import wording
from experiments.figures.style import png


@dataclass(frozen=True)
class Account:
    """What a study has to say, in a form that serves both the terminal and the page study.html."""

    subject: str
    findings: list[str]
    warnings: list[str]
    figures: list[tuple[Figure, str]]  # each with its caption
    tables: list[list[list[str]]]  # each with its heading row first
    method: str


def _inline(figure: Figure) -> str:
    return "data:image/png;base64," + base64.b64encode(png(figure)).decode()


def render(template: str, scenario: Scenario, **context: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("experiments.reports"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        name: getattr(wording, name) for name in ("number", "span", "estimate", "pattern_kind", "wave_line")
    }
    environment.filters |= {"inline": _inline, "readable": readable, "percent": "{:+z.1%}".format}
    return environment.get_template(template).render(
        scenario=scenario, equations=equations(scenario), versions=library_versions(), **context
    )
