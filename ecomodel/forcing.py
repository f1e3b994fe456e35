"""How fast a scenario's rates change with time, so that no time step strides over a season or a pulse."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import sympy as sp

from ecomodel.expressions import evaluate, names_in
from ecomodel.scenario import Scenario


def forcing_time(scenario: Scenario) -> float:
    """The shortest spell that any forcing spends above or below the middle of its range; inf if there is none."""
    parts = {part for entry in scenario.entries for part in _forcings(entry.expression, scenario)}
    if not parts:
        return math.inf
    times = np.linspace(0, scenario.time.end, min(max(50 * scenario.time.saves, 100_003), 2_000_003))
    place = scenario.domain.place_of(int(0.382 * scenario.domain.size))
    shortest = math.inf
    for part in parts:
        course = np.nan_to_num(evaluate(part, {**scenario.parameters, **place, "t": times}), posinf=0, neginf=0)
        crossings = times[np.flatnonzero(np.diff(course > (course.min() + course.max()) / 2))]
        shortest = min(shortest, np.diff(crossings).min(initial=math.inf))
    return float(shortest)


def _forcings(expression: sp.Expr, scenario: Scenario) -> Iterator[sp.Expr]:
    """The parts of a formula that depend on time but not on densities, with factors taken together."""
    if "t" not in names_in(expression):
        return
    free = [part for part in expression.args if not names_in(part) - {"t", *scenario.parameters, *scenario.domain.axes}]
    if len(free) == len(expression.args):
        yield expression
    elif expression.is_Mul and "t" in names_in(*free):
        yield sp.Mul(*free)
    for part in expression.args:
        yield from _forcings(part, scenario)
