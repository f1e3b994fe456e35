"""The report of a pair of runs."""

from __future__ import annotations

import contextlib
import math
import os
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from bridge import compare, power_spectrum, predicted_spectrum
from ecomodel import ScenarioError
from experiments.comparison import figures, trait_figures
from experiments.comparison.findings import Findings
from experiments.figures import fields, theory
from experiments.pages.render import render
from experiments.storage.files import write_atomically

_CYCLES_IN_CLOSE_UP = 4


def write_report(
    agents: xr.Dataset,
    continuum: xr.Dataset,
    path: str | os.PathLike[str],
    *,
    tolerance: float = 0.05,
    smoothing: float | None = None,
) -> Path:
    """Write the page of `ecobridge compare` for any two results.

    Args:
        agents: The result of `abm.simulate`.
        continuum: The result of `continuum.solve`.
        path: The HTML file to write. It is replaced if it exists, and missing folders are made.
        tolerance: The relative difference within which two statistics count as the same, as for `bridge.compare`.
        smoothing: The sd of a Gaussian that both sides are smoothed with. By default, one cell.

    Returns:
        The path of the page.
    """
    comparison = compare(agents, continuum, tolerance=tolerance, smoothing=smoothing)
    page, path = comparison_page(Findings(agents, continuum, comparison)), Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(path, page.encode())
    return path


def comparison_page(findings: Findings) -> str:
    results, comparison, prediction = findings.results, findings.comparison, findings.prediction
    scenario = results["continuum"].scenario
    pictures: list[tuple[str, Figure]] = []
    if scenario.domain.dimensions == 1 and scenario.domain.size > 1:
        pictures = [("The whole run.", fields.space_time_figure(results, comparison.smoothing))]
        frequency = next(iter(findings.patterns["continuum"].values())).frequency
        if frequency and (close := _CYCLES_IN_CLOSE_UP * 2 * math.pi / frequency) < scenario.time.end / 4:
            close_up = fields.space_time_figure(results, comparison.smoothing, scenario.time.end - close)
            pictures.append(("The last few cycles.", close_up))
            if scenario.structured:
                births = trait_figures.births_figure(comparison.series, scenario, scenario.time.end - close)
                pictures.append(("The birth rate over the same time.", births))
        if scenario.structured:
            sizes = trait_figures.sizes_figure(results, prediction)
            pictures.append(("The size distribution, averaged over the late times and all replicates.", sizes))
    elif scenario.domain.size > 1:
        cut = ", in the slice through the middle of z" * (scenario.domain.dimensions == 3)
        pictures = [
            (f"The density of {name}{cut}.", fields.snapshots_figure(results, comparison.smoothing, name))
            for name in scenario.species
        ]
    lockings = {engine: locking for engine, locking in findings.locking.items() if locking}
    return render(
        Path(__file__).with_name("report.html"),
        scenario,
        summary=findings.to_dict(),
        comparison=comparison,
        individuals=results["agents"].scenario,
        pictures=pictures,
        series=figures.series_figure(comparison),
        field_error=figures.field_error_figure(comparison.field_error),
        spectrum=None if scenario.domain.trait or scenario.domain.shape else _spectrum(findings),
        dispersion=theory.stability_figure(prediction) if prediction else None,
        strobe=figures.strobe_figure(lockings) if any(locking.strobe for locking in lockings.values()) else None,
    )


def _spectrum(findings: Findings) -> Figure | None:
    agents, scenario, prediction = (
        findings.results["agents"],
        findings.results["continuum"].scenario,
        findings.prediction,
    )
    spectra = {engine: power_spectrum(result.dataset) for engine, result in findings.results.items()}
    expected = None
    if prediction and agents.scenario == scenario and not agents.customised:
        with contextlib.suppress(ScenarioError):  # it only applies about a stable equilibrium
            expected = predicted_spectrum(scenario)
    return figures.spectrum_figure(spectra, prediction, expected) if spectra["agents"].sizes["k"] > 1 else None
