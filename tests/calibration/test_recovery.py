"""Whether calibration recovers the parameters of our own individuals. With -s, each experiment prints its figures."""

import time

import numpy as np
import pandas as pd
import pytest
from support import single

from abm import simulate
from bridge import calibrate, predict_correlations
from ecomodel import Scenario, load

pytestmark = pytest.mark.extended

FRONT = single(
    {"birth": "r", "death": "r*u/K", "diffusion": "D", "drift": ["v"]},
    "0.8*exp(-(x - 8)^2/4)",
    length=[30],
    cells=[96],
    end=8,
    saves=32,
    parameters={"r": 0.8, "K": 1.0, "D": 0.5, "v": 0.4},
    agents={"scale": 2000},
)
CYCLES = Scenario(
    seed=1,
    parameters={"r": 1.0, "K": 4.0, "a": 1.0, "h": 1.0, "e": 0.8, "m": 0.4, "D": 0.05},
    species={"N": {"birth": "r", "death": "r*N/K", "diffusion": "D"}, "P": {"death": "m", "diffusion": "D"}},
    feeding=[{"predator": "P", "prey": "N", "response": "a*N/(1 + a*h*N)", "efficiency": "e"}],
    domain={"length": [10], "cells": [32]},
    initial={"N": "1 + 0.6*cos(pi*x/5)", "P": "1.2 + 0.5*cos(pi*x/10)"},
    time={"end": 60, "save_every": 0.5},
    agents={"scale": 500, "replicates": 4},
)
TAXIS = Scenario(
    seed=1,
    parameters={"chi": 0.4, "DP": 0.15, "DN": 0.05, "a": 0.3},
    species={
        "N": {"birth": 0.3, "death": "0.2*N", "diffusion": "DN"},
        "P": {"diffusion": "DP", "taxis": {"toward": "N", "sensitivity": "chi"}},
    },
    feeding=[{"predator": "P", "prey": "N", "response": "a*N", "efficiency": 0}],
    domain={"length": [10], "cells": [64], "boundary": "periodic"},
    initial={"N": "1 + 0.8*cos(2*pi*x/5)", "P": "0.6 + 0.5*sin(2*pi*x/5)"},
    time={"end": 6, "save_every": 0.25},
    agents={"scale": 8000},
)
PLANE = single(
    {"birth": "r", "death": "r*u/K", "diffusion": "D"},
    "0.05 + exp(-((x - 4)^2 + (y - 6)^2)/3)",
    length=[12, 12],
    cells=[32, 32],
    end=5,
    saves=10,
    parameters={"r": 0.6, "K": 1.0, "D": 0.3},
    agents={"scale": 1000, "replicates": 4},
)
MODELS = {
    "front": (FRONT, {"r": 0.3, "K": 3, "D": 1.5, "v": -0.1}),
    "cycles": (CYCLES, {"a": 0.5, "h": 0.4, "m": 0.8, "K": 8}),
    "taxis": (TAXIS, {"chi": 0.1, "DP": 0.5, "DN": 0.2, "a": 1}),
    "plane": (PLANE, {"r": 1.5, "K": 0.5, "D": 0.1}),
    "pursuit": (load("pursuit", {"time.end": 60, "time.discard": 30}), {"kappa": 0.15, "dP": 0.05, "a": 0.6, "r": 1.5}),
}


@pytest.mark.parametrize("name", MODELS)
def test_estimates_are_within_five_percent(name):
    truth, start = MODELS[name]
    data, began = simulate(truth), time.process_time()
    found = calibrate(truth.with_values(start), data, list(start))
    errors = {key: f"{value / truth.parameters[key] - 1:+.1%}" for key, value in found.parameters.items()}
    print(f"\n{name}, {time.process_time() - began:.0f} s: {errors}\n{found}")
    assert found.parameters == pytest.approx({key: truth.parameters[key] for key in start}, rel=0.05)
    assert found.verdict == "agree"


def test_intervals_cover_the_truth():
    """Half of the trials have one replicate and half have eight, as the jackknife goes over times or replicates."""
    model = single(
        {"birth": "r", "death": "r*u", "diffusion": "D"},
        "0.3 + 0.25*cos(pi*x/2)",
        length=[4],
        cells=[24],
        parameters={"r": 0.5, "D": 0.15},
    )
    designs = [
        {"agents.replicates": 1, "agents.scale": 2000, "time.end": 3, "time.save_every": 0.1},
        {"agents.replicates": 8, "agents.scale": 500, "time.end": 2, "time.save_every": 0.5},
    ]
    truth, covered, errors, verdicts = model.parameters, [], [], []
    for seed in range(360):
        scenario = model.with_values(designs[seed % 2], seed=seed)
        found = calibrate(scenario.with_values(r=0.7, D=0.1), simulate(scenario), "r,D")
        covered.append([low <= truth[key] <= high for key, (low, high) in found.parameters_interval.items()])
        errors.append([value / truth[key] - 1 for key, value in found.parameters.items()])
        verdicts.append(found.verdict)
    shares, errors = np.mean(covered, axis=0), np.array(errors)
    print(f"\ncoverage of r and D: {shares}; by design: {np.reshape(covered, (-1, 2, 2)).mean(axis=0).tolist()}")
    print(f"mean error {errors.mean(axis=0)}, sd {errors.std(axis=0)}, {np.unique(verdicts, return_counts=True)}")
    assert (shares >= 0.9).all() and (shares <= 0.99).all()
    assert "differ" not in verdicts


def test_straight_runs_and_turns_have_the_diffusion_of_their_limit():
    """Each turn draws a new heading in the plane, so D = speed²/(2·turning). The paths are drawn here, exactly."""
    rng, speed, turning, tables = np.random.default_rng(0), 2.0, 8.0, []
    for run in range(8):
        x = rng.uniform(0, 10, 80_000)
        x = x[2 * rng.random(len(x)) < 1 + 0.9 * np.cos(np.pi * x / 5)]
        heading = rng.uniform(0, 2 * np.pi, len(x))
        for t in range(11):
            tables.append(pd.DataFrame({"run": run, "time": t, "x": x % 10}))
            left = np.ones(len(x))
            while len(going := np.flatnonzero(left > 0)):
                lasts = rng.exponential(1 / turning, len(going))
                x[going] += speed * np.cos(heading[going]) * np.minimum(lasts, left[going])
                left[going] -= lasts
                turned = going[left[going] > 0]
                heading[turned] = rng.uniform(0, 2 * np.pi, len(turned))
    scenario = single({"diffusion": "D"}, length=[10], cells=[32], boundary="periodic", parameters={"D": 1})
    found = calibrate(scenario, pd.concat(tables), "D")
    print(f"\nexpected D = {speed**2 / (2 * turning)}\n{found}")
    assert found.parameters["D"] == pytest.approx(speed**2 / (2 * turning), rel=0.05) and found.verdict == "agree"


@pytest.mark.parametrize(("axes", "persistence"), [(1, 0), (2, 0.5)])
def test_the_diffusion_of_our_own_runners_is_recovered(axes, persistence):
    """The limit is speed²/(axes·turning·(1 − persistence)). Runs are so short here that it is right within 1%."""
    speed, turning = 2, 16
    expected = speed**2 / (axes * turning * (1 - persistence))
    habitat = {"length": [10] * axes, "cells": [32] * axes, "boundary": "periodic", "end": 10, "saves": 10}
    habitat |= {"initial": "1 + 0.9*cos(pi*x/5)", "agents": {"scale": 40_000 / 10**axes}}
    runners = single({"runs": {"speed": speed, "turning": turning, "persistence": persistence}}, **habitat)
    found = calibrate(single({"diffusion": "D"}, parameters={"D": 1}, **habitat), simulate(runners), "D")
    print(f"\nexpected D = {expected}\n{found}")
    assert found.parameters["D"] == pytest.approx(expected, rel=0.05) and found.verdict == "agree"


def test_pairwise_encounters_have_the_attack_rate_that_correlations_predict():
    hunters = Scenario(
        seed=1,
        parameters={"a": 1.0, "c": 0.5},
        species={
            "N": {"birth": 1, "death": "c*near(N, crowding)", "dispersal": {"sd": 0.5}},
            "P": {"death": 0.5, "jumps": {"rate": 1, "kernel": {"sd": 0.5}}},
        },
        kernels={"crowding": {"sd": 0.5}},
        feeding=[{"predator": "P", "prey": "N", "response": "a*N", "efficiency": 0.5, "kernel": {"sd": 0.25}}],
        domain={"length": [10, 10], "cells": [16, 16], "boundary": "periodic"},
        initial={"N": 1.06, "P": 0.48},
        time={"end": 50, "save_every": 1},
        agents={"sensing": "pairs", "scale": 20, "replicates": 8},
    ).with_values({"feeding.0.conversion": "joint"})
    predicted = predict_correlations(hunters).predicted["feeding"][0]["attack_rate"]
    found = calibrate(hunters, simulate(hunters), "a,c")
    print(f"\npredicted attack rate {predicted:.4f}\n{found}")
    low, high = found.parameters_interval["a"]
    assert found.parameters["a"] == pytest.approx(predicted, abs=high - low) and 1 - predicted > 2 * (high - low)
