"""Pairs together with checkpoints, fields, saved positions and the studies; and what is said and refused."""

import json
import warnings

import numpy as np
import pytest
from support import ROOT, assert_mean, single

from abm import Ecosystem, simulate
from abm.replicate import Replicate
from bridge import compare, summarise
from bridge.trophic.aggregation import aggregate
from continuum import solve
from ecomodel import AccuracyWarning, RunError, Scenario, ScenarioError, load
from ecomodel.errors import WorkloadWarning
from ecomodel.runtime.runs import carry_on
from experiments.storage.files import read_state, write_state
from experiments.viewer.live import LiveRun
from experiments.viewer.sliders import Sliders

SMALL = {"domain.length": [4, 4], "domain.cells": [8, 8], "time.end": 4, "time.discard": 1, "agents.replicates": 1}


def pairs(rates, scale=20, kernel=None, **more):
    return single(
        rates,
        kernels={"K": kernel or {"sd": 0.1}},
        agents={"scale": scale, "sensing": "pairs", "replicates": 1},
        **more,
    )


@pytest.mark.parametrize("sensing", ["pairs", "grid"])
def test_a_run_goes_on_exactly_from_a_snapshot_in_the_middle_of_an_interval(sensing, tmp_path):
    scenario = load("encounters", SMALL | {"agents.sensing": sensing})
    whole, resumed = Replicate(scenario, 0), Replicate(scenario, 0)
    end = whole.frame_at(1.0, lambda: whole.small_steps == 7 and write_state(tmp_path / "state.npz", whole.snapshot()))
    resumed.restore(read_state(tmp_path / "state.npz", ""))
    assert 0 < resumed.t < 1
    assert all(
        np.array_equal(value, end[name], equal_nan=True) for name, value in resumed.frame_at(1.0, carry_on).items()
    )


def test_neither_the_grid_nor_saving_positions_changes_a_run():
    """Individuals are scattered cell by cell at the start, so here both runs are given the same start."""
    scenario, ends = load("encounters", SMALL | {"time.end": 2}), []
    start = Replicate(scenario, 0).snapshot()
    for changes in ({}, {"domain.cells": [3, 50], "agents.save_positions": 7}):
        model = Replicate(scenario.with_values(changes), 0)
        for name, population in model.populations.items():
            population.restore(start["individuals"][name])
        model.rng.bit_generator.state = start["random"]
        model._look_round()
        model._dt, model._review_in = 0.05, 1000
        ends.append([model.frame_at(t, carry_on)["individuals"] for t in (1.0, 2.0)])
    assert ends[0] == ends[1]


def test_saved_positions_are_everybodys_or_a_sample_that_says_so():
    result = simulate(load("encounters", SMALL | {"agents.save_positions": 600}))
    assert (result["positions"].sel(axis="y").count("individual") == result["individuals"]).all()
    with pytest.warns(AccuracyWarning, match="random sample"):
        assert simulate(load("encounters", SMALL | {"agents.save_positions": 5}))["positions"].notnull().all()


def test_the_aggregated_response_puts_local_depletion_under_covariance():
    found = aggregate(simulate(load("encounters", SMALL | {"h": 0})))[0]
    assert found["covariance"] < -0.1 * found["local"] and abs(found["curvature"]) < 1e-9


@pytest.mark.parametrize("counted", ["P", "N"])
def test_handling_works_between_individuals_and_a_field(counted):
    scenario = Scenario(
        seed=1,
        species={"N": {"supply": 1}, "P": {}},
        feeding={"predator": "P", "prey": "N", "response": "N", "efficiency": 0, "handling_time": 0.5},
        initial={"N": 2, "P": 1},
        time={"end": 30, "save_every": 1},
        agents={"scale": 400, "species": counted, "replicates": 5},
    )
    assert_mean(simulate(scenario)["N"].sel(time=slice(10, None)).mean(["time", "x"]), 2, but_not=1)


def test_the_grid_warns_of_an_individuals_own_share_and_pairs_mend_it():
    scenario = load(ROOT / "tests/faults/self-feeding.toml", {"sw": 0.02, "agents.replicates": 1, "time.end": 1})
    with pytest.warns(AccuracyWarning, match='own share.*"pairs"'):
        simulate(scenario)
    assert "own share" not in simulate(scenario.with_values({"agents.scale": 200})).attrs["warnings"]
    lone = scenario.with_values({"agents.sensing": "pairs", "initial.N": 1, "b": 0, "d": 0, "dp": 1})
    assert (simulate(lone)["individuals"] == 1).all()


def test_what_is_read_from_the_grid_and_where_a_long_tail_is_cut_are_named():
    rates = {"death": "0.1*u + 0.1*near(u, K)", "diffusion": "0.001*near(u, K)"}
    with pytest.warns(AccuracyWarning) as caught:
        result = simulate(pairs(rates, kernel={"shape": "power", "sd": 0.05, "exponent": 5}))
    assert any("power kernel is cut" in str(warning.message) for warning in caught)
    read = summarise(result)["sensing"]["read_from_grid"]
    assert read == {"u": ["species.u.death"], "near(u, K)": ["species.u.diffusion"]}


def test_a_step_that_jumps_over_the_kernel_is_warned_of():
    with pytest.warns(AccuracyWarning, match="does not resolve the kernels"):
        simulate(pairs({"death": "near(u, K)", "diffusion": 1}).with_values({"agents.dt": 0.1}))


def test_quadratic_work_is_announced_and_then_refused():
    with warnings.catch_warnings(), pytest.raises(WorkloadWarning, match="takes about"):
        warnings.simplefilter("error", WorkloadWarning)  # which spares the wait
        Ecosystem(pairs({"death": "near(u, K)"}, scale=20_000))
    with pytest.raises(ScenarioError, match="the limit is 2e"):
        Ecosystem(pairs({"death": "near(u, K)"}, scale=200_000))
    with pytest.raises(ScenarioError, match="the limit is 2e"):  # a clump, under a narrow kernel
        Ecosystem(pairs({"death": "near(u, K)"}, 1e8, {"sd": 1e-3}, initial="x < 0.001"))


def test_a_rate_that_neighbours_make_negative_stops_the_run():
    with pytest.raises(RunError, match=r"species.u.birth is negative"):
        simulate(pairs({"birth": "2 - near(u, K)"}, kernel={"sd": 0.001}, cells=[2]))


def test_a_brood_larger_than_the_room_is_born_whole():
    meal = {
        "predator": "u",
        "prey": "u",
        "response": "1e3*u*(t < 1)",
        "efficiency": 900,
        "conversion": "joint",
        "kernel": "K",
    }
    scenario = pairs({}, scale=2, kernel={"sd": 1}, feeding=meal).with_values(
        {"species.v": {}, "initial.v": 0, "species.u.offspring": "v"}
    )
    assert simulate(scenario)["individuals"].values[0, -1].tolist() == [1, 900]


def test_the_live_page_steps_pairs():
    run = LiveRun(Sliders(load("encounters", SMALL)))
    run.predict()
    run.start()
    run.step()
    assert not run.problems and run.moment and run.counts["N"] > 0


def test_pairs_need_space():
    with pytest.raises(ScenarioError, match=r"agents.sensing: belongs to a habitat in space"):
        Scenario(species={"u": {}}, initial={"u": 1}, time={"end": 1}, agents={"sensing": "pairs"})


@pytest.mark.slow
def test_compare_names_local_depletion_as_the_cause():
    scenario = load("encounters", {"time.end": 40, "time.discard": 15, "agents.replicates": 3})
    found = compare(simulate(scenario), solve(scenario))
    assert found.verdict == "differ"
    assert any("depleted round each predator" in line for line in found.explanations)


def test_trials_say_how_far_the_attack_rate_falls_below_mass_action(cli):
    settings = ["--set", "a=10", "--set", "domain.length=[4,4]", "--replicates", "3", "--workers", "1"]
    code, out, _ = cli(
        "trial", "encounters", "--prey", "100", "--predators", "4", "--time", "3", "--replaced", *settings, "--json"
    )
    found = json.loads(out)
    (design,) = found["designs"]
    assert code == 0 and design["searching"] == pytest.approx(4 * 3 * 6.25)
    assert design["well_mixed"] == pytest.approx(design["searching"] / (1 + 0.2 * 6.25))
    attack = design["attack_ratio"] * 6.25
    assert design["eaten"] == pytest.approx(4 * 3 * attack / (1 + 0.2 * attack), rel=2e-3)
    assert f"below mass action, to {100 * design['attack_ratio']:.0f}%" in found["findings"][-1]
