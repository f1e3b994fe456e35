"""One expected value, what was measured for it, and whether it holds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from bridge.measurements.ladder import Estimate

PRINTED, REFERENCE = "P", "R"
AGENTS_TOLERANCE = 0.05  # as a share, like that of `compare`: finitely many individuals are not the limit


class Expected(NamedTuple):
    """`rounding` is how far the true value may lie from one that was written as `text`."""

    value: float | str
    text: str
    source: str
    rounding: float


def printed(text: str, *, exact: bool = False) -> Expected:
    """What a paper gives: a number with the digits that it shows, or the name of a class.

    An `exact` number follows from a formula, so it is held to six decimals however few it is written with.
    """
    return _expected(text, PRINTED, exact)


def reference(text: str, *, exact: bool = False) -> Expected:
    """Likewise, for what separate solvers gave."""
    return _expected(text, REFERENCE, exact)


def _expected(text: str, source: str, exact: bool) -> Expected:
    if text[0].isalpha():
        return Expected(text, text, source, 0.0)
    last_place = -6 if exact else int(Decimal(text).as_tuple().exponent)
    return Expected(float(text), text, source, 0.5 * 10.0**last_place)


class Measured(NamedTuple):
    """A number with a known error, and where that comes from."""

    value: float
    error: float
    cause: str


@dataclass(frozen=True)
class Check:
    """`holds` is about the PDE or its theory, whichever `method` names. The individuals have a verdict of their own."""

    name: str
    expected: Expected
    measured: Measured | str
    method: str
    agents: Estimate | str | None = None
    note: str = ""
    reason: str = ""  # why nothing was measured

    @property
    def tolerance(self) -> float | None:
        if isinstance(self.expected.value, str):
            return None
        return self.expected.rounding + (self.measured.error if isinstance(self.measured, Measured) else 0.0)

    @property
    def holds(self) -> bool:
        if isinstance(self.measured, str) or isinstance(self.expected.value, str):
            return self.measured == self.expected.value
        return bool(abs(self.measured.value - self.expected.value) <= (self.tolerance or 0.0) < math.inf)

    @property
    def agents_verdict(self) -> str | None:
        """Whether their interval lies within the tolerance of the expected value, outside it, or across its edge."""
        if self.agents is None:
            return None
        if isinstance(self.agents, str) or isinstance(self.expected.value, str):
            return "agree" if self.agents == self.expected.value else "differ"
        reach = self.expected.rounding + AGENTS_TOLERANCE * abs(self.expected.value)
        low, high = (end - self.expected.value for end in self.agents.interval)
        if -reach <= low and high <= reach:
            return "agree"
        return "differ" if low > reach or high < -reach else "undecided"

    def to_dict(self) -> dict[str, Any]:
        measured, agents = self.measured, self.agents
        causes = ["digits", measured.cause] if isinstance(measured, Measured) else ["digits"]
        return {
            "name": self.name,
            "expected": self.expected.value,
            "measured": measured.value if isinstance(measured, Measured) else measured,
            "holds": self.holds,
            "source": self.expected.source or None,
            "method": self.method or None,
            "tolerance": self.tolerance,
            "tolerance_from": None if self.tolerance is None else ", ".join(causes),
            "agents": agents.value if isinstance(agents, Estimate) else agents,
            "agents_interval": agents.interval if isinstance(agents, Estimate) else None,
            "agents_verdict": self.agents_verdict,
            "agents_hold": {"agree": True, "differ": False}.get(self.agents_verdict or ""),
            "note": self.note or None,
            "reason": self.reason or None,
        }
