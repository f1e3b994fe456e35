"""The waves of which a field is made: cosines and sines between walls, and Fourier waves round a periodic axis."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from scipy import fft

from ecomodel.habitat import Domain

Odd = frozenset[int]  # the closed axes along which a field is a sum of sines, as a velocity is, and not of cosines
EVEN: Odd = frozenset()


class Modes:
    """The waves that so many evenly spaced points can hold. Amplitudes are arrays [..., wave along each axis].

    Between walls the points are the centres of equal parts. Round a periodic axis the first is at its lower end, and
    the amplitudes are complex. The first amplitude is the mean.

    Attributes:
        counts: The number of points along each axis.
        periodic, closed: The axes of each kind.
        shape: The shape of the amplitudes. The last periodic axis has half, since the fields are real.
        numbers: For each axis, how many times each wave is shorter than the longest, with a sign for its direction.
        reach: For each axis, the least such number that the points cannot hold.
        vectors: For each axis, that component of the wave vectors.
    """

    def __init__(self, domain: Domain, counts: Sequence[int]) -> None:
        self.domain, self.counts = domain, tuple(counts)
        self.periodic = [axis for axis, edge in enumerate(domain.edges) if edge.wraps]
        self.closed = [axis for axis, edge in enumerate(domain.edges) if not edge.wraps]
        self.numbers = []
        for axis, count in enumerate(self.counts):
            line = np.arange(count // 2 + 1 if [axis] == self.periodic[-1:] else count)
            backward = (2 * line > count) & (axis in self.periodic)
            self.numbers.append(domain.along(axis, line - count * backward))
        self.shape = tuple(line.size for line in self.numbers)
        self.reach = [count / edge.half_waves for count, edge in zip(self.counts, domain.edges, strict=True)]
        self.vectors = [line * domain.least_wavenumber(axis) for axis, line in enumerate(self.numbers)]

    @functools.cached_property
    def squares(self) -> np.ndarray:
        """The square of each wave's wavenumber."""
        return sum((vector**2 for vector in self.vectors), np.zeros(self.shape))

    @functools.cached_property
    def power(self) -> np.ndarray:
        """The factor by which the square of each amplitude counts toward the mean square of the field."""
        doubled = [self.numbers[axis] for axis in self.closed + self.periodic[-1:]]
        return math.prod((1.0 + (line > 0) for line in doubled), start=np.ones(self.shape))

    @functools.cached_property
    def _held(self) -> np.ndarray:
        within = (np.abs(self.numbers[axis]) < self.reach[axis] for axis in self.periodic)
        return math.prod(within, start=np.ones(self.shape))

    def held(self, odd: Odd) -> np.ndarray:
        """Return 1 for each wave that a field can have, and 0 for a sine of wavenumber 0 and a wave two points long."""
        return math.prod((self.numbers[axis] > 0 for axis in odd), start=self._held)

    def derivative(self, axis: int, odd: Odd) -> np.ndarray:
        """Return the factors that turn a field's amplitudes into those of its slope along an axis."""
        return self.vectors[axis] * (1j if axis in self.periodic else 1 if axis in odd else -1)

    def mirrored(self) -> np.ndarray:
        """List, by flat index, the pairs of waves that are both stored though one is the conjugate of the other."""
        if len(self.periodic) < 2:
            return np.zeros((0, 2), np.int64)
        index = mirror = np.arange(math.prod(self.shape)).reshape(self.shape).take([0], self.periodic[-1])
        for axis in self.periodic[:-1]:
            mirror = mirror.take(-np.arange(self.counts[axis]), axis)
        return np.stack([index[index <= mirror], mirror[index <= mirror]], axis=1)

    def resized(self, amplitudes: np.ndarray, other: Modes) -> np.ndarray:
        """Return the same fields in another set of modes, without the waves that it lacks."""
        shared = []
        for axis, line in enumerate(self.numbers):
            shared.append(line[np.abs(line) < min(self.reach[axis], other.reach[axis])])
        result = np.zeros((*amplitudes.shape[: -len(shared)], *other.shape), amplitudes.dtype)
        where = (..., *np.ix_(*shared))
        result[where] = amplitudes[where]
        return result

    @functools.cached_property
    def _averaging(self) -> np.ndarray:
        """The factors that turn values at the points into means over the cells of which each point has one."""
        factors = np.ones(self.shape)
        for axis, line in enumerate(self.numbers):
            turns = line / (2 * self.reach[axis])
            factors = factors * np.sinc(turns) * (np.exp(1j * np.pi * turns) if axis in self.periodic else 1)
        return factors

    def from_cell_means(self, means: np.ndarray) -> np.ndarray:
        """Return the amplitudes of the fields that have these means, in as many cells as there are points."""
        closed, periodic = self._from_the_end()
        means = fft.dctn(means, axes=closed, norm="forward") if closed else means
        return (fft.rfftn(means, axes=periodic, norm="forward") if periodic else means) / self._averaging

    def means_of_product(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """Return the cell means of the product of two smooth fields, from their own. There is a cell to each point."""
        product = self.values(self.from_cell_means(one)) * self.values(self.from_cell_means(other))
        return self.values(self.from_cell_means(product) * self._averaging**2)

    def values(self, amplitudes: np.ndarray, odd: Odd = EVEN) -> np.ndarray:
        """Return the fields' values at the points."""
        closed, periodic = self._from_the_end()
        if periodic:
            amplitudes = fft.irfftn(amplitudes, [self.counts[axis] for axis in periodic], periodic, norm="forward")
        for axis, last in zip(self.closed, closed, strict=True):
            if axis in odd:  # The sine transform starts from the first wave, and not from the mean.
                amplitudes = fft.idst(np.roll(amplitudes, -1, last), axis=last, norm="forward")
            else:
                amplitudes = fft.idct(amplitudes, axis=last, norm="forward")
        return amplitudes

    @functools.cached_property
    def _in_whole_cells(self) -> Modes:
        """The fewest modes that hold these waves and have a whole number of points to each of the domain's cells."""
        pairs = zip(self.counts, self.domain.cells, strict=True)
        return Modes(self.domain, [cells * math.ceil(count / cells) if count > 1 else 1 for count, cells in pairs])

    def cell_means(self, amplitudes: np.ndarray, odd: Odd = EVEN) -> np.ndarray:
        """Return the means of fields [field, ...] over the domain's own cells."""
        fine, cells = self._in_whole_cells, self.domain.cells
        means = fine.values(self.resized(amplitudes, fine) * fine._averaging, odd)
        for axis, count in enumerate(cells, 1):
            if means.shape[axis] > count:
                means = means.reshape(*means.shape[:axis], count, -1, *means.shape[axis + 1 :]).mean(axis + 1)
        return np.broadcast_to(means, (len(means), *cells))

    def _from_the_end(self) -> tuple[list[int], list[int]]:
        """Return the closed and the periodic axes, counted from the last axis of an array."""
        return [axis - len(self.counts) for axis in self.closed], [axis - len(self.counts) for axis in self.periodic]
