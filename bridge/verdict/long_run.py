"""Further runs of the PDE, which narrow its own time means where it is chaotic or cycles slowly.

A longer run averages over more cycles. Runs from slightly disturbed starts average over the courses that a sensitive
solution could as well have taken, and they break any symmetry that no population of individuals would keep.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence

import numpy as np
import xarray as xr

from bridge.measurements.intervals import Uncertainty, across_replicates, time_mean, within_series
from bridge.measurements.results import Result
from bridge.measurements.series import time_series
from bridge.verdict.equivalence import UNDECIDED, Difference
from ecomodel.errors import ScenarioError

FEWEST_DISTURBED = 3
_TYPICAL = 0.99  # The PDE's own run counts as typical of others if it lies within their interval at this level.


def later_series(longer: xr.Dataset, solved: Result, smoothing: float, clouded: tuple[str, ...]) -> xr.Dataset:
    """Return the time series of a longer run of the same PDE, from the start of the window on."""
    result = Result(longer)
    same, other = ({**run.scenario.to_dict(), "time": None} for run in (solved, result))
    if result.from_individuals or same != other or result.times[-1] <= solved.times[-1]:
        raise ScenarioError("longer: must be a result of the same PDE, with a later time.end")
    return time_series(result, smoothing, clouded).isel(time=result.late(solved.scenario.time.discard))


def disturbed_series(
    disturbed: Sequence[xr.Dataset], solved: Result, smoothing: float, clouded: tuple[str, ...]
) -> xr.Dataset:
    """Return the time series of runs of the same PDE from other starts, with each run as a replicate."""
    results, same = [Result(run) for run in disturbed], solved.scenario.to_dict()
    if len(results) < FEWEST_DISTURBED or any(r.from_individuals or r.scenario.to_dict() != same for r in results):
        raise ScenarioError(f"disturbed: must be {FEWEST_DISTURBED} or more results of the same PDE, from other starts")
    return xr.concat([time_series(result, smoothing, clouded) for result in results], "replicate")


def long_run_mean(window: np.ndarray, longer: np.ndarray) -> tuple[float, Uncertainty] | None:
    """Return the mean of the longer series and its uncertainty, or None if the window is not typical of it.

    The window is typical if its mean is as close to the long-run mean as chance would have it, judged both by the
    window's own variation and by that among the later stretches of the same length.
    """
    stretches = longer[len(window) : len(longer) // len(window) * len(window)].reshape(-1, len(window)).mean(axis=1)
    if len(stretches) < 3 or not np.isfinite(longer).all():
        return None
    own = within_series(window) + within_series(longer)
    allowed = min(_reach_of_one_more(stretches), own.half_width_at(_TYPICAL))
    return (float(longer.mean()), within_series(longer)) if abs(window.mean() - stretches.mean()) <= allowed else None


def ensemble_mean(window: np.ndarray, disturbed: np.ndarray, times: np.ndarray) -> tuple[float, Uncertainty] | None:
    """Return the mean of disturbed[run, time] and its uncertainty, or None if the window is not typical of those runs.

    Runs that stay in phase all share the error of a window that cuts a cycle, which their scatter would not show. So
    the uncertainty is at least that of their mean series in time.
    """
    means = time_mean(disturbed, times)
    if not np.isfinite(disturbed).all() or abs(time_mean(window, times) - means.mean()) > _reach_of_one_more(means):
        return None
    doubts = across_replicates(means), within_series(disturbed.mean(axis=0))
    return float(means.mean()), max(doubts, key=lambda doubt: doubt.variance)


def settled_by(single: list[Difference], ensemble: list[Difference], tolerance: float) -> list[Difference]:
    """Take each undecided statistic from the tests against the disturbed runs, if that only confirms the single run.

    It does if both put the difference on the same side of the tolerance. So a mean over runs that chance has sent
    different ways never hides a gap to the run that the user asked for, and never makes one.
    """
    others, found = {row.label: row for row in ensemble}, []
    for row in single:
        other = others.get(row.label, row)
        confirms = (abs(other.difference) > tolerance) == (abs(row.difference) > tolerance)
        kept = other if row.verdict == UNDECIDED and confirms else row
        found.append(dataclasses.replace(kept, disturbed_range=other.disturbed_range))
    return found


def _reach_of_one_more(values: np.ndarray) -> float:
    """Return how far from the mean of these values another of their kind can be expected to lie."""
    return Uncertainty(float(values.var(ddof=1)) * (1 + 1 / len(values)), len(values) - 1).half_width_at(_TYPICAL)
