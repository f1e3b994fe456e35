"""Lee et al.: which responses allow a pattern, and how much prey-taxis ends it."""

from __future__ import annotations

import numpy as np

from abm import simulate
from bridge import measure_patterns, summarise
from continuum import find_threshold, linear_stability, lyapunov_functional, solve
from ecomodel import load
from experiments.reproduction.checks import printed, reference
from experiments.reproduction.figures import dispersions_figure, maps_figure
from experiments.reproduction.measures import estimate_of
from experiments.reproduction.system import LINEAR, Checklist, System

_PATTERNED = {  # the equilibrium; k and growth of the fastest wave with no taxis; the χ at which patterns end
    "allee": ("0.695", "0.952", "5.3363", "0.63008", "0.98685"),
    "hyperbolic-ratio": ("0.2", "0.211", "2.3608", "0.43845", "3.20245"),
    "type2-crowding": ("0.296", "0.291", "2.1843", "0.026741", "0.130682"),
}


def thresholds(checklist: Checklist) -> None:
    for row, (prey, predators, k, growth, end) in _PATTERNED.items():
        scenario = load(f"prey-taxis-{row}")
        found = linear_stability(scenario)
        for label, expected, measured in (
            ("equilibrium prey", printed(prey, exact=row == "hyperbolic-ratio"), found.equilibrium["v"]),
            ("equilibrium predators", printed(predators), found.equilibrium["n"]),
            ("k of the fastest wave", reference(k), found.fastest.k),
            ("its growth rate", reference(growth), found.fastest.growth),
            ("χ at which patterns end", reference(end), find_threshold(scenario, "chi", 0, 5).value),
        ):
            checklist.check(f"{row}: {label}", expected, measured, LINEAR)
    checklist.show(
        dispersions_figure(
            {f"χ = {chi:g}": linear_stability(load("prey-taxis-allee", chi=chi)).dispersion for chi in (0, 0.5, 1, 2)},
            12,
            (-1, 0.8),
        ),
        "With an Allee effect, prey-taxis χ closes the band of growing waves. After the paper's figure 3.",
    )


def patterns(checklist: Checklist) -> None:
    for row in _PATTERNED:
        scenario = load(f"prey-taxis-{row}", {"agents.replicates": 1})
        result, agents = solve(scenario), simulate(scenario) if row == "allee" or not checklist.quick else None
        kind = measure_patterns(agents)["v"].kind if agents else None
        checklist.check(
            f"{row}: pattern at χ = 0", printed("stationary"), measure_patterns(result)["v"].kind, agents=kind
        )
    for row in ("linear-ratio", "type2", "type1"):
        kind = measure_patterns(solve(load(f"prey-taxis-{row}", chi=0)))["v"].kind
        checklist.check(f"{row}: pattern at χ = 0", printed("uniform"), kind)
    rise = np.diff(lyapunov_functional(solve(load("prey-taxis-type1")))).max()
    checklist.check("type1: Lyapunov functional", printed("never rises"), "never rises" if rise < 1e-12 else "rises")


def taxis_ends_the_pattern(checklist: Checklist) -> None:
    timing = {"time": {"end": 20, "save_every": 0.1, "discard": 12}, "domain.cells": [64]}
    sizes = {"agents.scale": 3000, "agents.replicates": 4 if checklist.quick else 12}
    calm, patchy = load("prey-taxis-allee", timing | sizes, chi=2), load("prey-taxis-allee", timing)
    result, agents = solve(calm), simulate(calm)
    kind, theirs = (measure_patterns(run)["v"].kind for run in (result, agents))
    checklist.check("allee: pattern at χ = 2", printed("uniform"), kind, agents=theirs)
    ours, counted = summarise(result)["species"]["v"], summarise(agents)["species"]["v"]
    checklist.check("allee: mean prey at χ = 2", printed("0.695"), ours["mean"], agents=estimate_of(counted, "mean"))
    runs = {"χ = 0: PDE": solve(patchy), "χ = 0: individuals": simulate(patchy.with_values({"agents.replicates": 1}))}
    runs |= {"χ = 2: PDE": result, "χ = 2: individuals": agents}
    checklist.show(
        maps_figure({title: run["v"] for title, run in runs.items()}, "prey density"),
        "Prey with an Allee effect form patches, unless predators follow them. After the paper's figure 5.",
    )


SYSTEM = System(
    "Prey-taxis",
    "Lee, Hillen and Lewis (2009).",
    [thresholds, patterns, taxis_ends_the_pattern],
    [
        "Lemma 2.4 has a wrong sign in χ*. Lemma 2.1 gives 1.8222 for the Allee case, which is enough to end patterns "
        "but is not the threshold: they end at 0.98685."
    ],
)
