"""How a run answers a periodic forcing: whether it repeats, after how many periods, and how it pulses."""

from __future__ import annotations

import collections
import dataclasses
import math
from typing import Any

import numpy as np
import xarray as xr
from scipy import interpolate

from bridge.measurements.intervals import pooled_fields, with_intervals_beside
from bridge.measurements.results import Result
from ecomodel.errors import ScenarioError
from ecomodel.scenario.forcing import forcing_period

LONGEST = 8  # multiple of the forcing period that is looked for
_REPEATS = 4  # how often a period must fit into the record
_PHASES, _FEWEST_SAVES = 32, 12  # in a forcing period: where the state is compared; and what interpolation needs
_MOST_VALUES = 4_000_000
_NUMERICAL_NOISE = 3e-4  # of the mean: what the grid and the time steps alone can cause
# What may be left over by the mean cycle, and the least rise that is a pulse, as shares of the variation:
_RESIDUAL, _PULSE = {False: 0.01, True: 0.4}, {False: 2e-3, True: 0.15}  # for the PDE, and for individuals


@dataclasses.dataclass(frozen=True)
class Locking:
    """`kind` is "locked", "irregular", "unsettled", "extinct" or "unclassified", as in a `share` of the replicates.

    `period` is the multiple of `forcing_period` after which a locked run repeats, and `coherence` the share of its
    variance that repeats so, or with the forcing if it is not locked. `pulse_interval` is the mean time between pulses
    of the `signal`. `strobe` has the signal at whole forcing periods and `maxima` its peaks, in the first replicate.
    """

    forcing_period: float
    signal: str
    kind: str
    period: int | None = None
    coherence: float | None = None
    pulse_interval: float | None = None
    strobe: tuple[float, ...] = ()
    maxima: tuple[float, ...] = ()
    warnings: tuple[str, ...] = ()
    share: float = 1.0
    intervals: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        return with_intervals_beside(self)


def _period_of(result: Result) -> float:
    if (period := forcing_period(result.scenario)) is None:
        raise ScenarioError(
            "time.forcing_period: the rates have no period that can be read off their sines and cosines of t. Give it."
        )
    return period


def _is_saved(result: Result, period: float) -> bool:
    """Whether whole periods fall on saved times."""
    saves = period / result.scenario.time.save_every
    return round(saves) >= 1 and math.isclose(saves, round(saves), rel_tol=1e-9)


def _too_coarse(result: Result, period: float) -> str | None:
    if _is_saved(result, period) or period >= _FEWEST_SAVES * result.scenario.time.save_every:
        return None
    return f"time.save_every: too long to follow a forcing of period {period:.6g}. Use {period / _PHASES:.6g}."


def strobe(result: xr.Dataset, phase: float = 0.0) -> xr.Dataset:
    """The result once in every forcing period from `time.discard` on, a share `phase` of the way through it.

    Times that were not saved are interpolated by cubics.
    """
    opened = Result(result)
    period = _period_of(opened)
    if reason := _too_coarse(opened, period):
        raise ScenarioError(reason)
    first, last = (moment / period - phase for moment in (opened.scenario.time.discard, opened.times[-1]))
    times = period * (phase + np.arange(math.ceil(first - 1e-9), math.floor(last + 1e-9) + 1))
    nearest = result.sel(time=times, method="nearest")
    if np.allclose(nearest["time"], times, 0, 1e-9 * period):
        return nearest
    return result.interp(time=times.clip(max=opened.times[-1]), method="cubic")


def measure_locking(result: xr.Dataset) -> Locking:
    """From `time.discard` on. The signal is the birth rate of the first species with a trait; or else the mean density
    of the first species whose mean varies."""
    opened = Result(result)
    runs = [_measure_replicate(opened, replicate) for replicate in range(opened.replicates)]
    (kind, period), count = collections.Counter((run.kind, run.period) for run in runs).most_common(1)[0]
    means = pooled_fields({key: [getattr(run, key) for run in runs] for key in ("coherence", "pulse_interval")})
    return dataclasses.replace(runs[0], kind=kind, period=period, share=count / len(runs), **means)


def _measure_replicate(result: Result, replicate: int) -> Locking:
    period, times = _period_of(result), result.times
    name, signal, state = _signals(result, replicate)
    label = f"{'birth rate' if result.scenario.structured else 'mean density'} of {name}"
    first, last = math.ceil(times[result.late()[0]] / period - 1e-9), math.floor(times[-1] / period + 1e-9)
    if (amounts := result.amounts(name, replicate))[-1] <= 1e-12 * amounts.max():
        return Locking(period, label, "extinct")
    few = f"time.end: only {max(last - first, 0)} forcing period(s) lie after time.discard; locking takes {_REPEATS}."
    if reason := _too_coarse(result, period) or (few if last - first < _REPEATS else None):
        return Locking(period, label, "unclassified", warnings=(reason,))
    saves = round(period / result.scenario.time.save_every) if _is_saved(result, period) else 0
    phases = np.arange(0, saves, -(-saves // _PHASES)) / saves if saves else np.arange(_PHASES) / _PHASES
    moments = period * (np.arange(first, last)[:, None] + phases)
    cycles = interpolate.CubicSpline(times[-len(state) :], state)(moments)
    multiple, coherence, notes = _repetition(cycles, result.from_individuals)
    kind = "locked" if multiple else "unsettled" if notes else "irregular"
    if kind == "irregular" and len(cycles) < 4 * _REPEATS:
        kind = "irregular" if result.from_individuals else "unsettled"
        notes.append(
            f"time.end: {len(cycles)} forcing periods are too few to tell an irregular run from a transient or a "
            f"long period. Run at least {4 * _REPEATS} after time.discard."
        )
    curve = interpolate.CubicSpline(times, signal)
    whole = (last - first) // (multiple or 1) * (multiple or 1)
    maxima, interval = _pulses(curve, period * (last - whole), period * last, result.from_individuals)
    if 0 < saves < _FEWEST_SAVES or (interval or math.inf) < 6 * result.scenario.time.save_every:
        maxima, interval = (), None
        notes.append("time.save_every: too long to follow the pulses, so they were not measured.")
    samples = tuple(curve(period * np.arange(first, last + 1)).tolist())
    return Locking(period, label, kind, multiple, coherence, interval, samples, maxima, tuple(notes))


def _signals(result: Result, replicate: int) -> tuple[str, np.ndarray, np.ndarray]:
    """Whose the signal is, its course, and the late course of the whole state [time, part] relative to its means."""
    scenario, start = result.scenario, max(result.late()[0] - 3, 0)
    amounts = {name: result.amounts(name, replicate) for name in scenario.species}
    if scenario.structured:
        births = result.read("birth_rate", replicate, slice(None))
        lead, signal = scenario.structured[0], births[:, 0]
        parts = [series[start:, None] for series in (*amounts.values(), *births.T)]
    else:
        varying = (
            name for name, series in amounts.items() if np.ptp(series[start:]) > _NUMERICAL_NOISE * series.mean()
        )
        signal = amounts[lead := next(varying, next(iter(amounts)))]
        parts = [_patches(result, name, replicate, start) for name in amounts]
    scaled = [part / ((part.mean() or 1.0) * math.sqrt(part.shape[1] * len(parts))) for part in parts]
    return lead, signal, np.hstack(scaled)


def _patches(result: Result, name: str, replicate: int, start: int) -> np.ndarray:
    """Means over blocks of cells: at most 64, and with individuals so few that counting noise stays small."""
    domain = result.scenario.domain
    most = min(64, _MOST_VALUES / len(result.times))
    if result.individuals:
        most = min(most, result.read("individuals", replicate, result.late()).mean(axis=0).min() / 1000)
    blocks = []
    for block in result.blocks():
        if block.stop > start:
            fields = result.read(name, replicate, slice(max(block.start, start), block.stop))
            for axis, cells in enumerate(domain.cells, 1):
                parts = np.array_split(fields, min(cells, max(int(most ** (1 / domain.dimensions) + 1e-9), 1)), axis)
                fields = np.stack([part.mean(axis) for part in parts], axis)
            blocks.append(fields.reshape(len(fields), -1))
    return np.concatenate(blocks)


def _residual(cycles: np.ndarray, multiple: int) -> float:
    """The rms of cycles[period, phase, part] about their mean over every so many periods."""
    squares = sum(((cycles[k::multiple] - cycles[k::multiple].mean(axis=0)) ** 2).sum() for k in range(multiple))
    return math.sqrt(squares / ((len(cycles) - multiple) * cycles.shape[1]))


def _repetition(cycles: np.ndarray, noisy: bool) -> tuple[int | None, float | None, list[str]]:
    """The multiple after which the cycles repeat, if any; the coherence; and a warning if they are still settling."""
    variation = math.sqrt(cycles.var(axis=(0, 1)).sum())
    left = {k: _residual(cycles, k) for k in range(1, min(LONGEST, len(cycles) // _REPEATS) + 1)}
    allowed = _RESIDUAL[noisy] * variation + _NUMERICAL_NOISE
    # Chance leaves something over whatever the multiple, so a longer one has to do clearly better.
    found = next(
        (k for k, rms in left.items() if rms <= min(allowed, 1.5 * min(left.values()) if noisy else 1e9)), None
    )
    coherence = max(1 - (left[found or 1] / variation) ** 2, 0.0) if variation > _NUMERICAL_NOISE else None
    shorter = None if noisy else _converging_multiple(cycles, found, variation)
    note = f"The run may still be closing in on a period of {shorter}. Raise time.end and time.discard."
    return found, coherence, [note] * bool(shorter)


def _converging_multiple(cycles: np.ndarray, found: int | None, variation: float) -> int | None:
    """A shorter multiple than was found, if the gap between cycles so far apart shrinks through the record."""
    shrinking, whole = (0.99, found) if found else (0.85, 1)  # an irregular run comes and goes by itself
    for multiple in range(1, min(found or LONGEST + 1, len(cycles) // _REPEATS + 1)):
        squares = ((cycles[multiple:] - cycles[:-multiple]) ** 2).sum(axis=2).mean(axis=1)
        third = len(squares) // (3 * whole) * whole
        early, middle, late = np.sqrt(squares[-3 * third :].reshape(3, -1).mean(axis=1)) if third else np.zeros(3)
        if late < shrinking * middle < shrinking**2 * early and early < (2 if found else 1) * variation:
            return multiple
    return None


def _pulses(
    curve: interpolate.CubicSpline, start: float, stop: float, noisy: bool
) -> tuple[tuple[float, ...], float | None]:
    """The peaks, and Heilmann's mean time between pulses: (stop − start)·2·(max − min)/(total variation)."""
    turns = np.sort(curve.derivative().roots(extrapolate=False))
    values = curve(np.r_[start, turns[(turns > start) & (turns < stop)], stop])
    if (extent := np.ptp(values)) <= 3 * _NUMERICAL_NOISE * values.max():
        return (), None
    kept, least = values[:1].tolist(), _PULSE[noisy] * extent
    for value in values[1:].tolist():  # wiggles smaller than a pulse are noise, and would add to the variation
        if len(kept) > 1 and (value - kept[-1]) * (kept[-1] - kept[-2]) > 0:
            kept[-1] = value
        elif abs(value - kept[-1]) > (least if len(kept) > 1 else 0):
            kept.append(value)
    steps = np.diff([*kept, values[-1]])
    peaks = np.array(kept[1:])[(steps[:-1] > least) & (steps[1:] < -least)]
    return tuple(peaks.tolist()), float((stop - start) * 2 * extent / np.abs(steps).sum())
