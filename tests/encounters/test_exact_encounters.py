"""Individuals that meet, against exact results and against published event-by-event runs."""

import numpy as np
import pytest
from scipy import integrate, stats
from support import ROOT, assert_mean

from abm import Ecosystem, simulate
from bridge import fit_trials
from ecomodel import Scenario, load
from ecomodel.habitat.kernels import Kernel
from experiments.trials.run import feeding_trials

BALL = {1: 2.0, 2: np.pi, 3: 4 * np.pi / 3}
AS_IT_IS_AND_REFINED = pytest.mark.parametrize("refine", [False, pytest.param(True, marks=pytest.mark.extended)])


def hunt(axes, side, prey, predators, end, *, saves=1, predator=None, replicates=12, agents=(), **meal):
    """Prey at rest, and predators with a tophat of radius 1, at a scale of 1."""
    kernel = {"shape": "tophat", "radius": 1}
    return Scenario(
        seed=1,
        species={"N": {}, "P": predator or {}},
        feeding={"predator": "P", "prey": "N", "response": "N", "efficiency": 0, "kernel": kernel} | meal,
        domain={"length": [side] * axes, "cells": [4] * axes, "boundary": "periodic"},
        initial={"N": prey, "P": predators},
        time={"end": end, "save_every": end / saves},
        agents={"scale": 1, "sensing": "pairs", "replicates": replicates, **dict(agents)},
    )


def refined(scenario, refine):
    """If asked to, halve the step that the scenario would take, and give it another grid."""
    if not refine:
        return scenario
    model = Ecosystem(scenario)
    model._small_step(scenario.time.save_every)
    cells = [2 * cells + 1 for cells in scenario.domain.cells]
    grid = {"domain.cells": cells} if scenario.domain.size > 1 else {}
    return scenario.with_values({"agents.dt": min(model._dt, scenario.time.save_every) / 2, **grid})


def assert_within_two_percent(samples, exact, but_not):
    assert_mean(samples, exact, but_not)
    print(f"{np.mean(samples) / exact - 1:+.2%} ± {stats.sem(samples) / exact:.2%}")
    assert np.mean(samples) == pytest.approx(exact, rel=0.02)


def survivors(scenario):
    counts = simulate(scenario)["individuals"].sel(species="N").values
    return counts / counts[:, :1]


@pytest.mark.parametrize("shape", ["gaussian", "laplace", "tophat", "power"])
@pytest.mark.parametrize("axes", [1, 2, 3])
def test_a_kernels_peak_and_tail_are_those_of_its_formula(shape, axes):
    kernel = Kernel(shape, 0.7, axes, 7.0 if shape == "power" else None)
    profile = {"gaussian": lambda r: np.exp(-r * r / 2), "laplace": lambda r: np.exp(-r), "tophat": lambda r: 1.0}
    profile = profile.get(shape, lambda r: (1 + r) ** -7.0)
    within = integrate.quad(
        lambda r: axes * BALL[axes] * r ** (axes - 1) * profile(r / kernel.scale), 0, kernel.reach(0.01)
    )
    assert kernel.peak * within[0] == pytest.approx(1 if shape == "tophat" else 0.99)


@pytest.mark.core
@AS_IT_IS_AND_REFINED
@pytest.mark.parametrize("axes, side", [(1, 30_000), (2, 200), (3, 40)])
def test_prey_at_rest_survive_as_the_exact_formula_says(axes, side, refine):
    volume, scenario = BALL[axes], refined(hunt(axes, side, 1, 0.3, 5), refine)
    exact = np.exp(-0.3 * volume * -np.expm1(-5 / volume))
    assert_within_two_percent(survivors(scenario)[:, -1], exact, but_not=np.exp(-0.3 * 5))


@pytest.mark.extended
@AS_IT_IS_AND_REFINED
def test_diffusing_predators_attack_at_the_diffusion_limited_rate(refine):
    """The exact rate is a late one. The first term of its approach, which falls as 1/√t, is added to it here."""
    reach = 1 - np.tanh(10**0.5) / 10**0.5
    response = f"{10 * BALL[3]}*N"
    scenario = hunt(3, 70, 0.2, 0.01, 12, saves=3, predator={"diffusion": 1}, response=response)
    alive = survivors(refined(scenario, refine))
    transient = 1 + 2 * reach * (12**0.5 - 4**0.5) / np.sqrt(np.pi) / 8
    rates = np.log(alive[:, 1] / alive[:, 3]) / (8 * 0.01 * transient)
    assert 4 * np.pi * reach == pytest.approx(8.607, abs=1e-3)
    assert_within_two_percent(rates, 8.607, but_not=4 * np.pi)


@pytest.mark.extended
def test_a_predator_that_runs_straight_sweeps_a_band_as_wide_as_its_range():
    scenario = hunt(2, 400, 0.5, 0.02, 12, saves=3, predator={"drift": [1.2, 1.6]}, response="1000*N")
    alive = survivors(scenario)
    assert_within_two_percent(np.log(alive[:, 1] / alive[:, 3]) / (8 * 0.02), 2 * 1 * 2, but_not=2 * np.pi)


@AS_IT_IS_AND_REFINED
@pytest.mark.parametrize(
    "sensing, strife",
    [
        ("grid", 0.4),
        pytest.param("pairs", 0.4, marks=pytest.mark.slow),
        *(pytest.param(*case, marks=pytest.mark.extended) for case in [("pairs", 0), ("grid", 0), ("well mixed", 0.4)]),
    ],
)
def test_handling_and_interference_give_the_response_that_they_imply(sensing, strife, refine):
    """The formula is for a large crowd. With n predators in a range or cell, depletion takes about 1/n of it."""
    pauses = {"handling_time": 0.5} | ({"interference": {"rate": strife / 0.25, "time": 0.25}} if strife else {})
    scenario = hunt(1, 6, 1, 1, 1, response="2*N", **pauses).with_values({"agents.scale": 200})
    if sensing != "pairs":
        scenario = scenario.with_values({"agents.sensing": "grid", "feeding.0.kernel": None})
    if sensing == "well mixed":
        tables = scenario.with_values({"agents.scale": 1200}).to_dict()
        scenario = Scenario(**tables | {"domain": None})
    # Trials of two lengths: their difference leaves out the start, when everybody is searching.
    scenario, design = (
        refined(scenario, refine),
        {"prey": [1200], "predators": [1200], "replaced": True, "replicates": 10},
    )
    short, long = (feeding_trials(scenario, time=t, **design) for t in (2, 9))
    searchers = np.roots([strife, 2, -1]).max()
    assert_within_two_percent((long["eaten"] - short["eaten"]) / (7 * 1200), 2 * searchers, but_not=1 if strife else 2)


@pytest.mark.parametrize("sensing", ["pairs", "grid"])
def test_a_lone_predator_handles_for_a_fixed_time_and_does_not_interfere_with_itself(sensing):
    pauses = {"handling_time": 1, "interference": {"rate": 1e3, "time": 5}}
    scenario = hunt(1, 1, 1, 1, 1, response="50*N", agents={"sensing": sensing}, **pauses)
    eaten = feeding_trials(scenario, prey=[100], time=6.5, replaced=False, replicates=2)["eaten"]
    assert eaten.tolist() == [7, 7]


def logistic(dispersal, competition, **agents):
    return Scenario(
        seed=1,
        kernels={"K": {"sd": competition}},
        species={"N": {"birth": 0.4, "death": "0.2 + 0.001*near(N, K)", "dispersal": {"sd": dispersal}}},
        domain={"length": [2, 2], "cells": [8, 8], "boundary": "periodic"},
        initial={"N": 200},
        time={"end": 260, "save_every": 4},
        agents={"scale": 1, "sensing": "pairs", "replicates": 8, **agents},
    )


@pytest.mark.parametrize("boundary", ["periodic", "closed", "hostile"])
def test_a_lone_individual_does_not_compete_with_itself_or_its_images(boundary):
    changes = {"species.N": {"death": "1e6*near(N, K)"}, "initial.N": 0.25, "domain.boundary": boundary}
    result = simulate(logistic(1, 3).with_values(changes | {"time.end": 8, "agents.replicates": 1}))
    assert (result["individuals"] == 1).all()


def assert_matches(samples, mean, error):
    print(f"{samples.mean():.5g} ± {stats.sem(samples):.2g}")
    assert abs(samples.mean() - mean) < 3 * np.hypot(stats.sem(samples), error)


@pytest.mark.extended
@AS_IT_IS_AND_REFINED
@pytest.mark.parametrize(
    "dispersal, competition, mean, error",
    [
        (0.12, 0.12, 196.0, 1.1),
        (0.12, 0.04, 211.2, 1.2),
        (0.12, 0.02, 268.9, 1.3),
        (0.04, 0.12, 175.3, 1.2),
        (0.03, 0.03, 51, 8),
    ],
)
def test_the_spatial_logistic_model_has_the_mean_of_another_simulator(dispersal, competition, mean, error, refine):
    result = simulate(refined(logistic(dispersal, competition), refine))
    assert_matches(result["individuals"].sel(time=slice(60, None)).mean(["time", "species"]).values / 4, mean, error)


@pytest.mark.slow
def test_competition_written_as_feeding_on_ones_own_kind_is_the_same_model():
    changes = {"sw": 0.02, "agents.sensing": "pairs", "species.N.jumps": None, "species.N.dispersal": {"sd": "sm"}}
    result = simulate(load(ROOT / "tests/faults/self-feeding.toml", changes))
    assert_mean(result["N"].sel(time=slice(60, None)).mean(["time", "x", "y"]), 268.9, but_not=200)


@pytest.mark.extended
@AS_IT_IS_AND_REFINED
@pytest.mark.parametrize(
    "scale, side, prey, predators",
    [(20, 8, (1.0619, 0.0016), (0.4819, 0.0008)), (5, 14, (1.278, 0.003), (0.4026, 0.0018))],
)
def test_a_predator_and_its_prey_have_the_means_of_another_simulator(scale, side, prey, predators, refine):
    scenario = Scenario(
        seed=1,
        kernels={"K": {"sd": 0.5}},
        species={
            "N": {"birth": 1, "death": "0.5*near(N, K)", "dispersal": "K"},
            "P": {"death": 0.5, "jumps": {"rate": 1, "kernel": "K"}},
        },
        feeding={
            "predator": "P",
            "prey": "N",
            "response": "N",
            "efficiency": 0.5,
            "kernel": {"sd": 0.25},
            "conversion": "joint",
        },
        domain={"length": [side, side], "cells": [8, 8], "boundary": "periodic"},
        initial={"N": 1, "P": 0.5},
        time={"end": 20 + 500 / scale, "save_every": 1},
        agents={"scale": scale, "sensing": "pairs", "replicates": 7},
    )
    means = simulate(refined(scenario, refine)).sel(time=slice(20, None)).mean(["time", "x", "y"])
    assert_matches(means["N"].values, *prey)
    assert_matches(means["P"].values, *predators)


@pytest.mark.slow
@pytest.mark.parametrize("interference", [None, {"rate": 2, "time": 0.5}])
def test_a_fit_to_simulated_trials_finds_the_handling_time_and_any_interference(interference):
    scenario = hunt(1, 2, 1, 1, 1, response="0.2*N", handling_time=0.25).with_values(
        {"feeding.0.interference": interference}
    )
    trials = feeding_trials(scenario, prey=[5, 15, 50, 200], predators=[1, 2, 6], time=30, replaced=True, replicates=4)
    fits = {fit.form: fit for fit in fit_trials(trials, replaced=True).fits}
    best = next(iter(fits.values()))
    assert ("P" in best.response) == bool(interference)
    assert best.parameters["h"] == pytest.approx(0.25, rel=0.1)


@pytest.mark.extended
def test_under_local_depletion_a_fit_finds_the_handling_time_and_a_lower_attack_rate():
    """Predators diffuse slowly in an arena of area 400, so mass action has an attack rate of 10/400."""
    scenario = hunt(2, 20, 1, 1, 1, response="10*N", handling_time=1, predator={"diffusion": 0.5})
    design = {"prey": [20, 80, 400, 4000], "predators": [4, 30], "time": 40, "replicates": 3}
    best = fit_trials(feeding_trials(scenario, **design, replaced=True), replaced=True).fits[0]
    assert best.parameters["h"] == pytest.approx(1, rel=0.1)
    assert best.parameters["a"] < 0.6 * 10 / 400
