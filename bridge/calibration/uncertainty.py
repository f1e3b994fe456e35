"""The uncertainty of the estimates, by the jackknife over parts of the data that are nearly independent.

Residuals are correlated between neighbouring cells, species and windows. So the parts are whole replicates if there are
enough, and else stretches of time that hold equal shares of the information.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from bridge.calibration.estimation import Solution
from bridge.calibration.windows import Windows
from bridge.measurements.intervals import CONFIDENCE

_ENOUGH_REPLICATES, _PARTS = 6, 12


class Spread(NamedTuple):
    """The uncertainty of the coordinates that were solved for.

    Attributes:
        half_widths: Half the width of each one's 95% interval.
        correlation: The correlations between their errors.
        parts: What the jackknife left out in turn, in words.
    """

    half_widths: np.ndarray
    correlation: np.ndarray
    parts: str


def jackknife(solution: Solution, windows: Windows, species: int) -> Spread:
    """Find how far the solution moves, to first order, when each part of the data is left out."""
    count = len(solution.solved)
    shape = (count, len(windows), species, -1)
    instruments, slopes = solution.instruments.reshape(shape), solution.slopes.reshape(shape)
    part, words = _parts(instruments, windows)
    used = np.broadcast_to(windows.fitted[:, None], part.shape)
    labels = np.unique(part[used], return_inverse=True)[1]

    def by_part(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """Sum the products of each of `first` with each of `second`, as [part, first, second]."""
        sums = [[np.bincount(labels, (one * other).sum(axis=1)[used]) for other in second] for one in first]
        return np.moveaxis(np.array(sums), -1, 0)

    gains, information = by_part(instruments, slopes), by_part(instruments, instruments)
    scores = by_part(instruments, solution.residuals.reshape(1, *shape[1:]))
    if (parts := len(scores)) <= count:
        return Spread(np.full(count, np.inf), np.eye(count), words)
    sizes = np.sqrt(np.diag(information.sum(axis=0)))
    gains, information, scores = (
        gains / np.outer(sizes, sizes),
        information / np.outer(sizes, sizes),
        scores / sizes[:, None],
    )
    try:
        shifts = np.linalg.solve(gains.sum(axis=0) - gains, scores - scores.mean(axis=0))[..., 0] / sizes
        inverse = np.linalg.inv(gains.sum(axis=0))
    except np.linalg.LinAlgError:
        return Spread(np.full(count, np.inf), np.eye(count), words)
    covariance = shifts.T @ shifts * (parts - 1) / parts
    errors = np.sqrt(np.diag(covariance))
    # Satterthwaite's rule: a variance that rests mostly on a few parts is itself uncertain.
    shares = np.einsum("ij,cjk,ik->ci", inverse, information, inverse)
    freedom = np.maximum(shares.sum(axis=0) ** 2 / (shares**2).sum(axis=0) - 1, 1)
    correlation = covariance / np.maximum(np.outer(errors, errors), 1e-300)
    return Spread(errors * special.stdtrit(freedom, (1 + CONFIDENCE) / 2), correlation, f"{parts} {words}")


def _parts(instruments: np.ndarray, windows: Windows) -> tuple[np.ndarray, str]:
    """Number the part that each [window, cell] belongs to, given instruments [parameter, window, species, cell]."""
    replicate = np.broadcast_to(windows.replicate[:, None], instruments.shape[1::2])
    if len(np.unique(windows.replicate[windows.fitted])) >= _ENOUGH_REPLICATES:
        return replicate, "replicates"
    basis = np.linalg.qr(instruments.reshape(len(instruments), -1).T)[0]
    leverage = (basis**2).mean(axis=1).reshape(instruments.shape[1:]).sum(axis=1)
    totals = leverage.sum(axis=1, keepdims=True)
    # A window that holds far more than one part's share is cut into strips of the habitat.
    heavy = totals > 2 / _PARTS
    within = np.where(heavy, leverage.cumsum(axis=1) - leverage / 2, totals / 2)
    place = np.minimum(((totals.cumsum(axis=0) - totals + within) * _PARTS).astype(int), _PARTS - 1)
    strips = heavy.any() and leverage.shape[1] > 1
    return replicate * _PARTS + place, "stretches of time" + " and strips of the habitat" * bool(strips)


def shift_from(solution: Solution, residuals: np.ndarray) -> np.ndarray:
    """Return how far the solved coordinates would move, to first order, if the residuals were these."""
    instruments = solution.instruments.reshape(len(solution.solved), -1)
    instruments = instruments / np.linalg.norm(instruments, axis=1, keepdims=True)
    gain = instruments @ solution.slopes.reshape(len(instruments), -1).T
    return np.linalg.lstsq(gain, instruments @ (solution.weigh(residuals) - solution.residuals).ravel())[0]
