"""How a set of signals changes in time: whether it repeats, how fast, and whether all parts move in phase."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

_SLOW = 1.5  # a change with fewer cycles than this in the whole record cannot be told from a drift


class Rhythm:
    """The spectrum in time of a set of signals, and the measures that follow from it.

    Args:
        signals: A real array [time, place].
        interval: The time between samples.
        noise: The part of the signals' variance that is known to be noise.
    """

    def __init__(self, signals: np.ndarray, interval: float, noise: float = 0.0) -> None:
        self.count, self.interval, self.noise = len(signals), interval, noise
        self.duration = self.count * interval
        self._changes = signals - signals.mean(axis=0)
        self.variance = float(np.mean(self._changes**2))
        window = np.hanning(self.count + 2)[1:-1, None]
        self._window_energy = float((window**2).sum())
        self._spectra = fft.rfft(self._changes * window, 4 * self.count, axis=0)
        self._power = (np.abs(self._spectra) ** 2).mean(axis=1)
        self._peak = int(np.argmax(self._power))

    @property
    def cycles(self) -> bool:
        """Whether the strongest change is an oscillation rather than a drift."""
        return self._peak > 4 * _SLOW

    @property
    def fast_variance(self) -> float:
        """The part of the variance that is neither a drift nor noise."""
        return self._power[int(4 * (_SLOW + 1)) :].sum() / (2 * self.count * self._window_energy) - self.noise

    @property
    def frequency(self) -> float:
        """The frequency of the highest peak in radians per unit time, refined by a parabola through its logarithm."""
        offset = 0.0
        if 0 < self._peak < len(self._power) - 1:
            before, top, after = np.log(self._power[self._peak - 1 : self._peak + 2] + 1e-300)
            offset = (before - after) / (2 * (before - 2 * top + after))
        return 2 * math.pi * (self._peak + offset) / (4 * self.count * self.interval)

    @property
    def regularity(self) -> float:
        """The highest autocorrelation at any lag after it first turns negative. It is 1 if the signals repeat."""
        spectra = fft.rfft(self._changes, 2 * self.count, axis=0)
        longest = 2 * self.count // 3
        # Interpolated fourfold, so that a period need not be a whole number of samples.
        products = 4 * fft.irfft((np.abs(spectra) ** 2).mean(axis=1), 8 * self.count)[: 4 * longest]
        energy = np.concatenate([[0], np.cumsum((self._changes**2).mean(axis=1) - self.noise)])
        lag, samples = np.arange(len(products)) / 4, np.arange(self.count + 1)
        early, later = np.interp(self.count - lag, samples, energy), energy[-1] - np.interp(lag, samples, energy)
        correlation = products / np.sqrt(np.maximum(early * later, 1e-300))
        lost = np.flatnonzero(correlation < 0)
        return float(correlation[lost[0] :].max()) if len(lost) else 0.0

    @property
    def standing(self) -> float:
        """How nearly all places share one phase: 1 for a standing wave, and 0 for a travelling one.

        It is |ΣA²|/Σ|A|², for the places' complex amplitudes A at the spectrum's peak.
        """
        around = self._spectra[max(self._peak - 4, 0) : self._peak + 5]
        return float(np.abs((around**2).sum(axis=1)).sum() / (np.abs(around) ** 2).sum())


def steady_turning(coefficient: np.ndarray, interval: float) -> float | None:
    """Return the rate at which the phase of a complex mode turns, given its coefficient every `interval`.

    The result is None unless the phase turns steadily, and by more than a quarter of a cycle.
    """
    phase, times = np.unwrap(np.angle(coefficient)), interval * np.arange(len(coefficient))
    slope, start = np.polyfit(times, phase, 1)
    turned = abs(slope) * times[-1]
    return abs(float(slope)) if turned > math.pi / 2 and np.std(phase - start - slope * times) < 0.04 * turned else None
