"""The waves that fit a habitat, as a short list with weights that stands for the sum over all of them.

A covariance is such a sum, divided by the habitat's volume. The longest waves are listed one by one, which is why a
small or well-mixed habitat needs no theory of its own. The shorter ones lie so close that the sum is an integral.

A grid cannot tell a wave from those that differ from it by a whole turn in each cell, its aliases. Individuals can,
so where the grid is read, a wave and its aliases drive each other and are listed together.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import interpolate, special

from ecomodel.habitat import Domain

_LISTED = 1500  # The waves that are listed one by one, at a fineness of 1.
_GAPS = (0.0, 0.03, 0.06, 0.12, 0.18, 0.25, 0.35, 0.5)  # Between those along one axis, as a share of the wavenumber.
_PANELS = 2000  # Past so many panels of the integral, the ripples of a kernel's transform are no longer followed.


class Waves(NamedTuple):
    """A list of waves.

    Attributes:
        vectors: The wave vectors, as [wave, alias, axis]. The first alias is the longest.
        cloud: How strongly the grid sees each of them, as [wave, alias].
        weights: For how many of the habitat's waves each one stands, per volume.
        modes: The number of each wave along each axis of the grid, if these are the grid's own waves.
    """

    vectors: np.ndarray
    cloud: np.ndarray
    weights: np.ndarray
    modes: np.ndarray | None = None

    def part(self, chosen: slice | np.ndarray) -> Waves:
        """Return some of the waves."""
        modes = None if self.modes is None else self.modes[chosen]
        return Waves(self.vectors[chosen], self.cloud[chosen], self.weights[chosen], modes)


class Resolution(NamedTuple):
    """How closely a list of waves has to follow the sum.

    Attributes:
        blur: The length below which detail is smoothed away.
        ripple: The greatest distance at which something has a sharp edge, or 0 if nothing has.
        directed: The axes along which a flow tells the two directions apart.
        fineness: A factor on the number of waves.
    """

    blur: float
    ripple: float
    directed: tuple[int, ...]
    fineness: float = 1.0


def uniform_wave(domain: Domain) -> Waves:
    """Return the wave of wavenumber 0, which is the mean over the habitat."""
    return Waves(np.zeros((1, 1, domain.dimensions)), np.ones((1, 1)), np.array([1 / domain.volume]))


def grid_waves(domain: Domain, resolution: Resolution) -> Waves:
    """Return the grid's waves, each with its nearest alias along each axis.

    That alias also takes the weight of the further ones, which is at most 1.5% of the whole.
    """
    tops = [cells // 2 if edge.wraps else cells - 1 for cells, edge in zip(domain.cells, domain.edges, strict=True)]
    modes, weights = _lattice(domain, tops, resolution, domain.cells)
    vectors = modes * [domain.least_wavenumber(axis) for axis in range(domain.dimensions)]
    angles = vectors * domain.spacing
    nearest = np.sinc(angles / math.tau) ** 2
    further = np.sqrt(np.maximum(1 - 2 / 3 * np.sin(angles / 2) ** 2 - nearest**2, 0)) * (modes != 0)
    turns = np.array(list(itertools.product(*(range(min(cells, 2)) for cells in domain.cells))))
    shifts = np.where(modes < 0, -math.tau, math.tau) / domain.spacing
    cloud = np.where(turns, further[:, None], nearest[:, None]).prod(axis=2)
    return Waves(vectors[:, None] - turns * shifts[:, None], cloud, weights, modes)


def habitat_waves(domain: Domain, resolution: Resolution, clouded: bool) -> Waves:
    """Return all the habitat's waves, with no aliases. If `clouded`, the grid is seen as one more kernel."""
    units = [domain.least_wavenumber(axis) for axis in range(domain.dimensions)]
    width = 1.2 * max(units)  # Listing hands over to integrating so gradually that the error is below a millionth.
    modes, listed = _lattice(domain, [math.ceil(8 * width / unit) for unit in units], resolution)
    parts = [(modes * units, listed * special.erfc(np.linalg.norm(modes * units, axis=1) / width - 4) / 2)]
    k, steps = _wavenumbers(width, resolution)
    steps = steps * special.erfc(4 - k / width) / 2
    # Between walls, the waves that are flat along an axis count for more than their share of the integral.
    for varies in itertools.product(*([True] if edge.wraps else [True, False] for edge in domain.edges)):
        if axes := [axis for axis, flag in enumerate(varies) if flag]:
            flat = math.prod(1 / (2 * length) for length, flag in zip(domain.length, varies, strict=True) if not flag)
            sphere = 2 * math.pi ** (len(axes) / 2) / math.gamma(len(axes) / 2) / math.tau ** len(axes)
            for direction, share in zip(*_directions(axes, domain.dimensions, resolution, clouded), strict=True):
                parts.append((np.outer(k, direction), share * flat * sphere * k ** (len(axes) - 1) * steps))
    vectors, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
    if not clouded and not resolution.directed:
        lengths, same = np.unique(np.round(np.linalg.norm(vectors, axis=1) / width, 10), return_inverse=True)
        vectors, weights = np.outer(lengths * width, np.eye(domain.dimensions)[0]), np.bincount(same, weights)
    return _single(domain, vectors, weights, resolution, clouded)


def aliases_apart(domain: Domain, waves: Waves, resolution: Resolution, clouded: bool) -> Waves:
    """Return each alias of the grid's waves with a negative weight, to take it out of `habitat_waves`."""
    weights = -np.repeat(waves.weights, waves.cloud.shape[1])
    return _single(domain, waves.vectors.reshape(-1, domain.dimensions), weights, resolution, clouded)


def beyond_the_grid(domain: Domain, waves: Waves) -> Waves:
    """Return waves that the grid does not see, with the weights fading out toward those that only it can settle."""
    first_unseen = min(domain.least_wavenumber(axis) * cells for axis, cells in enumerate(domain.cells))
    share = special.erfc(4 - 7 * np.linalg.norm(waves.vectors[:, 0], axis=1) / first_unseen) / 2
    return Waves(waves.vectors, np.zeros_like(waves.cloud), waves.weights * share).part(share > 1e-4)


def _single(domain: Domain, vectors: np.ndarray, weights: np.ndarray, resolution: Resolution, clouded: bool) -> Waves:
    """Make waves with no aliases. Three blurs are combined so that their effects cancel to second order."""
    blurred = np.exp(-((np.linalg.norm(vectors, axis=1) * resolution.blur) ** 2))
    weights = weights * (3 * blurred - 3 * blurred**4 + blurred**9)
    cloud = (np.sinc(vectors * domain.spacing / math.tau) ** 2).prod(axis=1) if clouded else np.zeros(len(vectors))
    return Waves(vectors[:, None], cloud[:, None], weights).part(weights != 0)


def _lattice(
    domain: Domain, tops: Sequence[int], resolution: Resolution, cells: Sequence[int] | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Return mode numbers up to `tops`, and their weights. A wave also stands for its like mirror images."""
    signed = resolution.directed[1:]
    for gap in _GAPS:
        numbers = [_thinned(top, gap) for top in tops]
        if math.prod(map(len, numbers)) * 2 ** len(signed) <= _LISTED * resolution.fineness:
            break
    rules = []
    for axis, (listed, top) in enumerate(zip(numbers, tops, strict=True)):
        weights = np.r_[1.0, np.full(top, 2.0 if domain.edges[axis].wraps else 1.0)]
        if cells and domain.edges[axis].wraps and 2 * top == cells[axis]:
            weights[-1] = 1.0  # The shortest wave of the grid is its own mirror image.
        if len(listed) <= top:
            spline = interpolate.make_interp_spline(listed[1:], np.eye(len(listed) - 1), k=3)
            weights = np.r_[1.0, weights[1:] @ spline(np.arange(1, top + 1))]
        if axis in signed:
            listed, weights = np.r_[listed, -listed[1:]], np.r_[weights[0], weights[1:] / 2, weights[1:] / 2]
        rules.append((listed, weights))
    modes = np.stack(np.meshgrid(*(listed for listed, _ in rules), indexing="ij"), axis=-1)
    shares = math.prod(np.ix_(*(weights for _, weights in rules)))
    return modes.reshape(-1, domain.dimensions), np.ravel(shares) / domain.volume


def _thinned(top: int, gap: float) -> np.ndarray:
    numbers = [0]
    while numbers[-1] < top:
        step = max(1, round(gap * min(numbers[-1], top / 2)))
        numbers.append(top if top - numbers[-1] < 1.5 * step else numbers[-1] + step)
    return np.array(numbers)


def _wavenumbers(width: float, resolution: Resolution) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's nodes and weights, on panels from where listing fades to where the blur leaves nothing."""
    edges, longest = [0.7 * width], math.pi / resolution.ripple if resolution.ripple else math.inf
    while edges[-1] < max(4 / resolution.blur, 8 * width):
        edges.append(edges[-1] + min(0.25 * edges[-1], longest if len(edges) < _PANELS else math.inf))
    nodes, weights = special.roots_legendre(max(round(6 * math.sqrt(resolution.fineness)), 3))
    halves = np.diff(edges)[:, None] / 2
    return (np.array(edges[:-1])[:, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()


def _directions(
    axes: list[int], dimensions: int, resolution: Resolution, clouded: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return directions within some axes, and their shares. With neither a flow nor a grid, one stands for all."""
    directed = bool(set(axes) & set(resolution.directed))
    if len(axes) == 1 or not (directed or clouded):
        return np.eye(dimensions)[axes[:1]], np.ones(1)
    count = round((16 if len(axes) == 2 else 10) * math.sqrt(resolution.fineness)) if directed else 3
    turn = (np.arange(count) + 0.5) / count * math.pi / (1 if directed else 2)
    local, shares = np.column_stack([np.cos(turn), np.sin(turn)]), np.ones(count)
    if len(axes) == 3:
        heights, weights = special.roots_legendre(count if directed else 4)
        heights, weights = (heights, weights) if directed else (heights[2:], weights[2:])
        local = np.array([[*(math.sqrt(1 - height**2) * flat), height] for height in heights for flat in local])
        shares = np.repeat(weights, count)
    return local @ np.eye(dimensions)[axes], shares / shares.sum()
