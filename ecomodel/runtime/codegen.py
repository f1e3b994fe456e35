"""Translates expression trees into numba source.

Whatever depends on parameters alone becomes a run-time coefficient, and whatever depends on place but not on time or
densities becomes a precomputed map. So the source depends on a model's structure only, and no name or number that a
user wrote appears in it.
"""

from __future__ import annotations

from collections.abc import Callable

import sympy as sp

from ecomodel.expressions import Values, evaluate, names_in
from ecomodel.expressions import symbols as nodes
from ecomodel.habitat.structure import without_numbers

Reader = Callable[[sp.Expr], str]
_SCALAR_NAMES = {"abs": "abs", "minimum": "min", "maximum": "max"}


class Translator:
    """Turns expressions into code, and collects the coefficients that the code needs.

    Attributes:
        constants: The values of the parameters.
        axes: The names of the coordinates.
        coefficients: The values of c0, c1, … in the code that has been written so far.
    """

    def __init__(self, constants: Values, axes: tuple[str, ...]) -> None:
        self.constants = constants
        self.axes = axes
        self.coefficients: list[float] = []
        self._known: dict[sp.Expr, str] = {}

    def coefficient(self, value: float) -> str:
        """Add a run-time coefficient with this value, and return its name in the code."""
        self.coefficients.append(float(value))
        return f"c{len(self.coefficients) - 1}"

    def is_constant(self, expression: sp.Expr) -> bool:
        """Say whether an expression depends on the parameters alone."""
        return names_in(expression) <= self.constants.keys()

    def is_uniform(self, expression: sp.Expr) -> bool:
        """Say whether an expression is the same everywhere, though it may change with time."""
        return names_in(expression) <= {"t", *self.constants}

    def _is_map(self, expression: sp.Expr) -> bool:
        return names_in(expression) <= {*self.axes, *self.constants}

    def code(self, node: sp.Expr, read: Reader) -> str:
        """Return the code for an expression.

        `read` must return the code for a map, and for any symbol that is not a parameter, a coordinate or t.
        """
        if self.is_constant(node):
            if node not in self._known or node.is_Float:  # equal literals get separate coefficients
                self._known[node] = self.coefficient(evaluate(node, self.constants))
            return self._known[node]
        if self._is_map(node):
            return read(node)
        if node.is_Symbol:
            return "t" if node == nodes.TIME else read(node)
        if node.is_Add or node.is_Mul:
            return self._sum_or_product(node, read)
        if node.is_Pow:
            return self._power(node, read)
        parts = [self.code(child, read) for child in node.args]
        if isinstance(node, nodes.Comparison):
            return f"(1.0 if {parts[0]} {node.operator} {parts[1]} else 0.0)"
        if isinstance(node, nodes.Where):
            return f"({parts[1]} if {parts[0]} != 0.0 else {parts[2]})"
        name = nodes.NUMPY_NAMES[node.func]
        return f"{_SCALAR_NAMES.get(name, 'np.' + name)}({', '.join(parts)})"

    def _sum_or_product(self, node: sp.Expr, read: Reader) -> str:
        fixed = [child for child in node.args if self._is_map(child)]
        # sympy's order of terms depends on their numbers. This order does not, so a new number gives the same source.
        rest = sorted((child for child in node.args if child not in fixed), key=without_numbers)
        parts = [node.func(*fixed), *rest] if fixed else rest
        return f"({(' + ' if node.is_Add else ' * ').join(self.code(part, read) for part in parts)})"

    def _power(self, node: sp.Expr, read: Reader) -> str:
        base, exponent = self.code(node.base, read), node.exp
        if exponent.is_Integer:
            power = base if abs(exponent) == 1 else f"{base} ** {abs(exponent)}"
            return f"({power})" if exponent > 0 else f"(1.0 / {power})"
        if exponent in (sp.S.Half, -sp.S.Half):
            return f"np.sqrt({base})" if exponent > 0 else f"(1.0 / np.sqrt({base}))"
        return f"({base} ** {self.code(exponent, read)})"
