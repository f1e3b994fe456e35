"""How often, and how soon, populations of individuals die out."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np
import xarray as xr
from scipy import special

from bridge.measurements.intervals import CONFIDENCE, across_replicates, probability_interval
from bridge.measurements.results import Result

Interval = tuple[float, float]
_TAIL = (1 - CONFIDENCE) / 2


@dataclasses.dataclass(frozen=True)
class Extinction:
    """How often and how soon one species died out, over the replicates of a simulation.

    Times of extinction are known to within half of `time.save_every`. All intervals are 95% intervals.

    Attributes:
        replicates: The number of replicates.
        extinct: The number of them in which the species was extinct at the end of the run.
        probability: The estimated probability of being extinct at the end of the run.
        probability_interval: Clopper and Pearson's exact interval for that probability.
        median_time: The median time of extinction. Survivors count as outlasting the run, so it is inf when too few
            replicates died out.
        median_time_interval: The interval for the median. For the same reason, an end of it may be inf.
        mean_time: The mean time of extinction among the replicates that died out, or None if none did.
        mean_time_interval: The interval for that mean, or None if no replicate died out.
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
        """Return the attributes as a dictionary, for JSON."""
        return dataclasses.asdict(self)


def measure_extinction(result: xr.Dataset) -> dict[str, Extinction]:
    """Measure how often and how soon each species of individuals died out.

    Args:
        result: A result of `simulate`, `from_mesa` or `from_table`.

    Returns:
        An `Extinction` for each species that is made of individuals, by name. A result of the PDE has no such species.

    Raises:
        ScenarioError: If the result is not complete.
    """
    return extinctions(Result(result))


def extinctions(result: Result) -> dict[str, Extinction]:
    """Do the work of `measure_extinction` on a result that is already wrapped in a `Result`."""
    found = {}
    for name in result.individuals:
        alive = np.atleast_2d(result.dataset["individuals"].sel(species=name).transpose(..., "time").values) > 0
        last = np.where(alive.any(axis=1), alive.shape[1] - 1 - np.argmax(alive[:, ::-1], axis=1), -1)
        before, after = np.r_[result.times[0], result.times[:-1], np.inf], np.r_[result.times, np.inf]
        found[name] = _from_times(np.sort(before[last + 1]), np.sort(after[last + 1]))
    return found


def _from_times(before: np.ndarray, after: np.ndarray) -> Extinction:
    """Estimate the extinction statistics from the saved times just before and just after each extinction.

    Both arrays are sorted, and hold inf for a replicate that survived.
    """
    times = (before + after) / 2
    total, ended = len(times), times[np.isfinite(times)]
    count = len(ended)
    # The median lies between two order statistics, chosen by the binomial distribution.
    rank = int((special.bdtr(np.arange(total), total, 0.5) <= _TAIL).sum())
    mean, half = (float(ended.mean()), across_replicates(ended).half_width) if count else (None, 0.0)
    return Extinction(
        total,
        count,
        count / total,
        probability_interval(count, total),
        float(np.median(times)),
        (float(before[rank - 1]), float(after[-rank])) if rank else (0.0, np.inf),
        mean,
        None if mean is None else (max(mean - half, 0.0), mean + half),
    )
