"""How much memory a run may take."""

from __future__ import annotations

import psutil

from ecomodel.errors import ScenarioError

MEMORY_SHARE = 0.75


def memory_budget() -> float:
    """The number of bytes that one run may use."""
    return MEMORY_SHARE * psutil.virtual_memory().total


def require_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse a request for `needed` bytes that is past the budget. The message names `what` asked, and the `remedy`."""
    if needed > memory_budget():
        raise ScenarioError(
            f"{what} would need {needed / 1e9:,.1f} GB of memory; the limit is {memory_budget() / 1e9:.1f} GB "
            f"({MEMORY_SHARE:.0%} of this machine's). {remedy}"
        )
