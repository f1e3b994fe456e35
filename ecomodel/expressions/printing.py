"""Expression trees as text for people, in a form that the parser reads back."""

from __future__ import annotations

import sympy as sp
from sympy.printing.str import StrPrinter

from ecomodel.expressions import symbols as nodes

_SPELLING = {nodes.Minimum: "min", nodes.Maximum: "max", nodes.Where: "where", nodes.Magnitude: "abs", sp.Abs: "abs"}
_SPELLING |= {nodes.Floor: "floor", nodes.Modulo: "mod"}


class _Printer(StrPrinter):
    def _print_Float(self, number: sp.Float) -> str:
        return f"{float(number):.12g}"

    def _print_Symbol(self, leaf: sp.Symbol) -> str:
        return leaf.name[1:-1] if leaf.name.startswith(nodes.NEAR_PREFIX) else leaf.name

    def _print_Exp1(self, number: sp.Expr) -> str:
        return "exp(1)"

    def _print_Function(self, call: sp.Function) -> str:
        if isinstance(call, nodes.MapValue):
            return call.label
        parts = [self._print(argument) for argument in call.args]
        if isinstance(call, nodes.Comparison):
            return f"({parts[0]} {call.operator} {parts[1]})"
        return f"{_SPELLING.get(call.func, call.func.__name__)}({', '.join(parts)})"


def readable(expression: sp.Expr) -> str:
    """A formula as text, with · for products and ^ for powers."""
    return _Printer().doprint(expression).replace("**", "^").replace("*", "·").replace(" - ", " − ")


def as_factor(formula: sp.Expr, species: str = "") -> str:
    """A formula as text that can stand in a product. Any `fitness` in it is marked as that of the `species`."""
    text = readable(formula.xreplace({nodes.FITNESS: nodes.symbol(f"fitness[{species}]")}))
    return f"({text})" if formula.is_Add or text.startswith("-") or "/" in text else text


def as_gradient(strength: sp.Expr, toward: sp.Expr, species: str) -> str:
    """The text for strength·∇(toward), as one `species` senses it."""
    cue = as_factor(toward, species)
    return f"{as_factor(strength)}·∇{cue if toward.is_Atom or cue.startswith('(') else f'({cue})'}"
