"""The report of the spectra of fluctuations."""

from __future__ import annotations

import math

from bridge.fluctuations import spatial, temporal
from experiments.noise import figures
from experiments.noise.run import NoiseSpectra
from experiments.noise.well_mixed import TimeSpectra
from experiments.pages.report import Report
from experiments.wording import estimate, number


def noise_report(found: NoiseSpectra | TimeSpectra) -> Report:
    """Report the spectra in space or, for a well-mixed model, those in time."""
    return _in_time(found) if isinstance(found, TimeSpectra) else _in_space(found)


def _in_time(found: TimeSpectra) -> Report:
    findings, rows = [], [["species", "period of the peak", "predicted variance of the count", "measured", "ratio"]]
    for name in found.predicted["species"].values.tolist():
        entry = found.of(name)
        variance, period = entry["variance_of_count"], entry["peak"]["period"]
        if entry["quasi_cycle"]:
            findings.append(
                f"Chance keeps up cycles in {name}, with a period near {number(period, 3)}, where the PDE rests."
            )
        ratio = variance["measured"] / variance["predicted"] if variance["predicted"] > 0 else None
        variances = number(variance["predicted"]), estimate(variance, "measured")
        rows.append([name, number(period, 3), *variances, number(ratio, 3)])
    caption = "The power spectrum of each density in time. The band is the 95% interval."
    return Report(
        "Fluctuations about the stable equilibrium",
        findings or ["The fluctuations favour no period: chance keeps up no cycles here."],
        found.warnings,
        [(figures.time_figure(found), caption)],
        [rows],
        temporal.COVERS,
    )


def _in_space(found: NoiseSpectra) -> Report:
    findings, rows = [], [["species", "k of the peak", "predicted power", "measured power", "ratio"]]
    for name in found.predicted["species"].values.tolist():
        entry = found.of(name)
        peak = entry["peak"]
        if entry["quasi_pattern"]:
            findings.append(
                f"Chance keeps up a pattern in {name}, with a wavelength near {number(math.tau / peak['k'], 3)}, which "
                "the PDE does not have."
            )
        ratio = peak["measured"] / peak["predicted"] if peak["predicted"] > 0 else None
        rows.append(
            [name, number(peak["k"]), number(peak["predicted"], 3), estimate(peak, "measured", 3), number(ratio, 3)]
        )
    return Report(
        "Fluctuations about the stable equilibrium",
        findings or ["The fluctuations favour no wavelength: chance keeps up no pattern here."],
        found.warnings,
        [
            (
                figures.noise_figure(found),
                "The spatial power spectrum, counting noise included. The band is the 95% interval.",
            )
        ],
        [rows],
        spatial.COVERS,
    )
