import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support import ROOT, assert_mean

from abm import simulate
from bridge import aggregate, fit_trials
from continuum import solve
from ecomodel import Scenario, load
from experiments import feeding_trials, trophic

# Nothing moves or breeds, and so little is eaten that the fields keep their initial shapes.
FROZEN = Scenario(
    seed=1,
    parameters={"a": 1e-9, "h": 0},
    species={"N": {}, "P": {}},
    feeding=[{"predator": "P", "prey": "N", "response": "a*N*(1 - h*N)", "efficiency": 0}],
    domain={"length": ["pi"], "cells": [64]},
    initial={"N": "2 + cos(x)", "P": "1 - 0.5*cos(x)"},
    time={"end": 1, "save_every": 0.125, "discard": 0},
    agents={"scale": 200},
)
BRIEF = {"time.end": 40, "time.discard": 20, "domain.cells": [32]}


@pytest.mark.parametrize("method", ["finite-volume", "spectral"])
def test_the_causes_of_a_departure_for_known_fields(method):
    """cov(N, P) = −¼, so predators meet N* = 7/4; the variance of N among them is ½ − 1/16."""
    wave = np.cos(FROZEN.domain.centres(0))  # at the centres, where the sums of its powers are exact
    start = {"N": 2 + wave, "P": 1 - 0.5 * wave} if method == "finite-volume" else None
    (found,) = aggregate(solve(FROZEN.with_values({"solver.method": method}, h=0.1), start=start))
    local, met = 2 * (1 - 0.2), 1.75 * (1 - 0.175)
    assert [found[key] / 1e-9 for key in ("local", "covariance", "curvature")] == pytest.approx(
        [local, met - local, -0.1 * 7 / 16]
    )
    assert found["g"] == pytest.approx(found["local"] + found["covariance"] + found["curvature"], rel=1e-12)
    in_a_cell = 0 if start else -0.25 * (np.pi / 64) ** 2 / 12 * 0.6e-9  # the covariance times the response's slope
    assert found["windows"][0]["covariance"] == pytest.approx(in_a_cell, rel=1e-3, abs=1e-20)
    halves = aggregate(solve(FROZEN, start=start))[0]["windows"][-2]  # in each, the variance of cos x is ½ − 4/π²
    assert (halves["width"], halves["covariance"] / 1e-9) == pytest.approx(
        (np.pi / 2, -0.5 * (0.5 - 4 / np.pi**2)), rel=1e-3
    )


def test_a_kernel_weakens_the_covariance():
    (found,) = aggregate(solve(FROZEN.with_values({"feeding.0.kernel": {"sd": 0.5}})))
    assert found["covariance"] / 1e-9 == pytest.approx(-0.25 * np.exp(-0.125), rel=1e-3)


def test_consumption_of_individuals_is_counted():
    result = simulate(FROZEN.with_values({"agents.replicates": 40, "species.N.birth": "0.2*P"}, a=0.2))
    runs = aggregate(result)
    assert [run["consumption"] * 200 * np.pi for run in runs] == pytest.approx(
        result.kills.isel(time=-1).values.ravel()
    )
    assert_mean([run["g"] for run in runs], 0.2 * 1.75, but_not=0.2 * 2)
    assert all(run["counted"] for run in runs)


@pytest.mark.slow
def test_with_no_pursuit_mass_action_comes_back(cli):
    brief = [part for key, value in BRIEF.items() for part in ("--set", f"{key}={value}")]
    code, out, _ = cli("trophic", "pursuit", *brief, "--set", "kappa=0", "--workers", 1, "--json")
    found = json.loads(out)
    assert code == 0 and found["continuum"]["best"] == "holling1" and abs(found["continuum"]["m"]) < 0.01
    assert found["fits"][0]["parameters"]["a"] == pytest.approx(1) and found["fits"][0]["exact"]
    assert all(point["Q"] == pytest.approx(point["P0"]) == point["mixed_Q"] for point in found["points"])
    assert any("collinear" in warning for warning in found["warnings"])
    assert len(pd.read_csv("results/pursuit/trophic.csv")) == 10


@pytest.mark.slow
def test_a_two_way_design_finds_interference_that_is_built_in():
    local = BRIEF | {
        "feeding.0.response": "0.6*N/(P^0.5 + 0.3*N)",
        "initial.N": "K",
        "kappa": 0,
        "time.end": 80,
        "time.discard": 60,
    }
    found = trophic(load("pursuit", local), {"P0": [0.1, 0.3, 0.9], "K": [0.5, 1, 3]}, workers=1)
    assert found.rankings["continuum"].best.parameters == pytest.approx({"a": 0.6, "h": 0.5, "m": 0.5}, rel=1e-3)
    assert not any("collinear" in warning for warning in found.warnings)


def test_points_where_the_prey_die_out_are_left_out_aloud():
    found = trophic(load("pursuit", BRIEF, kappa=0), {"P0": [0.2, 0.4, 0.6, 0.8, 3]}, forms=["holling1"], workers=1)
    assert found.rankings["continuum"].observations.count == 4 and "1 point(s)" in found.warnings[0]


@pytest.mark.extended
def test_pursuit_turns_mass_action_into_interference():
    found = trophic(load("pursuit"), {"P0": [0.1, 0.2, 0.35, 0.5, 0.75, 1]}, engine="both", replicates=2)
    for engine, rows in found.points.groupby("engine"):
        assert rows.Q.values[[1, 3, 5]] == pytest.approx([0.1362, 0.210, 0.268], rel=0.02)
        assert (np.diff(rows.Q / rows.predators) < 0).all() and found.rankings[engine].m_interval[0] > 0.3


@pytest.mark.parametrize("replaced", [True, False])
def test_simulated_trials_of_mass_action(replaced):
    busy = {"species.N": {"birth": 3, "death": 2, "supply": 5}, "species.P.death": 4, "feeding.0.efficiency": 1}
    arena = FROZEN.with_values(busy | {"domain": {"length": [2], "cells": [1]}, "agents.scale": 5}, a=2)
    table = feeding_trials(arena, prey=[200], predators=[3], time=1, replaced=replaced, replicates=16)
    means = [200 * 0.6, -200 * np.expm1(-0.6)]
    assert_mean(table.eaten, means[not replaced], but_not=means[replaced])


@pytest.mark.extended
def test_a_handling_pause_comes_back_as_a_handling_time():
    example = runpy.run_path(str(ROOT / "examples" / "handling_pause.py"))
    arena = example["searching"].with_values({"domain": {"length": [1], "cells": [1]}, "agents.scale": 20})
    options = {"prey": [10, 20, 40, 80, 160, 320], "predators": [2], "time": 40, "replaced": True}
    table = feeding_trials(arena, **options, behaviour={"P": example["Handler"]})
    found = fit_trials(table, replaced=True, overdispersed=True, forms=["holling1", "holling2"]).fits[0]
    low, high = found.intervals["h"]
    assert found.form == "holling2" and abs(found.parameters["h"] - 0.5) < high - low < 0.1


def test_from_a_trial_to_a_fit_and_its_page(cli):
    Path("arena.toml").write_text(
        FROZEN.with_values({"domain.cells": [1], "agents.scale": 1}, a=1).to_toml(), encoding="utf-8"
    )
    assert cli("trial", "arena.toml", "--prey", "20,60", "--time", 1, "--depleted", "--replicates", 3)[0] == 0
    table = pd.read_csv("results/arena/trials.csv").assign(site="<b>$x^$</b>")
    table.to_csv("mine.csv")
    code, out, _ = cli("fit", "mine.csv", "--depleted", "--by", "site", "--form", "holling1", "--json")
    (fit,) = json.loads(out)["fits"]
    assert code == 0 and fit["parameters"]["a"] == pytest.approx(-np.log1p(-table.eaten.sum() / table.prey.sum()))
    page = Path("results/mine/fit.html").read_text(encoding="utf-8")
    assert "<b>" not in page and "&lt;b&gt;" in page and "<img" in page
    code, _, err = cli("fit", "mine.csv")
    assert code == 2 and "--replaced or --depleted" in err
