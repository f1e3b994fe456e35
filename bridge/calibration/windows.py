"""Cuts the record into short windows from one census to another, and chooses those that are held out."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass

import numpy as np

from bridge.calibration.censuses import Censuses
from ecomodel.errors import ScenarioError

_CELLS_IN_ALL_WINDOWS, _FEWEST, _MOST = 500_000, 80, 400  # These set the default number of windows.
_VALUES_LOOKED_AT = 5_000_000  # in finding how fast the data change
_SHORT, _LONG = 0.08, 0.75  # the share of the greatest squared change that a window, and a whole forecast, may span


@dataclass(frozen=True)
class Windows:
    """Windows in the order of replicates and times. Each attribute is an array with an entry for each window.

    Attributes:
        replicate: Its replicate.
        first, last: The indices of the censuses at its two ends.
        opens: Whether it does not follow on from the window before.
        used: Whether its last census is compared with the PDE. If not, it only leads up to the next window.
        held: Whether it is held out from the fit.
        forecast: The number of the longer forecast that it is part of.
    """

    replicate: np.ndarray
    first: np.ndarray
    last: np.ndarray
    opens: np.ndarray
    used: np.ndarray
    held: np.ndarray
    forecast: np.ndarray

    def __len__(self) -> int:
        return len(self.first)

    def only(self, flags: np.ndarray) -> Windows:
        """Return the flagged windows, which must make up whole replicates."""
        return Windows(*(getattr(self, field.name)[flags] for field in dataclasses.fields(self)))

    @property
    def fitted(self) -> np.ndarray:
        """Whether each window counts in the fit."""
        return self.used & ~self.held

    @property
    def starts_forecast(self) -> np.ndarray:
        """Whether each window is the first of its forecast."""
        return np.diff(self.forecast, prepend=-1) != 0


def plan_windows(
    censuses: Censuses, hidden: bool, window: float | None, hold_out: float, most: int | None
) -> tuple[Windows, list[str]]:
    """Choose the windows.

    Args:
        censuses: The data.
        hidden: Whether a PDE has unknowns that are not observed, so that the windows must run on from the first census.
        window: The length of a window. By default it is as short as the number of windows allows.
        hold_out: The share of the replicates to hold out or, with fewer than three, of the times.
        most: The greatest number of windows, or None for a default that suits the grid.

    Returns:
        The windows, and sentences on any data that they leave out.
    """
    if not 0 <= hold_out <= 0.5:
        raise ScenarioError(f"hold_out: must be a share from 0 to 0.5, not {hold_out:g}")
    if window is not None and not 0 < window <= np.ptp(censuses.times):
        raise ScenarioError(f"window: must be above 0 and at most the {np.ptp(censuses.times):g} that the data span")
    if most is not None and most < 8:
        raise ScenarioError(f"max_windows: must be at least 8, not {most}")
    most = most or int(np.clip(_CELLS_IN_ALL_WINDOWS / censuses.domain.size, _FEWEST, _MOST))
    everyone, gaps = censuses.result.replicates, len(censuses.times) - 1
    short, long = _lags_of_change(censuses)
    stride = min(short, math.ceil(everyone * gaps / most))
    stride = stride if window is None else min(max(round(window / np.median(np.diff(censuses.times))), 1), gaps)
    count = gaps // stride
    replicates = min(everyone, max(most // min(count, max(2 * long // stride, 12)), min(4, most // 8)))
    quota, by_replicate = min(most // replicates, count), replicates >= 3
    leads = max(min(round(long / stride), quota // (2 if by_replicate else 5)), 1)

    length = quota if hidden or quota == count else leads * math.ceil(6 / leads)
    stretches = max(quota // (length + 1), 1)
    length = quota if stretches == 1 else length
    rows, number = [], -1
    for replicate in range(replicates):
        block = -1
        for start in np.linspace(0, count - length, stretches).round().astype(int).tolist():
            for index in range(max(start - 1, 0), start + length):
                anew = index < start or (index - start) % leads == 0
                number, block = number + anew, block + (anew and index >= start)
                if by_replicate:
                    held = replicate >= replicates - max(round(hold_out * replicates), hold_out > 0)
                else:
                    held = count >= 3 and math.floor((block + 3) * hold_out) > math.floor((block + 2) * hold_out)
                opens = index == max(start - 1, 0)
                rows.append((replicate, index * stride, (index + 1) * stride, opens, index >= start, held, number))
    windows = Windows(*map(np.array, zip(*rows, strict=True)))
    windows = _without_missed_visits(windows, censuses)
    notes = []
    if replicates < everyone or quota < count:
        times = f"the times up to {censuses.times[windows.last.max()]:g}" if stretches == 1 else "stretches of time"
        parts = [f"{replicates} of the {everyone} replicates"] * (replicates < everyone) + [times] * (quota < count)
        notes.append(f"Used only {', and '.join(parts)}. To use more of the data, raise --max-windows from {most}.")
    return windows, notes


def _without_missed_visits(windows: Windows, censuses: Censuses) -> Windows:
    """Stop using each window that starts or ends at a census with no record, or continues a forecast from one."""
    blind = censuses.unvisited[windows.replicate, windows.first]
    missed = blind | censuses.unvisited[windows.replicate, windows.last]
    after = np.r_[False, blind[:-1]]
    forecast = np.cumsum(windows.starts_forecast | after) - 1
    found = dataclasses.replace(windows, used=windows.used & ~missed, opens=windows.opens | after, forecast=forecast)
    if not found.fitted.any():
        raise ScenarioError("no replicate was visited at two times in a row, so there is no change to fit")
    return found


def _lags_of_change(censuses: Censuses) -> tuple[int, int]:
    """Return over how many censuses the first replicate changes a little, and over how many it changes much."""
    count = min(len(censuses.times), max(_VALUES_LOOKED_AT // censuses.domain.size, 40))
    lags = np.unique(np.geomspace(1, max((count - 1) // 2, 1), 40).round().astype(int))
    fields = censuses.read(np.zeros(count, int), np.arange(count))
    widths = np.quantile(censuses.best_widths(fields[:: count // 20 + 1]), 0.25, axis=0, method="lower")
    fields = censuses.domain.within(censuses.smooth_each(fields, widths))
    fields = fields / np.maximum(np.sqrt((fields**2).mean(axis=(0, 2), keepdims=True)), 1e-300)
    change = np.array([((fields[lag:] - fields[:-lag]) ** 2).mean() for lag in lags])
    if len(lags) == 1 or change.max() <= change[0]:
        return 1, 1
    short = lags[max(int(np.argmax(change > _SHORT * change.max())) - 1, 0)]
    long = lags[np.argmax(change - change[0] >= _LONG * (change.max() - change[0]))]  # The first is mostly noise.
    return int(max(min(short, (len(censuses.times) - 1) // 10), 1)), int(long)
