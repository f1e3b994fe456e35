"""HTML for notebooks. Everything is escaped, so users' text stays text."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from html import escape

import sympy as sp

from ecomodel.expressions import readable
from ecomodel.processes import Model
from ecomodel.scenario.equations import equations


def card(heading: str, above: Iterable[str], rows: Sequence[Sequence[str]], below: Iterable[str]) -> str:
    """The HTML of a heading, the paragraphs `above`, a table whose first row names its columns, and those `below`."""
    cells = [_each("td" if index else "th", row) for index, row in enumerate(rows)]
    table = f"<table><tr>{'</tr><tr>'.join(cells)}</tr></table>" if len(rows) > 1 else ""
    body = f"<p><strong>{escape(heading)}</strong></p>{_each('p', above)}{table}{_each('p', below)}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'  # so a $ is not taken for mathematics


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def scenario_html(scenario: Model, title: str, varying: Mapping[str, sp.Expr]) -> str:
    """A card with a model's equations, its parameters (the `varying` ones as formulas) and its habitat."""
    rows = [("parameter", "value"), *((name, f"{value:.6g}") for name, value in scenario.parameters.items())]
    rows += [(name, readable(formula)) for name, formula in varying.items()]
    return card(title or "Scenario", equations(scenario), rows, [scenario.domain.description])
