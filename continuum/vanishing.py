"""Formulas that are exactly 0 where a density that drives them is 0.

Rates see each density raised to TINY_DENSITY, so that ratios stay finite. That must not reach an amount that is
reported, or that seeds another species.
"""

from __future__ import annotations

from collections.abc import Collection

import sympy as sp

from ecomodel.expressions import Values, evaluate, names_in, symbol

EXACT = "<exact>"  # Marks a density in a formula that is read as it is, and not raised to the least density.


def vanishing(node: sp.Expr, densities: Collection[str], constants: Values) -> sp.Expr:
    """Mark each of the `densities` in a formula as exact, except where it is divided by or has its logarithm taken."""
    if node.is_Symbol:
        return symbol(EXACT + node.name) if node.name in densities else node
    if node.is_Pow and (not names_in(node.exp) <= constants.keys() or evaluate(node.exp, constants) <= 0):
        return node
    if names_in(node).isdisjoint(densities) or isinstance(node, sp.log):
        return node
    return node.func(*(vanishing(child, densities, constants) for child in node.args))
