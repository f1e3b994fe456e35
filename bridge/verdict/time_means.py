"""The tests of the time means: each species' density and spread, and each feeding entry's Q."""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np
import xarray as xr

from bridge.measurements.intervals import Uncertainty, mean_of, time_mean, within_series
from bridge.measurements.results import Result
from bridge.measurements.statistics import STATISTICS, statistics_of
from bridge.verdict.equivalence import Difference, verdict_of
from bridge.verdict.long_run import ensemble_mean, long_run_mean

_ROUND_OFF = 1e-12


@dataclasses.dataclass(frozen=True)
class PairOfRuns:
    """What every test of a pair of runs works from.

    Attributes:
        agents: The individuals' result.
        agent_series, pde_series: Each side's `time_series`.
        tolerance: The largest relative difference that counts as agreement.
        confidence: The level of the intervals.
        longer: The time series of a longer run of the PDE from the start of the window on, if there is one.
        disturbed: Those of any runs of the PDE from disturbed starts, with each run as a replicate.
    """

    agents: Result
    agent_series: xr.Dataset
    pde_series: xr.Dataset
    tolerance: float
    confidence: float
    longer: xr.Dataset | None = None
    disturbed: xr.Dataset | None = None

    @functools.cached_property
    def late(self) -> np.ndarray:
        """The indices of the saved times to average over."""
        return self.agents.late()

    @functools.cached_property
    def lost(self) -> set[str]:
        """The species that die out in the PDE."""
        return _lost_in_pde(self.agents, self.pde_series, self.late)


def _negligible_density(agents: Result, name: str, density: np.ndarray) -> float:
    """Return the density that counts as none: that of one individual, or a millionth of a field's peak."""
    scenario = agents.scenario
    one = 1 / ((scenario.agents.scale or 1.0) * scenario.domain.volume)
    return one if name in agents.individuals else max(1e-6 * density.max(), 1e-300)


def _lost_in_pde(agents: Result, pde_series: xr.Dataset, late: np.ndarray) -> set[str]:
    """Return the species that die out in the PDE: those whose density is both negligible and vanishing.

    A species that persists at a low density is not among them. `pde_series` holds the PDE's time series, and `late` the
    indices of the saved times to look at.
    """
    lost = set()
    for name, density in zip(agents.scenario.species, pde_series["mean"].values[:, 0], strict=True):
        early, *_, final = np.array_split(density[late], 4) if len(late) >= 4 else (density, density[-1:])
        vanishing = final.max() <= max(0.5 * early.max(), 1e-6 * density.max())
        if vanishing and time_mean(density[late], agents.times[late]) < _negligible_density(agents, name, density):
            lost.add(name)
    return lost


def time_means(runs: PairOfRuns) -> list[Difference]:
    """Test every time mean against the tolerance, and return a `Difference` for each."""
    agents, agent_series, pde_series, late = runs.agents, runs.agent_series, runs.pde_series, runs.late
    scenario, times, tolerance, extinct = agents.scenario, agents.times[late], runs.tolerance, runs.lost
    found = []

    def add_difference(statistic: str, subject: str, row: int, unit: float | None = None) -> None:
        _, key, measure, transform = STATISTICS[statistic]
        unit = unit or max(float(time_mean(pde_series[measure].values[row, 0, late], times)), 1e-300)
        individuals, field = agent_series[key].values[row][:, late], pde_series[key].values[row][0, late]
        longer = None if runs.longer is None else runs.longer[key].values[row, 0]
        disturbed = None if runs.disturbed is None else runs.disturbed[key].values[row][:, late]
        expected, gap, sampling, window = difference_of_means(individuals, field, times, longer, disturbed)
        if math.isnan(gap):  # there were no prey to eat, which the prey's own mean density will show
            return
        half = (sampling + window).half_width_at(runs.confidence)
        low, middle, high = (
            (transform(max(expected + gap + step, 0)) - transform(expected)) / unit for step in (-half, 0, half)
        )
        verdict = verdict_of(low, high, tolerance)
        total = sampling.variance + window.variance
        share = window.variance / total if 0 < total < math.inf else 0.0
        measured = transform(expected + gap)
        shown = [value if abs(value) > _ROUND_OFF * unit else 0.0 for value in (transform(expected), measured)]
        values = (shown[0], shown[1], middle, (low, high), verdict, share)
        others = [] if disturbed is None else [*map(transform, time_mean(np.vstack([field, disturbed]), times))]
        reach = (min(others), max(others)) if others and max(others) - min(others) > tolerance * unit else None
        found.append(Difference(statistic, subject, *values, disturbed_range=reach))

    for row, name in enumerate(scenario.species):
        density = pde_series["mean"].values[row, 0]
        if name in extinct:  # a difference cannot be a share of 0, so any negligible density counts as agreeing
            add_difference("mean", name, row, _negligible_density(agents, name, density) / tolerance)
        else:
            for statistic in statistics_of(scenario, name):
                add_difference(statistic, name, row)
    for row, feeding in enumerate(scenario.feeding):
        if not {feeding.predator, feeding.prey} & extinct:
            unit = max(float(time_mean(pde_series["Q"].values[row, 0, late], times)), 1e-12 / scenario.time.end)
            add_difference("Q", f"{feeding.predator} on {feeding.prey}", row, unit)
    return found


def difference_of_means(
    individuals: np.ndarray,
    field: np.ndarray,
    times: np.ndarray,
    longer: np.ndarray | None,
    disturbed: np.ndarray | None,
) -> tuple[float, float, Uncertainty, Uncertainty]:
    """Return the PDE's time mean, the individuals' less that, and its uncertainties from sampling and from the window.

    The PDE's mean comes from its `longer` series or its `disturbed` runs, if the window is typical of those and they
    narrow the interval.
    """
    estimates = [(float(time_mean(field, times)), *_within_the_window(individuals, field, times))]
    for better in (
        None if longer is None else long_run_mean(field, longer),
        None if disturbed is None else ensemble_mean(field, disturbed, times),
    ):
        if better:
            own, scatter = mean_of(individuals, times)
            estimates.append((better[0], own - better[0], scatter, better[1]))
    return min(estimates, key=lambda estimate: (estimate[2] + estimate[3]).half_width)


def _within_the_window(
    individuals: np.ndarray, field: np.ndarray, times: np.ndarray
) -> tuple[float, Uncertainty, Uncertainty]:
    """Return the difference of the time means, and its uncertainties from sampling and from the finite window.

    The PDE's mean over a finite window depends on where in a cycle the window falls. That cancels for as long as the
    individuals stay in phase with the PDE, which the slow variation of the difference reveals.
    """
    if np.isnan(individuals).any() or not individuals.any():  # they died out, so there is no phase to share
        own, sampling = mean_of(individuals, times)
        if np.isfinite(individuals).any(axis=1).sum() == 1 < len(individuals):
            sampling = Uncertainty(math.inf)
        return own - float(time_mean(field, times)), sampling, within_series(field) if own else Uncertainty(0.0)
    gaps = individuals - field
    gap, sampling = mean_of(gaps, times)
    if len(gaps) == 1 or len(times) < 4 or math.isnan(gap):
        return gap, sampling, Uncertainty(0.0)
    typical = np.ma.masked_invalid(gaps).mean(axis=0).filled(np.nan)
    return gap, sampling, min(within_series(field), within_series(typical), key=lambda part: part.variance)
