"""What a Mesa user expects of `batch_run` and of an agent's `step`, on whichever version of Mesa is installed."""

import collections
import inspect

import mesa
import numpy as np
import pytest
from support import single, sized

from abm import Ecosystem, Individual, TraitEcosystem
from ecomodel import AccuracyWarning, Scenario, ScenarioError

pytestmark = [pytest.mark.mesa, pytest.mark.core]

TURNOVER = single({"birth": 1, "death": 1}, saves=4, agents={"scale": 2000})
SEEDS_FROM_MESA = "rng" in inspect.signature(mesa.batch_run).parameters
needs_seeds_from_mesa = pytest.mark.skipif(not SEEDS_FROM_MESA, reason="this Mesa's batch_run has no rng")


def batch(parameters=None, model=Ecosystem, scenario=TURNOVER, **options):
    return mesa.batch_run(model, {"scenario": [scenario], **(parameters or {})}, display_progress=False, **options)


def history(seed, model=Ecosystem, scenario=TURNOVER):
    """The numbers of a model that is run on its own."""
    alone = model(scenario, seed)
    alone.run_model()
    assert alone.steps == 4
    return alone.datacollector.model_vars["u individuals"]


def numbers(rows):
    return [row["u individuals"] for row in rows]


def test_a_batch_gives_every_saved_time_up_to_the_last():
    (last,), rows = batch(), batch(data_collection_period=1)
    assert (last["Step"], last["t"], last["u individuals"]) == (4, 1, history(None)[-1])
    assert [(row["Step"], row["t"]) for row in rows] == [(step, step / 4) for step in range(5)]
    assert numbers(rows) == history(None)


@pytest.mark.slow
def test_a_batch_of_models_with_a_trait():
    scenario = sized({"growth": 0.1, "death": 1}, "x < 0.5", length=1, cells=10, end=1, saves=4, agents={"scale": 4000})
    rows = batch({"seed": [1, 2]}, TraitEcosystem, scenario)
    assert numbers(rows) == [history(seed, TraitEcosystem, scenario)[-1] for seed in (1, 2)]


def test_a_batch_gives_the_time_at_which_a_subclass_stops():
    class Impatient(Ecosystem):
        def step(self):
            super().step()
            self.running = self.t < 0.5

    assert batch(model=Impatient)[0]["t"] == 0.5


def test_a_run_that_the_batch_cuts_short_says_so():
    assert batch(max_steps=4)[0]["t"] == 1
    with pytest.warns(AccuracyWarning, match=r"max_steps = 3, at t = 0\.75 of 1\. Give it max_steps=4"):
        assert batch(max_steps=3)[0]["t"] == 0.75


@pytest.mark.parametrize("name", ["seed", "rng"])
@pytest.mark.parametrize("seeds", [[1, 2, 3], np.arange(3)])
def test_a_list_of_seeds_gives_the_run_of_each(name, seeds):
    expected = [history(seed)[-1] for seed in seeds]
    assert numbers(batch({name: seeds})) == expected and len(set(expected)) == 3


@pytest.mark.filterwarnings("ignore:The `iterations` keyword:DeprecationWarning")
@pytest.mark.parametrize("seed", [None, 7])
def test_identical_iterations_are_warned_of(seed):
    with pytest.warns(AccuracyWarning, match="are identical"):
        assert numbers(batch({"seed": seed} if seed else {}, iterations=3)) == [history(seed)[-1]] * 3


@needs_seeds_from_mesa
def test_mesas_own_seeds():
    class OnlySeed(Ecosystem):
        def __init__(self, scenario, seed=None):
            super().__init__(scenario, seed=seed)

    assert numbers(batch(rng=[1, 2])) == numbers(batch(model=OnlySeed, rng=[1, 2])) == [history(1)[-1], history(2)[-1]]
    with pytest.warns(AccuracyWarning, match="are identical"):
        batch({"seed": [1, 2]}, rng=[3])
    with pytest.raises(ScenarioError, match="would overwrite it"):
        batch({"seed": [1, 2]}, OnlySeed)


def test_step_is_called_once_in_each_small_step_for_all_who_live():
    calls, living = collections.Counter(), collections.Counter()

    class Counted(Individual):
        def step(self):
            assert self.t == pytest.approx(self.model.t)
            calls[self.model.t, self.unique_id, self.species] += 1

    scenario = Scenario(
        species={"young": {"death": 1, "diffusion": 0.1}, "adult": {"birth": 3, "offspring": "young"}},
        transition=[{"from": "young", "to": "adult", "rate": 4}],
        domain={"length": 1, "cells": 4, "boundary": "hostile"},
        initial={"young": 1, "adult": 1},
        time={"end": 1, "save_every": 1},
        agents={"scale": 20, "dt": 0.1},
    )
    model = Ecosystem(scenario, behaviour={"young": Counted, "adult": Counted})
    model._run_until(1.0, lambda: living.update((model.t, one.unique_id, one.species) for one in model.agents))
    young = model.populations["young"]
    assert calls == living and min(young.births, young.deaths, young.escapes, young.transitions[0]) > 0
    calls.clear()
    model.agents.do("step")
    model.agents.shuffle_do("step")
    assert list(calls.values()) == [2] * len(model.agents)


@pytest.mark.parametrize("die", [Individual.remove, lambda self: setattr(self, "alive", False)])
def test_what_step_does_is_in_the_next_census(die):
    class Annual(Individual):
        def step(self):
            if self.t == 1:
                for _ in range(3):
                    self.offspring().position = [0.25]
                die(self)

    model = Ecosystem(single(cells=[2], end=2, saves=2, agents={"scale": 10}), behaviour={"u": Annual})
    model.step()
    herd = model.populations["u"]
    assert (herd.count, herd.births, herd.deaths, len(model.agents)) == (30, 30, 10, 30)
    assert model.densities()["u"].tolist() == [6, 0]
    model.step()
    assert (herd.count, herd.births, herd.deaths) == (30, 30, 10)


def test_one_that_another_has_removed_takes_no_step():
    class Cannibal(Individual):
        def step(self):
            assert self in self.model.agents
            self.model.agents.select(lambda other: other is not self).do("remove")

    model = Ecosystem(single(agents={"scale": 10}), behaviour={"u": Cannibal})
    model.step()
    assert (model.populations["u"].count, model.populations["u"].deaths) == (1, 9)
