"""Bennett: the waves that an invasion of predators leaves behind it."""

from __future__ import annotations

import math

import numpy as np

from abm import simulate
from bridge import measure_patterns
from continuum import AmplitudeEquation, selected_wave, solve, wave_map
from ecomodel import load
from experiments.reproduction.checks import Measured, SecondMethod, printed, reference
from experiments.reproduction.figures import maps_figure
from experiments.reproduction.measures import estimate_of
from experiments.reproduction.second_methods import spreading_speed
from experiments.reproduction.system import WAVES, Checklist, System
from experiments.waves.figures import selected_figure, stability_map_figure

_SEARCH = ("c", 0.05, 0.5)
_APPROXIMATE = "The thesis calls this approximate, and it is within 0.1%."


def hopf_points(checklist: Checklist) -> None:
    rosenzweig = selected_wave(load("invasion-rosenzweig", delta=0.3), "c", 1, 4)
    leslie = selected_wave(load("invasion-leslie"), *_SEARCH)
    for name, expected, measured in (
        ("Rosenzweig: c at the Hopf point", printed("2", exact=True), rosenzweig.hopf),
        ("Rosenzweig: α", reference("0.93746"), rosenzweig.alpha),
        ("Rosenzweig: β at δ = 0.3", printed("0", exact=True), rosenzweig.beta),
        ("Leslie: c at the Hopf point", printed("0.158"), leslie.hopf),
        ("Leslie: α", printed("1.441"), leslie.alpha),
        ("Leslie: β at δ = 0.5", reference("0.19457"), leslie.beta),
    ):
        checklist.check(name, expected, measured, WAVES)
    checklist.check(
        "Leslie: Hopf point for (a, b) = (0.76, 0.04)",
        reference("0.27838"),
        selected_wave(load("invasion-leslie", a=0.76, b=0.04), *_SEARCH).hopf,
        WAVES,
        note="The thesis prints 0.29, which is a misprint.",
    )


def fates_of_the_wave(checklist: Checklist) -> None:
    for a, b, delta, fate in (
        (0.71, 0.01, 0.2, "absolutely unstable"),
        (0.75, 0.08, 1, "convectively unstable"),
        (0.79, 0.07, 3, "stable"),
    ):
        found = selected_wave(load("invasion-leslie", a=a, b=b, delta=delta), *_SEARCH)
        checklist.check(f"Leslie: wave at (a, b, δ) = {a, b, delta}", printed(fate), found.stability, WAVES)
    count = 9 if checklist.quick else 25
    axes = {"a": np.linspace(0.68, 0.8, count), "b": np.linspace(0.01, 0.1, count)}
    checklist.show(
        stability_map_figure(axes, wave_map(load("invasion-leslie", delta=1), "c", 0.005, 0.8, axes)),
        "The fate of the wave that an invasion selects in the Leslie-May model, for δ = 1.",
    )


def amplitude_equation(checklist: Checklist) -> None:
    checklist.check("(α, β) = (1, 0.4): amplitude", printed("0.827"), AmplitudeEquation(1, 0.4).amplitude, WAVES)
    equation = AmplitudeEquation(2, 0.5)
    (slowest, fastest), (width, speed) = equation.frames or (None, None), equation.band or (None, None)
    for which, text, frame, way in (("slowest", "-1.306", slowest, -1), ("fastest", "1.062", fastest, 1)):
        bound = spreading_speed(equation.alpha, equation.beta, equation.amplitude, equation.wavenumber, way)
        checklist.check(
            f"(2, 0.5): {which} frame that sees growth",
            printed(text),
            frame,
            WAVES,
            note=_APPROXIMATE,
            second=SecondMethod(bound, "a search over all disturbances"),
        )
    checklist.check("(2, 0.5): speed that ends the band", printed("0.119"), speed, WAVES)
    checklist.check("(2, 0.5): band-width coefficient", reference("6.50"), width, WAVES)
    band = AmplitudeEquation(3, 0).band
    checklist.check("(3, 0): band-width coefficient", reference("4.38"), band[0] if band else None, WAVES)
    checklist.show(selected_figure(equation), "Disturbances of the selected wave for α = 2, β = 0.5. After figure 5.5.")


def front(checklist: Checklist) -> None:
    scenario = load(
        "invasion-leslie", {"time.end": 800, "time.discard": 600, "agents.replicates": 4} if checklist.quick else {}
    )
    runs = {"PDE": solve(scenario), "individuals": simulate(scenario)}
    ours, theirs = (measure_patterns(run)["p"] for run in runs.values())
    # A pulled front lacks 3/(2√c·t) of its speed (Bramson), and is timed from nearly half way across the habitat.
    root = math.sqrt(scenario.parameters["c"])
    lag = 3 / (2 * root * 0.45 * scenario.domain.length[0] / (2 * root))
    checklist.check(
        "Leslie: speed of the front, 2√c at c = 0.13",
        printed("0.7211"),
        Measured(ours.front_speed or math.nan, lag, "slow approach"),
        agents=estimate_of(theirs, "front_speed"),
        note="The PDE's front is pulled by densities far below one individual, so that of individuals is slower.",
    )
    checklist.show(
        maps_figure({title: run["p"] for title, run in runs.items()}, "predator density"),
        "A Leslie-May invasion. The PDE rests on its unstable equilibrium before waves take over; among individuals, "
        "chance starts them sooner.",
    )


SYSTEM = System(
    "Waves behind an invasion",
    "Bennett, thesis on periodic travelling waves, chapters 2 and 5.",
    [hopf_points, fates_of_the_wave, amplitude_equation, front],
    [
        "For a = 0.76 and b = 0.04, the Leslie-May Hopf point is c = 0.27838, not 0.29.",
        "Chapter 5 misstates the selected amplitude, which is r² = 2/(√((1 + α²)(1 + β²)) + 1 + αβ). Equations 2.38 "
        "and 2.39 have wrong signs, so the linearisation here is derived anew.",
        "The caption of figure 5.5 drops the minus sign of −1.306.",
    ],
)
