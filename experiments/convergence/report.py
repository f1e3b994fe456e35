"""The report of a convergence study."""

from __future__ import annotations

from bridge.measurements.ladder import Estimate
from experiments.convergence import figures
from experiments.convergence.diagnosis import CAUSES
from experiments.convergence.run import Convergence
from experiments.pages.report import Report
from experiments.wording import number, span


def _share(part: Estimate) -> str:
    low, high = (f"{end:.2%}" for end in part.interval)
    if high == "0.00%":
        return "under 0.01%"
    return f"{part.value:.2%}" + (f" ({low} to {high})" if low != high else "")


def convergence_report(found: Convergence) -> Report:
    slope = f"The slope of the error is {found.slope:.2f} ({span(found.slope_interval, 2)}); noise alone gives −0.5."
    goal = f"an error of {100 * found.tolerance:g}%"
    need = f"No number of individuals reaches {goal}: with infinitely many it is {_share(found.floor)}."
    if found.floor.interval[0] < found.tolerance and not found.remedy:
        need = (
            f"It is not clear whether any number of individuals reaches {goal}: with infinitely many it is "
            f"{_share(found.floor)}. To narrow that, use --set agents.replicates={4 * found.replicates}"
        )
    if found.individuals_needed is not None:
        need = (
            f"For {goal} in one run up to t = {found.horizon:g}, it takes about {found.individuals_needed:,} "
            f"individuals (agents.scale = {number(found.scale_needed, 3)})."
        )
    ladder = [["agents.scale", "individuals", "error"]]
    ladder += [[number(rung.scale), f"{rung.individuals:,}", _share(rung.error)] for rung in found.rungs]
    parts = [["cause", f"size at agents.scale = {found.scale:g}"]]
    parts += [[CAUSES[name], _share(part)] for name, part in found.parts.items() if part.interval[1] > 1e-12]
    predicted = [str(found.predicted_bias)] if found.predicted_bias else []
    if found.predicted_bias:
        parts.append([f"{CAUSES['finite_population']}, from theory, once settled", f"{found.predicted_bias.size:.2%}"])
    return Report(
        f"Individuals against the PDE up to t = {found.horizon:g}, with {found.replicates} replicates a rung",
        [found.headline, slope, need, *predicted, *found.explanations],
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
