"""One expected value, what was measured for it, and whether it holds."""

from __future__ import annotations

import math
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, NamedTuple

from bridge.measurements.ladder import Estimate

PRINTED, REFERENCE = "P", "R"
AGENTS_TOLERANCE = 0.05  # as a share, like that of `compare`: finitely many individuals are not the limit
_NO_FINDING = ("not found", "failed", "unresolved")
GRID_ALLOWANCE = 0.0025  # the most that our own grid error may add to a tolerance, as a share of the expected value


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
    """A number with its known errors.

    Attributes:
        value: The number.
        error: Its error from any source but the grid.
        cause: Where its errors come from.
        grid_gap: How far it moved when the grid was refined.
    """

    value: float
    error: float
    cause: str
    grid_gap: float = 0.0


class SecondMethod(NamedTuple):
    """The same quantity, as it was measured by a `method` that is independent of the first."""

    measured: Measured | str
    method: str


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
    second: SecondMethod | None = None

    @property
    def tolerance(self) -> float | None:
        if isinstance(self.expected.value, str):
            return None
        if not isinstance(self.measured, Measured):
            return self.expected.rounding
        allowance = min(self.measured.grid_gap, GRID_ALLOWANCE * abs(self.expected.value))
        return self.expected.rounding + self.measured.error + allowance

    @property
    def holds(self) -> bool:
        if isinstance(self.measured, str) or isinstance(self.expected.value, str):
            return self.measured == self.expected.value
        return bool(abs(self.measured.value - self.expected.value) <= (self.tolerance or 0.0) < math.inf)

    @property
    def refuted(self) -> bool:
        """Whether two independent methods agree with each other, and both rule out the expected value.

        Here every error counts in full. They agree if they are three times as close to each other as to that value.
        """
        if self.holds or self.second is None:
            return False
        first, second, expected = self.measured, self.second.measured, self.expected.value
        if isinstance(first, str) or isinstance(second, str) or isinstance(expected, str):
            return isinstance(expected, str) and first == second and first not in _NO_FINDING
        gaps = [abs(one.value - expected) for one in (first, second)]
        reaches = [self.expected.rounding + one.error + one.grid_gap for one in (first, second)]
        return bool(gaps[0] > reaches[0] and gaps[1] > reaches[1] and 3 * abs(first.value - second.value) < min(gaps))

    @property
    def verdict(self) -> str:
        """It "holds", is "refuted", or else is "missed": the fault may then be ours."""
        return "holds" if self.holds else "refuted" if self.refuted else "missed"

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
        second = self.second.measured if self.second else None
        return {
            "name": self.name,
            "expected": self.expected.value,
            "measured": measured.value if isinstance(measured, Measured) else measured,
            "holds": self.holds,
            "verdict": self.verdict,
            "second_measured": second.value if isinstance(second, Measured) else second,
            "second_method": self.second.method if self.second else None,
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
