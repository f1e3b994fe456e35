"""Individuals that run and turn, against exact results."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
from support import amplitude, assert_mean, habitat, single

from abm import Ecosystem, Individual, simulate
from ecomodel import RunError, Scenario, ScenarioError


def ended(scenario, objects=False):
    model = Ecosystem(scenario, behaviour={"u": Individual} if objects else None)
    while model.running:
        model.step()
    return model


def released(runs, axes, count, **rates):
    """Runners in the middle of a wide box, after two steps that each hold several turns."""
    domain = {"length": [16] * axes, "cells": [8] * axes, "origin": [-8] * axes, "boundary": "periodic"}
    return habitat({"runs": runs} | rates, domain, end=2, saves=1, agents={"scale": count / 16**axes, "dt": 1})


@pytest.mark.parametrize("objects", [False, True])
@pytest.mark.parametrize(("axes", "persistence"), [(1, 0), (1, -1), (2, 0), (2, 0.6), (3, 0.6), (3, -0.5)])
def test_mean_squared_displacement(axes, persistence, objects):
    mu = 1.0 if objects else 2.0
    runs = {"speed": 1.5, "turning": mu / (1 - persistence), "persistence": persistence}
    model = Ecosystem(
        released(runs, axes, 150 if objects else 15_000), behaviour={"u": Individual} if objects else None
    )
    population = model.populations["u"]
    population.positions[:] = 0
    for member in population.members if objects else ():
        member.position = [0.0] * axes
    model.step()
    exact = 2 * 1.5**2 * (2 * mu - 1 + math.exp(-2 * mu)) / mu**2
    assert_mean((population.positions**2).sum(axis=1), exact, but_not=2 * 1.5**2 * 2 / mu)
    assert np.linalg.norm(population.positions, axis=1).max() <= 3 + 1e-4


def test_a_wave_in_the_plane_fades_at_the_kinetic_rate():
    agents = {"scale": 2500, "replicates": 12}
    runs = {"runs": {"speed": 0.8, "turning": 1}}
    scenario = single(
        runs, "1 + cos(x)", length=[math.tau, 1], cells=[48, 1], boundary="periodic", end=6, saves=2, agents=agents
    )
    waves = amplitude(simulate(scenario).u, 1).values
    # The slow mode has the share λ/√(λ² − s²k²) of an even start, and the rest has all but gone by t = 6.
    assert_mean(waves[:, 2], math.exp(-0.4 * 6) / 0.6, but_not=waves[:, 1].mean())
    assert_mean(waves[:, 1], 0.48335, but_not=math.exp(-0.32 * 3))  # from the renewal equation


@pytest.mark.parametrize(
    ("runs", "share", "wrong", "objects"),
    [
        ({"speed": "where(x < 0.5, 1, 3)", "turning": 4}, 0.75, 0.7, False),
        ({"speed": "where(x < 0.5, 1, 3)", "turning": 4}, 0.75, 0.5, True),
        ({"speed": "1/(1 + 0.6*cos(pi*x))", "turning": 4}, 0.5 + 0.6 / math.pi, 0.65, False),
        ({"speed": 2, "turning": "where(x < 0.5, 2, 20)"}, 0.5, 0.55, False),
        # On a line the density settles to exp(μ·bias·toward/speed).
        (
            {"speed": 2, "turning": 16, "persistence": 0.5, "toward": "x", "bias": -0.5},
            1 / (1 + 1 / math.e),
            0.7,
            False,
        ),
    ],
)
def test_where_runners_settle(runs, share, wrong, objects):
    agents = {"scale": 100 if objects else 12_000, "dt": 0.5 if objects else None}
    model = ended(single({"runs": runs}, cells=[8 if objects else 32], end=3, agents=agents), objects)
    assert_mean(model.populations["u"].positions < 0.5, share, but_not=wrong)


@pytest.mark.parametrize(("growth", "end"), [(2, 16), pytest.param(0.25, 200, marks=pytest.mark.slow)])
def test_a_logistic_front_of_runners(growth, end):
    """With s = λ = 1. Brunet and Derrida's correction for countable individuals only slows a front below speed s."""
    speed, scale = 1.0, 1000
    if growth < 1:  # The leading edge falls as exp(−k·x), and grows at a rate whose second derivative in k is given.
        speed = 2 * math.sqrt(growth) / (growth + 1)
        k = speed * (growth + 1) / (2 * math.sqrt(1 - speed**2))
        curvature = 2 * (growth + 1) ** 2 / ((growth + 1) ** 2 + 4 * k**2) ** 1.5
        speed -= math.pi**2 * k * curvature / (2 * math.log(scale / k) ** 2)
    rates = {"runs": {"speed": 1, "turning": 1}, "birth": growth, "death": f"{growth}*u"}
    length, agents = round(speed * end) + 15, {"scale": scale, "replicates": 6}
    u = simulate(single(rates, "x < 2", length=[length], cells=[2 * length], end=end, saves=2, agents=agents)).u
    speeds = (u[:, 2] - u[:, 1]).mean("x").values * length / (end / 2)
    assert_mean(speeds, speed, but_not=2 * math.sqrt(growth))


def test_fitness_is_a_cue():
    runs = {"speed": 2, "turning": 8, "bias": 0.5}
    rates = {"birth": "1e-9*(1 + cos(pi*x))"}
    places = [
        ended(single(rates | {"runs": runs | {"toward": cue}}, end=1, agents={"scale": 4000}))
        .populations["u"]
        .positions
        for cue in ("1e9*fitness/2", "fitness")
    ]
    assert places[0].mean() < 0.35 < 0.47 < places[1].mean()


@pytest.mark.parametrize("objects", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("outlet", ["hostile", {"leak": 0.25}])
def test_runners_cross_from_a_reservoir(outlet, objects):
    """On a line the flux is 1 over the sum of the resistances 1/s, L/D, and 1/s or 1/κ."""
    domain = {"length": [1], "cells": [4], "boundary": [[{"density": {"u": 1}}, outlet]]}
    resistance = 1 if outlet == "hostile" else 4
    mean = (resistance + 0.5) / (resistance + 2)
    agents = {"scale": 12 if objects else 500, "dt": 0.5}
    scenario = habitat({"runs": {"speed": 1, "turning": 1}}, domain, mean, end=150, saves=30, agents=agents)
    model = ended(scenario, objects)
    counts = model.datacollector.get_model_vars_dataframe()["u"].values[1:]
    assert_mean(counts, mean, but_not=mean * (0.5 if objects else 0.9))
    population = model.populations["u"]
    assert population.count == round(mean * agents["scale"]) + population.arrivals - population.escapes


@pytest.mark.parametrize("axes", [2, 3])
def test_a_box_between_reservoirs_keeps_their_density(axes):
    domain = {"length": [1] * axes, "cells": [4] * axes, "boundary": {"density": {"u": 1}}}
    scenario = habitat({"runs": {"speed": 1, "turning": 1}}, domain, end=40, saves=20, agents={"scale": 1000})
    assert_mean(ended(scenario).datacollector.get_model_vars_dataframe()["u"].values[1:], 1, but_not=0.94)


@pytest.mark.slow
@pytest.mark.parametrize("shore", ["closed", "hostile"])
def test_a_shore_holds_or_takes_straight_runners(shore):
    domain = {"length": [2, 2], "cells": [40, 40], "origin": [-1, -1], "inside": "x^2 + y^2 < 0.9^2", "shore": shore}
    scenario = habitat({"runs": {"speed": 1, "turning": 0}}, domain, end=0.9, saves=1, agents={"scale": 3000})
    population = ended(scenario).populations["u"]
    assert scenario.domain.contains(population.positions).all()
    if shore == "closed":
        assert population.escapes == 0
        assert_mean((population.positions**2).sum(axis=1), 0.9**2 / 2, but_not=0.43)
    else:  # Those stay whose start lies in the overlap of two discs, a radius apart.
        stayed = np.arange(population.count + population.escapes) < population.count
        assert_mean(stayed, 2 / 3 - math.sqrt(3) / math.tau, but_not=0.45)


@pytest.mark.parametrize(("sensing", "objects"), [("grid", False), ("grid", True), ("pairs", False)])
def test_newborns_take_a_random_heading(sensing, objects):
    scenario = released({"speed": 1, "turning": 0}, 1, 60 if objects else 3000, birth=0.5)
    scenario = scenario.with_values({"agents.sensing": sensing, "time.save_every": 0.01, "agents.dt": 0.5})
    model = Ecosystem(scenario, behaviour={"u": Individual} if objects else None)
    model.step()
    population = model.populations["u"]
    population.state("headings")[:] = 1
    for member in population.members if objects else ():
        member.heading = [1.0]
    founders = population.count
    model._run_until(2.0, lambda: None)
    headings = np.array([one.heading for one in population.members] if objects else population.state("headings"))
    assert_mean(np.sort(headings.ravel())[:-founders], 0, but_not=1)


def test_a_change_of_class_keeps_the_heading():
    runs = {"runs": {"speed": 1, "turning": 0}}
    scenario = Scenario(
        species={"u": runs, "v": runs},
        transition={"from": "u", "to": "v", "rate": 1},
        initial={"u": "abs(x) < 0.01", "v": 0},
        domain={"length": [8], "origin": [-4], "cells": [40]},
        time={"end": 2, "save_every": 2},
        agents={"scale": 10_000},
    )
    places = ended(scenario).populations["v"].positions
    assert len(places) > 100 and np.abs(np.abs(places) - 2).max() < 0.011


@pytest.mark.slow
def test_straight_runs_sweep_up_prey_at_twice_the_radius_times_the_speed():
    scenario = Scenario(
        seed=1,
        species={"N": {}, "P": {"runs": {"speed": 1, "turning": 0}}},
        feeding={
            "predator": "P",
            "prey": "N",
            "response": "1e4*N",
            "efficiency": 0,
            "kernel": {"shape": "tophat", "radius": 0.05},
        },
        initial={"N": 2, "P": 4},
        domain={"length": [40, 40], "cells": [20, 20], "boundary": "periodic"},
        time={"end": 2.5, "save_every": 0.5},
        agents={"scale": 1, "sensing": "pairs", "replicates": 10},
    )
    prey = simulate(scenario).individuals.sel(species="N").values
    rates = np.log(prey[:, 1] / prey[:, -1]) / 2 / 4
    assert_mean(rates, 0.1, but_not=0.09)


@pytest.mark.slow
def test_threads_give_one_result():
    program = (
        "from abm import simulate; from ecomodel import load; import zlib;"
        "s = load('area-restricted-search', {'time': {'end': 0.3, 'save_every': 0.3}, 'agents.scale': 1400,"
        "'agents.replicates': 1, 'domain.boundary': 'hostile', 'species.P.death': 0, 'feeding.0.efficiency': 0});"
        "print(zlib.crc32(simulate(s).P.values.tobytes()))"
    )
    sums = [
        subprocess.check_output([sys.executable, "-c", program], env=os.environ | {"NUMBA_NUM_THREADS": count})
        for count in "12"
    ]
    assert sums[0] == sums[1] != b""


def test_a_subclass_can_sense_and_turn_in_its_own_way():
    class Circler(Individual):
        def sense(self, here):
            here.speed, here.turning = 0.0, 5.0
            return here

        def turn(self):
            self.turns = getattr(self, "turns", 0) + 1

    class Lost(Individual):
        def turn(self):
            self.heading = [2.0]

    scenario = released({"speed": 1, "turning": 1}, 1, 40)
    model = Ecosystem(scenario, behaviour={"u": Circler})
    before = model.populations["u"].positions.copy()
    model.step()
    assert model.populations["u"].positions == pytest.approx(before, abs=1e-5)
    assert_mean([one.turns for one in model.agents], 10, but_not=2)
    with pytest.raises(RunError, match=r"heading .* after `turn`"):
        Ecosystem(scenario, behaviour={"u": Lost}).step()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"persistence": 1}, "mean cosine"),
        ({"speed": -1}, "speed: must not be negative"),
        ({"toward": "x"}, "bias: missing"),
        ({"bias": 1}, "toward: missing"),
        ({"turning": 1e14}, "too high to follow"),
    ],
)
def test_bad_runs_are_refused(changes, message):
    with pytest.raises((ScenarioError, RunError), match=message):
        ended(single({"runs": {"speed": 1, "turning": 1} | changes}, agents={"scale": 10}))


@pytest.mark.slow
def test_no_heading_is_lost_in_two_hundred_million_turns():
    """Single-precision normal numbers, from which angles are made, are now and then exactly 0."""
    runs = {"speed": 1, "turning": 2000, "persistence": 0.5}
    plane = single(
        {"runs": runs}, length=[100, 100], cells=[4, 4], boundary="periodic", agents={"scale": 10, "dt": 0.1}
    )
    model = Ecosystem(plane)
    model.step()
    assert model.populations["u"].count == 100_000 and np.isfinite(model.populations["u"].positions).all()


@pytest.mark.parametrize(("axes", "turning"), [(1, 2), (2, 0), (3, 0)])
def test_a_run_between_walls_is_a_free_run_folded_into_the_box(axes, turning):
    """In a step each crosses the box several times. On a line, the mirror image of a turn is that same turn."""
    start, ends = np.random.default_rng(0).random((2000, axes)), []
    for side, boundary in ((1, "closed"), (2, "periodic")):
        domain = {"length": [side] * axes, "cells": [4] * axes, "origin": [-3] * axes, "boundary": boundary}
        agents = {"scale": len(start) / side**axes, "dt": 1}
        model = Ecosystem(habitat({"runs": {"speed": 7, "turning": turning}}, domain, end=2, saves=1, agents=agents))
        model.populations["u"].positions[:] = start - 3
        model.rng.bit_generator.state = np.random.default_rng(1).bit_generator.state
        model.step()
        ends.append(model.populations["u"].positions + 3)
    assert ends[0] == pytest.approx(1 - abs(1 - ends[1]), abs=1e-12) and abs(ends[0] - start).mean() > 0.1
