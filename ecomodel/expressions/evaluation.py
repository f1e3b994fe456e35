"""Expression trees as NumPy computations."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy as sp

from ecomodel.expressions import symbols as nodes

Values = Mapping[str, Any]
_OPERATORS = {"<": operator.lt, "<=": operator.le, "==": operator.eq, "!=": operator.ne}


def evaluate(expression: sp.Expr, values: Values) -> Any:
    """The value of `expression`, broadcast over arrays. Undefined results are inf or nan, for the caller to judge."""
    with np.errstate(all="ignore"):
        return _closure(expression)(values)


@functools.lru_cache(maxsize=16384)
def _closure(node: sp.Expr) -> Callable[[Values], Any]:
    if node.is_Symbol:
        return operator.itemgetter(node.name)
    if node.is_Atom:
        constant = np.float64(float(node) if node.is_extended_real else math.nan)
        return lambda values: constant
    parts = [_closure(child) for child in node.args]
    function = _function(node)
    if node.is_Add or node.is_Mul:
        return lambda values: functools.reduce(function, [part(values) for part in parts])
    return lambda values: function(*[part(values) for part in parts])


def _function(node: sp.Expr) -> Callable[..., Any]:
    if node.is_Add:
        return operator.add
    if node.is_Mul:
        return operator.mul
    if node.is_Pow:
        return np.power
    if isinstance(node, nodes.Comparison):
        test = _OPERATORS[node.operator]
        return lambda left, right: np.float64(1) * test(left, right)
    if isinstance(node, nodes.Where):
        return lambda condition, chosen, otherwise: np.where(condition != 0, chosen, otherwise)
    if isinstance(node, nodes.MapValue):
        return node.raster.at
    return getattr(np, nodes.NUMPY_NAMES[node.func])


def never_negative(expression: sp.Expr, constants: Values) -> bool:
    """Whether the form alone shows the expression to be at least 0, every other name being at least 0 too."""
    if nodes.names_in(expression) <= constants.keys():
        return bool(evaluate(expression, constants) >= 0)
    if expression.is_Symbol or isinstance(expression, nodes.Comparison | nodes.Magnitude | sp.exp | sp.Abs):
        return True
    if expression.is_Pow:
        return bool(expression.exp.is_even) or never_negative(expression.base, constants)
    if isinstance(expression, nodes.MapValue):
        return bool(expression.raster.filled.min() >= 0)
    if isinstance(expression, nodes.Floor | nodes.Modulo):
        return never_negative(expression.args[-1], constants)
    if isinstance(expression, nodes.Maximum):
        return any(never_negative(part, constants) for part in expression.args)
    if isinstance(expression, nodes.Where):
        return all(never_negative(part, constants) for part in expression.args[1:])
    if expression.is_Add or expression.is_Mul:
        fixed = [part for part in expression.args if nodes.names_in(part) <= constants.keys()]
        rest = [part for part in expression.args if part not in fixed]
        return all(never_negative(part, constants) for part in [expression.func(*fixed), *rest])
    return isinstance(expression, nodes.Minimum) and all(never_negative(part, constants) for part in expression.args)
