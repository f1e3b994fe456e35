"""Measures pair correlations on the positions of individuals.

The pair correlation g(r) is the density of neighbours at the distance r from an individual, over the mean density.
Individuals near an edge have fewer neighbours, and each kind of edge has its own correction for that. A periodic axis
wraps round, and a wall is a mirror, as it is to the individuals' own senses. At any other edge a pair is weighted by
the inverse of the share of its translations that fit into the habitat.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy import spatial

from bridge.correlations.open_edges import room_by_strip, variance_of_room
from bridge.measurements.intervals import CONFIDENCE, Uncertainty
from ecomodel.errors import ScenarioError
from ecomodel.habitat import Domain
from ecomodel.uniform.states import require_box

RINGS = 20
_PARTS = 12  # Into how many parts one census is cut in space, or one run in time, to give an interval.
_MOST_PAIRS = 4_000_000  # Of one census and two species. Past this, a random share of the individuals is looked from.
_PAIRS_AT_ONCE = 500_000


class Census(NamedTuple):
    """The pairs that were counted at one time.

    Attributes:
        counts: The number of individuals of each species.
        found: The pairs in each ring, as [pair of species, strip of the habitat, ring].
        expected: How many there would be, were these same individuals placed at random.
        shared: The variance of the pairs found that is common to the strips, as [pair of species, ring]. It comes from
            pairs that two strips both count, and from how many individuals happen to stand near an open edge.
    """

    counts: np.ndarray
    found: np.ndarray
    expected: np.ndarray
    shared: np.ndarray


def ring_edges(domain: Domain, max_distance: float) -> np.ndarray:
    """Return the radii that bound the rings. They may reach half way across the habitat."""
    require_box(domain, "the estimate of pair correlations")
    if not 0 < max_distance <= min(domain.length) / 2:
        raise ScenarioError(
            f"max_distance: must be above 0 and at most {min(domain.length) / 2:g}, which is half the shortest side of "
            f"the habitat, not {max_distance:g}"
        )
    return np.linspace(0, max_distance, RINGS + 1)


def ball_volume(radius: np.ndarray, dimensions: int) -> np.ndarray:
    """Return the length, area or volume that lies within a radius."""
    return math.pi ** (dimensions / 2) / math.gamma(dimensions / 2 + 1) * radius**dimensions


def species_pairs(count: int) -> list[tuple[int, int]]:
    """Return the indices of each pair of species, each with itself included."""
    return list(itertools.combinations_with_replacement(range(count), 2))


def count_pairs(
    positions: Sequence[np.ndarray],
    domain: Domain,
    edges: np.ndarray | None,
    *,
    open_edges: bool = False,
    most_pairs: float = _MOST_PAIRS,
) -> Census:
    """Count the pairs of one census.

    Args:
        positions: Each species' positions, as [individual, axis].
        domain: The habitat.
        edges: The radii that bound the rings, or None for a well-mixed habitat, in which everybody is a neighbour.
        open_edges: Whether the habitat is a plot that was cut from a larger one, whatever its `boundary` says.
        most_pairs: Roughly how many pairs to count for two species. Fewer are quicker, and widen the intervals.
    """
    counts, pairs = np.array([len(points) for points in positions]), species_pairs(len(positions))
    if edges is None:
        everyone = np.array([counts[i] * (counts[j] - (i == j)) for i, j in pairs], float)[:, None, None]
        return Census(counts, everyone, everyone, np.zeros((len(pairs), 1)))
    found, expected = np.zeros((2, len(pairs), _PARTS, len(edges) - 1))
    positions = [points - domain.origin for points in positions]
    shares, longest = np.diff(ball_volume(edges, domain.dimensions)) / domain.volume, int(np.argmax(domain.length))
    cut = [axis for axis, edge in enumerate(domain.edges) if open_edges or not (edge.wraps or edge.reflects)]
    surroundings = [_with_images(points, domain, edges[-1], cut) for points in positions]
    room = room_by_strip(domain, edges, longest, _PARTS) if longest in cut else 1.0
    shared, uneven = np.zeros((len(pairs), len(shares))), variance_of_room(domain, edges, cut)
    for row, (first, second) in enumerate(pairs):
        (tree, originals), others = surroundings[second], counts[second] - (first == second)
        neighbours = max(others * shares.sum(), 1.0)
        focal = np.random.default_rng(counts).permutation(counts[first])[: math.ceil(most_pairs / neighbours)]
        strips = np.minimum(positions[first][focal, longest] * _PARTS // domain.length[longest], _PARTS - 1).astype(int)
        strip_of, looking = np.full(counts[first], -1), np.bincount(strips, minlength=_PARTS)[:, None] * room
        strip_of[focal] = strips
        expected[row] = len(focal) * others * shares * looking / np.maximum(looking.sum(axis=0), 1e-300)
        ends = (3 if first == second else 1) / max(counts[second], 1) + 1 / max(len(focal), 1)
        shared[row] = uneven * ends * expected[row].sum(axis=0) ** 2
        step = math.ceil(_PAIRS_AT_ONCE / neighbours)
        for start in range(0, len(focal) if others > 0 else 0, step):
            centres = positions[first][focal[start : start + step]]
            near = spatial.cKDTree(centres).sparse_distance_matrix(tree, edges[-1], output_type="ndarray")
            near = near[focal[start + near["i"]] != originals[near["j"]]] if first == second else near
            weights = np.ones(len(near))
            for axis in cut:
                weights /= 1 - np.abs(centres[near["i"], axis] - tree.data[near["j"], axis]) / domain.length[axis]
            rings = np.minimum(near["v"] // edges[1], len(shares) - 1).astype(int)
            cells = strips[start + near["i"]] * len(shares) + rings
            found[row] += np.bincount(cells, weights, found[row].size).reshape(found[row].shape)
            if first == second:
                partners = strip_of[originals[near["j"]]]
                twice = (partners >= 0) & (partners != strips[start + near["i"]])
                shared[row] += np.bincount(rings[twice], weights[twice] ** 2, len(shares))
    return Census(counts, found, expected, shared)


def _with_images(
    points: np.ndarray, domain: Domain, reach: float, cut: Sequence[int]
) -> tuple[spatial.cKDTree, np.ndarray]:
    """Return a tree of the points and of their images within `reach` of the habitat, and whose image each one is."""
    originals = np.arange(len(points))
    for axis, (length, edge) in enumerate(zip(domain.length, domain.edges, strict=True)):
        if axis not in cut:
            low, high = np.flatnonzero(points[:, axis] < reach), np.flatnonzero(points[:, axis] > length - reach)
            below, above = points[low], points[high]
            below[:, axis] = below[:, axis] + length if edge.wraps else -below[:, axis]
            above[:, axis] = above[:, axis] - length if edge.wraps else 2 * length - above[:, axis]
            points, originals = np.r_[points, below, above], np.r_[originals, originals[low], originals[high]]
    return spatial.cKDTree(points), originals


def pool_censuses(
    runs: Sequence[Sequence[Census]], names: Sequence[str], edges: np.ndarray | None, given_counts: bool
) -> xr.Dataset:
    """Estimate the pair correlations from the censuses of independent runs, with intervals by the jackknife.

    What is left out in turn is a run; or, if there is only one, a stretch of its time; or, if that has fewer than four
    censuses, a strip of the habitat.

    Args:
        runs: The censuses of each run, in the order of time.
        names: The species.
        edges: The radii that bound the rings, or None for a well-mixed habitat.
        given_counts: Whether each census is compared with its own numbers, and not with the mean numbers of all.

    Returns:
        The dataset that `pair_correlations` describes.
    """
    pairs, by_strip = species_pairs(len(names)), len(runs) == 1 and len(runs[0]) < 4
    groups = runs if len(runs) > 1 or by_strip else [part for part in _stretches(runs[0]) if part]
    found, expected = (np.array([sum(census[part] for census in group) for group in groups]) for part in (1, 2))
    found, expected = (np.moveaxis(sums[0], 1, 0) if by_strip else sums.sum(axis=2) for sums in (found, expected))
    counts = [np.array([census.counts for census in group], float) for group in groups]
    first, second = np.array(pairs).T

    def estimate(kept: np.ndarray) -> np.ndarray:
        ratio = found[kept].sum(axis=0) / expected[kept].sum(axis=0)
        if given_counts:
            return ratio
        n = np.concatenate([group for index, group in enumerate(counts) if by_strip or kept[index]])
        possible = (n[:, first] * (n[:, second] - (first == second))).mean(axis=0)
        return ratio * (possible / (n[:, first].mean(axis=0) * n[:, second].mean(axis=0)))[:, None]

    parts = len(found)
    with np.errstate(invalid="ignore", divide="ignore"):
        value, variance = estimate(np.ones(parts, bool)), np.full(found.shape[1:], np.inf)
        if parts > 1:
            variance = (parts - 1) * np.var([estimate(kept) for kept in ~np.eye(parts, dtype=bool)], axis=0)
            if by_strip:  # The jackknife takes the strips to be independent.
                variance += sum(census.shared for census in runs[0]) / expected.sum(axis=0) ** 2
            if edges is not None:
                # A ring in which few pairs or none were found is at least as uncertain as a Poisson count.
                each = np.where(first == second, 2.0, 1.0)[:, None] / expected.sum(axis=0)
                variance = np.where(found.sum(axis=0) < 50, np.fmax(variance, each * (value + each)), variance)
    student, error = Uncertainty(1.0, max(parts - 1, 1)), np.sqrt(variance)
    variables = {"g": value, "half_width": error * student.half_width}
    variables["band_half_width"] = error * student.half_width_at(1 - (1 - CONFIDENCE) / value.shape[1])  # Bonferroni
    return xr.Dataset({key: (("pair", "r"), array) for key, array in variables.items()}, pair_coordinates(names, edges))


def _stretches(censuses: Sequence[Census]) -> list[Sequence[Census]]:
    ends = np.linspace(0, len(censuses), min(_PARTS, max(len(censuses) // 10, 4)) + 1).round().astype(int)
    return [censuses[start:stop] for start, stop in itertools.pairwise(ends)]


def pair_coordinates(names: Sequence[str], edges: np.ndarray | None) -> dict[str, tuple]:
    """Return the coordinates of a dataset of pair correlations. A well-mixed habitat has the one distance 0."""
    first, second = np.array(names)[np.array(species_pairs(len(names))).T]
    middles = np.zeros(1) if edges is None else (edges[1:] + edges[:-1]) / 2
    return {"first": ("pair", first), "second": ("pair", second), "r": ("r", middles)}


def pair_correlations(
    positions: Mapping[str, np.ndarray], domain: Domain, max_distance: float | None = None, *, open_edges: bool = False
) -> xr.Dataset:
    """Measure the pair correlation of each species, and the cross correlation of each two, at one time.

    Args:
        positions: Each species' positions, as [individual, axis].
        domain: The habitat, such as `scenario.domain`.
        max_distance: The greatest distance. By default, a quarter of the habitat's shortest side.
        open_edges: Whether the habitat is a plot that was cut from a larger one, whatever its `boundary` says.

    Returns:
        A dataset with `g` [pair, r], the mean over a ring whose middle is r, and the `half_width` of its 95% interval.
        One ring in twenty falls outside that by chance, so `band_half_width` gives a band that holds for a whole curve.
        The coordinates `first` and `second` name each pair's species. Individuals that are placed at random give 1.
        Where there are too few individuals to form a pair, it is nan.

    Raises:
        ScenarioError: If a position is missing or outside the habitat, or `max_distance` is out of range.
    """
    from bridge.coarse_graining import outside_domain  # That loads Mesa, which theory alone need not wait for.

    if domain.well_mixed or domain.trait:
        raise ScenarioError("domain: pair correlations are measured in space, and this habitat has none")
    if not positions:
        raise ScenarioError("positions: there is no species")
    checked = []
    for name, given in positions.items():
        points = np.asarray(given, dtype=float)
        points = (
            points.reshape(-1, domain.dimensions)
            if not points.size or points.ndim == domain.dimensions == 1
            else points
        )
        if points.ndim != 2 or points.shape[1] != domain.dimensions or outside_domain(points, domain).any():
            raise ScenarioError(f"positions: each of {name} needs {domain.dimensions} coordinate(s), {domain.extent}")
        checked.append(np.clip(points, domain.origin, domain.far_corner))
    edges = ring_edges(domain, min(domain.length) / 4 if max_distance is None else max_distance)
    return pool_censuses([[count_pairs(checked, domain, edges, open_edges=open_edges)]], list(positions), edges, True)
