"""The tests of what time means leave out: the speed of a front, the swings in time, the pattern, and dying out."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator

import numpy as np
import xarray as xr

from bridge.measurements.intervals import across_replicates, probability_interval, time_mean, within_series
from bridge.measurements.results import Result
from bridge.measurements.statistics import root
from bridge.patterns.classification import FAINT, Pattern, measure_patterns
from bridge.patterns.fronts import Front, follow_front, front_speed
from bridge.verdict.equivalence import AGREE, Difference, verdict_of
from bridge.verdict.time_means import PairOfRuns, difference_of_means

FEWEST_TIMES = 4  # of those saved in the window, for swings to be tested
_STEADY = 0.82  # A front keeps this share of its earlier speed. The edge of a diffusing cloud keeps 0.71 at most.
_SETTLED = ("stationary", "hot spots", "cold spots", "stripes", "travelling wave")  # kinds that keep one wavelength


def invasion_front(solved: Result, name: str) -> Front | None:
    """Return a species' front in the PDE, or None if it has none or merely spreads ever more slowly."""
    front = follow_front(solved, name, 0) if solved.scenario.has_waves else None
    if front is None or front.speed is None:
        return front
    first, last = front.free // 4, front.free // 2
    earlier = (front.positions[last] - front.positions[first]) / (solved.times[last] - solved.times[first])
    return front if front.speed / (earlier or front.speed) > _STEADY else None


def front_speeds(runs: PairOfRuns, solved: Result) -> Iterator[Difference]:
    """Test the speed of each front that advances in the PDE.

    A replicate in which the species has died out is left to the test of extinction. One in which it lives on and does
    not spread counts with a speed of 0.
    """
    agents = runs.agents
    for row, name in enumerate(agents.scenario.species):
        if name in runs.lost or not (front := invasion_front(solved, name)) or not (expected := front.speed):
            continue
        found = [front_speed(agents, name, replicate) for replicate in range(agents.replicates)]
        alive = runs.agent_series["mean"].values[row, :, -1] > 0
        speeds = np.array([speed or 0.0 for speed, lives in zip(found, alive, strict=True) if speed or lives])
        if len(speeds):
            gap = float(speeds.mean() - expected) / abs(expected)
            half = across_replicates(speeds).half_width_at(runs.confidence) / abs(expected)
            verdict = verdict_of(gap - half, gap + half, runs.tolerance)
            yield Difference(
                "front_speed", name, expected, float(speeds.mean()), gap, (gap - half, gap + half), verdict
            )


def squared_swings(series: xr.Dataset, row: int, late: np.ndarray) -> np.ndarray:
    """Return the squared distance of a species' mean density from its own time mean, as [replicate, late time]."""
    density = series["mean"].values[row][:, late]
    return (density - time_mean(density, series["time"].values[late])[:, None]) ** 2


def swings(runs: PairOfRuns) -> Iterator[Difference]:
    """Test the standard deviation in time of each species' mean density, unless it is faint on both sides.

    A count of N may fluctuate by √N through chance alone, or by nothing if it is conserved. So that much variance is
    taken off where the individuals swing more than the PDE, and none where they swing less.
    """
    scenario, late, times = runs.agents.scenario, runs.late, runs.agents.times[runs.late]
    for row, name in enumerate(scenario.species if len(late) >= FEWEST_TIMES else ()):
        mean = float(time_mean(runs.pde_series["mean"].values[row, 0, late], times))
        if name in runs.lost or not mean > 0:
            continue
        field = squared_swings(runs.pde_series, row, late)[0]
        own, longer = squared_swings(runs.agent_series, row, late), None
        if runs.longer is not None:  # Each stretch as long as the window swings about its own mean.
            density = runs.longer["mean"].values[row, 0]
            stretches = density[: len(density) // len(late) * len(late)].reshape(-1, len(late))
            longer = ((stretches - stretches.mean(axis=1, keepdims=True)) ** 2).ravel()
        disturbed = None if runs.disturbed is None else squared_swings(runs.disturbed, row, late)
        expected, gap, sampling, window = difference_of_means(own, field, times, longer, disturbed)
        half = (sampling + window).half_width_at(runs.confidence)
        counting = mean / ((scenario.agents.scale or 1.0) * scenario.domain.volume) * (name in runs.agents.individuals)
        excesses = [value - min(max(value, 0.0), counting) for value in (gap - half, gap, gap + half)]
        low, middle, high = ((root(expected + excess) - root(expected)) / mean for excess in excesses)
        values = [value * (value > 1e-9 * mean) for value in (root(expected), root(expected + excesses[1]))]
        verdict, total = verdict_of(low, high, runs.tolerance), sampling.variance + window.variance
        if verdict != AGREE or max(values) > FAINT * mean:
            share = window.variance / total if 0 < total < math.inf else 0.0
            yield Difference("swing", name, values[0], values[1], middle, (low, high), verdict, share)


def extinctions(runs: PairOfRuns) -> Iterator[Difference]:
    """Test the chance of being extinct at the end, for each species whose replicates show that it is not the PDE's.

    The PDE's density stands for N individuals on average, and a Poisson number of those is 0 with the chance exp(−N).
    A handful of replicates can never show that a chance is under 5%, so no evidence against it counts as agreement.
    """
    agents = runs.agents
    per_density = (agents.scenario.agents.scale or 1.0) * agents.scenario.domain.volume
    for row, name in enumerate(agents.scenario.species):
        if name not in agents.individuals:
            continue
        expected = math.exp(-per_density * max(float(runs.pde_series["mean"].values[row, 0, -1]), 0.0))
        total, gone = agents.replicates, int((runs.agent_series["mean"].values[row, :, -1] <= 0).sum())
        low, high = (end - expected for end in probability_interval(gone, total, runs.confidence))
        if abs(gap := gone / total - expected) > runs.tolerance and not low <= 0 <= high:
            verdict = verdict_of(low, high, runs.tolerance)
            yield Difference("extinction", name, round(expected, 9), gone / total, gap, (low, high), verdict)


def other_patterns(runs: PairOfRuns, solved: Result) -> Iterator[Difference]:
    """Test the chance of settling on another pattern than the PDE's, for each species whose replicates often do.

    Time means blur this, since they average over the patterns. A replicate counts if it keeps a steady pattern whose
    wavelength and spatial sd both lie further from the PDE's than the tolerance, and whose own fluctuations cannot
    explain that sd. Only a uniform habitat is tested, since a pattern that the ground imposes leaves nothing to choose.
    """
    agents, times, tolerance = runs.agents, runs.agents.times[runs.late], runs.tolerance
    scenario = solved.scenario
    imposed = any(scenario.on_grid.varies(entry.expression) for entry in scenario.entries)
    if "variance" not in runs.pde_series or imposed or not scenario.domain.is_plain:
        return

    @functools.cache
    def patterns(replicate: int | None) -> dict[str, Pattern]:
        return measure_patterns(solved.dataset if replicate is None else agents.dataset.isel(replicate=[replicate]))

    def wavelength(name: str, replicate: int | None) -> float:
        pattern = patterns(replicate)[name]
        return pattern.wavelength if pattern.wavelength and pattern.kind in _SETTLED else math.nan

    for row, name in enumerate(scenario.species):
        own, field = (
            np.sqrt(np.maximum(time_mean(series["variance"].values[row][:, runs.late], times), 0.0))
            for series in (runs.agent_series, runs.pde_series)
        )
        apart = np.abs(own - field) > tolerance * time_mean(runs.pde_series["mean"].values[row, 0, runs.late], times)
        doubts = [
            within_series(series).half_width for series in runs.agent_series["variance"].values[row][:, runs.late]
        ]
        apart &= np.abs(own**2 - field**2) > doubts
        if name in runs.lost or apart.mean() <= tolerance or math.isnan(expected := wavelength(name, None)):
            continue
        count = sum(abs(wavelength(name, int(i)) / expected - 1) > tolerance for i in np.flatnonzero(apart))
        if (share := count / agents.replicates) > tolerance:
            low, high = probability_interval(count, agents.replicates, runs.confidence)
            yield Difference("other_pattern", name, 0.0, share, share, (low, high), verdict_of(low, high, tolerance))


def period_of(signals: np.ndarray, interval: float) -> float | None:
    """Return the period of noisy cycles in signals[replicate, time], or None if they show none that is resolved.

    It is twice the lag between the first two zeros of the pooled autocorrelation, which damping does not shift.
    """
    count = signals.shape[1]
    spectra = np.fft.rfft(signals - signals.mean(axis=1, keepdims=True), 2 * count)
    covariance = np.fft.irfft((np.abs(spectra) ** 2).mean(axis=0))[: count // 2]
    zeros = np.flatnonzero(np.diff(covariance > 0))[:2]
    if len(zeros) < 2 or zeros[1] - zeros[0] < 2 or covariance[: zeros[1] + 1].min() > -0.15 * covariance[0]:
        return None
    first, second = zeros + covariance[zeros] / (covariance[zeros] - covariance[zeros + 1])
    # The first zero of a cycle comes after a quarter of it. Otherwise the later one is an accident of the record.
    return float(2 * (second - first) * interval) if first < second - first < 3 * first else None
