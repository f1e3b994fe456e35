"""Keeps the errors of the grid out of the verdict."""

from __future__ import annotations

import dataclasses
import math

from bridge.measurements.grid_error import on_the_same_cells
from bridge.measurements.grid_report import MATTERS, GridReport, report_against
from bridge.measurements.results import Result
from bridge.verdict.equivalence import AGREE, DIFFER, UNDECIDED, Difference, verdict_of

_SAFETY = 2.0  # Richardson's rule can fall short by this factor on a grid that is far too coarse.


def allow_for_grid(found: list[Difference], report: GridReport, tolerance: float) -> list[Difference]:
    """Enter each statistic's grid error, and withdraw any verdict that a finer grid might overturn.

    A difference stands only if it is still there after correcting the PDE by twice its error. An agreement must survive
    the plain correction, if the error is large enough for a warning. If any statistic is off by more than the
    tolerance, the grid is not trusted for the others either. Nothing stands if the PDE blows up.
    """
    errors = {
        gap.label: math.copysign(max(abs(gap.error) - gap.chance, 0.0), gap.error) / gap.unit
        for gap in report.gaps
        if gap.unit > 0 and math.isfinite(gap.error)
    }
    worst = max((abs(errors.get(row.label, 0.0)) for row in found), default=0.0)
    doubt = math.inf if report.solved.dataset.attrs.get("blow_up") else worst * (worst > tolerance)
    judged = []
    for row in found:
        error, (low, high) = errors.get(row.label, 0.0), row.interval
        if row.verdict == AGREE:
            shift = error * (abs(error) > min(MATTERS, tolerance / 2))
            below, above = (-doubt, doubt) if doubt == math.inf else (min(shift, 0.0), max(shift, 0.0))
        else:
            below, above = _SAFETY * min(error, -doubt), _SAFETY * max(error, doubt)
        withdrawn = verdict_of(low + below, high + above, tolerance) != row.verdict
        # If the difference itself is clear of the grid's reach, more replicates can still decide it.
        within_reach = verdict_of(row.difference + below, row.difference + above, tolerance) != row.verdict
        limited = within_reach if withdrawn else row.verdict == UNDECIDED and abs(error) > tolerance
        verdict = UNDECIDED if withdrawn else row.verdict
        judged.append(dataclasses.replace(row, verdict=verdict, grid_error=error, grid_limited=limited))
    return judged


def allow_for_individuals_grid(
    found: list[Difference], solved: Result, smoothing: float, tolerance: float
) -> tuple[list[Difference], list[int] | None]:
    """Withdraw any difference from a spectral solution that may come from the grid on which the individuals run.

    Returns:
        The differences, and the cells on which that grid would not matter, if they are known.
    """
    if all(row.verdict != DIFFER for row in found) or not (volumes := on_the_same_cells(solved)):
        return found, None
    report = report_against(solved, volumes, smoothing)
    judged = [
        dataclasses.replace(again, grid_error=row.grid_error) if row.verdict == DIFFER else row
        for row, again in zip(found, allow_for_grid(found, report, tolerance), strict=True)
    ]
    return judged, report.cells_needed
