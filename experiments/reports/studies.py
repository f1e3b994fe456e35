"""What the studies of convergence, dispersion and noise have to say."""

from __future__ import annotations

import math

from bridge.fluctuations.spatial import COVERS
from bridge.measurements.ladder import Estimate
from experiments.figures import studies as figures
from experiments.reports.page import Account
from experiments.studies.convergence import CAUSES, Convergence
from experiments.studies.noise import NoiseSpectra
from experiments.studies.seeded_waves import MeasuredDispersion
from experiments.wording import estimate, number, span


def _share(part: Estimate) -> str:
    low, high = part.interval
    return f"{part.value:.2%}" + (f" ({low:.2%} to {high:.2%})" if low != high else "")


def convergence_account(found: Convergence) -> Account:
    slope = f"The slope of the error is {found.slope:.2f} ({span(found.slope_interval, 2)}); noise alone gives −0.5."
    goal = f"an error of {100 * found.tolerance:g}%"
    need = f"No number of individuals reaches {goal}: with infinitely many it is {_share(found.floor)}."
    if found.individuals_needed is not None:
        need = (
            f"For {goal} in one run up to t = {found.horizon:g}, it takes about {found.individuals_needed:,} "
            f"individuals (agents.scale = {number(found.scale_needed, 3)})."
        )
    ladder = [["agents.scale", "individuals", "error"]]
    ladder += [[number(rung.scale), f"{rung.individuals:,}", _share(rung.error)] for rung in found.rungs]
    parts = [["cause", f"size at agents.scale = {found.scale:g}"]]
    parts += [[CAUSES[name], _share(part)] for name, part in found.parts.items() if part.interval[1]]
    return Account(
        f"Individuals against the PDE up to t = {found.horizon:g}, with {found.replicates} replicates a rung",
        [found.headline, slope, need, *found.explanations],
        found.warnings,
        [
            (
                figures.convergence_figure(found),
                "The error against the number of individuals, and what it is made of. Bars are 95% intervals.",
            )
        ],
        [ladder, parts],
        "The error is the rms difference between the smoothed fields of one run and of the PDE, over the mean density. "
        "Each cause is the size of a field of its own, so the sizes need not add up. The remainder is what is left "
        "with infinitely many individuals, once the sensing width, the time step and the grid are allowed for.",
    )


def dispersion_account(found: MeasuredDispersion) -> Account:
    waves, carried = found.waves, found.predicted.scenario != found.pde.scenario
    covered, theory = (
        sum(wave.covers(wave.predicted) for wave in waves),
        "the momentum closure" if carried else "the PDE",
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
    return Account(
        "The dispersion relation, measured on individuals",
        findings + found.explanations,
        found.warnings,
        [(figures.measured_dispersion_figure(found), "How a small wave grows and turns. Bars are 95% intervals.")],
        [rows],
        "Each wave is seeded on the equilibrium in a periodic strip one wavelength long, and an exponential is "
        "fitted to its mean amplitude. Each interval misses the truth one time in twenty.",
    )


def noise_account(found: NoiseSpectra) -> Account:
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
    return Account(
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
