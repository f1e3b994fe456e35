"""How a run responds to a periodic forcing: whether it repeats, after how many periods, and how it pulses."""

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
from ecomodel.forcing import forcing_period

LONGEST = 8  # the longest period that is looked for, in forcing periods
_REPEATS = 4  # how often a period must fit into the record
_PHASES = 32  # the number of phases of the forcing at which states are compared
_FEWEST_SAVES = 12  # the number of saved times in a forcing period that interpolation needs
_MOST_VALUES = 4_000_000
_NUMERICAL_NOISE = 3e-4  # the variation, as a share of the mean, that the grid and the time steps alone can cause
# The largest residual about the mean cycle of a locked run, and the least rise that is a pulse, as shares of the
# variation. The key says whether the run is one of individuals, which are noisier than the PDE.
_RESIDUAL, _PULSE = {False: 0.01, True: 0.4}, {False: 2e-3, True: 0.15}


@dataclasses.dataclass(frozen=True)
class Locking:
    """How a run responds to a periodic forcing. A measure that could not be taken is None or empty.

    Attributes:
        forcing_period: The period of the forcing.
        signal: The quantity whose pulses were measured, in words, such as "mean density of N".
        kind: "locked", "irregular", "unsettled", "extinct" or "unclassified". With replicates, `kind` and `period` are
            the commonest pair.
        period: The number of forcing periods after which a locked run repeats.
        coherence: The share of the variance that repeats with that period or, if the run is not locked, with the
            forcing. It is a mean over the replicates.
        pulse_interval: The mean time between pulses of the signal, also as a mean over the replicates.
        strobe: The signal at whole forcing periods, in the first replicate.
        maxima: The heights of the signal's peaks, in the first replicate.
        warnings: What limited the measurement of the first replicate, and how to improve it.
        share: The share of the replicates that have this kind and period.
        intervals: 95% intervals for `coherence` and `pulse_interval`, where two or more replicates have them.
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
        """Return the attributes for JSON, with each interval under the key `NAME_interval`."""
        return with_intervals_beside(self)


def _period_of(result: Result) -> float:
    if (period := forcing_period(result.scenario)) is None:
        raise ScenarioError(
            "time.forcing_period: the rates have no period that can be read off their sines and cosines of t. Give it."
        )
    return period


def _is_saved(result: Result, period: float) -> bool:
    """Say whether whole forcing periods fall on saved times."""
    saves = period / result.scenario.time.save_every
    return round(saves) >= 1 and math.isclose(saves, round(saves), rel_tol=1e-9)


def _too_coarse(result: Result, period: float) -> str | None:
    """Return a message if the saved times are too far apart to follow the forcing, and otherwise None."""
    if _is_saved(result, period) or period >= _FEWEST_SAVES * result.scenario.time.save_every:
        return None
    return f"time.save_every: too long to follow a forcing of period {period:.6g}. Use {period / _PHASES:.6g}."


def strobe(result: xr.Dataset, phase: float = 0.0) -> xr.Dataset:
    """Sample a result once in every forcing period, from `time.discard` on.

    Args:
        result: A result of either engine, for a scenario with a periodic forcing.
        phase: Where in each period to sample, as a share of the period.

    Returns:
        The result at those times. Times that were not saved are interpolated by cubic splines.

    Raises:
        ScenarioError: If the result is not complete, the forcing period is unknown, or the saved times are too far
            apart to interpolate.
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
    """Measure whether a run locks onto its periodic forcing, from `time.discard` on.

    Repetition is judged on all the species together. Pulses are measured on one signal: the birth rate of the first
    species with a trait, or else the mean density of the first species whose mean varies.

    Args:
        result: A result of either engine, for a scenario with a periodic forcing.

    Returns:
        A `Locking`. Its kind is "unclassified", with a warning, if the run is too short or was saved too seldom.

    Raises:
        ScenarioError: If the result is not complete, or if the forcing period is neither given nor evident from the
            rates.
    """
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
    """Return the species that gives the signal, the signal at every saved time, and the state at late times.

    The state is an array [time, part] that covers all the species, each relative to its mean.
    """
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
    """Return a species' mean density in blocks of cells, as [time, block], from the saved time `start` on.

    There are at most 64 blocks. With individuals there are few enough that counting noise stays small.
    """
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
    patches = np.concatenate(blocks)
    return patches[:, patches.any(axis=0)] if domain.shape and patches.any() else patches


def _residual(cycles: np.ndarray, multiple: int) -> float:
    """Return the rms deviation of cycles[period, phase, part] from their mean cycle of `multiple` periods."""
    squares = sum(((cycles[k::multiple] - cycles[k::multiple].mean(axis=0)) ** 2).sum() for k in range(multiple))
    return math.sqrt(squares / ((len(cycles) - multiple) * cycles.shape[1]))


def _repetition(cycles: np.ndarray, noisy: bool) -> tuple[int | None, float | None, list[str]]:
    """Return the number of periods after which the cycles repeat (or None), the coherence, and any warning.

    The warning says that the run may still be converging to a shorter period.
    """
    variation = math.sqrt(cycles.var(axis=(0, 1)).sum())
    left = {k: _residual(cycles, k) for k in range(1, min(LONGEST, len(cycles) // _REPEATS) + 1)}
    allowed = _RESIDUAL[noisy] * variation + _NUMERICAL_NOISE
    # Noise leaves a residual at every multiple, so a longer multiple has to fit clearly better to be chosen.
    found = next(
        (k for k, rms in left.items() if rms <= min(allowed, 1.5 * min(left.values()) if noisy else 1e9)), None
    )
    coherence = max(1 - (left[found or 1] / variation) ** 2, 0.0) if variation > _NUMERICAL_NOISE else None
    shorter = None if noisy else _converging_multiple(cycles, found, variation)
    note = f"The run may still be closing in on a period of {shorter}. Raise time.end and time.discard."
    return found, coherence, [note] * bool(shorter)


def _converging_multiple(cycles: np.ndarray, found: int | None, variation: float) -> int | None:
    """Return a shorter multiple than `found` if cycles that far apart grow steadily more alike, else None."""
    shrinking, whole = (0.99, found) if found else (0.85, 1)  # in an irregular run, gaps also shrink by chance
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
    """Return the heights of the curve's peaks from `start` to `stop`, and the mean time between pulses.

    That time is Heilmann's: (stop − start)·2·(max − min)/(total variation).
    """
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
