"""How large a run may be. Each limit is checked before the memory is asked for."""

from __future__ import annotations

import psutil

from ecomodel.errors import ScenarioError

MAX_CELLS = 20_000_000
MAX_INDIVIDUALS = 100_000_000
MAX_SAVES = 1_000_000
MAX_REPLICATES = 100_000
MAX_STEPS = 1_000_000_000
MEMORY_SHARE = 0.75


def memory_budget() -> float:
    return MEMORY_SHARE * psutil.virtual_memory().total


def require_memory(needed: float, what: str, remedy: str) -> None:
    if needed > memory_budget():
        raise ScenarioError(
            f"{what} would need {needed / 1e9:,.1f} GB of memory; the limit is {memory_budget() / 1e9:.1f} GB "
            f"({MEMORY_SHARE:.0%} of this machine's). {remedy}"
        )
