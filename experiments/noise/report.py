"""The report of the spectra of fluctuations."""

from __future__ import annotations

import math

from bridge.fluctuations.spatial import COVERS
from experiments.noise import figures
from experiments.noise.run import NoiseSpectra
from experiments.pages.report import Report
from experiments.wording import estimate, number


def noise_report(found: NoiseSpectra) -> Report:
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
        COVERS,
    )
