"""Whether the times that the verdict averages over show the settled state, and what they miss."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bridge.measurements.results import Result
from bridge.verdict.dynamics import invasion_front
from bridge.verdict.time_means import PairOfRuns

_FEWEST_TIMES = 8
_GROWTH, _SEED = 1.5, 1e-4  # A pattern that grows by this factor, to this share of the mean, has yet to show itself.
_LABELS = {"mean": "mean density", "variance": "spatial pattern"}


def window_notes(runs: PairOfRuns, solved: Result) -> list[str]:
    """Return a sentence on each invasion that the window holds or misses, and on any other transient in it."""
    invasions, moving = [], False
    times, timing = solved.times, solved.scenario.time
    for name in solved.scenario.species:
        if name in runs.lost or not (front := invasion_front(solved, name)):
            continue
        over = front.free < len(times)
        if front.speed is None and over:
            invasions.append(
                f"The saved times miss the invasion of {name}, which is over by t = {times[front.free]:.3g}, so its "
                f"speed was not tested. To test it, add --set time.save_every={times[max(front.free, 1)] / 40:.2g}"
            )
        elif front.speed and over and front.free <= runs.late[0]:
            invasions.append(
                f"The window misses the invasion of {name}, which is over by t = {times[front.free]:.3g}. The time "
                "means describe what it left behind, and only the front speed describes the invasion."
            )
        elif front.speed:
            moving = True
            invasions.append(
                f"The window holds a transient: {name} is still invading, so the time means mostly show how far its "
                "front has come. The front speed is the result."
            )
    for side, series in (("the PDE", runs.pde_series), ("the individuals", runs.agent_series)):
        if not moving and (change := next(_changes(runs, series), None)):
            return [
                *invasions,
                f"The window holds a transient: in {side}, the {change} from t = {times[runs.late[0]]:g} to "
                f"{times[-1]:g}. The verdict is about that stretch, and not about the long run. For a later one, add "
                f"--set time.discard={3 * timing.end:g} --set time.end={4 * timing.end:g}",
            ]
    return invasions


def _changes(runs: PairOfRuns, series: xr.Dataset) -> Iterator[str]:
    """Describe each statistic whose first or last quarter lies outside all that the window's other half has seen."""
    for row, name in enumerate(runs.agents.scenario.species if len(runs.late) >= _FEWEST_TIMES else ()):
        means = series["mean"].values[row][:, runs.late].mean(axis=0)
        unit = float(means.mean())
        for key in ("variance", "mean") if name not in runs.lost and unit > 0 else ():
            if key not in series:
                continue
            values = np.maximum(series[key].values[row][:, runs.late].mean(axis=0), 0.0) ** (
                1 if key == "mean" else 0.5
            )
            (early, later), (first, _, _, last) = np.array_split(values, 2), map(np.mean, np.array_split(values, 4))
            rise = max(last - early.max(), later.min() - first)
            fall = max(early.min() - last, first - later.max())
            budding = (
                key == "variance" and series is runs.pde_series and last > max(_GROWTH * early.max(), _SEED * unit)
            )
            if max(rise, fall) > runs.tolerance * unit or budding:
                yield f"{_LABELS[key]} of {name} is still {'growing' if budding or rise > fall else 'declining'}"
