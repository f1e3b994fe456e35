"""Mesa agents among pairs: their neighbours, their victims and their own rates."""

import numpy as np
import pytest
from support import assert_mean, single

from abm import Ecosystem, Individual, simulate
from ecomodel import RunError, Scenario

pytestmark = pytest.mark.slow  # These have their own compiled loops.


def chase(sensing="pairs", **meal):
    kernel = {"shape": "tophat", "radius": 0.3}
    return Scenario(
        seed=1,
        species={"N": {"diffusion": 0.002}, "P": {}},
        feeding={"predator": "P", "prey": "N", "response": "N", "efficiency": 0, "kernel": kernel} | meal,
        domain={"length": [2, 1], "cells": [8, 4], "boundary": ["periodic", "closed"]},
        initial={"N": 2, "P": 0.5},
        time={"end": 1, "save_every": 1},
        agents={"scale": 12, "sensing": sensing, "replicates": 1},
    )


class Recorder(Individual):
    def on_kill(self, feeding, victim):
        self.model.__dict__.setdefault("meals", []).append((self.unique_id, self.t, victim))


class OldStyle(Individual):
    def on_kill(self, feeding):
        super().on_kill(feeding)
        self.model.count = getattr(self.model, "count", 0) + 1


@pytest.mark.parametrize("prey", [{}, {"N": Individual}])
def test_each_kill_has_its_own_victim_within_reach_and_is_followed_by_the_handling_time(prey):
    scenario = chase(response="3*N", handling_time=0.3, efficiency=0.5, conversion="joint")
    model = Ecosystem(scenario, behaviour={"P": Recorder} | prey)
    model.step()
    victims = [victim for *_, victim in model.meals]
    assert len(victims) == model.populations["N"].kills[0] == 48 - model.populations["N"].count > 10
    assert model.populations["P"].count == 12 + model.populations["P"].births > 12
    assert all(victim.species == "N" and victim.distance < 0.3 for victim in victims)
    assert len({victim.agent for victim in victims}) == (len(victims) if prey else 1)
    for hunter in {meal[0] for meal in model.meals}:
        assert (np.diff([t for who, t, _ in model.meals if who == hunter]) >= 0.3).all()


def test_a_joint_kill_on_the_grid_names_its_victim_too():
    model = Ecosystem(chase("grid", efficiency=0.5, conversion="joint"), behaviour={"P": Recorder, "N": Individual})
    model.step()
    assert len({victim.agent for *_, victim in model.meals}) == len(model.meals) > 5
    assert not any(victim.agent.alive for *_, victim in model.meals)


def test_an_override_without_the_victim_still_hears_of_every_kill():
    model = Ecosystem(chase(), behaviour={"P": OldStyle})
    model.step()
    assert model.count == model.populations["N"].kills[0] > 0


@pytest.mark.parametrize("sensing", ["pairs", "grid"])
def test_neighbours_are_all_the_others_within_the_radius(sensing):
    model = Ecosystem(chase(sensing), behaviour={"P": Individual})
    model.step()
    everybody = np.concatenate([population.positions for population in model.populations.values()])
    for member in model.agents:
        gaps = np.abs(everybody - member.position)
        distances = np.sort(np.hypot(np.minimum(gaps[:, 0], 2 - gaps[:, 0]), gaps[:, 1]))[1:]
        assert [one.distance for one in member.neighbours(0.6)] == pytest.approx(distances[distances <= 0.6])
    with pytest.raises(RunError, match="a species among"):
        member.neighbours(1, "Q")


def test_a_rule_written_with_neighbours_is_exact_event_by_event():
    """Those with company die at once, one at a time, so that the last of any crowd is left."""

    class Intolerant(Individual):
        def death_rate(self):
            return 1e3 * (len(self.neighbours(2)) > 0) + self.here.death

    tables = {"kernels": {"K": {"sd": 1}}, "agents": {"scale": 9, "sensing": "pairs", "replicates": 3}}
    result = simulate(single({"death": "1e-9*near(u, K)"}, **tables), behaviour={"u": Intolerant})
    assert (result["individuals"].isel(time=-1) == 1).all()


@pytest.mark.extended
def test_prey_that_lower_their_risk_get_away_in_proportion():
    class Wary(Individual):
        def sense(self, here):
            here.predation[0] *= 0.25
            return here

    scenario = chase(response="2*N").with_values({"species.N": {}, "agents.replicates": 16})
    eaten = simulate(scenario, behaviour={"N": Wary})["kills"].isel(time=-1)
    plain = scenario.with_values({"feeding.0.response": "0.5*N", "agents.replicates": 100, "time.save_every": 1})
    expected = float(simulate(plain)["kills"].isel(time=-1).mean())
    assert_mean(eaten, expected, but_not=2.5 * expected)


def test_agents_that_change_class_among_pairs_keep_their_identity():
    scenario = Scenario(
        kernels={"K": {"sd": 0.2}},
        species={"S": {"jumps": {"rate": 1, "kernel": "K"}}, "I": {}},
        transition={"from": "S", "to": "I", "rate": "5*near(I, K)"},
        domain={"length": 1, "cells": 4},
        initial={"S": 2, "I": 0.5},
        time={"end": 1, "save_every": 1},
        agents={"scale": 10, "sensing": "pairs"},
    )
    model = Ecosystem(scenario, behaviour={"S": Individual})
    before = set(model.agents)
    model.step()
    assert set(model.agents) == before
    assert model.populations["I"].count == 5 + model.populations["S"].transitions[0] > 10
