"""The speed at which a species spreads into habitat that it did not start in."""

from __future__ import annotations

import numpy as np

from bridge.results import Result

_LEVEL = 0.1  # the front is the furthest point with this share of the peak density


def front_speed(result: Result, name: str, replicate: int) -> float | None:
    """Along the axis and in the direction with the most empty habitat ahead; None if there is no front to follow.

    A front takes time to reach its speed, so only the second half of its free run is fitted.
    """
    domain = result.scenario.domain

    def profile(fields: np.ndarray, axis: int) -> np.ndarray:
        return np.moveaxis(fields, axis + 1, 1).reshape(len(fields), domain.cells[axis], -1).max(axis=2)

    first = result.read(name, replicate, slice(1))
    ways = [(axis, way) for axis in range(domain.dimensions) for way in (1, -1)]
    ahead = [np.argmax(profile(first, axis)[0, ::-way] > 1e-3 * first.max()) / domain.cells[axis] for axis, way in ways]
    if max(ahead) < 0.3:
        return None
    axis, way = ways[int(np.argmax(ahead))]
    cells = domain.cells[axis]
    profiles = np.concatenate(
        [profile(result.read(name, replicate, block), axis)[:, ::way] for block in result.blocks()]
    )
    free = 1 - 0.1 * max(ahead)
    if domain.boundary[axis] == "periodic":  # the front that went the other way comes round to meet it
        behind = ahead[ways.index((axis, -way))]
        free = min(1 - max(ahead) + (max(ahead) + behind) / 2, 1) - 0.1 * max(ahead)
        profiles[:, round((free + 0.05 * max(ahead)) * cells) :] = 0
    peaks = profiles.max(axis=1)
    level = _LEVEL * np.median(peaks)
    last = cells - 1 - np.argmax(profiles[:, ::-1] > level, axis=1)
    moments = np.arange(len(profiles))
    inner, outer = profiles[moments, last], profiles[moments, np.minimum(last + 1, cells - 1)]
    position = last + np.divide(inner - level, inner - outer, out=np.zeros(len(last)), where=inner > outer)
    over = np.flatnonzero((peaks > level) & (position > free * cells))
    stop = over[0] if len(over) else len(position)
    used = moments[stop // 2 : stop][peaks[stop // 2 : stop] > level]
    if len(used) < 4 or np.ptp(position[used]) < 2:
        return None
    return float(np.polyfit(result.times[used], position[used], 1)[0] * domain.spacing[axis])
