"""A longer run of the PDE, which narrows its own time means where it is chaotic or cycles slowly."""

from __future__ import annotations

import numpy as np
import xarray as xr

from bridge.measurements.intervals import Uncertainty, within_series
from bridge.measurements.results import Result
from bridge.measurements.series import time_series
from ecomodel.errors import ScenarioError


def later_series(longer: xr.Dataset, solved: Result, smoothing: float, clouded: tuple[str, ...]) -> xr.Dataset:
    """Return the time series of a longer run of the same PDE, from the start of the window on."""
    result = Result(longer)
    same, other = ({**run.scenario.to_dict(), "time": None} for run in (solved, result))
    if result.from_individuals or same != other or result.times[-1] <= solved.times[-1]:
        raise ScenarioError("longer: must be a result of the same PDE, with a later time.end")
    return time_series(result, smoothing, clouded).isel(time=result.late(solved.scenario.time.discard))


def long_run_mean(window: np.ndarray, longer: np.ndarray) -> tuple[float, Uncertainty] | None:
    """Return the mean of the longer series and its uncertainty, or None if the window is not typical of it.

    The window is typical if its mean is as close to the long-run mean as chance would have it, judged both by the
    window's own variation and by that among the later stretches of the same length.
    """
    stretches = longer[len(window) : len(longer) // len(window) * len(window)].reshape(-1, len(window)).mean(axis=1)
    if len(stretches) < 3 or not np.isfinite(longer).all():
        return None
    among = Uncertainty(float(stretches.var(ddof=1)) * (1 + 1 / len(stretches)), len(stretches) - 1)
    allowed = min(among.half_width_at(0.99), (within_series(window) + within_series(longer)).half_width_at(0.99))
    return (float(longer.mean()), within_series(longer)) if abs(window.mean() - stretches.mean()) <= allowed else None
