"""The studies and the live page, with runs and with the kinetic closure of pursuit."""

import json

import pytest

from abm import simulate
from bridge import compare, summarise
from continuum import solve
from ecomodel import load
from experiments import converge, measure_dispersion, sweep
from experiments.storage.keys import run_key
from experiments.viewer.live import LiveRun
from experiments.viewer.sliders import Sliders

CLOSURE = "species.P.pursuit.closure"
KINETIC = {"agents.velocity": "own", CLOSURE: "kinetic"}
SMALL = {"domain.cells": [32], "time.end": 20, "time.discard": 10, "agents.replicates": 3, "solver.grid_check": False}
FLAGS = [word for key, value in (KINETIC | {"agents.alignment": 1}).items() for word in ("--set", f"{key}={value}")]


def test_only_the_kinetic_closure_has_the_alignment_in_its_key():
    def keys(closure, key, values):
        return {run_key(load("pursuit", KINETIC | {CLOSURE: closure, key: one}).to_dict(), None) for one in values}

    assert len(keys("kinetic", "agents.alignment", [0, 1, 20])) == 3
    assert len(keys("kinetic", "agents.alignment", [None, 0, 0.0])) == 1
    assert len(keys("kinetic", "agents.scale", [10, 20])) == 1
    assert len(keys("momentum", "agents.alignment", [0, 1, 20])) == 1


def test_a_sweep_solves_again_for_each_alignment():
    scenario = load("pursuit", SMALL | {"agents.velocity": "own"})
    table = sweep(scenario, {CLOSURE: ["momentum", "kinetic"], "agents.alignment": [0, 5]}, workers=1)
    assert table.groupby(CLOSURE)["Q"].nunique().to_dict() == {"momentum": 1, "kinetic": 2}


def test_a_chain_hands_on_the_velocities():
    scenario = load("pursuit", KINETIC | SMALL | {"agents.alignment": 1})
    chained = sweep(scenario, {"dv": [1, 2]}, chain=True, workers=1)  # which the kinetic closure does not read
    unbroken = summarise(solve(scenario.with_values({"time.end": 40, "time.discard": 30})))
    assert chained["Q"][1] == pytest.approx(unbroken["Q"], rel=1e-4)
    regridded = sweep(scenario, {"solver.velocities": [33, 65]}, chain=True, workers=1)
    assert "other classes of velocity" in regridded["reason"][1]


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("pursuit", KINETIC),
        ("area-restricted-search", {}),
        ("area-restricted-search", {"species.P.runs.closure": "kinetic"}),
    ],
)
def test_the_live_page_runs_both_engines(name, changes):
    run = LiveRun(Sliders(load(name, changes)))
    run.predict()
    run.start()
    run.step()
    assert set(run.moment.densities) == {"continuum", "agents"} and set(run.problems) <= {"theory"}


@pytest.mark.parametrize("command", [["persistence"], ["noise"], ["correlations", "--theory-only"]])
def test_other_analyses_refuse_it_by_name(cli, command):
    code, _, message = cli(*command, "pursuit", *FLAGS)
    assert code == 2 and "does not cover the kinetic closure" in message


def test_stability_has_the_threshold_of_the_momentum_closure_with_no_viscosity(cli):
    found = [
        json.loads(cli("stability", "pursuit", *flags, "--threshold", "P0=0.01:0.5", "--k", 1, "--json")[1])
        for flags in (FLAGS, ["--set", f"{CLOSURE}=momentum", "--set", "dv=0"], [])
    ]
    kinetic, momentum, paper = (one["threshold"]["value"] for one in found)
    assert kinetic == pytest.approx(momentum) and kinetic > 1.5 * paper


@pytest.mark.slow
def test_individuals_show_its_growth_rate_and_not_the_papers():
    scenario = load("pursuit", KINETIC | {"agents.replicates": 6})
    (wave,) = measure_dispersion(scenario, [2.0], individuals=50_000).waves
    paper = measure_dispersion(scenario.with_values({CLOSURE: "linear"}), [2.0], individuals=100).waves[0].pde
    assert wave.predicted == wave.pde and wave.covers(wave.pde + wave.method_bias) and not wave.covers(paper)


@pytest.mark.slow
def test_compare_advises_the_closure_and_then_agrees():
    settings = {"domain.cells": [48], "time.end": 160, "time.discard": 80, "agents.alignment": 0.3}
    scenario = load("pursuit", KINETIC | settings | {"agents.replicates": 6})
    individuals = simulate(scenario)
    wrong = compare(individuals, solve(scenario.with_values({CLOSURE: "momentum"})))
    assert wrong.verdict == "differ" and f"--set {CLOSURE}=kinetic" in " ".join(wrong.explanations)
    assert compare(individuals, solve(scenario)).verdict == "agree"


@pytest.mark.extended
@pytest.mark.parametrize(
    ("alignment", "wrong"), [(0, {CLOSURE: "momentum"}), (1, {CLOSURE: "momentum"}), (20, {CLOSURE: "linear"})]
)
def test_pursuers_follow_it_at_any_alignment(alignment, wrong):
    scenario = load("pursuit", KINETIC | {"agents.alignment": alignment})
    individuals = simulate(scenario)
    assert compare(individuals, solve(scenario)).verdict == "agree"
    assert compare(individuals, solve(scenario.with_values(wrong))).verdict == "differ"
    assert converge(scenario).diagnosis == "sampling_noise"
