"""Filling a template. Everything is escaped, so users' text stays text."""

from __future__ import annotations

import base64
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

_SHARED_TEMPLATES = Path(__file__).with_name("templates")
STUDY_TEMPLATE = _SHARED_TEMPLATES / "study.html"


def _inline(figure: Figure | bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(figure if isinstance(figure, bytes) else png(figure)).decode()


def render(template: Path, subject: Scenario | str, **context: Any) -> str:
    """`subject` is a scenario, or the title of a page that has none."""
    scenario = subject if isinstance(subject, Scenario) else None
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, _SHARED_TEMPLATES]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        name: getattr(wording, name)
        for name in ("number", "span", "estimate", "pattern_kind", "locking_kind", "eigenvalue_line")
    }
    environment.filters |= {"inline": _inline, "readable": readable}
    return environment.get_template(template.name).render(
        scenario=scenario,
        title=scenario.title if scenario else subject,
        equations=scenario and equations(scenario),
        versions=library_versions(),
        **context,
    )
