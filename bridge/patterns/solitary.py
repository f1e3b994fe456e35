"""Recognises a front or a pulse: a lone change of density that keeps its shape and moves at a steady speed.

It may be straight or curved, and may run into empty habitat or into any other steady density.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from bridge.measurements.modes import Modes
from ecomodel.habitat.domain import Domain

_FEWEST_TIMES, _MOST_TIMES = 8, 100
_QUIET = 0.05  # counting noise is smoothed to below this share of the range of densities
_STRAY = 0.1  # the share of the places swept that may change more often than a front or a pulse would make them
_SAME_SHAPE = 0.15  # the share by which height and width may change from the first third of the time to the last
_SAME_SPEED = 0.25  # the share by which the speed may change from the first half of the time to the second
_PLATEAUS = (20, 80)  # the percentiles of density that stand for the two sides of a front that overshoots
_MOST_PIECES = 2  # a release in the middle of a line sends out two pulses


class Solitary(NamedTuple):
    """A "front" or a "pulse". A front's speed is negative if the dense side retreats."""

    kind: str
    speed: float


def front_or_pulse(fields: np.ndarray, interval: float, modes: Modes, noise: np.ndarray) -> Solitary | None:
    """Recognise a front or a pulse, and measure its speed at half its height.

    Args:
        fields: A species' density, as an array [time, cells...].
        interval: The time between them.
        modes: The modes of their grid.
        noise: The counting noise in each mode, per unit of density.

    Returns:
        What was found, or None if the fields show neither for at least half of the time.
    """
    stride = -(-len(fields) // _MOST_TIMES)
    fields, interval, noisy = fields[::stride], interval * stride, bool(noise.any())
    whole = _follow(_heights(_smoothed(fields, modes, noise, np.ptp)), interval, modes.domain, noisy)
    if whole and whole.kind == "front":
        return whole
    # A front may overshoot before it settles at its new density. With the peak cut off, it is a plain step.
    smooth = _smoothed(fields, modes, noise, lambda values: float(np.ptp(np.percentile(values, _PLATEAUS))))
    cut = np.clip(smooth, *np.percentile(smooth, _PLATEAUS))
    step = _follow(_heights(cut), interval, modes.domain, noisy) if np.ptp(cut) > 0.1 * float(np.ptp(smooth)) else None
    return step if step and step.kind == "front" else whole


def _follow(heights: np.ndarray, interval: float, domain: Domain, noisy: bool) -> Solitary | None:
    """Test rescaled densities [time, cells...] for a front, which has one edge, or a pulse, which has two."""
    flat = heights.reshape(len(heights), -1)
    present = (flat.max(axis=1) > 0.75) & (flat.min(axis=1) < 0.25)
    if present.sum() < max(_FEWEST_TIMES, len(flat) / 2):
        return None
    heights, flat, times = heights[present], flat[present], interval * np.flatnonzero(present)
    rises, falls = _passages(flat)
    slack = 2.0 if noisy else 1.0
    swept = int(np.count_nonzero(rises + falls)) or 1
    two_edges = bool(min(np.count_nonzero(rises), np.count_nonzero(falls)) > _STRAY * swept)
    kind = "pulse" if two_edges else "front"
    if two_edges:
        if np.median(heights) > 0.5:  # a trough that travels through a dense background
            heights, flat = 1 - heights, 1 - flat
        if not _is_lone(heights, domain):
            return None
    if np.count_nonzero(np.maximum(rises, falls) > 1) > _STRAY * swept:
        return None
    if not _keeps_its_shape(heights, domain, slack):
        return None
    courses = [_advance(heights, domain, leading=two_edges)]
    first, _, last = (np.maximum(part - 0.25, 0).mean() for part in np.array_split(heights, 3))
    if two_edges and _pieces(heights[len(heights) // 2] > 0.5, domain) == 1 and abs(last / first - 1) < _SAME_SHAPE:
        courses.insert(0, _travel_of_centre(heights, domain))  # the more exact, unless the pulse is a widening ring
    least = (2 if noisy else 0.25) * min(domain.spacing)
    found = [_steady_speed(times, course, least, slack) for course in courses]
    speeds = [speed for speed in found if speed and (speed > 0 or not two_edges)]
    if not speeds:
        return None
    return Solitary(kind, speeds[0] if abs(speeds[0]) > 0.8 * abs(speeds[-1]) else speeds[-1])


def is_a_step(field: np.ndarray, domain: Domain) -> bool:
    """Say whether a field is two flat stretches, each of which is wider than the one slope between them."""
    height = _heights(field)
    high, low = np.abs(height - 1) < 0.1, np.abs(height) < 0.1
    pieces = _pieces(height > 0.5, domain), _pieces(height < 0.5, domain)
    return pieces == (1, 1) and bool(min(high.sum(), low.sum()) > (~high & ~low).sum())


def _smoothed(fields: np.ndarray, modes: Modes, noise: np.ndarray, span: Callable[[np.ndarray], float]) -> np.ndarray:
    """Smooth the fields of individuals just enough that counting noise is small beside their `span`."""
    smooth, width = fields, max(modes.domain.spacing)
    while noise.any() and width < max(modes.domain.length) / 20:
        factors = modes.smoothing(width)
        smooth, width = modes.smooth(fields, factors), 1.5 * width
        if np.sqrt((noise * factors**2).sum() * smooth.max()) < _QUIET * span(smooth):
            break
    return smooth


def _heights(fields: np.ndarray) -> np.ndarray:
    """Rescale densities so that the typical low one is 0 and the typical high one is 1."""
    low, high = fields.min(), fields.max()
    for _ in range(2 if high > low else 0):
        above = fields > (low + high) / 2
        low, high = np.median(fields[~above]), np.median(fields[above])
    return (fields - low) / ((high - low) or 1.0)


def _passages(heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Count how often each place of an array [time, place] rises from low to high, and how often it falls."""
    high, (rises, falls) = heights[0] > 0.5, np.zeros((2, heights.shape[1]), int)
    for now in heights[1:]:
        rising, falling = ~high & (now > 0.7), high & (now < 0.3)
        rises, falls, high = rises + rising, falls + falling, (high | rising) & ~falling
    return rises, falls


def _pieces(region: np.ndarray, domain: Domain) -> int:
    """Count the connected parts of a region, leaving out specks. A periodic axis is first cut where it is emptiest."""
    for axis, edge in enumerate(domain.edges):
        if edge.wraps:
            filled = np.moveaxis(region, axis, 0).reshape(domain.cells[axis], -1).sum(axis=1)
            region = np.roll(region, -int(np.argmin(filled)), axis)
    sizes = np.bincount(ndimage.label(region, np.ones([3] * region.ndim))[0].ravel())[1:]
    return int((sizes > 0.1 * sizes.max(initial=0)).sum())


def _is_lone(heights: np.ndarray, domain: Domain) -> bool:
    """Say whether the high ground is one or two pieces on a flat background, unlike the crests of a wave."""
    middle = heights[len(heights) // 2]
    raised = np.mean(middle > 0.5)
    return bool(np.mean(np.abs(middle) < 0.1) > 1.5 * raised or raised < 0.2) and (
        _pieces(middle > 0.5, domain) <= _MOST_PIECES
    )


def _edge_strength(height: np.ndarray, domain: Domain) -> np.ndarray:
    """Return the steepness of the middle half of the slope. Its sum is in proportion to the length of the edge."""
    ramp = np.clip(2 * height - 0.5, 0, 1)
    slopes = [
        ndimage.correlate1d(ramp, [-0.5, 0, 0.5], axis, mode="wrap" if edge.wraps else "nearest") / step
        for axis, (edge, step) in enumerate(zip(domain.edges, domain.spacing, strict=True))
    ]
    return np.sqrt(sum(slope**2 for slope in slopes))


def _keeps_its_shape(heights: np.ndarray, domain: Domain, slack: float) -> bool:
    """Say whether the height and the width of the slope stay the same, unlike those of a hump that spreads."""
    shapes = []
    for height in heights:
        ramp = np.clip(height, 0, 1)
        width = (ramp * (1 - ramp))[np.abs(ramp - 0.5) < 0.4].sum() / _edge_strength(height, domain).sum()
        top, bottom = np.median(height[height > 0.5]), np.median(height[height < 0.5])
        shapes.append((top - bottom, width + 0.25 * max(domain.spacing)))  # a grid blurs a width of under a cell
    first, _, last = (part.mean(axis=0) for part in np.array_split(np.array(shapes), 3))
    return bool((np.abs(last / first - 1) < _SAME_SHAPE * np.array([1, slack])).all())


def _advance(heights: np.ndarray, domain: Domain, *, leading: bool) -> np.ndarray:
    """Return the mean distance of the edge from where it started, which is negative within the first high ground.

    With `leading`, the trailing edge of a pulse is left out.
    """
    widths = [(cells * edge.wraps,) * 2 for cells, edge in zip(domain.cells, domain.edges, strict=True)]
    start = np.pad(heights[0] > 0.5, widths, "wrap")
    outside, inside = (ndimage.distance_transform_edt(region, domain.spacing) for region in (~start, start))
    half_cell = min(domain.spacing) / 2
    distance = np.where(start, half_cell - inside, outside - half_cell)
    distance = distance[tuple(slice(pad, pad + cells) for (pad, _), cells in zip(widths, domain.cells, strict=True))]
    course = []
    for height in heights:
        weights = _edge_strength(height, domain)
        if leading:  # the edge at which the density falls with distance from the start
            outward = sum(
                np.gradient(height, axis=axis) * np.gradient(distance, axis=axis)
                for axis, cells in enumerate(domain.cells)
                if cells > 1
            )
            weights = weights * ((outward < 0) & (height > heights[0] - 0.1))
        course.append(_central_mean(distance[weights > 0], weights[weights > 0], 6 * half_cell))
    return np.array(course)


def _central_mean(values: np.ndarray, weights: np.ndarray, reach: float) -> float:
    """Return a weighted mean without the outliers, which are chance holes far behind a front of individuals."""
    if not len(values):
        return np.nan
    gaps = np.abs(values - np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))
    kept = gaps <= max(5 * np.quantile(gaps, 0.5, weights=weights, method="inverted_cdf"), reach)
    return float(np.average(values[kept], weights=weights[kept]))


def _travel_of_centre(heights: np.ndarray, domain: Domain) -> np.ndarray:
    """Return the distance of the high ground's centre from where it started."""
    weights, axes, squares = np.maximum(heights - 0.25, 0), tuple(range(1, heights.ndim)), np.zeros(len(heights))
    for place, edge, length in zip(domain.places().values(), domain.edges, domain.length, strict=True):
        if edge.wraps:
            turn = (weights * np.exp(2j * np.pi * place / length)).sum(axis=axes) / weights.sum(axis=axes)
            centre = np.unwrap(np.angle(turn)) * length / (2 * np.pi) * (np.abs(turn).min() > 0.3)
        else:
            centre = (weights * place).sum(axis=axes) / weights.sum(axis=axes)
        squares += (centre - centre[0]) ** 2
    return np.sqrt(squares)


def _steady_speed(times: np.ndarray, course: np.ndarray, least: float, slack: float) -> float | None:
    """Return the slope of distance against time, if it is steady and the distance covered is above `least`."""
    if np.isnan(course).any():
        return None
    (speed, start), half = np.polyfit(times, course, 1), len(times) // 2
    early, late = (np.polyfit(times[part], course[part], 1)[0] for part in (slice(half), slice(half, None)))
    covered, scatter = abs(speed) * np.ptp(times), np.std(course - start - speed * times)
    steady = scatter < 0.05 * slack * covered and abs(late - early) < _SAME_SPEED * slack**2 * abs(speed)
    return float(speed) if steady and covered > least else None
