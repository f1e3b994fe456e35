"""Statistics for a convergence study, which repeats a simulation at a ladder of rising population sizes.

A rung of the ladder is an array [replicate, value] of errors. The errors are the smoothed fields of a run minus the
PDE's, at every species, time and cell, scaled so that a row's length is its rms relative error. Scatter among
replicates is noise. That noise biases the square of any combination of rung means upward by a known amount, which is
subtracted.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bridge.measurements.intervals import CONFIDENCE, Uncertainty, across_replicates
from bridge.measurements.statistics import root


@dataclass(frozen=True)
class Estimate:
    """An estimated value with its confidence interval."""

    value: float
    interval: tuple[float, float]

    @classmethod
    def exact(cls, value: float) -> Estimate:
        """Make an estimate of a value that has no uncertainty."""
        return cls(value, (value, value))

    @classmethod
    def around(cls, value: float, spread: Uncertainty, transform: Callable[[float], float] = float) -> Estimate:
        """Make an estimate with a 95% interval from `spread`, and apply `transform` to the value and both ends."""
        return cls(transform(value), (transform(value - spread.half_width), transform(value + spread.half_width)))


def rms_error(rung: np.ndarray) -> Estimate:
    """Estimate the rms relative error of a single run, which includes both noise and bias."""
    squares = (rung**2).sum(axis=1)
    return Estimate.around(float(squares.mean()), across_replicates(squares), root)


def scatter(rung: np.ndarray) -> Estimate:
    """Estimate the rms distance of a single run from the mean of infinitely many."""
    squares = ((rung - rung.mean(axis=0)) ** 2).sum(axis=1) * len(rung) / (len(rung) - 1)
    return Estimate.around(float(squares.mean()), across_replicates(squares), root)


def fitted_slope(sizes: Sequence[float], rungs: Sequence[np.ndarray]) -> Estimate:
    """Fit the slope of log rms error against log size by least squares.

    Each rung's own uncertainty is carried through to the slope's interval.
    """
    logs = np.log(sizes) - np.mean(np.log(sizes))
    slope, spread = 0.0, Uncertainty(0.0)
    for weight, rung in zip(logs / (logs @ logs), rungs, strict=True):
        squares = (rung**2).sum(axis=1)
        slope += weight * math.log(squares.mean()) / 2
        spread += across_replicates(weight * squares / squares.mean() / 2)
    return Estimate.around(slope, spread)


def extrapolation_weights(sizes: Sequence[float]) -> tuple[np.ndarray, np.ndarray]:
    """Return two sets of weights on the rung means, which give a and b in the fit mean = a + b/size.

    The fit assumes that a rung's noise falls as 1/√size.
    """
    relative = np.array(sizes) / sizes[0]
    design = np.column_stack([np.ones(len(sizes)), 1 / relative])
    limit, bias = np.linalg.solve(design.T @ (relative[:, None] * design), design.T * relative)
    return limit, bias * sizes[0]


def systematic_size(
    rungs: Sequence[np.ndarray],
    weights: Sequence[float] | np.ndarray,
    less: np.ndarray | float = 0.0,
    confidence: float = CONFIDENCE,
) -> Estimate:
    """Estimate the length that Σ weight·(rung mean) − `less` would have with infinitely many replicates.

    This is the part of the error that is not noise. Its interval comes from the jackknife, at the level `confidence`.
    """
    means = [rung.mean(axis=0) for rung in rungs]
    whole = sum(weight * mean for weight, mean in zip(weights, means, strict=True)) - less
    square, spread = float(np.sum(whole**2)), Uncertainty(0.0)
    for weight, rung, mean in zip(weights, rungs, means, strict=True):
        count, deviations = len(rung), weight * (rung - mean)
        own = (deviations**2).sum(axis=1)
        square -= own.sum() / (count * (count - 1))
        # The estimate with one replicate left out, apart from what does not depend on which.
        left_out = (own / (count - 1) - 2 * deviations @ whole + own * count / ((count - 1) * (count - 2))) / (
            count - 1
        )
        spread += across_replicates((count - 1) * left_out)
    half = spread.half_width_at(confidence)
    return Estimate(root(square), (root(square - half), root(square + half)))


def size_needed(tolerance: float, size: float, noise: float, bias: float, floor: float) -> float | None:
    """Return the population size at which the error falls to `tolerance`, or None if `floor` alone reaches that.

    `noise`, `bias` and `floor` are the parts of the error at `size`, and add in quadrature. Noise falls as 1/√size,
    bias falls as 1/size, and the floor stays.
    """
    room = tolerance**2 - floor**2
    return size * (noise**2 + math.sqrt(noise**4 + 4 * bias**2 * room)) / (2 * room) if room > 0 else None
