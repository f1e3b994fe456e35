"""Bennett: stripes of mussels in a current, and their break-up into spots."""

from __future__ import annotations

import math

import xarray as xr

from abm import simulate
from bridge import measure_patterns
from continuum import find_threshold, follow_wave, linear_stability, solve, wave_spectrum, wavetrain
from ecomodel import load
from experiments.reproduction.checks import Measured, printed, reference
from experiments.reproduction.figures import maps_figure
from experiments.reproduction.measures import estimate_of
from experiments.reproduction.system import LINEAR, WAVES, Checklist, System
from experiments.waves.figures import branches_figure, wavetrain_figure

_STRIPE = math.tau / 0.0877
_TIDE = 2000
_NOISE = 0.01


def onset_of_stripes(checklist: Checklist) -> None:
    still = linear_stability(load("mussels", nu=300, beta=0))
    checklist.check("equilibrium algae", reference("0.665967"), still.equilibrium["a"], LINEAR)
    checklist.check("equilibrium mussels", reference("0.334401"), still.equilibrium["m"], LINEAR)
    checklist.check("ν = 300 with no flow", printed("unstable"), "stable" if still.stable else "unstable", LINEAR)
    onset = find_threshold(load("mussels"), "beta", 0, 20)
    checklist.check("β at which stripes start", printed("5.93"), onset.value, LINEAR)
    checklist.check("k at onset", printed("0.0877"), onset.k, LINEAR)


def moving_stripes(checklist: Checklist) -> None:
    line = {"domain.length": [_STRIPE], "domain.cells": [48], "species.a.drift": ["-beta"]}
    sizes = {"agents.scale": 500 if checklist.quick else 2000, "time": {"end": 1500, "save_every": 20, "discard": 300}}
    for beta, text in ((10, "0.10066"), (15, "0.12804")):
        scenario, agents = load("mussels", line | sizes, beta=beta), None
        wave = wavetrain(scenario, _STRIPE)
        if beta == 15 or not checklist.quick:
            agents = estimate_of(measure_patterns(simulate(scenario, start=wave.densities(scenario)))["m"], "speed")
        checklist.check(f"speed of a stripe at β = {beta}", reference(text), wave.speed, WAVES, agents=agents)


def break_up(checklist: Checklist) -> None:
    wave = wavetrain(load("mussels", beta=8), _STRIPE)
    spectrum, low, high, precision = wave_spectrum(wave), 5, 16, 2e-4
    checklist.check("stripes at β = 8, in 1D", reference("stable"), spectrum.stability, WAVES)
    checklist.check("their break-up in 2D", printed("rhombic"), spectrum.break_up, WAVES)
    fastest = spectrum.fastest_across
    checklist.check("its growth rate", reference("0.0010"), fastest.eigenvalue.real if fastest else None, WAVES)
    checklist.show(wavetrain_figure(wave, spectrum), "At β = 8 a stripe is stable along the flow, but not across it.")
    branch = follow_wave(wave, "beta", low, high, precision=precision)
    start, end = (
        Measured(change["value"], precision * (high - low) / 2, "search")
        for change in branch.changes
        if "rhombic" in change.values()
    )
    note = "Ours is 0.2% higher. Below it we also find a zigzag that grows at under 1e-5, where the thesis has none."
    checklist.check("β at which rhombic break-up starts", printed("6.18"), start, WAVES, note=note)
    checklist.check("β at which it ends", reference("10.9"), end, WAVES)
    checklist.show(branches_figure([branch], None), "Stripes of k = 0.0877 as the flow β grows. Compare figure 3.6.")


def tides(checklist: Checklist) -> None:
    count = 6 if checklist.quick else 100
    fields: dict[str, xr.DataArray] = {}
    habitat = {"domain.length": [2 * _STRIPE, 150], "domain.cells": [48, 48]}
    for peak, expected in ((40, "stripes"), (25, "spots")):
        steady = load("mussels", habitat | {"time": {"end": count * _TIDE, "save_every": _TIDE}}, nu=300, beta=peak)
        tidal = steady.with_values(beta=f"{peak}*cos(2*pi*t/{_TIDE})")
        bed = solve(tidal, start=wavetrain(steady, _STRIPE).densities(steady, _NOISE))["m"]
        along_crests = bed.std("y").mean("x") / bed.std(["x", "y"])
        found = "spots" if along_crests[-1] > 0.3 else "stripes" if along_crests[-1] < along_crests[0] else "unsettled"
        checklist.check(f"ν = 300: after {count} tides of βmax = {peak}", printed(expected), found)
        fields |= {f"βmax = {peak}\n{done} tides": bed[done] for done in (2, count)}
    checklist.show(
        maps_figure(fields, "mussel density"),
        "Strong tides keep the stripes, and weaker ones break them up. After figure 3.8, but on a smaller bed, and "
        "with noise at the start only.",
    )


SYSTEM = System(
    "Mussel beds",
    "Bennett, thesis on periodic travelling waves, chapter 3.",
    [onset_of_stripes, moving_stripes, break_up, tides],
    ["The last entry of matrix 3.4 has the wrong sign. The matrix here is derived from the model's equations."],
)
