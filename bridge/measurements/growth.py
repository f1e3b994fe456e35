"""Estimates a wave's growth rate and frequency from its amplitudes in several replicates."""

from __future__ import annotations

import numpy as np
from scipy import optimize

from bridge.measurements.intervals import across_replicates
from bridge.measurements.ladder import Estimate


def fit_eigenvalue(amplitudes: np.ndarray, times: np.ndarray, guess: complex) -> complex:
    """Fit the eigenvalue λ in amplitudes ≈ a·exp(λt), with a separate coefficient a for each species.

    Args:
        amplitudes: An array [time, species]. Real amplitudes are fitted by the real part of the formula.
        times: The times of the amplitudes.
        guess: A rough λ. It weights the times, and says whether there is a frequency to fit and of about what size.

    Returns:
        λ. Its real part is the growth rate, and its imaginary part is the frequency, which is never negative.
    """
    times = times - times[0]
    standing, oscillates = not np.iscomplexobj(amplitudes), guess.imag != 0
    weights = np.exp(-max(guess.real, 0) * times)[:, None]
    data = amplitudes * weights / np.abs(amplitudes * weights).max()

    def misfit(scaled: np.ndarray) -> np.ndarray:
        curve = np.exp(complex(*scaled) * times / times[-1])[:, None] * weights
        basis = np.hstack([curve.real, curve.imag][: 1 + oscillates]) if standing else curve
        residuals = data - basis @ np.linalg.lstsq(basis, data)[0]
        return np.concatenate([residuals.real.ravel(), residuals.imag.ravel()])

    growth, turning = guess.real * times[-1], guess.imag * times[-1]
    starts = [[growth, turning * factor] for factor in np.linspace(0.2, 3, 15)] if oscillates else [[growth]]
    start = min(np.array(starts), key=lambda start: float(np.sum(misfit(start) ** 2)))
    found = complex(*optimize.least_squares(misfit, start, bounds=(-300, 300)).x) / times[-1]
    return complex(found.real, abs(found.imag))


def measure_eigenvalue(amplitudes: np.ndarray, times: np.ndarray, guess: complex) -> tuple[Estimate, Estimate]:
    """Return the growth rate and frequency of the replicates' mean amplitude, with jackknife intervals.

    `amplitudes` is an array [replicate, time, species]. The other arguments are those of `fit_eigenvalue`.
    """
    count, total = len(amplitudes), amplitudes.sum(axis=0)
    whole = fit_eigenvalue(total, times, guess)
    left_out = (count - 1) * np.array([fit_eigenvalue(total - one, times, guess) for one in amplitudes])
    return (
        Estimate.around(whole.real, across_replicates(left_out.real)),
        Estimate.around(whole.imag, across_replicates(left_out.imag)),
    )
