"""Arditi et al.: waves of pursuit hold predation down, and shelter the prey."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from abm import simulate
from bridge import summarise
from bridge.measurements.intervals import mean_of
from bridge.measurements.ladder import Estimate
from bridge.measurements.results import Result
from bridge.measurements.series import time_series
from continuum import find_threshold, linear_stability, solve
from continuum.solver import Solution, run_solution
from ecomodel import Scenario, load
from ecomodel.initial import initial_densities
from experiments.reproduction.checks import Measured, SecondMethod, printed, reference
from experiments.reproduction.figures import maps_figure, predation_figure
from experiments.reproduction.measures import TwoGrids, estimate_of, state_at
from experiments.reproduction.second_methods import central_pursuit
from experiments.reproduction.system import LINEAR, Checklist, System
from experiments.sweeps.execution.handover import final_state, next_start

_MOMENTUM = {"species.P.pursuit.closure": "momentum"}
_OWN = {"agents.velocity": "own"}
_TABLE = {  # P0: mean N, mean NP, Q, and Q with the momentum closure
    0.05: ("0.9500", "0.0475", "0.0500", ""),
    0.2: ("0.816", "0.1109", "0.1362", "0.1726"),
    0.5: ("0.651", "0.1314", "0.210", "0.356"),
    1.0: ("0.514", "0.117", "0.268", "0.659"),
}
_LABELS = {"mean": "mean N", "consumption": "mean NP", "Q": "Q"}
_EXTINCT = 1e-3


def _time_mean(runs: TwoGrids, key: str) -> Measured:
    """The window holds no whole number of cycles, so a PDE's time mean has an interval too."""
    means = []
    for result in map(Result, (runs.coarse, runs.fine)):
        late = result.late()
        means.append(mean_of(time_series(result, 0.0)[key].values[0][:, late], result.times[late]))
    (coarse, _), (fine, spread) = means
    return Measured(fine, spread.half_width, "grid, time mean", abs(fine - coarse))


def _by_central_differences(scenario: Scenario) -> SecondMethod:
    """Q with the momentum closure, over the same times."""
    timing = scenario.time
    times = np.arange(timing.discard, timing.end + 1e-9, timing.save_every)
    runs = (central_pursuit(scenario.parameters, cells, timing.end, timing.save_every) for cells in (160, 320))
    (coarse, _), (fine, spread) = (mean_of(run[None, -len(times) :], times) for run in runs)
    rest = (fine - coarse) / 3  # by Richardson's rule
    return SecondMethod(Measured(fine + rest, spread.half_width, "grid, time mean", abs(rest)), "central differences")


def _individuals(checklist: Checklist, density: float, changes: dict | None = None) -> xr.Dataset:
    sizes = (
        {"agents.replicates": 4, "agents.scale": 500 / density} if checklist.quick else {"agents.scale": 1000 / density}
    )
    return simulate(load("pursuit", sizes | (changes or {}), P0=density))


def _last_waves(result: xr.Dataset) -> xr.DataArray:
    return result["N"].sel(time=slice(440, None))


def saturation(checklist: Checklist) -> None:
    shared = {}
    for density, values in _TABLE.items():
        runs, agents = TwoGrids(load("pursuit", P0=density)), {}
        if density == 0.5 or (density > 0.05 and not checklist.quick):
            counted = _means(_individuals(checklist, density))
            agents = {key: estimate_of(counted, key) for key in _LABELS}
        for (key, label), text in zip(_LABELS.items(), values, strict=False):
            checklist.check(
                f"{label} at P0 = {density:g}", reference(text), _time_mean(runs, key), agents=agents.get(key)
            )
        if isinstance(rate := agents.get("Q"), Estimate):
            shared[density] = rate
    fresh = {density: solve(load("pursuit", P0=density)) for density in np.linspace(0.05, 0.95, 10).tolist()}
    summaries = {density: _means(run) for density, run in (fresh | _raised_in_steps(checklist)).items()}
    note = (
        "The paper loses the waves, and with them the prey, past P0 = 2. Here both last, as they do in a separate "
        "finite-difference solver. The paper's few Fourier modes may not resolve waves this sharp."
    )
    for density, outcome in ((1.5, "survive"), (2.4, "die out")):
        found = "survive" if summaries[density]["mean"] > _EXTINCT else "die out"
        checklist.check(
            f"prey at P0 = {density:g}, reached in steps", printed(outcome), found, note=note * (density > 2)
        )
    checklist.show(
        predation_figure(summaries, shared),
        "Q bends away from mass action, and prey outlast the well-mixed limit P0 = 1 if predators are added in steps. "
        "After the paper's figure 9, and its figures 5 and 6 but with κ = 0.3.",
    )


def _means(result: xr.Dataset) -> dict[str, Any]:
    summary = summarise(result)
    return summary | summary["species"]["N"]


def _raised_in_steps(checklist: Checklist) -> dict[float, xr.Dataset]:
    """Each run starts from the waves of the last."""
    sizes: dict[str, Any] = {"time.end": 300, "time.discard": 100} if checklist.quick else {"domain.cells": [256]}
    results, state = {}, None
    for density in (tenths / 10 for tenths in range(10, 25)):
        scenario = load("pursuit", sizes, P0=density)
        start = next_start(state, scenario)[0] if state else {"densities": initial_densities(scenario)}
        run = Solution(scenario, start["densities"], start.get("velocities"))
        results[density] = run_solution(run)
        state = final_state(run, scenario)
    return results


def carried_velocities(checklist: Checklist) -> None:
    own, aligning = _individuals(checklist, 0.5, _OWN), _individuals(checklist, 0.5, _OWN | {"agents.alignment": 20})
    paper, rate = TwoGrids(load("pursuit")), estimate_of(summarise(own), "Q")
    checklist.check(
        "Q at P0 = 0.5, beside predators that carry their velocity",
        reference("0.210"),
        _time_mean(paper, "Q"),
        agents=rate,
        note="These are the predators that the paper describes in words, but its PDE is not their limit.",
    )
    mixed = summarise(solve(load("pursuit", kappa=0)))["Q"]
    checklist.check("Q with no pursuit, beside the same predators", reference("0.500"), mixed, agents=rate)
    momentum = {density: TwoGrids(load("pursuit", _MOMENTUM, P0=density)) for density in (0.2, 0.5, 1.0)}
    notes = {
        0.2: "The reference value seems to carry an error of its grid.",
        0.5: "The individuals carry their velocity, and align it with their neighbours' at the rate 20.",
    }
    for density, runs in momentum.items():
        checklist.check(
            f"Q at P0 = {density:g}, momentum closure",
            reference(_TABLE[density][3]),
            _time_mean(runs, "Q"),
            agents=estimate_of(summarise(aligning), "Q") if density == 0.5 else None,
            note=notes.get(density, ""),
            second=_by_central_differences(load("pursuit", P0=density)) if density == 0.2 else None,
        )
    results = {
        "the paper's PDE": paper.fine,
        "own velocity": own,
        "own, aligning": aligning,
        "momentum PDE": momentum[0.5].fine,
    }
    checklist.show(
        maps_figure({title: _last_waves(result) for title, result in results.items()}, "prey density"),
        "At P0 = 0.5, individuals that carry their own velocity make no waves. Once they align, they follow the "
        "momentum closure.",
    )


def onset_of_waves(checklist: Checklist) -> None:
    crossings = find_threshold(load("pursuit"), "P0", 0.01, 1.2, k=1).crossings
    for which, text, crossing in zip(("lowest", "highest"), ("0.067633", "0.999899"), crossings, strict=True):
        checklist.check(f"{which} P0 at which k = 1 grows", reference(text), crossing.value, LINEAR)
    (value,) = linear_stability(load("pursuit", P0=0.2)).dispersion(1)
    checklist.check("growth rate of k = 1 at P0 = 0.2", reference("0.020868"), value.real, LINEAR)
    checklist.check("frequency of k = 1 at P0 = 0.2", reference("0.231066"), abs(value.imag), LINEAR)
    line = TwoGrids(load("pursuit", {"time": {"end": 20, "save_every": 10}}))
    for name, t, text in (("N", 10, "-0.061684"), ("P", 10, "0.037427"), ("N", 20, "0.114280"), ("P", 20, "-0.053390")):
        checklist.check(f"amplitude of cos x in {name} at t = {t}", reference(text), line.measure(state_at, name, t, 1))


def waves_on_a_square(checklist: Checklist) -> None:
    onset = find_threshold(load("pursuit-2d"), "P0", 0.1, 0.6, k=1).value
    checklist.check("square: lowest P0 at which k = 1 grows", reference("0.379500"), onset, LINEAR)
    runs = TwoGrids(load("pursuit-2d", {"time": {"end": 30, "save_every": 30}}))
    checklist.check("square: mean N at t = 30", reference("0.35495"), runs.measure(state_at, "N", 30))
    checklist.check(
        "square: amplitude of cos x in N at t = 30", reference("0.06557"), runs.measure(state_at, "N", 30, 1)
    )
    predators = solve(load("pursuit-2d"))["P"]
    checklist.show(
        maps_figure({f"t = {t}": predators.sel(time=t) for t in (564, 576, 588, 600)}, "predator density"),
        "Waves of predators on a square at P0 = 0.64, after the paper's figure 3.",
    )


SYSTEM = System(
    "Inertial pursuit",
    "Arditi, Tyutyunov, Morgulis, Govorukhin and Senina (2001).",
    [saturation, carried_velocities, onset_of_waves, waves_on_a_square],
)
