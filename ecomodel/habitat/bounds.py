"""Bounds on a formula of place over boxes of habitat, by interval arithmetic.

Samples can miss a narrow road or release however many there are. Bounds cannot, so they say where to look closer.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from ecomodel.expressions import Values, evaluate, names_in
from ecomodel.expressions import symbols as nodes

_GENTLE = 4.0  # an exponent or a phase that changes by no more than this across a box hides nothing between samples
_UNDERFLOW, _SATURATED = -50.0, 20.0  # past these arguments, exp and tanh are flat for every purpose


class Bounds(NamedTuple):
    """What is certain of a formula in each of some boxes.

    Attributes:
        low, high: Its values lie between these.
        abrupt: Whether it may have a step, a kink or a sharp peak there, so that a few samples do not describe it.
    """

    low: Any
    high: Any
    abrupt: Any = np.False_


def bounds_of(formula: sp.Expr, constants: Values, boxes: Mapping[str, Bounds]) -> Bounds:
    """Bound a formula of place, given the parameters' values and the range of each coordinate in every box."""

    @functools.cache
    def visit(node: sp.Expr) -> Bounds:
        if not names_in(node) & boxes.keys():
            value = np.float64(evaluate(node, constants))
            return Bounds(value, value)
        if node.is_Symbol:
            return boxes[node.name]
        if isinstance(node, nodes.MapValue):  # No box reaches across two cells of a map.
            value = evaluate(node, {name: (box.low + box.high) / 2 for name, box in boxes.items()})
            return Bounds(value, value)
        low, high, abrupt = _combine(node, [visit(child) for child in node.args])
        low, high = np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)
        return Bounds(low, high, abrupt & (low < high))

    with np.errstate(all="ignore"):
        return visit(formula)


def _combine(node: sp.Expr, parts: list[Bounds]) -> Bounds:
    """Bound a node from the bounds on its arguments."""
    if node.is_Add:
        return functools.reduce(lambda a, b: Bounds(a.low + b.low, a.high + b.high, a.abrupt | b.abrupt), parts)
    if node.is_Mul:
        return functools.reduce(_product, parts)
    if node.is_Pow:
        return _power(*parts)
    if isinstance(node, nodes.Comparison):
        return _comparison(node.operator, *parts)
    if isinstance(node, nodes.Where):
        test = parts[0]
        return _choice((test.low > 0) | (test.high < 0), (test.low == 0) & (test.high == 0), *parts[1:])
    if isinstance(node, nodes.Minimum | nodes.Maximum):
        (a, b), least = parts, isinstance(node, nodes.Minimum)
        below, above, pick = a.high <= b.low, a.low >= b.high, np.minimum if least else np.maximum
        chosen = _choice(below, above, a, b) if least else _choice(above, below, a, b)
        return Bounds(pick(a.low, b.low), pick(a.high, b.high), chosen.abrupt)
    if isinstance(node, nodes.Modulo):
        return _modulo(*parts)
    return _function(nodes.NUMPY_NAMES[node.func], *parts)


def _product(a: Bounds, b: Bounds) -> Bounds:
    corners = [np.where((p == 0) | (q == 0), 0.0, p * q) for p in a[:2] for q in b[:2]]
    return Bounds(functools.reduce(np.minimum, corners), functools.reduce(np.maximum, corners), a.abrupt | b.abrupt)


def _power(base: Bounds, exponent: Bounds) -> Bounds:
    if np.ndim(exponent.low):
        return _function("exp", _product(exponent, _function("log", base)))
    power, size = float(exponent.low), _function("abs", base)
    if power % 2 == 0:
        ends = size.low**power, size.high**power
    elif power % 1 == 0:
        pole = (size.low == 0) & (power < 0)
        ends = np.where(pole, -np.inf, base.low**power), np.where(pole, np.inf, base.high**power)
    else:
        ends = np.maximum(base.low, 0) ** power, np.maximum(base.high, 0) ** power
    steep = power not in (1, 2, 3, 4) and max(abs(power), 4) * np.log(size.high / size.low) > _GENTLE
    return Bounds(np.minimum(*ends), np.maximum(*ends), base.abrupt | steep)


def _modulo(value: Bounds, period: Bounds) -> Bounds:
    turns = _function("floor", _product(value, _power(period, Bounds(-1.0, -1.0))))
    whole, wraps = _product(turns, period), turns.low < turns.high
    return Bounds(
        np.where(wraps, np.minimum(period.low, 0), value.low - whole.high),
        np.where(wraps, np.maximum(period.high, 0), value.high - whole.low),
        wraps | value.abrupt | period.abrupt,
    )


def _comparison(operator: str, a: Bounds, b: Bounds) -> Bounds:
    if operator == "<":
        holds, fails = a.high < b.low, a.low >= b.high
    elif operator == "<=":
        holds, fails = a.high <= b.low, a.low > b.high
    else:
        same, apart = (a.low == b.high) & (a.high == b.low), (a.high < b.low) | (a.low > b.high)
        holds, fails = (same, apart) if operator == "==" else (apart, same)
    return Bounds(1.0 * holds, 1.0 - fails, ~(holds | fails))


def _choice(first: Any, second: Any, a: Bounds, b: Bounds) -> Bounds:
    """Bound a formula that is `a` in the boxes marked `first`, `b` in those marked `second`, and either elsewhere."""
    either = np.minimum(a.low, b.low), np.maximum(a.high, b.high), np.True_
    return Bounds(*(np.where(first, p, np.where(second, q, r)) for p, q, r in zip(a, b, either, strict=True)))


def _function(name: str, argument: Bounds) -> Bounds:
    low, high, abrupt = argument
    if name == "abs":
        return Bounds(np.maximum(np.maximum(low, -high), 0), np.maximum(high, -low), abrupt | (low < 0) & (high > 0))
    if name == "sign":
        return Bounds(np.sign(low), np.sign(high), np.True_)
    if name == "floor":
        return Bounds(np.floor(low), np.floor(high), np.True_)
    if name == "exp":
        return Bounds(np.exp(low), np.exp(high), (abrupt | (high - low > _GENTLE)) & (high > _UNDERFLOW))
    if name == "log":
        low, high = np.log(np.maximum(low, 0)), np.log(np.maximum(high, 0))
        return Bounds(low, high, abrupt | (high - low > 1))
    if name == "tanh":
        steep = (abrupt | (high - low > _GENTLE / 2)) & (low < _SATURATED) & (high > -_SATURATED)
        return Bounds(np.tanh(low), np.tanh(high), steep)
    wave, crest = (np.cos, 0.0) if name == "cos" else (np.sin, np.pi / 2)
    top, bottom = (np.floor((high - at) / (2 * np.pi)) >= (low - at) / (2 * np.pi) for at in (crest, crest + np.pi))
    ends = wave(low), wave(high)
    return Bounds(
        np.where(bottom, -1.0, np.minimum(*ends)),
        np.where(top, 1.0, np.maximum(*ends)),
        abrupt | (high - low > _GENTLE),
    )
