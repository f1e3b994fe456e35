import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, single

from ecomodel import ScenarioError, load
from experiments import converge, measure_dispersion, noise_spectra

WIDEN = 3  # a 95% interval, this many times as wide, is missed by chance less than once in ten thousand times


def covers(estimate, value, widen=WIDEN):
    return abs(value - estimate.value) <= widen * np.ptp(estimate.interval) / 2


def test_independent_walkers_leave_only_sampling_noise():
    found = converge(
        single({"diffusion": 0.1}, "1 + 0.5*cos(pi*x)", cells=[32], agents={"scale": 2000, "replicates": 16})
    )
    assert covers(found.fit, -0.5) and not covers(found.fit, -1)
    assert found.diagnosis == "sampling_noise"
    assert found.individuals_needed == pytest.approx(2000 * (found.rungs[1].error.value / 0.05) ** 2, rel=0.1)


@pytest.mark.slow
def test_self_crowding_is_a_finite_population_bias():
    """In one cell, logistic growth with N individuals has a mean of 1 − 1/N to first order."""
    scenario = single({"birth": 1, "death": "u"}, cells=[1], end=10, agents={"scale": 10, "replicates": 200, "dt": 0.1})
    parts = converge(scenario, scales=[10, 40, 160], horizon=10).parts
    assert covers(parts["finite_population"], 0.1) and parts["finite_population"].interval[0] > 0.02


@pytest.mark.slow
def test_a_long_step_is_found_and_sized():
    """With one cell and no feedback, the step is the only source of a lasting error."""
    scenario = single({"birth": "2*t^2"}, cells=[1], end=1.5, agents={"scale": 1e4, "dt": 0.075})
    found = converge(scenario, horizon=1.5)
    assert covers(found.parts["time_step"], found.floor.value, 2 * WIDEN) and found.parts["time_step"].interval[0] > 0
    assert found.diagnosis != "closure"


@pytest.mark.filterwarnings("ignore::ecomodel.AccuracyWarning")
def test_a_coarse_grid_shows_as_sensing_width_and_grid_error():
    changes = {"domain.cells": [10], "initial.N": "0.5 + 0.3*cos(2*x)", "agents.scale": 3e4}
    found = converge(load("pursuit", changes), horizon=6, scales=[1e4, 4e4, 16e4])
    assert found.diagnosis in ("sensing_width", "grid")
    assert found.parts["remainder"].value < found.floor.value / 2


@pytest.mark.parametrize(
    ("name", "horizon"),
    [pytest.param("pursuit", 5, marks=pytest.mark.slow), pytest.param("fitness-taxis", 1, marks=pytest.mark.extended)],
)
def test_the_slope_is_a_half(name, horizon):
    found = converge(load(name), horizon=horizon)
    assert covers(found.fit, -0.5) and np.ptp(found.slope_interval) <= 0.2
    assert found.diagnosis == "sampling_noise"


@pytest.mark.extended
def test_own_velocities_are_a_closure_gap(cli):
    found = json.loads(cli("converge", "pursuit", "--set", "agents.velocity=own", "--json")[1])
    assert found["diagnosis"] == "closure"
    assert "closure gap" in Path("results/pursuit/converge.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("velocity", "right", "wrong"), [("field", 0.020868 + 0.231066j, 0.01149), ("own", 0.01149 + 0.23236j, 0.020868)]
)
def test_measured_dispersion_of_pursuit(velocity, right, wrong):
    scenario = load("pursuit", {"agents.velocity": velocity}, P0=0.2)
    (wave,) = measure_dispersion(scenario, [1], individuals=125_000, amplitude=0.1).waves
    assert wave.predicted == pytest.approx(right, abs=1e-5)
    assert covers(wave.growth, right.real) and covers(wave.frequency, right.imag) and not covers(wave.growth, wrong)


@pytest.mark.extended
def test_measured_dispersion_of_a_turing_mode():
    (wave,) = measure_dispersion(
        load("prey-taxis-hyperbolic-ratio"), [2.3608], individuals=100_000, amplitude=0.1
    ).waves
    assert covers(wave.growth, 0.43845) and not covers(wave.growth, 0.43845 / 2)


def test_measured_dispersion_with_a_flow(cli):
    flowing = single(
        {"supply": 1, "death": 1, "diffusion": 0.2, "drift": [2]}, boundary="periodic", agents={"scale": 1}
    )
    Path("flow.toml").write_text(flowing.to_toml(), encoding="utf-8")
    found = json.loads(
        cli(
            "dispersion", "flow.toml", "--k", 1.5, "--individuals", 20000, "--amplitude", 0.5, "--workers", 1, "--json"
        )[1]
    )
    for key, exact in (("growth", -1.45), ("frequency", 3)):
        half = np.ptp(found["waves"][0][f"{key}_interval"]) / 2
        assert abs(found["waves"][0][key] - exact) < WIDEN * half < 0.2 * abs(exact)


@pytest.mark.extended
def test_the_noise_spectrum_just_on_the_stable_side_of_turing():
    """Closer to the threshold, it takes over 100,000 individuals for their fluctuations to stay linear."""
    line = {"domain.length": [6.4], "domain.cells": [16], "time": {"end": 600, "save_every": 1, "discard": 60}}
    found = noise_spectra(load("turing-hopf", line | {"agents.scale": 8000, "agents.replicates": 16}, gamma=0.355)).of(
        "u"
    )
    ratios = found["measured"] / found["predicted"]
    halves = np.ptp(found["measured_interval"], axis=1) / 2 / found["predicted"]
    assert found["peak"]["k"] == pytest.approx(0.98, abs=0.01)
    assert abs(ratios[0] - 1) < WIDEN * halves[0] < 0.5


@pytest.mark.parametrize("dt", [None, 0.05, 0.034, 0.1])
def test_a_ladder_with_few_replicates_and_steps_as_long_as_a_save(dt):
    scenario = single({"supply": 1, "death": 1}, 0, agents={"scale": 400, "replicates": 3, "dt": dt})
    found = converge(scenario, horizon=1)
    assert found.diagnosis == "sampling_noise"
    assert found.rungs[1].individuals == pytest.approx(400 / np.e, rel=0.03)  # the mean of 1 − exp(−t)


def test_a_handful_of_individuals_is_no_closure_gap():
    scenario = single({"birth": 1, "death": "u"}, cells=[1], end=40, agents={"scale": 1})
    assert converge(scenario, scales=[1, 2, 3], horizon=40).diagnosis != "closure"


def test_an_empty_habitat_has_no_ladder():
    with pytest.raises(ScenarioError, match="never any u"):
        converge(single({"diffusion": 1}, 0, agents={"scale": 100}))


@pytest.mark.extended
def test_the_headline_names_what_sets_the_floor_and_its_remedy_helps(cli):
    settings = ("agents.scale=2000", "domain.cells=[50]", "agents.replicates=4", "time.end=5")
    command = ["converge", ROOT / "tests/faults/two-way-walkers.toml", *(f"--set={one}" for one in settings)]
    command += ["--workers", 1, "--json"]
    found = json.loads(cli(*command)[1])
    assert found["individuals_needed"] is None and found["diagnosis"] == "sensing_width"
    assert "sense each other" in found["headline"] and "sampling noise" not in found["headline"]
    mended = json.loads(cli(*command, *shlex.split(found["headline"].partition(" use ")[2]))[1])
    assert mended["parts"]["sensing_width"] + mended["parts"]["grid"] < 0.025 and mended["floor"] < found["floor"]


@pytest.mark.extended
def test_a_floor_set_by_the_time_step_comes_with_a_step_that_removes_it():
    scenario = single({"birth": "2*t^2"}, cells=[1], end=1.5, agents={"scale": 1e4, "dt": 0.15})
    found = converge(scenario, horizon=1.5, tolerance=0.003)
    assert found.diagnosis == "time_step" and "--set agents.dt=" in found.headline
    assert converge(scenario.with_values(found.remedy), horizon=1.5).floor.value < found.floor.interval[0]
