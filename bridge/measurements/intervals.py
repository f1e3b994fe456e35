"""Confidence intervals for time means.

Replicates are independent however correlated each is in time, so their time means give a Student interval. With one
run only, the slowest cosine components of the series play the part of replicates.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
from scipy import fft, special

CONFIDENCE = 0.95
_MOST_COMPONENTS = 8


@dataclass(frozen=True)
class Uncertainty:
    """The variance of an estimate, and the degrees of freedom with which that variance was itself estimated."""

    variance: float
    freedom: float = math.inf

    def __add__(self, other: Uncertainty) -> Uncertainty:
        """Return the uncertainty of a sum or difference of independent estimates, by Welch's approximation."""
        total = self.variance + other.variance
        if not 0 < total < math.inf:
            return Uncertainty(total)
        inverse_freedom = sum((part.variance / total) ** 2 / part.freedom for part in (self, other))
        return Uncertainty(total, 1 / inverse_freedom if inverse_freedom else math.inf)

    @property
    def half_width(self) -> float:
        """Half the width of the 95% interval."""
        return self.half_width_at(CONFIDENCE)

    def half_width_at(self, confidence: float) -> float:
        """Return half the width of Student's interval at a confidence level between 0 and 1."""
        return math.sqrt(self.variance) * float(special.stdtrit(min(self.freedom, 1e9), (1 + confidence) / 2))


def time_mean(series: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Average a series over its last axis, which is time, by the trapezoid rule.

    Times at which the series is undefined are left out. The mean is nan if it is never defined.
    """
    weights = np.convolve(np.diff(times), [1, 1]) if len(times) > 1 else np.ones(1)
    defined = np.isfinite(series)
    with np.errstate(invalid="ignore"):
        return (np.where(defined, series, 0) * weights).sum(axis=-1) / (defined * weights).sum(axis=-1)


def across_replicates(values: np.ndarray) -> Uncertainty:
    """Return the uncertainty of the mean of independent values. It is infinite for fewer than two."""
    if len(values) < 2:
        return Uncertainty(math.inf)
    return Uncertainty(float(np.var(values, ddof=1)) / len(values), len(values) - 1)


def probability_interval(count: int, total: int, confidence: float = CONFIDENCE) -> tuple[float, float]:
    """Return Clopper and Pearson's exact interval for the chance of what happened in `count` of `total` trials."""
    tail = (1 - confidence) / 2
    low = special.betaincinv(count, total - count + 1, tail) if count else 0.0
    high = special.betaincinv(count + 1, total - count, 1 - tail) if count < total else 1.0
    return float(low), float(high)


def pooled_fields(values: Mapping[str, Sequence[float | None]]) -> dict[str, Any]:
    """Average measures over replicates, given each measure's values with None where a replicate has none.

    Returns:
        Each measure's mean by its name, or None if no replicate has it. Under `intervals` is a 95% interval for each
        measure that two or more replicates have. If no value is negative, the measure is taken to be one that cannot
        be, and its interval stops at 0.
    """
    found: dict[str, Any] = {"intervals": {}}
    for name, given in values.items():
        kept = np.array([value for value in given if value is not None])
        found[name] = mean = float(kept.mean()) if len(kept) else None
        if mean is not None and len(kept) > 1:
            half = across_replicates(kept).half_width
            found["intervals"][name] = (max(mean - half, 0.0 if kept.min() >= 0 else -math.inf), mean + half)
    return found


def with_intervals_beside(record: Any) -> dict[str, Any]:
    """Turn a dataclass into a dictionary for JSON, with each of its `intervals` under the key `NAME_interval`."""
    fields = asdict(record)
    return fields | {f"{name}_interval": interval for name, interval in fields.pop("intervals").items()}


def within_series(series: np.ndarray) -> Uncertainty:
    """Return the uncertainty of the mean of one autocorrelated series, from its slowest cosine components.

    The longer its correlation time, the fewer components are used.
    """
    series = series[np.isfinite(series)]
    count = len(series)
    if count < 4:
        return Uncertainty(math.inf)
    centred = series - series.mean()
    if not np.abs(centred).max() > 1e-150:
        return Uncertainty(0.0)
    covariance = fft.irfft(np.abs(fft.rfft(centred, 2 * count)) ** 2)[:count]
    correlation_time = 2 * covariance[: np.argmax(covariance <= 0)].sum() / covariance[0] - 1
    components = int(np.clip(count / max(correlation_time, 1) / 4, 2, _MOST_COMPONENTS))
    return Uncertainty(float(np.mean(fft.dct(centred, norm="ortho")[1 : components + 1] ** 2)) / count, components)


def mean_of(series: np.ndarray, times: np.ndarray) -> tuple[float, Uncertainty]:
    """Return the mean of series[replicate, time] over replicates and times, and the uncertainty of that mean.

    Replicates in which the series is never defined are left out.
    """
    means = time_mean(series, times)
    defined = np.isfinite(means)
    if not defined.any():
        return math.nan, Uncertainty(math.inf)
    spread = across_replicates(means[defined]) if defined.sum() > 1 else within_series(series[defined][0])
    return float(means[defined].mean()), spread
