"""The equivalence test: a statistic's difference, with its interval, against a tolerance."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterable
from typing import Any

from bridge.measurements.statistics import STATISTICS

AGREE, DIFFER, UNDECIDED = "agree", "differ", "undecided"
_LABELS = {key: statistic.label for key, statistic in STATISTICS.items()} | {
    "front_speed": "front speed of",
    "swing": "swings in time of",
    "other_pattern": "chance of another pattern of",
    "extinction": "chance of extinction of",
}
_UNSEEN = 5e-4  # A share below this is printed as 0.0%.


@dataclasses.dataclass(frozen=True)
class Difference:
    """The test of one statistic of one species or feeding entry.

    Attributes:
        statistic: Its key: "mean", "sd", "size", "size_sd", "birth_rate", "Q", "front_speed", "swing",
            "other_pattern" or "extinction".
        subject: The species' name, or "PREDATOR on PREY" for a feeding entry.
        continuum: The PDE's value.
        agents: The individuals' value.
        difference: The individuals' value minus the PDE's, as a share of the PDE's value. For `sd` and `swing` it is a
            share of the PDE's mean density, and for `size_sd` of its mean size. For `extinction` and `other_pattern`
            it is a difference of probabilities. For a species that dies out in the PDE, it is scaled so that a
            negligible density, such as one individual, equals the tolerance.
        interval: The confidence interval of `difference`.
        verdict: "agree", "differ" or "undecided".
        window_share: The share of the difference's variance that comes from averaging the PDE over a finite time.
        grid_error: The error of the PDE's value that a second grid shows, in the unit of `difference`.
        grid_limited: Whether it is undecided because of that grid's errors.
        disturbed_range: The least and the greatest value of the PDE from disturbed starts, if those were tried and the
            two lie further apart than the tolerance.
    """

    statistic: str
    subject: str
    continuum: float
    agents: float
    difference: float
    interval: tuple[float, float]
    verdict: str
    window_share: float = 0.0
    grid_error: float = 0.0
    grid_limited: bool = False
    disturbed_range: tuple[float, float] | None = None

    @property
    def label(self) -> str:
        """The statistic and its subject in words, such as "mean density of N"."""
        return f"{_LABELS[self.statistic]} {self.subject}"

    @property
    def difference_text(self) -> str:
        """The difference as a percentage."""
        return percentage(self.difference)

    @property
    def interval_text(self) -> str:
        """The interval as percentages, or in words if it is too narrow for those."""
        widest = max(map(abs, self.interval))
        if widest < _UNSEEN:
            return "exact" if widest < 1e-9 else f"within {_UNSEEN:.2%}"
        if self.interval[1] == float("inf"):
            return "not known"
        low, high = map(percentage, self.interval)
        return f"{low} ± under {2 * _UNSEEN:.1%}" if low == high else f"{low} to {high}"

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes for JSON, without `window_share` and with `interval` as `difference_interval`."""
        fields = dataclasses.asdict(self)
        fields["difference_interval"] = fields.pop("interval")
        return {key: value for key, value in fields.items() if key != "window_share"}


def percentage(share: float) -> str:
    """Write a share as a percentage, with its sign unless it rounds to 0."""
    return "0.0%" if abs(share) < _UNSEEN else f"{share:+.1%}"


def verdict_of(low: float, high: float, tolerance: float) -> str:
    """Say whether an interval lies wholly within the tolerance, wholly outside it, or neither."""
    if low > tolerance or high < -tolerance:
        return DIFFER
    return AGREE if -tolerance <= low and high <= tolerance else UNDECIDED


def overall(differences: Iterable[Difference]) -> str:
    """Combine the verdicts: "differ" if any statistic differs, else "undecided" if any is so, else "agree"."""
    verdicts = {difference.verdict for difference in differences}
    return DIFFER if DIFFER in verdicts else UNDECIDED if UNDECIDED in verdicts else AGREE
