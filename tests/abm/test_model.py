import gc
import os
import subprocess
import sys
import weakref
from concurrent.futures import ThreadPoolExecutor

import mesa
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import FALSE_ALARM, assert_mean, single

from abm import Ecosystem, Individual, simulate
from abm.kernels.cloud import CLOSED, PERIODIC
from abm.kernels.moves import confine
from abm.kernels.randomness import fill_normals
from bridge import summarise
from ecomodel import RunError, Scenario, ScenarioError, load

BRIEF = {"time.end": 2, "agents.scale": 50, "agents.replicates": 2}


def test_normals_are_normal_and_unrelated():
    values = np.empty(2_000_001, np.float32)
    fill_normals(np.uint64(12345), values, 2_000_000)
    values = values[:-1].astype(float)
    assert stats.kstest(values, "norm").pvalue > FALSE_ALARM > stats.kstest(values * 1.02, "norm").pvalue
    assert_mean(np.abs(values) > 3.5, 2 * stats.norm.sf(3.5), but_not=0)
    for partner in (np.roll(values, 1), np.roll(values, 1_000_000)):
        assert_mean((values * partner) ** 2, 1, but_not=1.02)


@given(st.one_of(st.just(-1e-17), st.floats(-1e6, 1e6)), st.floats(0.1, 100))
def test_positions_end_up_in_the_domain(x, length):
    assert 0 <= confine(x, length, PERIODIC)[0] < length
    assert 0 <= confine(x, length, CLOSED)[0] <= length


@pytest.mark.slow
def test_one_seed_gives_one_result_on_any_number_of_threads():
    program = """
import hashlib
from abm import simulate
from continuum import solve
from ecomodel import load
grid = {"domain.length": [30, 30], "domain.cells": [120, 120], "time.end": 0.1}
scenario = load("fitness-taxis", grid | {"agents.scale": 50, "agents.replicates": 1, "initial.v": "1 + 0.1*noise()"})
stages = simulate(load("juveniles-and-adults", {"time.end": 1, "agents.scale": 9000, "agents.replicates": 1})).J
print([hashlib.sha256(field.values).hexdigest() for field in (solve(scenario).u, simulate(scenario).u, stages)])
"""
    runs = [
        subprocess.run(
            [sys.executable, "-c", program], env=os.environ | {"NUMBA_NUM_THREADS": n}, capture_output=True, check=True
        )
        for n in "12"
    ]
    assert runs[0].stdout == runs[1].stdout != b""


@pytest.mark.core
def test_replicates_differ_and_can_be_made_in_any_way():
    scenario = load("pursuit", BRIEF)
    result = simulate(scenario)
    assert not np.allclose(result.P[0, -1], result.P[1, -1])
    assert (simulate(scenario, first_replicate=1).P.sel(replicate=1) == result.P[1]).all()
    with ThreadPoolExecutor(1) as pool:
        assert simulate(scenario, executor=pool).identical(result)


def test_extinction_is_a_result():
    result = simulate(single({"death": 5}, end=4, saves=8, agents={"scale": 20}))
    assert summarise(result)["species"]["u"]["extinction"]["probability"] == 1
    assert (result.deaths[:, -1] == 20).all()


@pytest.mark.parametrize(
    ("rates", "message"),
    [
        ({"birth": 9}, r"t = 0\.[67].*u exploded past 50,000.*agents.max_individuals"),
        ({"death": "0.7 - t"}, r"u.death is -.*t = 0\.7"),
    ],
)
def test_a_run_that_breaks_down_keeps_what_it_saved(rates, message):
    with pytest.raises(RunError, match=message) as stop:
        simulate(single(rates, saves=4, agents={"scale": 100, "max_individuals": 50_000, "dt": 0.02}))
    assert stop.value.partial.u[0].notnull().all() and stop.value.partial.sizes["time"] == 3


def test_too_many_individuals_are_refused():
    with pytest.raises(ScenarioError, match=r"agents.scale.*past the limit"):
        simulate(load("pursuit", {"agents.scale": 1e13}))


@pytest.mark.mesa
def test_batch_run_and_data_collector():
    parameters = {"scenario": "pursuit", "P0": [0.2, 0.4], "seed": [1, 2], **BRIEF}
    rows = mesa.batch_run(Ecosystem, parameters, display_progress=False)
    assert sorted(row["P individuals"] for row in rows) == [31, 31, 63, 63]
    model = Ecosystem("pursuit", **BRIEF)
    model.run_model()
    assert model.datacollector.get_model_vars_dataframe()["t"].tolist() == [0, 0.5, 1, 1.5, 2]


@pytest.mark.mesa
def test_object_agents_are_mesa_agents_and_their_model_is_freed():
    model = Ecosystem("pursuit", behaviour={"P": Individual}, **BRIEF)
    model.step()
    assert len(set(model.agents.get("unique_id"))) == 79
    next(iter(model.agents)).remove()
    model.step()
    assert (model.populations["P"].count, model.populations["P"].deaths) == (78, 1)
    reference = weakref.ref(model)
    del model
    gc.collect()
    assert reference() is None


class Handler(Individual):
    busy_until = 0.0

    def response(self, feeding):
        return 0.0 if self.t < self.busy_until else super().response(feeding)

    def on_kill(self, feeding):
        self.busy_until = self.t + 0.3
        self.wake_at(self.busy_until)


@pytest.mark.slow
def test_a_handling_pause_gives_hollings_second_type():
    """Prey are supplied at 2 and eaten at 2·N/(1 + 0.6·N) by one unit of predators, so they settle at 2.5."""
    scenario = Scenario(
        species={"N": {"supply": 2}, "P": {}},
        feeding=[{"predator": "P", "prey": "N", "response": "2*N", "efficiency": 0}],
        domain={"length": 1, "cells": 1},
        initial={"N": 2.5, "P": 1},
        time={"end": 20, "save_every": 0.5, "discard": 10},
        agents={"species": ["P"], "scale": 60, "dt": 0.1},
    )
    result = simulate(scenario, behaviour={"P": Handler})
    assert_mean(result.N.sel(time=slice(10, None)).mean(["time", "x"]), 2.5, but_not=2.0)


def test_overridden_sensing_and_moving():
    class Contrary(Individual):
        def sense(self, here):
            here.velocity = [-v for v in here.velocity]
            return here

        def move(self, dt):
            super().move(2 * dt)

    scenario = single({"drift": [0.1]}, "5*(0.5 < x < 0.7)", cells=[10], agents={"scale": 10, "dt": 0.001})
    model = Ecosystem(scenario, behaviour={"u": Contrary})
    start = model.populations["u"].positions.copy()
    model.run_model()
    assert model.populations["u"].positions - start == pytest.approx(-0.2, abs=1e-3)


def test_finished_replicates_do_not_pile_up():
    def populations():
        return sum(type(one).__name__ == "Population" for one in gc.get_objects())

    gc.disable()  # A run that makes large arrays and few objects hardly ever sets it off.
    try:
        before = populations()
        simulate(single({"diffusion": 1}, agents={"scale": 100, "replicates": 6}))
        assert populations() - before <= 1
    finally:
        gc.enable()
