"""The sums over neighbours against scipy's search, and as the events keep them up to date."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from support import PROFILES, assert_mean, single

from abm import Ecosystem, simulate
from abm.encounters import layout as at
from abm.encounters.plan import reach_of
from ecomodel import Scenario, load


def crowd(shape, axes, boundary="periodic"):
    """Many kernels wide, with a clump, and with enough predators that some of their neighbours are in a pause."""
    kernel = {"shape": shape, "sd": 0.1 if shape == "tophat" else 0.025} | (
        {"exponent": 12} if shape == "power" else {}
    )
    meal = {"predator": "P", "prey": "N", "response": "N", "efficiency": 0.5, "kernel": "K", "handling_time": 0.2}
    return Scenario(
        seed=axes,
        kernels={"K": kernel},
        species={"N": {"birth": 1, "death": "0.3*near(N, K)", "dispersal": "K"}, "P": {"death": 0.2}},
        feeding=meal | {"interference": {"rate": 1, "time": 0.3}},
        domain={"length": [1.3, 1, 0.9][:axes], "cells": [4] * axes, "boundary": boundary},
        initial={"N": "1 + 3*(x < 0.65)", "P": 1},
        time={"end": 1, "save_every": 0.3},
        agents={"scale": 500, "sensing": "pairs"},
    )


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("shape", PROFILES)
def test_sums_are_those_of_scipys_search_before_and_after_events(shape, axes):
    model = Ecosystem(crowd(shape, axes))
    model.step()
    engine, length = model._encounters, model.ecology.domain.length
    engine.load(model.t, model.t, model.t + 0.1, key=1)
    for _ in range(2):
        pool, used = engine.pool, engine.pool.counts[at.USED]
        places, status = pool.records[:axes, :used].T, pool.status[:used]
        for pair, rule in zip(engine.plan.sums, engine.book.sums, strict=True):
            viewers = (pool.species[:used] == rule[at.VIEWER]) & (status != at.GONE)
            sources = (pool.species[:used] == rule[at.SOURCE]) & (status != at.GONE)
            sources &= (status == at.SEARCHING) | (not pair.searchers_only)
            trees = [KDTree(places[chosen], boxsize=length) for chosen in (viewers, sources)]
            near = trees[0].sparse_distance_matrix(trees[1], reach_of(pair.kernel), output_type="ndarray")
            expected = np.bincount(near["i"], PROFILES[shape](near["v"] / pair.kernel.scale), viewers.sum())
            found = pool.records[rule[at.COLUMN], :used][viewers] / at.PEAK_WEIGHT
            assert found == pytest.approx(expected - sources[viewers], rel=1e-7, abs=1e-9)
            assert not found[expected == sources[viewers]].any()
        engine._stretch()
    assert engine.book.tallies.sum() > 50 and (status == at.PAUSED).any()


def test_rates_that_rise_and_fall_within_one_step_give_the_exact_epidemic():
    """Everybody is within everybody's range, so this is the well-mixed SIR model, whose jump chain is known."""
    scenario = Scenario(
        seed=1,
        kernels={"K": {"shape": "tophat", "radius": 0.5}},
        species={"S": {}, "I": {}, "R": {}},
        transition=[{"from": "S", "to": "I", "rate": "2*near(I, K)"}, {"from": "I", "to": "R", "rate": 1}],
        domain={"length": 1, "cells": 2, "boundary": "periodic"},
        initial={"S": 0.9, "I": 0.1, "R": 0},
        time={"end": 60, "save_every": 60},
        agents={"scale": 60, "sensing": "pairs", "replicates": 100, "dt": 60},
    )
    chance, mean = np.zeros((55, 62)), 0.0
    chance[54, 6] = 1.0
    for susceptible in range(54, -1, -1):
        infection = 2 * susceptible / (2 * susceptible + 60)
        for infected in range(60, 0, -1):
            chance[susceptible - 1, infected + 1] += infection * chance[susceptible, infected]
            chance[susceptible, infected - 1] += (1 - infection) * chance[susceptible, infected]
        mean += (60 - susceptible) * chance[susceptible, 0]
    assert_mean(simulate(scenario)["individuals"].sel(species="R")[:, -1], mean, but_not=0.8 * mean)


@pytest.mark.parametrize("boundary", ["periodic", "hostile"])
def test_walks_that_are_joined_across_steps_spread_as_diffusion_does(boundary):
    tables = {"agents": {"scale": 4000, "sensing": "pairs", "replicates": 8, "dt": 0.01}}
    scenario = single({"diffusion": 0.04}, "1 + cos(2*pi*x)", boundary=boundary, end=0.6, saves=2, **tables)
    if boundary == "hostile":
        counts = simulate(scenario.with_values({"initial.u": "sin(pi*x)"}))["individuals"].values[..., 0]
        found, rate = counts[:, -1] / counts[:, 0], 0.04 * np.pi**2
    else:
        places = simulate(scenario.with_values({"agents.save_positions": 4000}))["positions"].values[:, -1]
        found, rate = 2 * np.cos(2 * np.pi * places).mean(axis=(1, 2, 3)), 0.04 * 4 * np.pi**2
    assert_mean(found, np.exp(-0.6 * rate), but_not=np.exp(-0.3 * rate))


def test_the_size_of_the_arrays_has_no_bearing_on_a_run():
    """A run that resumes has other arrays than the one that it takes over from."""
    scenario = load("encounters", {"domain.length": [4, 4]})
    first, second = Ecosystem(scenario), Ecosystem(scenario)
    second._encounters._make_room(50_000)
    first.step(), second.step()
    assert np.array_equal(first.populations["P"].positions, second.populations["P"].positions)
