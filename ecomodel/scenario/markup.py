"""HTML for notebooks. Everything is escaped, so users' text stays text."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape

from ecomodel.expressions import readable
from ecomodel.scenario.equations import equations
from ecomodel.scenario.scenario import Scenario


def card(heading: str, above: Iterable[str], rows: Sequence[Sequence[str]], below: Iterable[str]) -> str:
    """Paragraphs above and below a table, whose first row is its heading."""
    cells = [_each("td" if index else "th", row) for index, row in enumerate(rows)]
    table = f"<table><tr>{'</tr><tr>'.join(cells)}</tr></table>" if len(rows) > 1 else ""
    body = f"<p><strong>{escape(heading)}</strong></p>{_each('p', above)}{table}{_each('p', below)}"
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'  # so a $ is not taken for mathematics


def _each(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def scenario_html(scenario: Scenario) -> str:
    rows = [("parameter", "value"), *((name, f"{value:.6g}") for name, value in scenario.parameters.items())]
    rows += [(name, readable(formula)) for name, formula in scenario.varying_parameters.items()]
    return card(scenario.title or "Scenario", equations(scenario), rows, [scenario.domain.description])
