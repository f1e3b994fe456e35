"""Transitions, young of another class and joint kills, against exact results."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, stats
from support import assert_mean, consistent

from abm import Ecosystem, Individual, simulate
from continuum import find_threshold, linear_stability, solve
from ecomodel import AccuracyWarning, RunError, Scenario, ScenarioError, load

SIR = Scenario(
    seed=1,
    species={"S": {}, "I": {}, "R": {}},
    transition=[{"from": "S", "to": "I", "rate": "2*I"}, {"from": "I", "to": "R", "rate": 1}],
    initial={"S": 0.98, "I": 0.02, "R": 0},
    time={"end": 30, "save_every": 5},
    agents={"scale": 1000},
)
BY_FEEDING = {
    "transition": [{"from": "I", "to": "R", "rate": 1}],
    "feeding": [{"predator": "I", "prey": "S", "response": "2*S", "efficiency": 1, "conversion": "joint"}],
}
WALKERS = Scenario(
    seed=1,
    species={"R": {"drift": [1]}, "L": {"drift": [-1]}},
    transition=[{"from": "R", "to": "L", "rate": 5}, {"from": "L", "to": "R", "rate": 5}],
    domain={"length": [20], "cells": [50], "boundary": "periodic"},
    initial=dict.fromkeys("RL", "exp(-(x-10)^2/2)"),
    time={"end": 20, "save_every": 20},
    agents={"scale": 16000},
)


def run(scenario, rng=1, **options):
    model = Ecosystem(scenario, rng, **options)
    while model.running:
        model.step()
    return model


def everyone(model, part="positions"):
    return np.concatenate([population.state(part) for population in model.populations.values()])


def objects(scenario, wanted):
    return dict.fromkeys(scenario.agents.species, Individual) if wanted else None


@pytest.mark.parametrize("changes", [{}, BY_FEEDING], ids=["transition", "joint kill"])
@pytest.mark.parametrize("replicates", [40, pytest.param(1500, marks=pytest.mark.extended)])
def test_an_epidemic_keeps_its_hosts_and_has_the_exact_final_size(changes, replicates):
    counts = simulate(SIR.with_values(changes | {"agents.replicates": replicates}))["individuals"]
    assert (counts.sum("species") == 1000).all()
    infected = 1000 - counts.sel(species="S").isel(time=-1).values
    assert_mean(infected, 800.915, but_not=760)
    assert_mean((infected - 800.915) ** 2, 28.342**2, but_not=76**2)


def test_the_pde_of_an_epidemic_conserves_hosts_and_starts_none_from_nothing():
    final = solve(SIR.with_values({"solver.tolerance": 1e-9, "time.end": 60})).isel(time=-1, x=0)
    assert float(final.S + final.I + final.R) == pytest.approx(1, abs=1e-11)  # Round-off over some 100,000 steps.
    assert math.log(final.S / 0.98) == pytest.approx(-2 * float(final.R), rel=1e-6)
    healthy = solve(SIR.with_values({"initial.I": 0, "time.end": 400}))
    assert not healthy.I.any() and not healthy.R.any()


@pytest.mark.parametrize(
    ("as_objects", "scale", "end"),
    [(False, 3000, 4), (True, 300, 2), pytest.param(False, 16000, 20, marks=pytest.mark.slow)],
)
def test_two_way_walkers_spread_as_the_telegraph_equation_says(as_objects, scale, end):
    """The step is as long as a run, so only exact times of turning give the right spread."""
    scenario = WALKERS.with_values({"agents.scale": scale, "time.end": end, "time.save_every": end})
    scenario = scenario if end == 20 else scenario.with_values({"agents.dt": 0.5})
    model = Ecosystem(scenario, 1, behaviour=objects(scenario, as_objects))
    before = everyone(model)
    model.step()
    gained = 0.2 * end - 0.02 * (1 - math.exp(-10 * end))
    assert len(everyone(model)) == len(before)
    assert not any(population.births or population.deaths for population in model.populations.values())
    assert_mean((everyone(model) - 10) ** 2, np.mean((before - 10) ** 2) + gained, but_not=1 + 2.25 * gained)


@pytest.mark.parametrize("as_objects", [False, True])
def test_many_changes_of_class_within_one_step_are_exact(as_objects):
    rates = np.array([[-3.0, 0, 0.5], [3, -2.5, 0], [0, 2, -0.5]])
    rates[0, 2] += 1.5  # C also bears young of A.
    scenario = Scenario(
        species={"A": {}, "B": {"death": 0.5}, "C": {"birth": 1.5, "offspring": "A"}},
        transition=[{"from": a, "to": b, "rate": r} for a, b, r in (("A", "B", 3), ("B", "C", 2), ("C", "A", 0.5))],
        initial={"A": 1, "B": 0, "C": 0},
        time={"end": 2, "save_every": 2},
        agents={"scale": 40 if as_objects else 400, "replicates": 30, "dt": 2},
    )
    result = simulate(scenario, behaviour=objects(scenario, as_objects)).isel(time=-1)
    for name, exact in zip("ABC", linalg.expm(2 * rates)[:, 0], strict=True):
        assert_mean(result[name].values, exact, but_not=1.6 * exact)
    moved, born = result["transitions"].values, result["births"].values
    assert (born[:, 1:] == 0).all()
    assert (result["individuals"].values[:, 0] == scenario.agents.scale + born[:, 0] + moved[:, 2] - moved[:, 0]).all()


STAGES = load(
    "juveniles-and-adults",
    {"domain.length": [4], "domain.cells": [16], "initial.A": "0.3*(1 + 0.9*cos(pi*x/4))", "time": {"end": 3}},
).with_values({"time.save_every": 3, "species.A.diffusion": 0.05, "e": 1.4, "agents.replicates": 12})


@pytest.mark.parametrize("counted", ["AJN", "AJ", "JN", "AN", "J", "A"])
def test_the_mean_balances_whichever_classes_are_fields(counted):
    """Against the equations typed out and solved by scipy, in the total and in the longest wave."""
    x = (np.arange(16) + 0.5) / 4

    def change(_, y):
        a, j, n = state = y.reshape(3, 16)
        walks = 16 * np.diff(np.pad(state, ((0, 0), (1, 1)), "edge"), 2) * [[0.05], [0.05], [0.1]]
        return (walks + np.array([0.5 * j - 0.3 * a, 2.8 * n * a - 0.6 * j, n * (1 - n) - 2 * n * a])).ravel()

    start = np.r_[0.3 * (1 + 0.9 * np.cos(np.pi * x / 4)), np.full(16, 0.2), np.ones(16)]
    exact = integrate.solve_ivp(change, (0, 3), start, rtol=1e-9, atol=1e-12).y[:, -1].reshape(3, 16)
    found = simulate(STAGES.with_values({"agents.species": list(counted), "agents.scale": 1000})).isel(time=-1)
    for name, field in zip("AJN", exact, strict=True):
        assert_mean(found[name].mean("x").values, field.mean(), but_not=1.15 * field.mean())
        assert consistent(found[name].values @ np.cos(np.pi * x / 4), field @ np.cos(np.pi * x / 4))


@pytest.mark.parametrize("as_objects", [False, True])
@pytest.mark.parametrize(
    ("cells", "kernel"), [([10], None), ([10], {"sd": 0.2}), ([6, 5], {"shape": "tophat", "sd": 0.2})]
)
def test_a_joint_kill_makes_its_young_where_a_predator_stands(cells, kernel, as_objects):
    scenario = Scenario(
        species={"N": {}, "P": {"offspring": "Y"}, "Y": {}},
        feeding=[{"predator": "P", "prey": "N", "response": "5*N", "efficiency": 2, "conversion": "joint"}],
        domain={"length": [1] * len(cells), "cells": cells, "boundary": "periodic"},
        initial={"N": 1, "P": "0.2*(x < 0.5)", "Y": 0},
        time={"end": 1, "save_every": 1},
        agents={"scale": 300},
    ).with_values({"feeding.0.kernel": kernel})
    prey, predators, young = run(scenario, behaviour=objects(scenario, as_objects)).populations.values()
    assert young.count == young.births == 2 * prey.kills[0] > 100
    assert set(map(tuple, young.positions)) <= set(map(tuple, predators.positions))


def test_joint_kills_go_to_predators_in_proportion_to_the_prey_within_their_range():
    scenario = Scenario(
        species={"N": {}, "P": {"offspring": "Y"}, "Y": {}},
        feeding=[{"predator": "P", "prey": "N", "response": "N", "efficiency": 0.7, "conversion": "joint"}],
        domain={"length": [1], "cells": [40], "boundary": "periodic"},
        initial={"N": "1 + cos(2*pi*x)", "P": 1, "Y": 0},
        time={"end": 0.02, "save_every": 0.02},
        agents={"scale": 400_000},
    ).with_values({"feeding.0.kernel": {"sd": 0.15}})
    young = run(scenario).populations["Y"]
    assert_mean(np.cos(2 * np.pi * young.positions), math.exp(-((0.3 * np.pi) ** 2) / 2) / 2, but_not=0.5)
    assert stats.poisson(0.7 * 400_000 * -math.expm1(-0.02)).interval(0.9999)[0] < young.count < 5900


@pytest.mark.parametrize("as_objects", [False, True])
def test_a_carried_velocity_passes_through_a_change_of_class_at_its_exact_time(as_objects):
    """A accelerates at 1 and B at −2, so v(1) = τ − 2·(1 − τ) for one that changed at τ."""
    pursuits = {name: {"pursuit": {"toward": "x", "acceleration": a}} for name, a in (("A", 1), ("B", -2))}
    scenario = Scenario(
        species=pursuits,
        transition=[{"from": "A", "to": "B", "rate": 2}],
        domain={"length": [40], "cells": [40]},
        initial={"A": "19 < x < 21", "B": 0},
        time={"end": 1, "save_every": 1},
        agents={"scale": 1000, "velocity": "own", "dt": 1},
    )
    model = run(scenario, behaviour=objects(scenario, as_objects))
    assert_mean(everyone(model, "velocities"), 3 * -math.expm1(-2) / 2 - 2, but_not=-0.5)


class Wary(Individual):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.history, self.born_as = [self.species], self.unique_id

    def transition_rate(self, transition):
        return super().transition_rate(transition) * (self.unique_id % 2)


class Patient(Individual):
    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.history, self.fell_ill = ["never healthy"], None

    def on_transition(self, previous):
        self.history.append(self.species)
        self.fell_ill = (previous, self.t)


def test_an_individual_keeps_its_identity_and_memory():
    model = Ecosystem(
        SIR.with_values({"agents.scale": 200, "transition.0.rate": "6*I"}), 3, behaviour={"S": Wary, "I": Patient}
    )
    cast = {agent.unique_id: agent for agent in model.agents}
    while model.running:
        model.step()
    assert {agent.unique_id: agent for agent in model.agents} == cast
    assert set(model.agents_by_type[Wary]) == set(model.populations["S"].members)
    recovered = [agent for agent in model.populations["R"].members if agent.history != ["never healthy"]]
    assert len(recovered) > 50 and len({agent.fell_ill for agent in recovered}) == len(recovered)
    for agent in recovered:
        assert (type(agent), agent.species, agent.history, agent.fell_ill[0]) == (Individual, "R", ["S", "I"], "S")
        assert agent.born_as == agent.unique_id and agent.unique_id % 2


def test_an_individual_learns_of_each_joint_kill_and_passes_on_its_traits():
    class Hunter(Individual):
        meals, lineage = 0, None

        def on_kill(self, feeding):
            self.meals += 1

        def offspring(self):
            child = super().offspring()
            child.lineage = self
            return child

    model = run(SIR.with_values(BY_FEEDING | {"agents.scale": 300}), behaviour={"I": Hunter})
    assert sum(vars(agent).get("meals", 0) for agent in model.agents) == model.populations["S"].kills[0] > 100
    parents = [vars(agent).get("lineage") for agent in model.agents]
    assert all(parents.count(agent) == vars(agent).get("meals", 0) for agent in model.agents)


def test_an_individual_cannot_change_a_rate_that_a_field_takes_as_given():
    with pytest.raises(RunError, match=r"transition\.0 of S, but I is a field"):
        run(SIR.with_values({"agents.species": ["S"]}), behaviour={"S": Wary})


@settings(max_examples=10)
@given(
    st.lists(st.floats(0, 30), min_size=3, max_size=3),
    st.sampled_from(["closed", "periodic", "hostile"]),
    st.floats(-3, 3),
    st.integers(0, 2**32),
)
def test_every_individual_is_accounted_for(rates, boundary, drift, seed):
    scenario = Scenario(
        parameters=dict(zip("abc", rates, strict=True)) | {"v": drift + 1e-3},
        species={
            "A": {"diffusion": 0.01},
            "B": {"drift": ["v", 0]},
            "C": {"jumps": {"rate": 2, "kernel": {"sd": 0.3}}},
        },
        transition=[
            {"from": a, "to": b, "rate": r} for a, b, r in (("A", "B", "a*C"), ("B", "C", "b"), ("C", "A", "c"))
        ],
        domain={"length": [1, 2], "cells": [4, 5], "boundary": boundary},
        initial=dict.fromkeys("ABC", 1),
        time={"end": 0.3, "save_every": 0.1},
        agents={"scale": 600},
    )
    model = run(scenario, seed)
    assert sum(population.count + population.escapes for population in model.populations.values()) == 3600
    assert ((everyone(model) >= 0) & (everyone(model) <= [1, 2])).all()


def test_a_death_that_a_supply_matches_gets_a_hint():
    written = {"transition": [], "species.I.death": "0.1 + 1.5", "species.R.supply": "1.6*I", "agents.replicates": 1}
    with pytest.warns(AccuracyWarning, match=r'\[\[transition\]\] with from = "I", to = "R" and the rate 1.6'):
        simulate(SIR.with_values(written))
    simulate(SIR.with_values(written | {"species.R.supply": "1.5*I"}))
    simulate(SIR.with_values(written | {"agents.species": ["I"]}))


def test_the_thresholds_of_stages_and_of_a_well_mixed_model_are_the_known_ones():
    model = load("juveniles-and-adults")
    prey = 0.3 * (0.5 + 0.1) / (0.5 * 0.5 * 2)
    assert linear_stability(model).equilibrium == pytest.approx({"N": prey, "A": (1 - prey) / 2, "J": 0.3 * (1 - prey)})
    cycling = Scenario(
        parameters={"K": 3},
        species={"N": {"birth": 1, "death": "N/K"}, "P": {"death": "1/3"}},
        feeding=[{"predator": "P", "prey": "N", "response": "N/(1 + N)", "efficiency": 1}],
        initial={"N": 1, "P": 1},
        time={"end": 1},
    )
    for scenario in (cycling, cycling.with_values({"domain": {"length": [1], "cells": [1]}})):
        (crossing,) = find_threshold(scenario, "K", 1, 4).crossings
        assert (crossing.kind, crossing.value, crossing.wave.k) == ("Hopf", pytest.approx(2), 0)


def test_the_front_of_an_epidemic_has_the_known_speed_and_conserves_the_hosts():
    result = solve(load("epidemic-front"))
    passed = [np.interp(0.4, result.R.sel(x=x, method="nearest"), result.time) for x in (50.2, 80.2)]
    lag = 1.5 * math.log(passed[1] / passed[0])  # Bramson's logarithmic delay
    assert (30 + lag) / (passed[1] - passed[0]) == pytest.approx(2, rel=0.02)
    assert np.abs(result.S + result.I + result.R - 1).max() < 1e-12


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"transition.0.to": "S"}, "both 'S'"),
        ({"transition.0.to": "X"}, r"transition\.0\.to.*'X'"),
        ({"species.S.offspring": "egg"}, r"species\.S\.offspring.*'egg'"),
        ({"transition.1.rate": -1}, r"transition\.1\.rate"),
        ({"species.S.diffusion": 1}, r"species\.S\.diffusion.*no \[domain\]"),
        ({"initial.S": "x"}, r"initial\.S.*no \[domain\]"),
        (
            {"domain": {"trait": "age", "length": 1, "cells": 4}},
            r"transition\.0.*domain\.trait does not cover transition",
        ),
    ],
)
def test_bad_input_names_its_key(changes, message):
    with pytest.raises(ScenarioError, match=message):
        solve(SIR.with_values(changes))
