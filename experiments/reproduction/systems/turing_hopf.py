"""Baurmann et al.: the bifurcation diagram, and the patterns round its Turing-Hopf point."""

from __future__ import annotations

import numpy as np

from abm import simulate
from bridge import measure_patterns, summarise
from continuum import find_threshold, solve, stability_diagram
from ecomodel import Scenario, load
from experiments.reproduction.checks import PRINTED, printed, reference
from experiments.reproduction.figures import maps_figure
from experiments.reproduction.measures import estimate_of
from experiments.reproduction.system import LINEAR, Checklist, System
from experiments.stability.figures import diagram_figure

_POINTS = {
    "Takens-Bogdanov": ("0.6", "0.3"),
    "transcritical-Turing": ("0.18", "0.09"),
    "Turing-Hopf": ("0.7225", "0.4225"),
}
_CLASSES = (
    (0.4, 0.25, 0.3, reference("uniform")),
    (0.6, 0.33, 0.3, reference("cold spots")),
    (0.8, 0.44, 0.3, reference("stripes")),
    (0.9, 0.55, 0.3, printed("hot spots")),
    (0.8, 0.47, 0.3, reference("uniformly oscillating")),
    (0.9, 0.54, 0.55, printed("irregular")),
)
_SPACING = 0.4


def _square(cells: int, end: float, discard: float, **values: float) -> Scenario:
    shape = {"domain.length": [cells * _SPACING] * 2, "domain.cells": [cells] * 2}
    return load("turing-hopf", shape | {"time": {"end": end, "save_every": 2, "discard": discard}}, **values)


def bifurcations(checklist: Checklist) -> None:
    scenario, count = load("turing-hopf"), 31 if checklist.quick else 61
    diagram = stability_diagram(
        scenario, {"phi": np.linspace(0.05, 0.95, count), "gamma": np.linspace(0.03, 0.6, count)}
    )
    for kind, texts in _POINTS.items():
        place = dict(diagram.points).get(kind, {})
        for name, symbol, text in zip(("phi", "gamma"), "φγ", texts, strict=True):
            checklist.check(f"{kind} point: {symbol}", reference(text, exact=True), place.get(name), LINEAR)
    onset = find_threshold(scenario, "gamma", 0.31, 0.5)
    checklist.check("γ at Turing onset, for φ = 0.6", reference("0.340094"), onset.value, LINEAR)
    checklist.check("k at Turing onset", reference("0.97156"), onset.k, LINEAR)
    checklist.show(
        diagram_figure(diagram, {}), "How the equilibrium (1, 1) loses stability. After the paper's figure 2."
    )


def pattern_classes(checklist: Checklist) -> None:
    fields, cells = {}, 96 if checklist.quick else 160
    for phi, gamma, rho_d, expected in _CLASSES:
        result = solve(_square(cells, 1500, 1300, phi=phi, gamma=gamma, rho_d=rho_d))
        place, kind = f"({phi}, {gamma})" + f", ρd = {rho_d}" * (rho_d != 0.3), measure_patterns(result)["u"].kind
        note = "The paper reports the class. The point at which to look for it is ours."
        checklist.check(f"pattern at (φ, γ) = {place}", expected, kind, note=note * (expected.source == PRINTED))
        fields[f"{place}\n{kind}"] = result["u"][-1].copy()
    checklist.show(
        maps_figure(fields, "prey density", False),
        f"Prey at t = 1500 on a square of side {cells * _SPACING:g}, for several (φ, γ). After the paper's figure 2.",
    )


def other_equilibrium(checklist: Checklist) -> None:
    scenario = _square(16, 60, 40, phi=0.8, gamma=0.2).with_values({"agents.replicates": 4 if checklist.quick else 8})
    ours, theirs = (summarise(engine(scenario))["species"]["u"] for engine in (solve, simulate))
    checklist.check("prey at (φ, γ) = (0.8, 0.2)", reference("4.42"), ours["mean"], agents=estimate_of(theirs, "mean"))


def spots_among_individuals(checklist: Checklist) -> None:
    scale = 200 if checklist.quick else 2000
    scenario = _square(32, 300, 200).with_values({"agents.scale": scale, "agents.replicates": 1})
    runs = {"PDE": solve(scenario), "individuals": simulate(scenario)}
    kind, theirs = (measure_patterns(run)["u"].kind for run in runs.values())
    crowd = f"{scale * _SPACING**2:.0f} predators to a cell"
    note = f"With {crowd}, chance melts the lattice of spots. The full run has ten times as many." * checklist.quick
    checklist.check(
        "pattern at (0.6, 0.33), on a side of 12.8", reference("cold spots"), kind, agents=theirs, note=note
    )
    fields = {f"{title}, t = {t}": run["u"].sel(time=t) for title, run in runs.items() for t in (200, 300)}
    checklist.show(maps_figure(fields, "prey density"), f"Cold spots in the PDE, and with {crowd}.")


SYSTEM = System(
    "Turing and Hopf instabilities",
    "Baurmann, Gross and Feudel (2007).",
    [bifurcations, pattern_classes, other_equilibrium, spots_among_individuals],
    ["Equation 16 has a stray r. The Turing curve is γ = (ρd/ρr)·(√ψ − √(p + φ·ρr/ρd))²."],
)
