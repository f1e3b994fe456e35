"""Calibration on individuals that are drawn here, by exact rules that share no code with either engine."""

import json
import tomllib

import numpy as np
import pandas as pd
import pytest
from support import assert_mean, single

from bridge import calibrate, from_table, rank_scenarios
from bridge.calibration import estimation
from continuum import solve
from ecomodel import ScenarioError, load
from experiments import compare_data

RING = single(
    {"diffusion": "D", "drift": ["v"], "birth": "b", "death": "m"},
    "1 + 0.8*cos(pi*x/5)",
    length=[10],
    cells=[32],
    boundary="periodic",
    end=6,
    parameters={"D": 0.2, "v": 0, "b": 0, "m": 0, "unused": 1},
    agents={"scale": 400},
)


def walkers(seed=0, number=4000, runs=4, diffusion=0.2, drift=0.0, death=0.0, times=range(7), seen=1.0):
    """Brownian walkers on the ring. Each is found with the chance `seen`, anew in every census."""
    rng, tables = np.random.default_rng(seed), []
    for run in range(runs):
        x, now = rng.uniform(0, 10, 2 * number), 0
        x = x[2 * rng.random(len(x)) < 1 + 0.8 * np.cos(np.pi * x / 5)]
        for t in times:
            x = x[rng.random(len(x)) < np.exp(-death * (t - now))]
            x, now = (x + rng.normal(drift * (t - now), np.sqrt(2 * diffusion * (t - now)), len(x))) % 10, t
            tables.append(pd.DataFrame({"run": run, "time": t, "x": x[rng.random(len(x)) < seen]}))
    return pd.concat(tables, ignore_index=True)


def assert_recovers(found, **truth):
    """Each value is within two half-widths (over four standard errors), and those are narrow enough to tell."""
    for name, value in truth.items():
        half = np.ptp(found.parameters_interval[name]) / 2
        assert abs(found.parameters[name] - value) < 2 * half < 0.6 * abs(value), found


def test_diffusion_drift_and_death_are_recovered_from_uneven_times():
    table = walkers(drift=-0.5, death=0.1, times=[0, 0.5, 1, 2, 2.5, 4, 5, 6], runs=8)
    found = calibrate(RING.with_values(D=2, v=0.1, m=0.5), table, "D,v,m")
    assert_recovers(found, D=0.2, v=-0.5, m=0.1)
    assert found.verdict == "agree" and found.design["held_out"] == "replicates"
    assert found.scenario.parameters["v"] == found.parameters["v"]


@pytest.mark.slow
def test_errors_of_sampling_bias_least_squares_but_not_the_estimate(monkeypatch):
    rough, first_stage = [], estimation._least_squares

    def noting(free, residuals):
        rough.append(free.values(x := first_stage(free, residuals))[0])
        return x

    monkeypatch.setattr(estimation, "_least_squares", noting)
    tables = (walkers(seed, 10_000, 2, times=np.arange(21) / 4, seen=0.04) for seed in range(24))
    found = [calibrate(RING, table, "D", hold_out=0).parameters["D"] for table in tables]
    assert_mean(found, 0.2, but_not=np.mean(rough))


@pytest.mark.parametrize("runs", [1, 4])
def test_no_diffusion_fits_individuals_that_drift(runs):
    still = RING.with_values({"species.u.drift": None, "parameters.v": None})
    first, second = rank_scenarios(
        {"still": still, "drifting": RING}, walkers(drift=0.5, runs=runs, number=10_000), "D,v"
    )
    assert (first.name, first.calibration.verdict, second.calibration.verdict) == ("drifting", "agree", "differ")
    print(second.calibration.headline)
    assert second.calibration.headline.startswith("No values of D make this PDE fit") and not second.tied
    assert "a drift along x" in second.calibration.notes[0]


def test_what_the_data_cannot_identify_is_said():
    found = calibrate(RING.with_values(b=0.3, m=0.3), walkers(death=0.1, runs=8), "b,m,unused,D")
    assert found.confounded == [["b", "m"]]
    assert found.to_dict()["identified"] == {"b": False, "m": False, "unused": False, "D": True}
    assert found.parameters["m"] - found.parameters["b"] == pytest.approx(0.1, abs=0.005)  # The sd is 0.001.
    assert found.parameters_interval["b"] == (0, np.inf) and "say nothing of unused" in " ".join(found.notes)


def test_counts_in_wide_quadrats_are_fitted_on_a_finer_grid():
    table = walkers(drift=0.5, number=20_000, runs=8)
    counts = table.assign(x=(table.x // 2 + 0.5) * 2).value_counts().reset_index()
    scenario = RING.with_values({"domain.cells": [40], "agents.scale": 2000}, v=0.2)
    assert_recovers(calibrate(scenario, counts, "D,v"), D=0.2, v=0.5)
    assert compare_data(scenario.with_values(v=0.5), from_table(counts, scenario)).verdict == "agree"
    coarse = calibrate(scenario.with_values({"domain.cells": [5]}), counts, "D,v")
    assert "The PDE's grid shifts the estimate" in coarse.warnings[0]


def test_an_unobserved_species_is_solved_for():
    """The walkers die at the rate of a poison that fades as exp(−t/2), so a share exp(−2m·(1 − exp(−t/2))) is left."""
    table = walkers(runs=8)
    table = table[np.random.default_rng(1).random(len(table)) < np.exp(-0.6 * (1 - np.exp(-table.time / 2)))]
    more = {"species.poison.death": "fading", "initial.poison": 1, "parameters.fading": 0.2, "agents.species": ["u"]}
    found = calibrate(RING.with_values(more | {"species.u.death": "m*poison"}, m=0.1), table, "m,fading")
    assert_recovers(found, m=0.3, fading=0.5)
    assert "The data lack poison" in found.warnings[0]


def test_the_lasting_noise_of_individuals_that_hardly_move_is_no_misfit():
    shares = []
    table = walkers(number=150, runs=1, diffusion=0, times=range(20))
    found = calibrate(RING.with_values({"agents.scale": 15}), table, "D", progress=shares.append)
    assert found.verdict == "agree" and found.parameters_interval["D"][0] == 0 and found.estimates["D"].on_bound
    assert shares == sorted(shares) and 0 < shares[0] < 0.1 and shares[-1] == 1


@pytest.mark.slow
def test_a_pond_with_a_hostile_shore_in_true_coordinates():
    """Walkers are tested against the shore at every small step, and for having touched it in between."""
    pond = {"domain.origin": [5e5, 7e6], "domain.inside": "abs(x - 500005) < 4", "domain.shore": "hostile"}
    scenario = single({"diffusion": "D"}, length=[10, 4], cells=[40, 4], boundary="closed", parameters={"D": 1})
    rng, tables = np.random.default_rng(0), []
    for run in range(8):
        x = rng.uniform(-4, 4, 20_000)
        for step in range(31):
            if step % 5 == 0:
                tables.append(
                    pd.DataFrame({"run": run, "t": step / 5, "x": 500005 + x, "y": 7e6 + 4 * rng.random(len(x))})
                )
            moved = x + rng.normal(0, np.sqrt(2 * 0.3 / 5), len(x))
            x = moved[rng.random(len(x)) > np.exp(-(4 - abs(x)) * np.maximum(4 - abs(moved), 0) * 5 / 0.3)]
    found = calibrate(scenario.with_values(pond), pd.concat(tables), "D")
    assert_recovers(found, D=0.3)
    assert found.verdict == "agree"


@pytest.mark.slow
@pytest.mark.parametrize("cells", [[4], [4, 4]])
def test_a_single_census_has_a_report(cli, tmp_path, cells):
    (tmp_path / "plot.toml").write_text(single(length=[1] * len(cells), cells=cells).to_toml(), "utf-8")
    pd.DataFrame(np.random.default_rng(0).random((50, 2)), columns=["x", "y"]).to_csv("plot.csv", index=False)
    code, out, _ = cli("compare", "plot.toml", "--data", "plot.csv", "--column", "time=0")
    assert code == 0 and "Took one census, at t = 0, in 1 replicate(s), with 50 u" in out


@pytest.mark.parametrize(
    ("changes", "free", "message"),
    [
        ({}, "d", "no parameter 'd'. Did you mean 'D'"),
        ({}, "species.u.diffusion", "holds no number"),
        ({"D": "0.1 + x"}, "D", "varies in time or place"),
        ({"parameters.L": 10, "domain.length": ["L"]}, "L", "sets the habitat"),
        ({"domain.cells": [48]}, "D", r"domain.cells=\[32\]"),
        ({"species.u.birth": "b*(0.1 - u)", "b": 1}, "b", "cannot be run from the data"),
    ],
)
def test_bad_requests_are_explained(changes, free, message):
    with pytest.raises(ScenarioError, match=message):
        calibrate(RING.with_values(changes), from_table(walkers(runs=1, number=200), RING), free)


@pytest.mark.slow
def test_the_commands_take_a_table(cli, tmp_path):
    walkers(drift=0.5, times=[2, 3, 3.5, 5, 6, 7]).rename(columns={"x": "km"}).to_csv("walkers.csv", index=False)
    (tmp_path / "ring.toml").write_text(RING.with_values({"species.u.diffusion": 1}).to_toml(), "utf-8")
    data = ("--data", "walkers.csv", "--column", "x=km", "--select", "time=0:6", "--json")
    code, out, _ = cli("calibrate", "ring.toml", *data, "--free", "species.u.diffusion,v", "--out", "fit")
    found = json.loads(out)
    assert code == 0 and found["verdict"] == "agree" and found["data"]["times"] == [2, 3, 3.5, 5, 6]
    written = tomllib.loads((tmp_path / "fit" / "calibrated.toml").read_text("utf-8"))
    assert written["species"]["u"]["diffusion"] == found["parameters"]["species.u.diffusion"]
    assert (tmp_path / "fit" / "calibration.html").read_text("utf-8").count("<img") == 2
    for scenario, verdict in (("fit/calibrated.toml", "agree"), ("ring.toml", "differ")):
        assert json.loads(cli("compare", scenario, *data, "--tolerance", 0.1)[1])["verdict"] == verdict
    assert (
        cli("compare", "ring.toml", "--column", "x=km")[0]
        == cli("compare", "ring.toml", *data, "--until-decided")[0]
        == 2
    )


@pytest.mark.slow
def test_the_commands_take_a_stored_run(cli):
    small = ("pursuit", "--set", "time.end=10", "--set", "time.discard=5", "--set", "domain.cells=[32]")
    direct = json.loads(
        cli("compare", *small, "--set", "agents.replicates=3", "--out", "run", "--json", "--workers", 1)[1]
    )
    again = json.loads(cli("compare", *small, "--set", "time.end=99", "--data", "run/agents.nc", "--json")[1])
    assert again["differences"] == direct["differences"]
    code, out, _ = cli("calibrate", *small, "--set", "a=2", "--data", "run/agents.nc", "--free", "a", "--json")
    assert code == 0 and json.loads(out)["parameters"]["a"] == pytest.approx(1, rel=0.05)
    code, _, err = cli("calibrate", *small, "--data", "run/continuum.nc", "--free", "a")
    assert code == 2 and "needs individuals" in err


def test_a_comparison_leaves_out_the_species_that_a_table_lacks():
    scenario = load("pursuit", {"domain.cells": [16], "kappa": 0, "agents.scale": 20_000})
    x = np.random.default_rng(0).uniform(0, np.pi, 12 * 31416)
    table = pd.DataFrame({"run": np.repeat(range(3), len(x) // 3), "time": np.resize(range(4), len(x)), "x": x})
    found = compare_data(scenario, table)
    assert found.verdict == "agree" and {row.subject for row in found.differences} == {"P"}
    assert found.continuum["species"]["P"]["mean"] == pytest.approx(float(solve(scenario).P.mean()))
