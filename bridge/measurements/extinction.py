"""How often, and how soon, populations of individuals die out."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bridge.measurements.intervals import CONFIDENCE, across_replicates
from bridge.measurements.results import Result

Interval = tuple[float, float]
_TAIL = (1 - CONFIDENCE) / 2


@dataclasses.dataclass(frozen=True)
class Extinction:
    """`probability` is that of being extinct at the end of the run, with Clopper and Pearson's exact interval.

    `median_time` counts survivors as outlasting the run, so it, or an end of its interval, is inf when too few died
    out. `mean_time` is the mean among those that did. Times are known to within half of `time.save_every`.
    """

    replicates: int
    extinct: int
    probability: float
    probability_interval: Interval
    median_time: float
    median_time_interval: Interval
    mean_time: float | None
    mean_time_interval: Interval | None

    def to_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


def measure_extinction(result: xr.Dataset) -> dict[str, Extinction]:
    """For each species that is made of individuals."""
    return extinctions(Result(result))


def extinctions(result: Result) -> dict[str, Extinction]:
    found = {}
    for name in result.individuals:
        alive = np.atleast_2d(result.dataset["individuals"].sel(species=name).transpose(..., "time").values) > 0
        last = np.where(alive.any(axis=1), alive.shape[1] - 1 - np.argmax(alive[:, ::-1], axis=1), -1)
        before, after = np.r_[result.times[0], result.times[:-1], np.inf], np.r_[result.times, np.inf]
        found[name] = _from_times(np.sort(before[last + 1]), np.sort(after[last + 1]))
    return found


def _from_times(before: np.ndarray, after: np.ndarray) -> Extinction:
    """From the saved times on either side of each replicate's extinction, in order; inf for a survivor."""
    times = (before + after) / 2
    total, ended = len(times), times[np.isfinite(times)]
    count = len(ended)
    low = special.betaincinv(count, total - count + 1, _TAIL) if count else 0.0
    high = special.betaincinv(count + 1, total - count, 1 - _TAIL) if count < total else 1.0
    # The median lies between two order statistics, chosen by the binomial distribution.
    rank = int((special.bdtr(np.arange(total), total, 0.5) <= _TAIL).sum())
    mean, half = (float(ended.mean()), across_replicates(ended).half_width) if count else (None, 0.0)
    return Extinction(
        total,
        count,
        count / total,
        (float(low), float(high)),
        float(np.median(times)),
        (float(before[rank - 1]), float(after[-rank])) if rank else (0.0, np.inf),
        mean,
        None if mean is None else (max(mean - half, 0.0), mean + half),
    )
