"""The speed at which a species spreads into habitat that it did not start in."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from bridge.measurements.results import Result
from ecomodel.errors import ScenarioError
from ecomodel.initial import initial_densities
from ecomodel.scenario import Scenario

_LEVEL = 0.1  # the front is the furthest point with this share of the peak density
_LEAST_EMPTY = 0.3  # the share of an axis that must start empty for a species to count as invading
NO_INVADER = "initial: no species starts with empty habitat ahead of it, so there is no invasion to measure"


class Front(NamedTuple):
    """An invasion front in one replicate.

    Attributes:
        axis: The axis that it moves along.
        way: 1 if it moves toward larger coordinates, and −1 if toward smaller ones.
        positions: At each saved time, its distance from the end that it moves away from.
        free: The number of saved times before it runs out of empty habitat.
        speed: Its fitted speed, or None if it moved too little or was saved too seldom for a fit.
    """

    axis: int
    way: int
    positions: np.ndarray
    free: int
    speed: float | None


def _profiles(fields: np.ndarray, axis: int) -> np.ndarray:
    """Reduce fields[time, cells...] to [time, cell] along one axis, by taking the maximum over the others."""
    return np.moveaxis(fields, axis + 1, 1).reshape(len(fields), fields.shape[axis + 1], -1).max(axis=2)


def _empty_shares(first: np.ndarray) -> dict[tuple[int, int], float]:
    """For each axis and direction, return the share of the axis that is empty ahead of the density `first`."""
    return {
        (axis, way): int(np.argmax(_profiles(first[None], axis)[0, ::-way] > 1e-3 * first.max())) / cells
        for axis, cells in enumerate(first.shape)
        for way in (1, -1)
    }


def require_invader(scenario: Scenario) -> None:
    """Raise `ScenarioError` unless some species starts with enough empty habitat ahead of it to invade."""
    if all(max(_empty_shares(density).values()) < _LEAST_EMPTY for density in initial_densities(scenario).values()):
        raise ScenarioError(NO_INVADER)


def front_speed(result: Result, name: str, replicate: int) -> float | None:
    """Return the speed of a species' front in one replicate, or None if it cannot be measured."""
    return front.speed if (front := follow_front(result, name, replicate)) else None


def follow_front(result: Result, name: str, replicate: int) -> Front | None:
    """Track a species' front in one replicate, or return None if it starts with too little empty habitat ahead.

    The front is followed along the axis and in the direction with the most empty habitat. It takes time to reach its
    speed, so the speed is fitted to the second half of the time before it runs out of room.
    """
    domain, room = result.scenario.domain, _empty_shares(result.read(name, replicate, slice(1))[0])
    (axis, way), ahead = max(room.items(), key=lambda entry: entry[1])
    if ahead < _LEAST_EMPTY or domain.shape:  # A shore bends and stops a front, which then has no one speed.
        return None
    cells = domain.cells[axis]
    profiles = np.concatenate(
        [_profiles(result.read(name, replicate, block), axis)[:, ::way] for block in result.blocks()]
    )
    free = 1 - 0.1 * ahead
    if domain.edges[axis].wraps:  # the front that went the other way comes round to meet it
        behind = room[axis, -way]
        free = min(1 - ahead + (ahead + behind) / 2, 1) - 0.1 * ahead
        profiles[:, round((free + 0.05 * ahead) * cells) :] = 0
    peaks = profiles.max(axis=1)
    level = _LEVEL * np.median(peaks)
    last = cells - 1 - np.argmax(profiles[:, ::-1] > level, axis=1)
    moments = np.arange(len(profiles))
    inner, outer = profiles[moments, last], profiles[moments, np.minimum(last + 1, cells - 1)]
    position = last + np.divide(inner - level, inner - outer, out=np.zeros(len(last)), where=inner > outer)
    over = np.flatnonzero((peaks > level) & (position > free * cells))
    stop = over[0] if len(over) else len(position)
    used = moments[stop // 2 : stop][peaks[stop // 2 : stop] > level]
    moves = len(used) >= 4 and np.ptp(position[used]) >= 2
    position *= domain.spacing[axis]
    return Front(
        axis, way, position, int(stop), float(np.polyfit(result.times[used], position[used], 1)[0]) if moves else None
    )
