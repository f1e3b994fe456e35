"""The leaves and the non-smooth nodes of an expression tree.

sympy's own Min, Max and Piecewise try to prove things about their arguments, which is slow and can grow without
bound. These stand-ins only know their derivatives.
"""

from __future__ import annotations

import functools
from typing import Any

import sympy as sp

AXES = ("x", "y", "z")


def symbol(name: str) -> sp.Symbol:
    """The one symbol of that name. Names made by the library are wrapped in <>, which no user's name can be."""
    return sp.Symbol(name, real=True)


NEAR_PREFIX = "<near("


def near_symbol(species: str, kernel: str, *, own: bool = False) -> sp.Symbol:
    """The symbol that stands for near(species, kernel) in a formula.

    The species' `own` formulas have another one that prints the same, since an individual does not count itself.
    """
    return symbol(f"{NEAR_PREFIX}{species}, {kernel}){']' if own else '>'}")


TIME = symbol("t")
FITNESS = symbol("fitness")


def names_in(*expressions: sp.Expr) -> set[str]:
    """The names of all the symbols in these expressions."""
    return set().union(*map(_names_of, expressions))


@functools.lru_cache(maxsize=16384)
def _names_of(expression: sp.Expr) -> frozenset[str]:
    return frozenset(leaf.name for leaf in expression.free_symbols)


class Comparison(sp.Function):
    """1 where `args[0] operator args[1]` holds, and 0 elsewhere."""

    operator: str

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


class Less(Comparison):
    operator = "<"


class LessOrEqual(Comparison):
    operator = "<="


class Equal(Comparison):
    operator = "=="


class Unequal(Comparison):
    operator = "!="


class Where(sp.Function):
    """The second argument where the first is not 0, and the third elsewhere."""

    @classmethod
    def eval(cls, condition: sp.Expr, chosen: sp.Expr, otherwise: sp.Expr) -> sp.Expr | None:
        return chosen if chosen == otherwise else None

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        condition, chosen, otherwise = self.args
        return Where(condition, chosen.diff(variable), otherwise.diff(variable))


class Minimum(sp.Function):
    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        first, second = self.args
        return Where(LessOrEqual(first, second), first.diff(variable), second.diff(variable))


class Maximum(sp.Function):
    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        first, second = self.args
        return Where(LessOrEqual(second, first), first.diff(variable), second.diff(variable))


class Magnitude(sp.Function):
    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        (inner,) = self.args
        return (Less(0, inner) - Less(inner, 0)) * inner.diff(variable)


class Floor(sp.Function):
    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


class Modulo(sp.Function):
    """What is left of the first argument after whole multiples of the second. It has the sign of the second."""

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        value, period = self.args
        return value.diff(variable) - Floor(value / period) * period.diff(variable)


class MapValue(sp.Function):
    """A raster's value at the place (x, y). Each raster has a subclass, which holds it under its `label`.

    Since its arguments are the coordinates, a formula that uses a map counts as varying in place like any other.
    """

    label: str
    raster: Any

    def _eval_derivative(self, variable: sp.Symbol) -> sp.Expr:
        return sp.S.Zero


def names_outside_maps(expression: sp.Expr) -> set[str]:
    """The names in an expression, leaving out the coordinates at which it reads a map."""
    if isinstance(expression, MapValue):
        return set()
    return {expression.name} if expression.is_Symbol else set().union(*map(names_outside_maps, expression.args))


# sympy rewrites sqrt(u**2) as its own Abs, whose derivative is sign: both can turn up in a tree.
NUMPY_NAMES = {
    sp.exp: "exp",
    sp.log: "log",
    sp.sin: "sin",
    sp.cos: "cos",
    sp.tanh: "tanh",
    sp.Abs: "abs",
    sp.sign: "sign",
    Magnitude: "abs",
    Minimum: "minimum",
    Maximum: "maximum",
    Floor: "floor",
    Modulo: "mod",
}
