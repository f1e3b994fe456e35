"""Tells a wave from chaos. Both look alike one period later, but only a wave still does after many."""

from __future__ import annotations

import numpy as np
from scipy import fft

_PLACES, _MOMENTS = 400, 200
_FINER = 8  # lags are tried at this many points between two saved times
_KEPT = 0.95  # a repeating pattern keeps this share of its correlation from one period to many
_CLOSE = 0.9  # the correlation at which a single place counts as repeating
_WAVE_SHARE = 0.5  # the share of the variance that must lie in such places, if the rest of the habitat does not repeat
_ALIKE = 0.7  # the correlation at which two moments of a run with individuals show the same pattern


def keeps_repeating(signals: np.ndarray, noise: float, *, by_chance: bool) -> bool:
    """Say whether a pattern that oscillates comes back after a third of the record or more.

    It does if it is about as well correlated with itself then as after one period, or if half of the habitat
    repeats closely, as the regular waves behind an invasion do.

    Args:
        signals: The pattern, as an array [time, place].
        noise: The part of its variance that is counting noise.
        by_chance: Whether individuals make it. Chance then shifts a wave's phase, so it is enough that each moment
            comes back at some time.
    """
    if signals.shape[1] > _PLACES:
        signals = signals[:, np.random.default_rng(0).choice(signals.shape[1], _PLACES, replace=False)]
    changes, count = signals - signals.mean(axis=0), len(signals)
    lags = np.arange(_FINER * (2 * count // 3)) / _FINER
    products = _FINER * fft.irfft(np.abs(fft.rfft(changes, 2 * count, axis=0)) ** 2, 2 * _FINER * count, axis=0)
    products, running = products[: len(lags)], np.cumsum(np.vstack([0 * changes[0], changes**2 - noise]), axis=0)
    early, later = (
        np.transpose([np.interp(ends, np.arange(count + 1), column) for column in running.T])
        for ends in (count - lags, lags)
    )
    later = running[-1] - later
    overall = products.sum(axis=1) / np.sqrt(np.maximum(early.sum(axis=1) * later.sum(axis=1), 1e-300))
    returned = np.cumsum(overall < 0) > 0
    distant = lags >= count / 3
    if not returned.any() or overall[distant].max() >= _KEPT * min(overall[returned].max(), 1):
        return True
    close = products[distant] > _CLOSE * np.sqrt(np.maximum(early * later, 1e-300))[distant]
    variances = changes.var(axis=0)
    if (close @ variances).max() > _WAVE_SHARE * variances.sum():
        return True
    return by_chance and _moments_return(changes, noise)


def _moments_return(changes: np.ndarray, noise: float) -> bool:
    """Say whether most of the strong moments of a pattern have a likeness a third of the record or more away."""
    count, sizes = len(changes), np.sqrt(np.maximum((changes**2 - noise).sum(axis=1), 1e-300))
    strong = np.flatnonzero(sizes >= np.median(sizes))
    chosen = strong[:: max(1, len(strong) // _MOMENTS)]
    likeness = changes[chosen] @ changes[strong].T / np.outer(sizes[chosen], sizes[strong])
    apart = np.abs(chosen[:, None] - strong) >= count / 3
    return bool(np.median(np.where(apart, likeness, -1).max(axis=1)) > _ALIKE)
