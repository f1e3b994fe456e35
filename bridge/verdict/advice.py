"""What keeps a comparison undecided, and what would settle it."""

from __future__ import annotations

import math

from bridge.measurements.results import Result
from bridge.verdict.equivalence import UNDECIDED, Difference, overall
from continuum.kinetic.pursuit.scope import flags_for_cells

GRID, WINDOW, TOLERANCE = "grid", "window", "tolerance"


def sits_at_tolerance(row: Difference, tolerance: float, width: float = 0.5) -> bool:
    """Say whether an interval holds the tolerance, and is narrower than the share `width` of it."""
    low, high = row.interval
    return high - low <= width * tolerance and (low <= tolerance <= high or low <= -tolerance <= high)


def obstacle(row: Difference, tolerance: float, width: float = 0.5) -> str | None:
    """Return why more replicates would not decide an undecided statistic, or None if they might.

    The reasons are GRID, WINDOW (the PDE's own time mean is too uncertain) and TOLERANCE (see `sits_at_tolerance`).
    """
    if row.grid_limited:
        return GRID
    if sits_at_tolerance(row, tolerance, width):
        return TOLERANCE
    lasting = math.sqrt(row.window_share) * (row.interval[1] - row.interval[0]) / 2
    return WINDOW if row.window_share > 0.9 and lasting > 2 * abs(tolerance - abs(row.difference)) else None


def _shortfall(row: Difference, tolerance: float) -> float:
    """Return the factor by which the data would have to grow for a statistic to be decided.

    The interval of a standard deviation near 0 narrows only as the fourth root of the amount of data.
    """
    low, high = row.interval
    room = max(abs(tolerance - abs(row.difference)), 1e-9)
    half = max(high - row.difference, row.difference - low)
    return (half / room) ** (4 if row.statistic in ("sd", "swing") and row.agents == 0 else 2)


def advice(found: list[Difference], agents: Result, tolerance: float, cells_needed: list[int] | None) -> list[str]:
    """Say which flags would settle an undecided comparison. The list is empty for any other verdict.

    Args:
        found: The test of each statistic.
        agents: The individuals' result.
        tolerance: The largest relative difference that counts as agreement.
        cells_needed: The cells on which the PDE's grid error would not matter, if they are known.
    """
    if overall(found) != UNDECIDED:
        return []
    scenario, undecided = agents.scenario, [row for row in found if row.verdict == UNDECIDED]
    if any(row.grid_limited for row in undecided):
        cells = cells_needed or [2 * count if count > 1 else 1 for count in scenario.domain.cells]
        return [f"Run again with {flags_for_cells(scenario, cells)}"]
    worst = max(undecided, key=lambda row: _shortfall(row, tolerance))
    timing, factor, scale = scenario.time, 1.5 * _shortfall(worst, tolerance), scenario.agents.scale or 1.0
    opening = f"Furthest from a decision: the {worst.label}."
    if math.isinf(factor):
        more = max(8, 4 * agents.replicates)
        return [f"{opening} Too few runs show it to give an interval. Run again with --set agents.replicates={more}"]
    if obstacle(worst, tolerance) == TOLERANCE:
        return [
            f"The gap in the {worst.label} sits at the tolerance ({worst.interval_text}), so more replicates are "
            f"unlikely to decide it. Report that interval, or see whether more individuals close the gap with "
            f"--set agents.scale={4 * scale:g}"
        ]
    if worst.window_share > 0.5:
        end = timing.discard + (timing.end - timing.discard) * min(max(factor, 2), 10)
        return [
            f"{opening} The PDE's own time mean is uncertain, since it still changes or cycles slowly. Run again for "
            f"longer, with --set time.end={float(f'{end:.3g}'):g}"
        ]
    if factor > 30:
        return [
            f"{opening} Its difference, {worst.difference_text}, is close to the tolerance or very uncertain. Add "
            f"--until-decided, or shrink the effects of small numbers with --set agents.scale={4 * scale:g}"
        ]
    replicates = math.ceil(agents.replicates * max(factor, 1.5))
    return [
        f"{opening} Add --until-decided, or run again with --set agents.replicates={replicates}, or with "
        f"--set agents.scale={float(f'{scale * max(factor, 1.5):.2g}'):g}"
    ]
