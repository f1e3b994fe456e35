"""The response to periodic forcing."""

import json
from pathlib import Path

import numpy as np
import pytest
from support import single

from bridge import measure_locking, strobe
from continuum import solve
from ecomodel import ScenarioError, load
from ecomodel.forcing import forcing_period
from experiments import read_sweep, sweep
from experiments.sweeps.plan import SweepPlan
from experiments.sweeps.run import run_sweep


@pytest.mark.parametrize(
    ("supply", "period"),
    [
        ("1 + sin(2*pi*t/7)", 7),
        ("sin(pi*t/7)^2", 7),
        ("2 + sin(2*pi*t/4) + cos(2*pi*t/6)", 12),
        ("sin(x - 3*t) > 0.5", 2 * np.pi / 3),
        ("1 + a*sin(t)", 2 * np.pi),
        ("2 + sin(t) + sin(sqrt(2)*t)", None),
        ("t*(1 + sin(t))", None),
        ("1 + sin(t^2)", None),
        (1, None),
    ],
)
def test_the_period_is_read_off_the_formulas(supply, period):
    assert forcing_period(single({"supply": supply}, parameters={"a": 0})) == pytest.approx(period)


@pytest.fixture(scope="module")
def forced():
    """In space: u' = 1 + cos(2πt/5) − u, whose saved times miss the whole periods."""
    scenario = single({"supply": "1 + cos(2*pi*t/5)", "death": 1, "diffusion": 1}, end=190, saves=1111)
    return solve(scenario.with_values({"time.discard": 29, "solver.tolerance": 1e-7}))


def test_a_forced_field_is_sampled_at_its_exact_values(forced):
    found, turning = measure_locking(forced), 2 * np.pi / 5
    assert (found.kind, found.period, found.warnings) == ("locked", 1, ())
    assert found.pulse_interval == pytest.approx(5, 1e-4)
    np.testing.assert_allclose(found.strobe, 1 + 1 / (1 + turning**2), 1e-4)
    np.testing.assert_allclose(found.maxima, 1 + 1 / np.hypot(1, turning), 1e-4)
    quarter = strobe(forced, 0.25)
    np.testing.assert_allclose(quarter["time"], np.arange(31.25, 190, 5))
    np.testing.assert_allclose(quarter["u"], 1 + turning / (1 + turning**2), 1e-4)


def like(result, formula):
    t, x = result["time"], result["x"]
    return measure_locking(result.assign(u=(formula(2 * np.pi * t / 5, x) + 0 * t * x).transpose("time", "x")))


def test_multiples_irregular_runs_and_pulses_of_two_heights(forced):
    assert like(forced, lambda a, x: 3 + np.cos(a) + 0.1 * np.cos(a / 3)).period == 3
    assert like(forced, lambda a, x: 3 + np.cos(a) + np.cos(a / 2) * np.cos(np.pi * x)).period == 2  # not in the mean
    drifting = like(forced, lambda a, x: 3 + np.cos(a) + np.cos(a * 2**0.5))
    assert (drifting.kind, drifting.period) == ("irregular", None) and drifting.coherence == pytest.approx(
        0.5, abs=0.03
    )
    # A pulse of half the height counts as half a pulse.
    halved = like(forced, lambda a, x: 1 + np.sin(a / 2) ** 2 * np.where(np.sin(a / 2) > 0, 1, 0.5))
    assert halved.period == 2 and halved.pulse_interval == pytest.approx(10 / 1.5, 1e-3)
    fading = like(forced, lambda a, x: 3 + np.cos(a) + 0.3 * np.exp(-a / 150) * np.cos(a / 2))
    assert "closing in on a period of 1" in fading.warnings[0]


def test_what_cannot_be_told_is_not(forced):
    scenario = single({"supply": "1 + cos(2*pi*t/5)", "death": 1}, end=12, saves=100)
    assert "time.end" in measure_locking(solve(scenario)).warnings[0]
    coarse = measure_locking(solve(scenario.with_values({"time": {"end": 100, "save_every": 3}})))
    assert coarse.kind == "unclassified" and "time.save_every" in coarse.warnings[0]
    with pytest.raises(ScenarioError, match=r"time\.forcing_period"):
        strobe(solve(single({"death": 1})))


def test_a_chain_hands_over_in_the_phase_that_the_next_run_starts_in():
    scenario = single({"supply": "1 + cos(2*pi*t/5)", "death": "d"}, end=22.5, saves=180, parameters={"d": 1})
    table = sweep(scenario, {"d": [1, 1 + 1e-9]}, chain=True, workers=1)
    assert table["coherence"][0] < 0.99 and (table["coherence"][1:] > 1 - 1e-6).all()


@pytest.mark.slow
def test_the_first_period_doubling_of_case_a():
    long = {"time.end": 6000, "time.discard": 5400, "time.save_every": 1}
    before, after = (measure_locking(solve(load("daphnia", long, f=f))) for f in (0.46, 0.48))
    assert (before.period, after.period) == (1, 2)
    assert before.pulse_interval == pytest.approx(30, 1e-3) and 31 < after.pulse_interval < 60


@pytest.mark.extended
def test_case_b_locks_in_tongues_at_whole_multiples_of_its_own_period(cli):
    periods = [round(1.006 * 27.6 * ratio, 1) for ratio in (1, 1.7, 2, 2.4, 3, 3.4)]  # the tongues lean to the right
    long = ["--set=K=0.7", "--set=time.end=4000+24*T", "--set=time.discard=4000", "--set=time.save_every=1"]
    vary = ["--vary=f=0.3,0.25", f"--vary=T={','.join(map(str, periods))}"]
    assert cli("sweep", "daphnia", *long, *vary, "--chain", "--out=map")[0] == 0
    for ratio, (_, rows) in zip((1, 0, 2, 0, 3, 0), read_sweep("map").groupby("T"), strict=True):
        assert ((rows["period"] == 1) == bool(ratio)).all()
    orbits = json.loads(Path("map/sweep.json").read_text(encoding="utf-8"))["orbits"]
    assert len(orbits) == 24 and "After how many forcing periods" in Path("map/sweep.html").read_text(encoding="utf-8")


def test_the_two_phases_of_one_doubled_cycle_are_no_hysteresis():
    odd = {"time": {"end": 11 * 30, "discard": 2 * 30, "save_every": 1}, "f": 0.8, "domain.cells": 70}
    done = run_sweep(SweepPlan(load("daphnia", odd), {"mu": [0.25, 0.2501, 0.2502]}, chained=True), None, 1, None, None)
    assert done.table["Q"][1] != pytest.approx(done.table["Q"][4], 0.05)
    assert not [point for point in done.summary["hysteresis"] if point["at"]["mu"] > 0.25]


@pytest.mark.slow
def test_hysteresis_is_found_where_two_forced_states_coexist(cli):
    """A forced switch keeps to its lower state on the way up, and to its upper one on the way down."""
    rates = {"supply": "s*(1 + 0.2*sin(2*pi*t/T))", "birth": "u/(1 + u^2)", "death": 0.45}
    Path("switch.toml").write_text(
        single(rates, 0, cells=(1,), parameters={"s": 0, "T": 1}).to_toml(), encoding="utf-8"
    )
    long = ["--set=time={end=300, save_every=0.25}", "--vary=s=0.001,0.03,0.2", "--vary=T=4,5", "--chain", "--json"]
    found = json.loads(cli("sweep", "switch.toml", *long)[1])
    assert {point["at"]["s"] for point in found["hysteresis"]} == {0.001, 0.03}


def test_a_season_needs_no_other_change_to_the_scenario():
    scenario = single({"birth": "2 + cos(2*pi*t/7)", "death": "u"}, "equilibrium").with_values({"time": {"end": 300}})
    result = solve(scenario)
    assert result["u"][0, 0] == pytest.approx(3) and scenario.time.save_every == pytest.approx(7 / 24)
    assert measure_locking(result).pulse_interval == pytest.approx(7, 1e-3)
