"""On the grid too, near() counts the others and never the individual itself."""

import copy

import numpy as np
import pytest
from support import assert_mean, single

from abm import Ecosystem, Individual, simulate
from abm.replicate import Replicate
from ecomodel import AccuracyWarning, Scenario
from ecomodel.runtime.runs import carry_on
from ecomodel.scenario.equations import equations

pytestmark = pytest.mark.filterwarnings("ignore:.*own share:ecomodel.AccuracyWarning")


def hermits(rates, count, axes=2, sd=0.1, boundary="closed", replicates=3, **more):
    tables = {"kernels": {"K": {"sd": sd}}, "agents": {"scale": count, "replicates": replicates, "dt": 0.05}}
    return single(rates, length=[1] * axes, cells=[10] * axes, boundary=boundary, **tables, **more)


@pytest.mark.parametrize("behaviour", [None, {"u": Individual}])
@pytest.mark.parametrize("boundary", ["periodic", "closed"])
def test_a_lone_wanderer_does_not_compete_with_itself(boundary, behaviour):
    rates = {"death": "1e6*near(u, K)", "diffusion": 0.1, "jumps": {"rate": 3, "kernel": "K"}}
    assert (simulate(hermits(rates, 1, boundary=boundary), behaviour=behaviour)["individuals"] == 1).all()


@pytest.mark.parametrize("axes, boundary", [(1, "closed"), (2, "closed"), (2, "hostile"), (3, "periodic")])
def test_nor_do_two_that_are_out_of_each_others_reach(axes, boundary):
    scenario = hermits({"death": "1e6*near(u, K)"}, 2, axes, 0.05, boundary)
    for gap, survivors in ((0.5, 2), (0.02, 0)):
        model = Ecosystem(scenario)
        model.populations["u"].positions[:] = np.array([[0.03], [0.03 + gap]]) + 0.02 * np.arange(axes)
        model._look_round()
        model.step()
        assert model.populations["u"].count == survivors


@pytest.mark.parametrize("sd", [0.02, 0.3])
@pytest.mark.parametrize("boundary", ["periodic", "closed"])
def test_individuals_placed_at_random_sense_the_density_of_the_others(boundary, sd):
    """Each bears young of another class at the rate near(u, K), whose mean is (count − 1)/count."""
    changes = {"species.v": {}, "initial.v": 0, "species.u.offspring": "v", "agents.dt": 1}
    scenario = hermits({"birth": "100*near(u, K)"}, 4, 1, sd, boundary, 1).with_values(changes)
    model, sensed = Ecosystem(scenario), []
    for _ in range(1500):
        model.populations["u"].positions[:] = model.rng.random((4, 1))
        model._look_round()
        rates = model._senses.current(model._senses.of["u"], model._senses.of["u"].rows.causes)
        sensed.append((rates * model.densities()["u"]).mean() / 100)
    assert_mean(sensed, 0.75, but_not=1)


def test_another_species_counts_them_all_and_a_field_loses_what_its_predator_takes():
    scenario = Scenario(
        kernels={"K": {"sd": 0.2}},
        species={"P": {}, "food": {}, "scent": {"supply": "near(P, K)"}},
        feeding={"predator": "P", "prey": "food", "response": "0.5/(1 + 100*near(P, K))", "efficiency": 0},
        domain={"length": 1, "cells": 5},
        initial={"P": 1, "food": 10, "scent": 0},
        time={"end": 1, "save_every": 1},
        agents={"scale": 1, "species": "P", "replicates": 1},
    )
    end = simulate(scenario).isel(time=-1, replicate=0).mean("x")
    assert [float(end[name].sum()) for name in ("scent", "food", "consumption")] == pytest.approx([1, 9.5, 0.5])
    assert sum(line.startswith("near(P, K)") for line in equations(scenario)) == 1


def test_a_bare_density_still_counts_the_individual_and_both_cases_are_warned_of():
    with pytest.warns(AccuracyWarning, match='among those that it senses.*"pairs"'):
        assert simulate(hermits({"death": "1e3*u + near(u, K)"}, 1))["individuals"][:, -1].sum() == 0
    with pytest.warns(AccuracyWarning, match='That is left out.*"pairs"'):
        simulate(hermits({"death": "near(u, K)"}, 20))


def test_it_resumes_exactly():
    scenario = hermits({"birth": 1, "death": "near(u, K)", "diffusion": 0.01}, 50)
    whole, resumed = Replicate(scenario, 0), Replicate(scenario, 0)
    whole.frame_at(0.5, carry_on)
    resumed.restore(copy.deepcopy(whole.snapshot()))
    assert np.array_equal(whole.frame_at(1.0, carry_on)["u"], resumed.frame_at(1.0, carry_on)["u"])
