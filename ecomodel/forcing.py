"""How a scenario's rates change with time: how fast, so that no step strides over a pulse, and with what period."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import sympy as sp

from ecomodel.expressions import TIME, evaluate, names_in
from ecomodel.expressions.symbols import Modulo
from ecomodel.processes import Model
from ecomodel.timing import Timing

_SAVES_PER_PERIOD, _MOST_SAVES, _MOST_VALUES = 24, 20_000, 5e6
_MOST_HARMONICS = 60


def forcing_time(scenario: Model) -> float:
    """The shortest spell that any forcing spends above or below the middle of its range; inf if there is none."""
    parts = {part for entry in scenario.entries for part in _forcings(entry.expression, scenario)}
    if not parts:
        return math.inf
    times = np.linspace(0, scenario.time.end, min(max(50 * scenario.time.saves, 100_003), 2_000_003))
    place = scenario.domain.place_of(scenario.domain.cell_at(0.382))
    shortest = math.inf
    for part in parts:
        course = np.nan_to_num(evaluate(part, {**scenario.parameters, **place, "t": times}), posinf=0, neginf=0)
        crossings = times[np.flatnonzero(np.diff(course > (course.min() + course.max()) / 2))]
        shortest = min(shortest, np.diff(crossings).min(initial=math.inf))
    return float(shortest)


def forcing_period(scenario: Model) -> float | None:
    """`time.forcing_period`, or else the least period of the rates, if t only enters them through sin, cos and mod.

    A forcing whose strength is 0 still has its period.
    """
    if scenario.time.forcing_period:
        return scenario.time.forcing_period
    formulas = [entry.expression for entry in scenario.entries]
    rates = [rate for formula in formulas for rate in _turning_rates(formula, scenario) if rate]
    if not rates or not all(map(math.isfinite, rates)):
        return None
    ratios = [Fraction(rate / min(rates)).limit_denominator(_MOST_HARMONICS) for rate in rates]
    if not np.allclose(np.array(ratios, float) * min(rates), rates, 1e-9, 0):
        return None
    period = math.tau / min(rates) * math.lcm(*(ratio.denominator for ratio in ratios))
    # As with sin², the rates may repeat twice as often as the sines in them do.
    generator, domain = np.random.default_rng(0), scenario.domain
    values = {**scenario.parameters, **{name: generator.lognormal(size=4001) for name in scenario.species}}
    values |= scenario.evenly_spread(values)
    values |= domain.random_places(generator, 4001)
    times = generator.uniform(0, period, 4001)
    now, halfway, between = (
        np.broadcast_arrays(*(evaluate(f, {"fitness": 1.0, **values, "t": times + lag * period}) for f in formulas))
        for lag in (0, 0.5, 0.191)
    )
    same = [np.allclose(now, later, 1e-9, 0, equal_nan=True) for later in (halfway, between)]
    return float(f"{period / 2 if same == [True, False] else period:.14g}")


def saved_in_step(scenario: Model) -> Timing:
    """The default saved times, brought in step with a periodic forcing if that leaves the result modest."""
    timing = scenario.time
    if (period := forcing_period(scenario)) is None or period > timing.end:
        return timing
    every = period / max(math.ceil(period / timing.save_every - 1e-9), _SAVES_PER_PERIOD)
    modest = timing.end / every <= min(_MOST_SAVES, _MOST_VALUES / scenario.domain.size)
    return dataclasses.replace(timing, save_every=every) if modest else timing


def _turning_rates(node: sp.Expr, scenario: Model) -> Iterator[float]:
    """The angular frequency of each sin, cos and mod of t; nan for any other use of t."""
    if isinstance(node, sp.sin | sp.cos) and "t" in names_in(node):
        slope = node.args[0].diff(TIME)
        if slope != 0 and names_in(slope) <= scenario.parameters.keys():
            yield abs(float(evaluate(slope, scenario.parameters)))
            return
    if isinstance(node, Modulo) and "t" in names_in(node.args[0]):
        slope = (node.args[0] / node.args[1]).diff(TIME)
        if slope != 0 and names_in(slope, node.args[1]) <= scenario.parameters.keys():
            yield math.tau * abs(float(evaluate(slope, scenario.parameters)))
            return
    if node == TIME:
        yield math.nan
    for part in node.args:
        yield from _turning_rates(part, scenario)


def _forcings(expression: sp.Expr, scenario: Model) -> Iterator[sp.Expr]:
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
