"""A system from the literature, and the checklist on which each of its studies writes what it finds."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from matplotlib.figure import Figure

from bridge.measurements.ladder import Estimate
from experiments.figures.style import png
from experiments.reproduction.checks import Check, Expected, Measured, SecondMethod

PDE, LINEAR, WAVES = "PDE", "linear theory", "wave theory"
_PRECISION = 1e-6  # as a share: searches for a peak or a root stop a digit further on


@dataclass
class Checklist:
    """`quick` asks for the smaller sizes."""

    quick: bool
    checks: list[Check] = field(default_factory=list)
    figures: list[tuple[bytes, str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    seconds: float = 0.0

    def check(
        self,
        name: str,
        expected: Expected,
        measured: Measured | float | str | None,
        method: str = PDE,
        *,
        agents: Estimate | str | None = None,
        note: str = "",
        second: SecondMethod | None = None,
    ) -> None:
        """A plain number is taken to be good to six digits, and None means that there was nothing to measure."""
        if not isinstance(measured, Measured | str):
            value = math.nan if measured is None else float(measured)
            measured = Measured(value, _PRECISION * abs(value), "numerics")
        if isinstance(measured, Measured) and not math.isfinite(measured.value):
            measured = "not found"
        self.checks.append(Check(name, expected, measured, method, agents, note, second=second))

    def show(self, figure: Figure, caption: str) -> None:
        self.figures.append((png(figure), caption))

    def fail(self, name: str, reason: str) -> None:
        self.checks.append(Check(name, Expected("a result", "a result", "", 0.0), "failed", "", reason=reason))


Study = Callable[[Checklist], None]


@dataclass(frozen=True)
class System:
    """Each study is a function at the top of its module. They run side by side, and fail one by one."""

    title: str
    paper: str
    studies: Sequence[Study]
    misprints: Sequence[str] = ()
