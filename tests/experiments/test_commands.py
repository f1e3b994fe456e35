import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
import xarray as xr
from support import shared

from continuum import solve
from ecomodel import catalogue, load, scenario_of

BRIEF = ["--set", "time.end=4", "--set", "time.discard=2", "--set", "agents.scale=200", "--set", "agents.replicates=3"]
HALF_A_PATCH = ["domain.length=[5]", "domain.cells=[20]"]
OWN_MODEL = """
title = "<script>alert('voles & 𝛌')</script>"
[parameters]
lambda = "2 + 0.2*sin(t)"
κ = 0.3
[species.prey]
birth = "lambda"
death = "prey*(1 + x/4)"
diffusion = 0.2
[species.I]
death = "κ"
jumps = { rate = 1, kernel = { shape = "tophat", sd = 0.3 } }
taxis = [{ toward = "fitness", sensitivity = 0.1 }]
[species.E]
supply = 0.1
death = 0.5
diffusion = 0.1
[[feeding]]
predator = "I"
prey = "prey"
response = "prey/(1 + prey)"
efficiency = 0.8
[[feeding]]
predator = "E"
prey = "I"
response = "I"
efficiency = 0.1
[domain]
length = [4, 3, 2]
cells = [12, 9, 6]
boundary = ["closed", "periodic", "hostile"]
[initial]
prey = "sin(pi*z/2)"
I = 0.5
E = "0.2*sin(pi*z/2)"
[time]
end = 1
[agents]
species = ["prey", "I"]
scale = 50
"""


def test_models_and_new(cli):
    assert [entry["name"] for entry in json.loads(cli("models", "--json")[1])["models"]] == list(catalogue())
    assert cli("new", "pursuit")[0] == 0
    assert load("pursuit.toml") == load("pursuit")
    Path("pursuit.toml").write_text("my work", encoding="utf-8")
    assert cli("new", "pursuit")[0] == 2
    assert Path("pursuit.toml").read_text(encoding="utf-8") == "my work"


def test_solve_stores_what_python_gives(cli):
    code, out, _ = cli("solve", "pursuit", *BRIEF, "--set", "domain.cells=[64]", "--out", "here", "--json")
    assert code == 0 and json.loads(out)["Q"] > 0
    with xr.open_dataset("here/continuum.nc") as stored:
        xr.testing.assert_identical(stored, solve(scenario_of(stored)))
        assert stored.N.dims == ("time", "x") and stored.sizes["x"] == 64
        assert stored.attrs["format_version"] == stored.attrs["seed"] == 1


@pytest.mark.slow
def test_simulate_is_the_same_with_worker_processes(cli):
    for workers in (1, 2):
        assert cli("simulate", "pursuit", *BRIEF, "--out", workers, "--workers", workers)[0] == 0
    with xr.open_dataset("1/agents.nc") as one, xr.open_dataset("2/agents.nc") as two:
        assert one.P.dims == ("replicate", "time", "x")
        xr.testing.assert_identical(one, two)


@pytest.mark.slow
def test_compare_on_a_users_own_model(cli):
    Path("mine.toml").write_text(OWN_MODEL, "utf-16")
    code, out, _ = cli("compare", "mine.toml", "--set", "time.save_every=0.1", "--set", "agents.replicates=3", "--json")
    summary, page = json.loads(out), Path("results/mine/report.html").read_text(encoding="utf-8")
    assert code == 0 and summary == json.loads(Path("results/mine/summary.json").read_text(encoding="utf-8"))
    assert (
        summary["agents"]["Q_interval"][0] < summary["agents"]["Q"] == pytest.approx(summary["continuum"]["Q"], rel=0.3)
    )
    assert "varies in time" in summary["prediction_note"]
    assert "<script" not in page and "&lt;script&gt;" in page and "∂prey/∂t" in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}


def test_own_velocities_are_explained_in_the_report(cli):
    assert cli("compare", "pursuit", *BRIEF, "--set", "agents.velocity=own", "--set", "P0=0.03")[0] == 0
    page = Path("results/pursuit/report.html").read_text(encoding="utf-8")
    assert "--set species.P.pursuit.closure=momentum" in page and "velocity spread" in page


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["compare", "persuit"], "Did you mean 'pursuit'"),
        (["compare", "missing.toml"], "no file"),
        (["compare", "pursuit", "--set", "kappa"], "NAME=VALUE"),
        (["compare", "pursuit", "--set", "agents.scale=1e15"], "agents.scale"),
        (["compare", "pursuit", "--set", "initial.P=-1"], "initial.P"),
        (["compare", "pursuit", "--tolerance", "5"], "tolerance"),
        (["solve", "pursuit-2d", "--set", "domain.cells=[4000,4000]", "--set", "time.save_every=0.001"], "GB"),
        (["solve", "fitness-taxis", "--set", "sigma=0"], "ill posed"),
        (["stability", "pursuit", "--threshold", "P0=2:1"], "LO must be below HI"),
        (["stability", "pursuit", "--set", "P0=3"], "no uniform equilibrium"),
        (["generalized", "pursuit"], "diffusion alone"),
        (["noise", "pursuit", "--workers", "1"], "does not die away"),
        (["converge", "pursuit", "--scales", "10,20"], "three"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(cli, arguments, message):
    code, out, err = cli(*arguments)
    assert (code, out, os.listdir()) == (2, "", [])
    assert message in err


def test_a_failed_run_exits_1_and_keeps_what_was_saved(cli):
    code, _, err = cli("solve", "pursuit", "--set", "r=1 - t/3.2", "--out", "kept")
    assert code == 1 and "species.N" in err and "kept" in err
    with xr.open_dataset("kept/continuum.nc") as partial:
        assert partial.time[-1] == 3 and partial.attrs["status"].startswith("failed")


def test_different_results_are_never_overwritten_unasked(cli):
    same = ["solve", "pursuit", *BRIEF]
    assert [cli(*same, "--out", "a")[0] for _ in range(2)] == [0, 0]
    before = Path("a/continuum.nc").read_bytes()
    assert cli(*same, "--set", "P0=0.2", "--out", "a")[0] == 2
    assert Path("a/continuum.nc").read_bytes() == before
    assert cli(*same, "--set", "P0=0.2", "--out", "a", "--overwrite")[0] == 0
    assert Path("a/continuum.nc").read_bytes() != before
    assert [cli(*same, "--set", f"P0={density}")[0] for density in (0.2, 0.3, 0.2)] == [0, 0, 0]
    assert sorted(os.listdir("results")) == ["pursuit", "pursuit.2"]


def test_overwriting_names_the_files_that_it_leaves_behind(cli):
    same = ["pursuit", *BRIEF, "--out", "a"]
    assert [cli(command, *same)[0] for command in ("stability", "solve")] == [0, 0]
    before = set(os.listdir("a"))
    assert "Warning" not in cli("solve", *same, "--overwrite")[2]
    warning = re.search("Warning: a keeps .*: (.*)", cli("solve", *same, "--set", "P0=0.2", "--overwrite")[2])
    assert set(warning[1].split(", ")) == before - {"continuum.nc", ".ecobridge"}
    assert set(os.listdir("a")) == before


def test_stability_commands(cli):
    diagram = ["--diagram", "phi=0.5:0.9:5", "--diagram", "gamma=0.32:0.5:5"]
    found = json.loads(cli("stability", "turing-hopf", "--threshold", "gamma=0.31:0.5", *diagram, "--json")[1])
    assert (found["equilibrium"]["u"], found["threshold"]["value"]) == pytest.approx((1, 0.340094), rel=1e-5)
    assert found["well_posed"] and found["fastest"]["growth"] > 0 and found["modes"]
    assert {"dispersion.png", "threshold.png", "diagram.png"} <= set(os.listdir("results/turing-hopf"))
    code, out, _ = cli("stability", "fitness-taxis", "--set", "sigma=0", "--json")
    assert code == 0 and json.loads(out)["well_posed"] is False
    given = [
        part
        for value in ("phi=0.6", "gamma=0.33", "psi=1", "p=2", "rho_r=10/3", "rho_d=0.3")
        for part in ("--set", value)
    ]
    assert json.loads(cli("generalized", *given, "--json")[1])["critical_gamma"]["Turing"] == pytest.approx(
        0.340094, rel=1e-5
    )


def test_a_new_parameter_value_compiles_nothing(tmp_path):
    program = """
import os
from continuum import solve
from ecomodel import load
for value in (0.3, 0.7):
    changes = {"time.end": 0.1, "species.v.diffusion": 20*value, "species.v.death": f"{value} + c*v"}
    solve(load("fitness-taxis", changes | {"solver.method": "finite-volume"}, sigma=value))
    print(sorted(name for name in os.listdir(os.environ["ECOBRIDGE_CACHE"]) if name.endswith(".py")))
"""
    environment = os.environ | {"ECOBRIDGE_CACHE": str(tmp_path)}
    first, second = subprocess.run(
        [sys.executable, "-c", program], env=environment, capture_output=True, check=True
    ).stdout.splitlines()
    assert first == second != b"[]"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "smaller"),
    [
        ("pursuit", []),
        (
            "fitness-taxis",
            [*HALF_A_PATCH, "time.end=10", "time.discard=5", "agents.scale=2000", "agents.replicates=14"],
        ),
        ("banded-vegetation", ["domain.length=[15]", "domain.cells=[120]"]),  # one band, which takes as long to settle
    ],
)
def test_the_reference_scenarios_run(cli, name, smaller):
    brief = [f"--set={setting}" for setting in ("agents.replicates=3", *smaller)]
    code, out, _ = cli("compare", shared(f"scenarios/{name}.toml"), *brief, "--json")
    assert code == 0
    assert json.loads(out)["verdict"] == "agree"
