"""Feeding trials that are known only by each treatment's mean, its number of replicates and perhaps its spread.

Poisson and binomial likelihoods depend on a treatment's counts only through their total, apart from a constant. So the
means give the same estimates, profile intervals and differences in AICc as the trials themselves.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import optimize, special

from bridge.trophic.observations import Trials

_MOST_COUNTS = 24  # about this many different counts stand in for the trials of one treatment


def trials_from_means(rows: np.ndarray, replaced: bool, overdispersed: bool, counted: bool) -> Trials:
    """Turn treatments into observations that can be fitted.

    If every treatment has a spread, its trials are stood in for by whole counts, weighted so as to have its mean and
    variance. Otherwise only the treatments' totals are known.

    Args:
        rows: An array with a row for each treatment, and the columns prey, predators, time, mean number eaten, number
            of replicates, and standard deviation (nan if it is unknown).
        replaced: Whether eaten prey were replaced.
        overdispersed: Whether to fit a parameter for extra variance.
        counted: Whether the predators are a count rather than a density.
    """
    conditions, replicates = rows[:, :3], rows[:, 4]
    means = _unrounded(rows[:, 3], replicates)
    totals = Trials(np.c_[conditions, means * replicates], replaced, overdispersed, counted, pooled=replicates)
    if not spread_is_known(rows):
        return totals
    stand_ins, weights = [], []
    for condition, mean, n, deviation in zip(conditions, means, replicates, np.nan_to_num(rows[:, 5]), strict=True):
        counts, shares = _likely_counts(mean, deviation**2 * (n - 1) / n, n, math.inf if replaced else condition[0])
        stand_ins.append(np.c_[np.tile(condition, (len(counts), 1)), counts])
        weights.append(n * shares)
    trials = Trials(np.concatenate(stand_ins), replaced, overdispersed, counted, weights=np.concatenate(weights))
    trials.totals = totals
    return trials


def spread_is_known(rows: np.ndarray) -> bool:
    """Say whether every treatment of more than one trial has a standard deviation."""
    return not (np.isnan(rows[:, 5]) & (rows[:, 4] > 1)).any()


def _unrounded(means: np.ndarray, replicates: np.ndarray) -> np.ndarray:
    """Undo the rounding of means where a whole total explains it: 4.33 for three trials was 13/3."""
    digits = next((digits for digits in range(9) if np.allclose(means.round(digits), means, 0, 1e-11)), 9)
    exact = np.round(means * replicates) / replicates
    return np.where(np.abs(exact - means) <= 0.501 * 10.0**-digits, exact, means)


def _likely_counts(mean: float, variance: float, trials: float, most: float) -> tuple[np.ndarray, np.ndarray]:
    """Return whole counts from 0 to `most`, and the share of the trials at each, that have this mean and variance.

    Of all such distributions it is the one of greatest entropy, which assumes the least. The mean is met exactly. A
    variance that whole counts cannot have, as rounding may leave it, is moved to the nearest that they can.
    """
    reach = math.sqrt(variance * min(trials - 1, 25))  # no one of n values lies over √(n − 1) deviations from the mean
    low, high = max(math.floor(mean - reach + 1e-9), 0), min(math.ceil(mean + reach - 1e-9), most)
    beside = [math.floor(mean), math.ceil(mean)]
    step = max(math.ceil((high - low) / _MOST_COUNTS), 1)
    counts = np.unique(np.r_[np.arange(low, high, step), high, beside]).astype(float)
    least, greatest = (mean - beside[0]) * (beside[1] - mean), (mean - counts[0]) * (counts[-1] - mean)
    if not least + 1e-9 < variance < greatest - 1e-9:
        counts = np.unique(beside if variance <= least + 1e-9 else counts[[0, -1]]).astype(float)
        upper = (mean - counts[0]) / (counts[-1] - counts[0]) if len(counts) > 1 else 0.0
        return counts, np.array([1 - upper, upper])[: len(counts)]
    z = (counts - mean) / math.sqrt(variance)
    moments, widths = np.array([z, z**2 - 1]), np.gradient(counts)

    def dual(tilt: np.ndarray) -> tuple[float, np.ndarray]:
        logs = tilt @ moments + np.log(widths)
        return special.logsumexp(logs), moments @ special.softmax(logs)

    tilt = optimize.minimize(dual, [0.0, 0.0], jac=True, method="BFGS", options={"gtol": 1e-8}).x
    shares = special.softmax(tilt @ moments + np.log(widths))
    shares *= 1 - (shares @ z) * (z - shares @ z) / (shares @ z**2 - (shares @ z) ** 2)  # the last digits of the mean
    return counts[shares > 0], shares[shares > 0]
