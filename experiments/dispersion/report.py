"""The report of the measured dispersion relation."""

from __future__ import annotations

from experiments.dispersion import figures
from experiments.dispersion.run import MeasuredDispersion
from experiments.pages.report import Report
from experiments.wording import estimate, number


def dispersion_report(found: MeasuredDispersion) -> Report:
    waves, carried = found.waves, found.predicted.scenario != found.pde.scenario
    covered, theory = (
        sum(wave.covers(wave.predicted) for wave in waves),
        f"the {found.closure}" if carried else "the PDE",
    )
    findings = [
        f"For {covered} of {len(waves)} waves, the intervals of growth and frequency both cover those of {theory}."
    ]
    if carried:
        findings.append(
            f"They cover those of the scenario's own PDE for {sum(wave.covers(wave.pde) for wave in waves)}."
        )
    rows = [["k", "growth", "predicted", "frequency", "predicted"] + ["growth in the PDE"] * carried]
    for wave in waves:
        entry = wave.to_dict()
        measured = [estimate(entry, "growth"), number(wave.predicted.real), estimate(entry, "frequency")]
        rows.append([number(wave.k), *measured, number(wave.predicted.imag)] + [number(wave.pde.real)] * carried)
    return Report(
        "The dispersion relation, measured on individuals",
        findings + found.explanations,
        found.warnings,
        [(figures.measured_dispersion_figure(found), "How a small wave grows and turns. Bars are 95% intervals.")],
        [rows],
        "Each wave is seeded on the equilibrium in a periodic strip one wavelength long, and an exponential is "
        "fitted to its mean amplitude. Each interval misses the truth one time in twenty.",
    )
