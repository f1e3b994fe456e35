"""The regular waves behind an invasion: their length, and the width of the band that they fill."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import ndimage

from bridge.measurements.intervals import across_replicates
from bridge.measurements.results import Result
from bridge.patterns.fronts import NO_INVADER, Front, follow_front
from bridge.patterns.rhythm import Rhythm
from ecomodel.errors import ScenarioError
from ecomodel.uniform.states import require_box, require_space

_PERIODS, _MOMENTS, _KEPT, _PLACES = 3, 60, 3, 500
_EVEN = 0.1  # within a regular band, amplitude and wavenumber stay this close to the middle of their range
_CALM = 0.3  # a place is calm if it oscillates by less than this share of the waves' amplitude


class _RegularBand(NamedTuple):
    wavelength: float
    width: float
    irregular_behind: bool
    calm_ahead: bool


def measure_wake(result: xr.Dataset) -> dict[str, Any]:
    """Measure the front of the first species that invades, and the band of regular waves behind it.

    The band is the longest stretch of waves with an even amplitude and wavelength. It is measured at the few moments
    when it holds the most waves while there is still a calm stretch ahead of it.

    Args:
        result: A result of either engine, in which some species starts with empty habitat ahead of it.

    Returns:
        A dictionary with the `species`, its `front_speed`, and the `wavelength`, `frequency` (in radians per unit time)
        and `band_width` of the waves. The band only has a width if irregular waves follow it. Each value is a mean over
        replicates, and is None if fewer than half of them show it. Where two or more do, its 95% interval is under
        `NAME_interval`.

    Raises:
        ScenarioError: If the result is not complete, its axis is a trait, or no species invades.
    """
    opened = Result(result)
    require_space(opened.scenario, "an invasion")
    require_box(opened.scenario.domain, "measuring an invasion")
    for name in opened.scenario.species:
        fronts = [follow_front(opened, name, replicate) for replicate in range(opened.replicates)]
        if not any(fronts):
            continue
        runs = [_measure_replicate(opened, name, replicate, front) for replicate, front in enumerate(fronts) if front]
        found: dict[str, Any] = {"species": name}
        for key in ("front_speed", "wavelength", "frequency", "band_width"):
            values = np.array([run[key] for run in runs if run.get(key) is not None])
            found[key] = float(values.mean()) if 2 * len(values) >= len(runs) else None
            if found[key] is not None and len(values) > 1:
                found[f"{key}_interval"] = (
                    found[key] + across_replicates(values).half_width * np.array([-1, 1])
                ).tolist()
        return found
    raise ScenarioError(NO_INVADER)


def _measure_replicate(result: Result, name: str, replicate: int, front: Front) -> dict[str, float | None]:
    domain, interval = result.scenario.domain, float(result.times[1] - result.times[0])
    others, step = (
        tuple(axis + 1 for axis in range(domain.dimensions) if axis != front.axis),
        domain.spacing[front.axis],
    )
    lines = np.concatenate([result.read(name, replicate, block).mean(axis=others) for block in result.blocks()])[
        :, :: front.way
    ]
    since = 2 * len(lines) // 3
    settled = np.diff(lines[since:, : max(int(0.8 * front.positions[since] / step), 1)], axis=0)
    if (
        len(settled) < 16
        or not (rhythm := Rhythm(settled, interval)).cycles
        or rhythm.variance < (1e-5 * lines.max()) ** 2
    ):
        return {"front_speed": front.speed}
    span = round(_PERIODS * math.tau / rhythm.frequency / interval)
    window = np.hanning(span + 2)[1:-1] * np.exp(1j * rhythm.frequency * interval * np.arange(span))
    starts = np.unique(np.linspace(0, len(lines) - span, _MOMENTS).astype(int)).tolist() if span < len(lines) else []
    cycles = [window @ (lines[start : start + span] - lines[start : start + span].mean(axis=0)) for start in starts]
    height = float(np.percentile(np.abs(cycles[-1]), 90)) if cycles else 0.0
    bands = [band for cycle in cycles if (band := _find_band(cycle, step, height))]
    free = [band for band in bands if band.calm_ahead]
    if not (chosen := sorted(free or bands, key=lambda band: band.width / band.wavelength)[-_KEPT:]):
        return {"front_speed": front.speed, "frequency": rhythm.frequency}
    widths = [band.width for band in chosen if band.calm_ahead and band.irregular_behind]
    return {
        "front_speed": front.speed,
        "frequency": rhythm.frequency,
        "wavelength": float(np.median([band.wavelength for band in chosen])),
        "band_width": float(np.median(widths)) if 2 * len(widths) > len(chosen) else None,
    }


def _find_band(cycle: np.ndarray, step: float, height: float) -> _RegularBand | None:
    """Find the longest band of regular waves, given each place's complex amplitude at one moment.

    `step` is the distance between places, and `height` is the typical amplitude of the waves.
    """
    turns = cycle[1:] * cycle[:-1].conj()
    typical = np.average(np.abs(np.angle(turns)), weights=np.abs(turns) + 1e-300)
    cycle = ndimage.gaussian_filter1d(cycle, min(0.4 / max(typical, 1e-9), len(cycle) / 50), mode="nearest")
    stride = max(1, len(cycle) // _PLACES)
    size, k = np.abs(cycle[1::stride]), np.angle(cycle[1:] * cycle[:-1].conj())[::stride] / step
    first = last = 0
    for start in np.flatnonzero(size > 2 * _CALM * height).tolist():
        lows, highs = (
            extreme.accumulate([size[start:], k[start:] * np.sign(k[start])], axis=1)
            for extreme in (np.minimum, np.maximum)
        )
        reach = int((highs - lows <= _EVEN * (highs + lows)).all(axis=0).cumprod().sum())
        first, last = (start, start + reach) if reach > last - first else (first, last)
    if last == first or not (wavenumber := abs(float(np.median(k[first:last])))):
        return None
    wavelength, width, behind = math.tau / wavenumber, (last - first) * stride * step, first * stride * step
    calm_ahead = _longest_calm(size[last:], height) * stride * step > wavelength / 2
    return _RegularBand(wavelength, width, behind > 1.5 * wavelength, calm_ahead) if width > wavelength / 2 else None


def _longest_calm(size: np.ndarray, height: float) -> int:
    """Return the largest number of consecutive places whose amplitude `size` is small beside `height`."""
    return int(np.diff(np.flatnonzero(np.r_[True, size >= _CALM * height, True])).max()) - 1
