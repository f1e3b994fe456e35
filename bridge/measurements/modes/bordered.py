"""Fields in a habitat with a shore, or with borders that individuals' clouds do not reach across.

Only the habitat counts. Smoothing is diffusion that a shore holds in, so it keeps the total and crosses no barrier.
"""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from bridge.measurements.modes.box import Modes, require_width
from ecomodel.habitat import Domain
from ecomodel.habitat.area_means import along_axis
from ecomodel.habitat.borders import blurred_share

_PROBED_CELLS = 3e6  # probes times cells, in working out the counting noise of each cell


class Blur(NamedTuple):
    """A Gaussian with the standard deviation `width` and, if `clouded`, the blur of a cloud before it."""

    width: float
    clouded: bool


class BorderedModes(Modes):
    """Its modes are those of the box, for a field that is continued outside the habitat at its own mean.

    Args:
        domain: The habitat.
        cut: The blocks in which an individual counts in its own cell alone, as `Scenario.borders` has them.
    """

    def __init__(self, domain: Domain, cut: np.ndarray) -> None:
        super().__init__(domain)
        self._cut, self._box = cut, Modes(domain.box())
        self._steps: dict[float, tuple[sparse.csr_array, int]] = {}
        self._concentrations: dict[tuple[Blur, bool], np.ndarray] = {}
        unblurred = 1 - domain.mean(blurred_share(cut, 0, 1))
        self._cloud_noise = self._cloud_noise + unblurred * (1 - self._cloud_noise)

    def analyse(self, fields: np.ndarray) -> np.ndarray:
        means = np.asarray(self.domain.mean(fields))
        deviations = self.domain.masked(fields - means.reshape(*means.shape, *[1] * len(self.axes)))
        coefficients = super().analyse(deviations) * math.sqrt(self.domain.size / self.domain.habitat_cells)
        coefficients[(..., *[0] * len(self.axes))] = means
        return coefficients

    def filter(self, width: float, clouded: bool = False) -> Blur:
        require_width(width)
        return Blur(width, clouded)

    def _exchange(self, rates: list[Any]) -> sparse.csr_array:
        """The matrix by which each cell of the habitat trades a share with the next, given that share for each axis."""
        domain, count = self.domain, self.domain.habitat_cells
        numbers, change = np.full(domain.cells, -1), sparse.csr_array((count, count))
        numbers[domain.inside] = np.arange(count)
        for axis, (rate, edge) in enumerate(zip(rates, domain.edges, strict=True)):
            onward = numbers.take(np.arange(domain.cells[axis]) + 1, axis, mode="wrap" if edge.wraps else "clip")
            linked = (numbers >= 0) & (onward >= 0) & (numbers != onward)
            pairs = (np.broadcast_to(rate, domain.cells)[linked], (numbers[linked], onward[linked]))
            change = change + sparse.csr_array(pairs, (count, count))
        change = change + change.T
        return sparse.csr_array(change + sparse.diags_array(1 - change.sum(axis=1)))

    @functools.cached_property
    def _cloud_blur(self) -> sparse.csr_array:
        return self._exchange([blurred_share(self._cut, axis, 1) / 12 for axis in range(len(self.axes))])

    def _diffusion(self, width: float) -> tuple[sparse.csr_array, int]:
        """One small step of smoothing, and how many of them have the variance of a Gaussian."""
        known = self._steps
        if width not in known:
            # Past a few lengths of the habitat, further smoothing changes next to nothing.
            variances = [(min(width, 2 * max(self.domain.length)) / step) ** 2 for step in self.domain.spacing]
            count = math.ceil(max(3 * max(variances), 1.5 * sum(variances)) - 1e-9)
            known[width] = self._exchange([variance / (2 * max(count, 1)) for variance in variances]), count
        return known[width]

    def _blurred(self, fields: np.ndarray, blur: Blur) -> np.ndarray:
        domain = self.domain
        if domain.shape is None and not blur.clouded:
            return self._box.synthesise(self._box.analyse(fields) * self._box.smoothing(blur.width))
        values = domain.within(fields)
        columns = np.ascontiguousarray(values.reshape(-1, values.shape[-1]).T)
        columns = self._cloud_blur @ columns if blur.clouded else columns
        step, count = self._diffusion(blur.width) if domain.shape else (None, 0)
        for _ in range(count):
            columns = step @ columns
        result = np.zeros(fields.shape)
        result[..., domain.inside] = columns.T.reshape(values.shape)
        return result if domain.shape else self._blurred(result, Blur(blur.width, False))

    def smooth(self, densities: np.ndarray, factors: Any) -> np.ndarray:
        if not isinstance(factors, Blur):
            return self._box.smooth(densities, factors)
        return np.maximum(self._blurred(densities, factors), 0.0)

    def variance(self, fields: np.ndarray, factors: Any) -> np.ndarray:
        return self.domain.within(self._blurred(fields, factors)).var(axis=-1)

    def distance(self, first: np.ndarray, factors: Any, second: np.ndarray, other_factors: Any) -> np.ndarray:
        return np.sqrt(self.domain.mean((self._blurred(first, factors) - self._blurred(second, other_factors)) ** 2))

    def counting_variance(self, fields: np.ndarray, factors: Any, noise: np.ndarray, of_mean: bool) -> np.ndarray:
        domain = self.domain
        each = noise.flat[0] * domain.size  # the density that one individual gives a cell
        if not each:
            return 0 * domain.mean(fields)
        clouds = bool(np.ptp(noise))  # Individuals on the cells' centres have none, and their noise is white.
        known = self._concentrations
        if (factors, clouds) not in known:
            known[factors, clouds] = self._concentration(factors, clouds)
        return each * domain.mean(fields * (known[factors, clouds] - (not of_mean) / domain.habitat_cells))

    def _concentration(self, blur: Blur, clouds: bool) -> np.ndarray:
        """For an individual in each cell, the sum of the squares of the shares that it is smoothed into.

        Cells that lie far apart are probed together. Random signs keep any overlap between them from adding up.
        """
        domain, rng = self.domain, np.random.default_rng(0)
        affordable = max(int((_PROBED_CELLS / domain.size) ** (1 / domain.dimensions)), 3)
        apart = [math.ceil(6 * blur.width / step) + 2 for step in domain.spacing]
        gaps = np.minimum(np.minimum(apart, affordable), domain.cells).tolist()
        signs, found = domain.masked(rng.choice([-1.0, 1.0], domain.cells)), np.zeros(domain.cells)
        for starts in itertools.product(*map(range, gaps)):
            probe, chosen = np.zeros(domain.cells), tuple(map(slice, starts, domain.cells, gaps))
            probe[chosen] = signs[chosen]
            spread = self._blurred(self._blurred(self._through_clouds(probe) if clouds else probe, blur), blur)
            found[chosen] = (spread * signs)[chosen]
        return found

    def _through_clouds(self, field: np.ndarray) -> np.ndarray:
        """What evenly spread individuals deposit, if each carries the field's value that it reads through its cloud."""
        readers, whole = self._readers
        points = np.stack([field, np.ones_like(field)])
        for axis, (reader, _) in enumerate(readers, 1):
            points = along_axis(reader, points, axis)
        points = points * whole
        for axis, (reader, weights) in enumerate(readers, 1):
            points = along_axis(reader.T @ sparse.diags_array(weights), points, axis)
        return points[0] + (1 - points[1]) * field

    @functools.cached_property
    def _readers(self) -> tuple[list[tuple[sparse.csr_array, np.ndarray]], np.ndarray]:
        """For each axis, the matrix that reads a field at Gauss's two points in each block, and the weight of each.

        Then which of all those points lie in a block that is not cut.
        """
        readers = []
        for count, edge in zip(self.domain.cells, self.domain.edges, strict=True):
            block, upper = np.repeat(np.arange(count + 1), 2), np.tile(0.5 + np.array([-1, 1]) / 12**0.5, count + 1)
            cells = np.arange(count).take(np.r_[block - 1, block], mode="wrap" if edge.wraps else "clip")
            matrix = sparse.csr_array((np.r_[1 - upper, upper], (np.tile(np.arange(len(block)), 2), cells)))
            readers.append((matrix, np.where((block == 0) | (block == count), 0.25, 0.5)))
        return readers, np.kron(~self._cut, np.ones([2] * len(readers)))
