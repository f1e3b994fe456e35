"""Fields as sums of the domain's own waves: cosines between edges, complex exponentials on periodic axes."""

from __future__ import annotations

import math

import numpy as np
from scipy import fft

from continuum.stencils.convolution import grid_transform
from ecomodel.errors import ScenarioError
from ecomodel.habitat.domain import Domain
from ecomodel.habitat.kernels import Kernel


class Modes:
    """Coefficients are scaled so that the first is a field's mean, and the others' squares add up to its variance.

    Arrays may have any leading axes before those of the grid.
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
        # What depositing individuals as clouds does to a wave, and to white noise.
        self.cloud = math.prod(1 - np.sin(angle / 2) ** 2 / 3 for angle in angles) * np.ones(domain.cells)
        self._cloud_noise = math.prod(1 - 2 * np.sin(angle / 2) ** 2 / 3 for angle in angles) * np.ones(domain.cells)

    def analyse(self, fields: np.ndarray) -> np.ndarray:
        if self._walled:
            fields = fft.dctn(fields, axes=self._walled, norm="ortho")
        if self._periodic:
            fields = fft.fftn(fields, axes=self._periodic, norm="ortho")
        return fields / math.sqrt(self.domain.size)

    def synthesise(self, coefficients: np.ndarray) -> np.ndarray:
        if self._periodic:
            coefficients = fft.ifftn(coefficients, axes=self._periodic, norm="ortho").real
        if self._walled:
            coefficients = fft.idctn(coefficients, axes=self._walled, norm="ortho")
        return coefficients * math.sqrt(self.domain.size)

    def smoothing(self, width: float) -> np.ndarray:
        """The factor on each mode of a Gaussian of this standard deviation. It is mirrored at edges: nobody is lost."""
        if not 0 <= width < math.inf:
            raise ScenarioError(f"smoothing: must be a width of at least 0, not {width:g}")
        mirrored = self.domain.walled()
        transform = grid_transform(Kernel("gaussian", width, mirrored.dimensions), mirrored)
        return transform[tuple(slice(cells) for cells in mirrored.cells)]

    def smooth(self, densities: np.ndarray, factors: np.ndarray) -> np.ndarray:
        return np.maximum(self.synthesise(self.analyse(densities) * factors), 0.0)  # less than 0 only by round-off

    def counting_noise(self, scale: float) -> np.ndarray:
        """The expected square of each mode, per unit of mean density, for independently placed individuals."""
        return self._cloud_noise / (scale * self.domain.volume)
