"""Fields as sums of the domain's own waves: cosines between edges, complex exponentials on periodic axes."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from scipy import fft

from continuum.stencils.convolution import grid_transform
from ecomodel.errors import ScenarioError
from ecomodel.habitat.domain import Domain
from ecomodel.habitat.kernels import Kernel


def require_width(width: float) -> None:
    """Refuse a width of smoothing that is negative or not finite."""
    if not 0 <= width < math.inf:
        raise ScenarioError(f"smoothing: must be a width of at least 0, not {width:g}")


class Modes:
    """Converts between fields on a domain's grid and the coefficients of their spatial modes.

    Coefficients are scaled so that the first is a field's mean, and the others' squares add up to its variance. Arrays
    may have any leading axes before those of the grid.

    Attributes:
        axes: The array axes that the grid takes up, counted from the end.
        wave_vectors: Each mode's wave vector, as an array [cells..., axis].
        wavenumber: The length of each mode's wave vector.
        cloud: The factor by which each mode is damped when individuals are spread over clouds one cell wide.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        count = domain.dimensions
        self.axes = tuple(range(-count, 0))
        self._periodic = [axis for axis in self.axes if domain.edges[axis].wraps]
        self._walled = [axis for axis in self.axes if not domain.edges[axis].wraps]
        angles = [
            domain.along(axis, 2 * np.pi * fft.fftfreq(n) if edge.wraps else np.pi * np.arange(n) / n)
            for axis, (n, edge) in enumerate(zip(domain.cells, domain.edges, strict=True))
        ]
        self.wave_vectors = np.stack(np.broadcast_arrays(*angles), axis=-1) / domain.spacing
        self.wavenumber = np.linalg.norm(self.wave_vectors, axis=-1)
        # Spreading individuals over clouds multiplies a wave's amplitude, and white noise's power, by these factors.
        self.cloud = math.prod(1 - np.sin(angle / 2) ** 2 / 3 for angle in angles) * np.ones(domain.cells)
        self._cloud_noise = math.prod(1 - 2 * np.sin(angle / 2) ** 2 / 3 for angle in angles) * np.ones(domain.cells)

    def analyse(self, fields: np.ndarray) -> np.ndarray:
        """Return the coefficients of the fields' modes. They are complex if an axis is periodic."""
        if self._walled:
            fields = fft.dctn(fields, axes=self._walled, norm="ortho")
        if self._periodic:
            fields = fft.fftn(fields, axes=self._periodic, norm="ortho")
        return fields / math.sqrt(self.domain.size)

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        """Return the fields that have these coefficients. This is the inverse of `analyse`."""
        if self._periodic:
            coefficients = fft.ifftn(coefficients, axes=self._periodic, norm="ortho").real
        if self._walled:
            coefficients = fft.idctn(coefficients, axes=self._walled, norm="ortho")
        return coefficients * math.sqrt(self.domain.size)

    def smoothing(self, width: float) -> np.ndarray:
        """Return the factor by which a Gaussian with the standard deviation `width` multiplies each mode.

        The Gaussian is mirrored at walls and at hostile edges, so smoothing loses no individuals.
        """
        require_width(width)
        mirrored = self.domain.walled()
        transform = grid_transform(Kernel("gaussian", width, mirrored.dimensions), mirrored)
        return transform[tuple(slice(cells) for cells in mirrored.cells)]

    def filter(self, width: float, clouded: bool = False) -> Any:
        """Return what the methods below take as `factors`: a Gaussian and, if `clouded`, the blur of a cloud."""
        return self.smoothing(width) * self.cloud if clouded else self.smoothing(width)

    def variance(self, fields: np.ndarray, factors: Any) -> np.ndarray:
        """Return the spatial variance of fields once they are smoothed."""
        weights = factors**2
        weights.flat[0] = 0.0
        return (weights * np.abs(self.analyse(fields)) ** 2).sum(axis=self.axes)

    def counting_variance(self, fields: np.ndarray, factors: Any, noise: np.ndarray, of_mean: bool) -> np.ndarray:
        """Return what the `noise` in each mode adds to that variance and, with `of_mean`, to the mean as well."""
        weights = factors**2
        weights.flat[0] *= of_mean
        return (weights * noise).sum() * self.domain.mean(fields)

    def distance(self, first: np.ndarray, factors: Any, second: np.ndarray, other_factors: Any) -> np.ndarray:
        """Return the rms difference between two sets of fields, each smoothed in its own way."""
        gap = self.analyse(first) * factors - self.analyse(second) * other_factors
        return np.sqrt((np.abs(gap) ** 2).sum(axis=self.axes))

    def smooth(self, densities: np.ndarray, factors: Any) -> np.ndarray:
        """Multiply each mode of the densities by its factor, and return the smoothed densities."""
        return np.maximum(self.synthesise(self.analyse(densities) * factors), 0.0)  # only round-off is below 0

    def counting_noise(self, scale: float) -> np.ndarray:
        """Return each mode's expected square, per unit of mean density, for independently placed individuals.

        `scale` is the number of individuals in a unit of volume at a density of 1.
        """
        return self._cloud_noise / (scale * self.domain.box().volume)
