"""Chooses how many waves the spectral method keeps along each axis."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from continuum.spectral.modes import Modes
from ecomodel.habitat import Domain

BAND = 0.75  # The waves past this share of the shortest that is kept show how much is being left out.
ROUGHEST = 1e-2  # the size of those waves, as a share of a field's, from which finite volumes are the safer method
_CHEAP = 20_000  # up to this many points, there may be more of them than cells: at most twice as many along an axis
_FREE = 128  # fewer points than this in all would save no time
_HARMONICS = 4  # of the strongest wave that are always kept, so that at least one lies in the band


def quick_count(points: float) -> int:
    """Return the least number of points, from this many on, for which the transforms are quick."""
    return 4 * fft.next_fast_len(math.ceil(points / 4), real=True)


def spectra(modes: Modes, amplitudes: np.ndarray) -> list[np.ndarray]:
    """Return for each axis the mean square of the waves of each number along it, as [field, number]."""
    squares, found = modes.power * np.abs(amplitudes) ** 2, []
    for axis, numbers in enumerate(modes.numbers):
        line = squares.sum(axis=tuple(other + 1 for other in range(len(modes.counts)) if other != axis))
        spectrum = line[:, : numbers.max() + 1]
        backward = line[:, : numbers.max() : -1]
        spectrum[:, 1 : backward.shape[1] + 1] += backward
        spectrum[:, 0] = 0.0
        found.append(spectrum)
    return found


def shortest_waves(modes: Modes, amplitudes: np.ndarray) -> np.ndarray:
    """Return the rms size of the waves in the band, along the axis where it is greatest, for each field."""
    bands = zip(spectra(modes, amplitudes), modes.reach, strict=True)
    return np.sqrt(np.max([spectrum[:, math.ceil(BAND * reach) :].sum(axis=1) for spectrum, reach in bands], axis=0))


class Resolution:
    """The fewest and the most points along each axis, and how many between those some fields need.

    Args:
        domain: The habitat and its grid.
        axes: The axes along which the solution varies. Any other has one point.
        generous: Whether there may be twice as many points as cells on a large grid too.
    """

    def __init__(self, domain: Domain, axes: Sequence[int], generous: bool) -> None:
        self.domain, self.axes = domain, list(axes)
        share = 1 / max(len(axes), 1)
        stretch = 2.0 if generous else min(max((_CHEAP / math.prod(domain.cells[at] for at in axes)) ** share, 1), 2)
        self.most = [quick_count(stretch * cells) if at in axes else 1 for at, cells in enumerate(domain.cells)]
        self.least = [min(most, quick_count(_FREE**share)) for most in self.most]

    def needed(self, modes: Modes, amplitudes: np.ndarray, allowed: np.ndarray) -> list[int]:
        """Return the points for which the band holds no more of each field than the rms size that it is `allowed`."""
        counts = list(self.least)
        for axis, spectrum in enumerate(spectra(modes, amplitudes)):
            beyond = np.cumsum(spectrum[:, ::-1], axis=1)[:, ::-1] > allowed[:, None] ** 2
            if axis in self.axes and beyond.any():
                strongest = spectrum[beyond[:, 0]].argmax(axis=1).max()
                reach = max(beyond.sum(axis=1).max() / BAND, _HARMONICS * strongest + 0.5)
                counts[axis] = self.within_bounds(axis, reach * self.domain.edges[axis].half_waves)
        return counts

    def for_wavenumber(self, wavenumber: float) -> list[int]:
        """Return the points that hold the waves up to this wavenumber, or else all that the cells can hold."""
        domain = self.domain
        points = np.minimum(np.multiply(domain.length, wavenumber / np.pi), domain.cells)
        return [self.within_bounds(axis, max(count, 1.0)) for axis, count in enumerate(points)]

    def within_bounds(self, axis: int, points: float) -> int:
        """Return the nearest allowed number of points along an axis."""
        return min(max(quick_count(points), self.least[axis]), self.most[axis])
