"""An order for the terms of a formula that does not depend on its numbers, so that compiled code can be reused."""

from __future__ import annotations

import sympy as sp


def without_numbers(expression: sp.Expr) -> str:
    """Return a key for sorting that describes an expression's structure and ignores its numbers."""
    if expression.is_Atom:
        return "" if expression.is_Number else str(expression)
    parts = [without_numbers(child) for child in expression.args]
    return f"{expression.func.__name__}({','.join(sorted(parts))})"
