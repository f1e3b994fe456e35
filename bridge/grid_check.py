"""The grid error of everything that is reported for a run of the PDE: its statistics, and its patterns' measures."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

import xarray as xr

from bridge.measurements.grid_report import GridGap, GridReport, confirmed, statistics_report
from bridge.measurements.results import Result
from bridge.measurements.summary import default_smoothing
from bridge.patterns import classification
from bridge.patterns.classification import Pattern
from bridge.patterns.sampling import patterns_and_warnings
from ecomodel.initial_field import has_noise

_MEASURES = ("amplitude", "wavelength", "frequency", "speed", "front_speed")


def check_grid(
    result: xr.Dataset, *, smoothing: float | None = None, patterns: Mapping[str, Pattern] | None = None
) -> GridReport:
    """Estimate how far each statistic and pattern measure of a PDE's result is from its value on a perfect grid.

    The run is repeated on a coarser grid, unless `solver.grid_check` is off.

    Args:
        result: A result of the PDE.
        smoothing: As for `summarise`.
        patterns: What `measure_patterns` gives for the result, if it is at hand.

    Returns:
        A report. Its `to_dict()` has the signed error of each value, and its `warnings` say if any matters. A pattern's
        measure has the error None if the second grid does not show the same kind of pattern.

    Raises:
        ScenarioError: If the result is not complete.
    """
    solved = Result(result)
    width = default_smoothing(solved.scenario) if smoothing is None else smoothing
    return confirmed(lambda careful: _with_patterns(statistics_report(solved, width, None, careful), patterns))


def _with_patterns(report: GridReport, patterns: Mapping[str, Pattern] | None) -> GridReport:
    """Add the errors of the patterns' measures to a report."""
    solved = report.solved
    if (second := report.second) is None:
        return report
    others = patterns_and_warnings(second.result.dataset)[0]
    halves = functools.cache(lambda: [_in_halves(run) for run in (solved, second.result)])
    for name, own in (patterns or patterns_and_warnings(solved.dataset)[0]).items():
        for key in _MEASURES:
            value, other = getattr(own, key), getattr(others[name], key)
            if value is None:
                continue
            if other is None or (own.kind != others[name].kind and key != "front_speed"):
                report.species[name][key] = None
                continue
            # The amplitude is the spatial sd over the mean once more, and that has been judged.
            gap = GridGap(
                f"{key.replace('_', ' ')} of {name}", second.error(value, other), abs(value) * (key != "amplitude")
            )
            if gap.matters and key != "front_speed":
                drifts = [[getattr(half[name], key) for half in run] for run in halves()]
                chance = sum(abs(a - b) if a and b else math.inf for a, b in drifts) + _other_draw(solved, own, value)
                gap = gap._replace(chance=abs(second.error(0.0, chance)))
            report.add(report.species[name], key, gap)
    return report


def _in_halves(result: Result) -> list[dict[str, Pattern]]:
    """Measure the patterns in each half of the time from `time.discard` on, to see how much they change anyway."""
    late = result.late()
    halves = slice(late[len(late) // 2] + 1), slice(late[len(late) // 2], None)
    return [classification.measure_patterns(result.dataset.isel(time=half)) for half in halves]


def _other_draw(result: Result, pattern: Pattern, value: float) -> float:
    """Return by how much a measure could differ if a pattern that grew out of noise had a wave more or fewer."""
    if not (has_noise(result.scenario) and pattern.wavelength):
        return 0.0
    return abs(value) * 1.5 * pattern.wavelength / max(result.scenario.domain.length)
