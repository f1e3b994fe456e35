"""A mistake in a subclass of `Individual` is an error that names it, and never reaches compiled code."""

import copy
import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abm import Ecosystem, Individual
from ecomodel import RunError, Scenario

pytestmark = pytest.mark.mesa

# Every hook is called within a few steps: they hunt, bear young of their kills, mature, and die.
POND = Scenario(
    species={"prey": {"birth": 2}, "young": {"death": 1}, "adult": {"birth": 3, "offspring": "young"}},
    feeding=[{"predator": "adult", "prey": "prey", "response": "3*prey", "efficiency": 1, "conversion": "joint"}],
    transition=[{"from": "young", "to": "adult", "rate": 4}],
    domain={"length": [1, 1], "cells": [4, 4], "boundary": ["periodic", "closed"]},
    initial={"prey": 1, "young": 1, "adult": 1},
    time={"end": 0.5, "save_every": 0.5},
    agents={"scale": 10, "dt": 0.1},
)
NOT_FINITE = [math.nan, math.inf, -math.inf, None, "1"]
NO_VECTOR = [[0.5, value] for value in NOT_FINITE] + [[0.5], [0.5] * 3, [], None, 0.5, [[0.5], [0.5]]]
HOOKS = ["__init__", "step", "move", "steer", "on_kill", "on_transition", "offspring", "death_rate"]


def run(**methods):
    kind = type("Faulty", (Individual,), methods)
    Ecosystem(POND, behaviour=dict.fromkeys(POND.species, kind)).step()


def then(hook, action):
    """A method that does the usual, and then an action on the individual or on its newborn."""

    def method(self, *arguments):
        result = getattr(Individual, hook)(self, *arguments)
        action(result if hook == "offspring" else self)
        return result

    return {hook: method}


@pytest.mark.slow
@pytest.mark.parametrize("hook", HOOKS)
@pytest.mark.parametrize("name", ["position", "steering", "velocity"])
@settings(max_examples=6)
@given(value=st.sampled_from(NO_VECTOR))
def test_a_state_that_is_no_vector(hook, name, value):
    with pytest.raises(RunError, match=rf"Faulty \d+ of \w+ has the {name} "):
        run(**then(hook, lambda one: setattr(one, name, copy.deepcopy(value))))


@pytest.mark.parametrize("hook", ["__init__", "step", "move", "on_transition", "offspring"])
@pytest.mark.parametrize("x", [-0.01, 1e300])
def test_a_place_outside_the_domain(hook, x):
    with pytest.raises(RunError, match=r"outside the domain\. Move it with `displace`"):
        run(**then(hook, lambda one: setattr(one, "position", [x, 0.5])))


@pytest.mark.parametrize("steps", NO_VECTOR)
def test_a_bad_displacement_in_the_second_half_of_a_move(steps):
    def move(self, dt):
        self.displace(steps if self.t > self.model.t else [0.0, 0.0])

    with pytest.raises(RunError, match="gave `displace`"):
        run(move=move)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("velocity", [math.nan, 0]),
        ("acceleration", [0]),
        ("friction", math.inf),
        ("diffusion", -1),
        ("predation", {7: 1.0}),
        ("response", {}),
        ("transition", None),
        ("young_per_kill", {0: 1.0, 1: 1.0}),
    ],
)
def test_bad_surroundings(name, value):
    def sense(self, here):
        setattr(here, name, value)
        return here

    with pytest.raises(RunError, match=rf"returned the {name} .* from `sense`"):
        run(sense=sense)


def test_sense_must_return_the_surroundings_but_may_drop_a_risk():
    def hidden(self, here):
        here.predation = {}
        return here

    run(sense=hidden)
    with pytest.raises(RunError, match="returned None from `sense`"):
        run(sense=lambda self, here: None)


@pytest.mark.parametrize("method", ["response", "birth_rate", "death_rate", "transition_rate"])
@pytest.mark.parametrize("rate", [*NOT_FINITE, -1.0])
def test_a_bad_rate(method, rate):
    with pytest.raises(RunError, match=r"Faulty.*A rate must be finite and not negative"):
        run(**{method: lambda self, *entry: rate})


def test_a_rate_so_high_that_time_stands_still(monkeypatch):
    monkeypatch.setattr("abm.individual._MOST_EVENTS", 100)
    with pytest.raises(RunError, match=r"birth rate of 1e\+30, which is too high"):
        run(birth_rate=lambda self: 1e30)


@pytest.mark.parametrize("child", [lambda self: None, lambda self: self, copy.copy, lambda self: [self]])
@pytest.mark.parametrize("birth", [0.0, 100.0], ids=["of a kill", "of a birth"])
def test_offspring_that_is_no_newborn(child, birth):
    with pytest.raises(RunError, match="from `offspring`"):
        run(offspring=child, birth_rate=lambda self: birth)
