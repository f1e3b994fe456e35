"""The grid error of each statistic that is reported for the PDE, and a warning if any is large enough to matter."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bridge.measurements.grid_error import FAILED, SecondGrid, second_grid_or_reason
from bridge.measurements.intervals import time_mean, within_series
from bridge.measurements.results import Result
from bridge.measurements.series import time_series
from bridge.measurements.statistics import statistics_of
from continuum.kinetic.pursuit.scope import flags_for_cells
from ecomodel.initial_field import has_noise
from ecomodel.scenario.limits import MAX_CELLS

MATTERS = 0.025  # the share of a statistic from which its grid error gets a warning: half a verdict's usual tolerance
_AIM = 0.01  # the share to which the advice brings it down
_GONE = 1e-6  # a quantity that has fallen to this share of its highest value is as good as 0 on any grid
_MOST_NAMED = 3
_UNKNOWN, _TOO_COARSE = "The PDE's grid error is not known.", "The PDE's grid is too coarse."


class GridGap(NamedTuple):
    """The grid error of one statistic.

    Attributes:
        label: The statistic in words.
        error: Its value on the run's own grid, less the converged value.
        unit: The value of which the error is stated as a share.
        chance: How much of the error may come from averaging over a finite time, or from another draw of a pattern.
    """

    label: str
    error: float
    unit: float
    chance: float = 0.0

    @property
    def matters(self) -> bool:
        return bool(self.unit > 0 and abs(self.error) - self.chance > MATTERS * self.unit)


@dataclass
class GridReport:
    """The grid errors of one run of the PDE.

    Attributes:
        solved: The run.
        second: Its second grid, or None if it has none.
        note: Why it has none.
        species, feeding: The error of each statistic, laid out as in `summarise`. None means that it is not known.
        gaps: Every error that is known, with what is needed to judge it.
    """

    solved: Result
    second: SecondGrid | None
    note: str | None = None
    species: dict[str, dict[str, float | None]] = field(default_factory=dict)
    feeding: list[dict[str, float | None]] = field(default_factory=list)
    gaps: list[GridGap] = field(default_factory=list)

    def add(self, entry: dict[str, float | None], key: str, gap: GridGap) -> None:
        """Enter an error under `key` in one of the entries of `species` or `feeding`."""
        entry[key] = float(gap.error) if np.isfinite(gap.error) else None
        self.gaps.append(gap)

    def _serious(self) -> list[GridGap]:
        return sorted((gap for gap in self.gaps if gap.matters), key=lambda gap: -abs(gap.error) / gap.unit)

    @property
    def cells_needed(self) -> list[int] | None:
        """The cells that should bring every error that matters down to 1%, or None if none matters."""
        serious = self._serious()
        return self.second.cells_for(serious[0].error, _AIM * serious[0].unit) if self.second and serious else None

    @property
    def warnings(self) -> list[str]:
        """One message if any error matters, or if the run on the second grid failed."""
        if self.note and self.note.startswith(FAILED):
            return [f"{_UNKNOWN} {self.note}"]
        if not (cells := self.cells_needed):
            return []
        findings = [
            f"the {gap.label} is too {'high' if gap.error > 0 else 'low'} by about {abs(gap.error):.2g} "
            f"({abs(gap.error) / gap.unit:.0%}{' of the mean' * ('sd ' in gap.label)})"
            for gap in self._serious()[:_MOST_NAMED]
        ]
        remedy = f"Run again with {flags_for_cells(self.solved.scenario, cells)}."
        if np.prod(cells, dtype=float) > MAX_CELLS:
            remedy = "The cells that it needs are past the limit: shorten the habitat."
        return [f"{_TOO_COARSE} Judged from a second grid, {'; '.join(findings)}. {remedy}"]

    def entered_in(self, summary: dict[str, Any]) -> dict[str, Any]:
        """Return a summary with this report's block and warnings, in place of those of any earlier report."""
        kept = [note for note in summary["warnings"] if not note.startswith((_UNKNOWN, _TOO_COARSE))]
        return summary | {"grid_error": self.to_dict(), "warnings": kept + self.warnings}

    def to_dict(self) -> dict[str, Any]:
        """Return the block that stands under `grid_error` in the JSON."""
        return {
            "second_cells": list(self.second.result.scenario.domain.cells) if self.second else None,
            "order": self.second.order if self.second else None,
            "species": self.species,
            "feeding": self.feeding,
            "cells_needed": self.cells_needed,
            "note": self.note,
        }


def grid_report(solved: Result, smoothing: float, series: xr.Dataset | None = None) -> GridReport:
    """Estimate the grid error of the statistics of `summarise`.

    Args:
        solved: A result of the PDE.
        smoothing: The width of the smoothing that comes before a spatial sd. Both grids get the same.
        series: The result's `time_series`, if it is at hand.

    Returns:
        The report, which has no errors if there is no second grid.
    """
    return confirmed(lambda careful: statistics_report(solved, smoothing, series, careful))


def confirmed(report_from: Callable[[bool], GridReport]) -> GridReport:
    """Make a report from the quick second grid and, if an error in it matters, again from the careful one."""
    report = report_from(False)
    return report_from(True) if report.cells_needed else report


def statistics_report(solved: Result, smoothing: float, series: xr.Dataset | None, careful: bool) -> GridReport:
    """Do the work of `grid_report` with one second grid: the quick one, or the `careful` one."""
    second = second_grid_or_reason(solved, careful)
    if isinstance(second, str):
        return GridReport(solved, None, second)
    return report_against(solved, second, smoothing, series)


def report_against(
    solved: Result, second: SecondGrid, smoothing: float, series: xr.Dataset | None = None
) -> GridReport:
    """Set each statistic of a run against that of its repeat."""
    scenario, late = solved.scenario, solved.late()
    own, other = time_series(solved, smoothing) if series is None else series, time_series(second.result, smoothing)
    report = GridReport(solved, second, None, {name: {} for name in scenario.species}, [{} for _ in scenario.feeding])

    def mean(values: np.ndarray) -> float:
        return float(time_mean(values[late], solved.times[late]))

    for entry, key, label, row, variable, yardstick, transform, involved in _statistics(report):
        ours, theirs = own[variable].values[row, 0], other[variable].values[row, 0]
        value, amounts = transform(mean(ours)), own["mean"].values[involved, 0]
        unit = mean(own[yardstick].values[row, 0]) * all(mean(amount) > _GONE * amount.max() for amount in amounts)
        error, chance = second.error(value, transform(mean(theirs))), 0.0
        if abs(error) > MATTERS * unit and (has_noise(scenario) or _fluctuates(ours[late])):
            gap, reach = mean(theirs) - mean(ours), within_series((theirs - ours)[late]).half_width
            least = transform(mean(ours) + np.sign(gap) * max(abs(gap) - reach, 0.0))
            chance = abs(error) - abs(second.error(value, least))
        report.add(entry, key, GridGap(label, error * (abs(error) > 1e-12 * unit), unit, chance))
    return report


def _statistics(report: GridReport) -> Iterator[tuple[dict, str, str, int, str, str, Callable, list[int]]]:
    """Yield each statistic's entry, key and label, its row, series and yardstick, its transform and its species."""
    scenario, names = report.solved.scenario, list(report.species)
    for row, name in enumerate(names):
        for key, one in statistics_of(scenario, name).items():
            yield report.species[name], key, f"{one.label} {name}", row, one.series, one.unit, one.transform, [row]
    for row, meal in enumerate(scenario.feeding):
        involved = [names.index(meal.predator), names.index(meal.prey)]
        for key, label in (("Q", f"Q of {meal.predator} on"), ("consumption", f"consumption by {meal.predator} of")):
            yield report.feeding[row], key, f"{label} {meal.prey}", row, key, key, float, involved


def _fluctuates(series: np.ndarray) -> bool:
    """Say whether a series goes up and down. The mean of a mere rise, fall or hump owes nothing to chance."""
    series = series[np.isfinite(series)]
    return bool(len(series) and np.abs(np.diff(series)).sum() > 2 * np.ptp(series))
