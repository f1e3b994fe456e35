"""The report of a calibration, and the scenario file that it gives."""

from __future__ import annotations

import os
import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from bridge.calibration.calibrate import Ranked
from bridge.calibration.result import Calibration, listed
from experiments.calibration import figures
from experiments.pages.render import STUDY_TEMPLATE, render
from experiments.pages.report import Report
from experiments.storage.files import write_atomically
from experiments.wording import number, span


def write_calibration_report(found: Calibration | Sequence[Ranked], path: str | os.PathLike[str]) -> Path:
    """Write the page of `ecobridge calibrate`.

    Args:
        found: What `bridge.calibrate` or `bridge.rank_scenarios` returned.
        path: The HTML file to write. It is replaced if it exists, and missing folders are made.

    Returns:
        The path of the page.
    """
    ranking, path = [Ranked("", found, True)] if isinstance(found, Calibration) else found, Path(path)
    page = render(STUDY_TEMPLATE, ranking[0].calibration.scenario, study=calibration_report(ranking, []))
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, page.encode())
    return path


def calibration_report(ranking: Sequence[Ranked], taken: Sequence[str]) -> Report:
    """Report the first of the ranked scenarios in full. `taken` says how the data were read."""
    best, design = ranking[0].calibration, ranking[0].calibration.design
    findings, tables = [f"{best.verdict}: {best.headline}", *best.notes], [best.table()] * bool(best.estimates)
    if best.misfits:
        rows = [["held out", "systematic error", "95% interval", "verdict", "error with chance", "with no model"]]
        for one in best.misfits:
            interval = f"{one.interval[0]:.1%} to {one.interval[1]:.1%}"
            errors = f"{one.error:.1%}", f"{one.error_without_model:.1%}"
            rows.append([one.species, f"{one.misfit:.1%}", interval, one.verdict, *errors])
        tables.append(rows)
    if ranking[1:]:
        ties = [one.name for one in ranking[1:] if one.tied]
        rest = f", though the data cannot tell it from {listed(ties)}" * bool(ties)
        findings.insert(0, f"Of {len(ranking)} scenarios, {ranking[0].name} forecasts best{rest}.")
        rows = [["scenario", "verdict", "held-out error", "estimates"]]
        for name, fit, _ in ranking:
            values = ", ".join(f"{key} = {number(value)}" for key, value in fit.parameters.items())
            rows.append([name, fit.verdict, f"{fit.error:.2%}", values or "none is free"])
        tables.append(rows)
    method = (
        f"The PDE was restarted from the data in {design['windows_fitted']} windows of {number(design['window'], 3)}. "
        + f"Intervals come from the jackknife over {design['jackknife']}. " * bool(design["jackknife"])
        + "Errors are rms values, as shares of the rms density, after smoothing over a width of "
        f"{number(design['smoothing'], 3)}. The systematic error is the part that recurs, and the error with no model "
        "is that of the forecast that nothing changes."
    )
    pictures = figures.calibration_figures(best)
    return Report("A PDE calibrated to individuals", [*findings, *taken], best.warnings, pictures, tables, method)


def ranking_rows(ranking: Sequence[Ranked]) -> list[dict[str, Any]]:
    """Return each scenario's result for JSON, the best first."""
    return [{"name": name, "tied": tied} | calibration.to_dict() for name, calibration, tied in ranking]


def calibrated_toml(found: Calibration) -> str:
    """Return the calibrated scenario's file, with the verdict and the intervals in a comment."""
    lines = textwrap.wrap(f"Calibrated by ecobridge. Verdict: {found.verdict}. {found.headline}", 110)
    for name, one in found.estimates.items():
        lines.append(f"{name}: 95% interval {span(one.interval)}" if one.identified else f"{name}: NOT identified")
    return "".join(f"# {' '.join(line.split())}\n" for line in lines) + "\n" + found.scenario.to_toml()
