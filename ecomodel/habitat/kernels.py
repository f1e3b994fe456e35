"""Radial kernels for feeding ranges and jumps: their Fourier transforms, and their weights on a grid.

The Gaussian, Laplace and power kernels are all mixtures of Gaussians of different variance, in any dimension. That
one fact gives their transforms, and grid weights that are positive, have the right variance and wrap round a domain
of any size.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from ecomodel.errors import ScenarioError
from ecomodel.habitat.domain import Domain

SHAPES = ("gaussian", "laplace", "tophat", "power")
_MAX_TOPHAT_CELLS = 200_000_000


@dataclass(frozen=True)
class Kernel:
    """A probability density that depends only on the distance r, such as that of a jump's length and direction.

    Attributes:
        shape: "gaussian" for exp(−r²/2sd²), "laplace" for exp(−r/scale), "tophat" for 1 where r < scale, or "power" for
            (1 + r/scale)^−exponent.
        sd: The standard deviation of one coordinate.
        dimensions: The number of axes of the habitat.
        exponent: The exponent of a power kernel.
    """

    shape: str
    sd: float
    dimensions: int
    exponent: float | None = None

    @property
    def tail(self) -> float:
        """A power kernel is a Laplace kernel whose inverse scale is gamma distributed, with this shape."""
        return (self.exponent or 0.0) - self.dimensions

    @property
    def scale(self) -> float:
        """The length in the kernel's formula for which one coordinate has standard deviation `sd`."""
        if self.shape == "gaussian":
            return self.sd
        if self.shape == "tophat":
            return self.sd * math.sqrt(self.dimensions + 2)
        laplace = self.sd / math.sqrt(self.dimensions + 1)
        return laplace if self.shape == "laplace" else laplace * math.sqrt((self.tail - 1) * (self.tail - 2))

    def reach(self, share: float) -> float:
        """Return the distance beyond which this share of the kernel lies. For a tophat it is the radius."""
        axes = self.dimensions
        if self.shape == "gaussian":
            return self.scale * math.sqrt(2 * special.gammainccinv(axes / 2, share))
        if self.shape == "tophat":
            return self.scale
        if self.shape == "laplace":
            return self.scale * float(special.gammainccinv(axes, share))
        return self.scale * (1 / float(special.betaincinv(self.tail, axes, share)) - 1)

    @property
    def peak(self) -> float:
        """The kernel's value at its centre."""
        axes = self.dimensions
        if self.shape == "gaussian":
            return (2 * math.pi * self.scale**2) ** (-axes / 2)
        sphere = 2 * math.pi ** (axes / 2) / math.gamma(axes / 2) * self.scale**axes
        if self.shape == "tophat":
            return axes / sphere
        return 1 / sphere / (math.gamma(axes) if self.shape == "laplace" else float(special.beta(axes, self.tail)))

    def transform(self, wavenumber: np.ndarray | float) -> np.ndarray:
        """Return the factor by which the kernel multiplies a wave of this wavenumber."""
        scaled = np.abs(np.asarray(wavenumber, dtype=float)) * self.scale
        if self.shape == "gaussian":
            return np.exp(-0.5 * scaled**2)
        if self.shape == "tophat":
            return special.hyp0f1(self.dimensions / 2 + 1, -0.25 * scaled**2)
        power = -(self.dimensions + 1) / 2
        if self.shape == "laplace":
            return (1 + scaled**2) ** power
        rates, shares = _gamma_quadrature(self.tail)
        return (1 + (scaled[..., None] / rates) ** 2) ** power @ shares

    def weights(self, domain: Domain) -> np.ndarray:
        """Return the share of the kernel at each offset in cells, as an array of the shape `domain.ring_sizes`.

        Offsets wrap round, so the index −1 is the offset −1. The part of the kernel that lands past a hostile edge from
        every cell is left out, so with such an edge the sum can be less than 1.
        """
        domain = domain.unfolded()
        if self.shape == "tophat":
            return _tophat_weights(self, domain)
        variances, shares = self._mixture()
        factors = [
            np.array([_gaussian_ring(variance / step**2, domain, axis) for variance in variances])
            for axis, step in enumerate(domain.spacing)
        ]
        letters = "ijk"[: domain.dimensions]
        return np.einsum(f"m,{','.join('m' + letter for letter in letters)}->{letters}", shares, *factors)

    def _mixture(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the variances of the Gaussians that make up the kernel, and the share of each.

        They come from the trapezoid rule in the logarithm of the variance.
        """
        if self.shape == "gaussian" or self.sd == 0:
            return np.array([self.sd**2]), np.ones(1)
        rates, rate_shares = _gamma_quadrature(self.tail) if self.shape == "power" else (np.ones(1), np.ones(1))
        order = (self.dimensions + 1) / 2
        logs = np.arange(-30 / order - 2 * np.log(rates[-1]), 5 - 2 * np.log(rates[0]), 0.25)
        reduced = np.exp(logs)[:, None] * rates**2
        shares = (reduced**order * np.exp(-reduced)) @ rate_shares
        return 2 * self.scale**2 * np.exp(logs), shares / shares.sum()


@functools.lru_cache(maxsize=64)
def _gamma_quadrature(shape: float) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights for averaging over a gamma distribution with this shape and a scale of 1."""
    step = 0.25 / math.sqrt(max(shape / 4, 1))
    logs = np.arange(-40 / shape - 9 / math.sqrt(shape), math.log1p(40 / shape + 9 / math.sqrt(shape)), step)
    shares = np.exp(shape * (logs - np.expm1(logs)))
    return shape * np.exp(logs), shares / shares.sum()


def _wrap(weights: np.ndarray, along: int, domain: Domain, axis: int, first: int) -> np.ndarray:
    """Add up weights at the offsets first, first + 1, … (along one array axis) onto the ring of a domain axis."""
    size = domain.ring_sizes[axis]
    moved = np.moveaxis(weights, along, 0)
    offsets = first + np.arange(len(moved))
    kept = np.abs(offsets) < domain.cells[axis] if domain.edges[axis].absorbs else slice(None)
    ring = np.zeros((size, *moved.shape[1:]))
    np.add.at(ring, offsets[kept] % size, moved[kept])
    return np.moveaxis(ring, 0, along)


def _gaussian_ring(variance: float, domain: Domain, axis: int) -> np.ndarray:
    """Return the weights, on the ring of one axis, of a Gaussian whose variance is given in squared cells."""
    size = domain.ring_sizes[axis]
    if variance < 0.6:  # too narrow to sample: three points with the same variance
        return _wrap(np.array([variance / 2, 1 - variance, variance / 2]), 0, domain, axis, -1)
    absorbs = domain.edges[axis].absorbs
    if variance > 4 * size**2 and not absorbs:
        return np.full(size, 1 / size)
    reach = math.ceil(10 * math.sqrt(variance))
    cut = absorbs and reach > max(size, 20)
    reach = max(size, 20) if cut else reach
    bell = np.exp(-0.5 * np.arange(-reach, reach + 1) ** 2 / variance)
    return _wrap(bell / (math.sqrt(2 * math.pi * variance) if cut else bell.sum()), 0, domain, axis, -reach)


def _tophat_weights(kernel: Kernel, domain: Domain) -> np.ndarray:
    """Return a top-hat's grid weights, with exactly the right variance.

    They are those of a slightly smaller ball with a rim one cell wide, which is then blurred along each axis.
    """
    rim = max(domain.spacing)
    radius = math.sqrt((domain.dimensions + 2) * max(kernel.sd**2 - rim**2 / 4, 0))
    reach = [math.ceil((radius + rim) / step) for step in domain.spacing]
    if math.prod(2 * cells + 1 for cells in reach) > _MAX_TOPHAT_CELLS:
        raise ScenarioError(
            f"a tophat kernel with sd {kernel.sd:g} covers more than {_MAX_TOPHAT_CELLS:,} cells of this grid. "
            "Use a smaller sd or another shape."
        )
    squares = [(np.arange(-cells, cells + 1) * step) ** 2 for cells, step in zip(reach, domain.spacing, strict=True)]
    ring, total, moments = np.zeros(domain.ring_sizes), 0.0, np.zeros(domain.dimensions)
    rows = max(1, 2_000_000 // math.prod(len(square) for square in squares[1:]))
    for start in range(0, len(squares[0]), rows):
        slab = np.ix_(squares[0][start : start + rows], *squares[1:])
        distance = np.sqrt(sum(slab))
        ball = np.clip((radius - distance) / rim + 0.5, 0, 1) if radius > rim / 2 else 1.0 * (distance == 0)
        total += ball.sum()
        moments += [(ball * square).sum() for square in slab]
        for axis in range(domain.dimensions):
            ball = _wrap(ball, axis, domain, axis, (start if axis == 0 else 0) - reach[axis])
        ring += ball
    for axis, step in enumerate(domain.spacing):
        blur = _gaussian_ring(max(kernel.sd**2 - moments[axis] / total, 0) / step**2, domain, axis)
        ring = sum((blur[shift] * np.roll(ring, shift, axis) for shift in np.flatnonzero(blur)), np.zeros_like(ring))
    return ring / total
