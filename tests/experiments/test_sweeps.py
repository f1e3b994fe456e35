import errno
import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import single

from abm import simulate
from bridge import summarise
from continuum import solve
from ecomodel import AccuracyWarning, Scenario, load
from ecomodel.runtime.results import library_versions
from experiments import read_sweep, sweep
from experiments.storage.keys import run_key
from experiments.sweeps.execution import executors
from experiments.sweeps.execution.handover import next_start

LOGISTIC = single(
    {"birth": "r", "death": "u", "diffusion": "D"},
    "1 + 0.2*cos(pi*x)",
    end=20,
    saves=20,
    parameters={"r": 1, "D": 0.01},
    agents={"scale": 300, "replicates": 2},
).with_values({"time.discard": 15})
BISTABLE = LOGISTIC.with_values(
    {
        "species.u": {"birth": "r + 2*u", "death": "2 + u^2", "supply": 0.05},
        "initial.u": 0.05,
        "time.end": 60,
        "time.discard": 50,
    }
)


@pytest.fixture
def performed(monkeypatch):
    tasks, run_task = [], executors.run_task
    monkeypatch.setattr(executors, "run_task", lambda task: tasks.append(task) or run_task(task))
    return tasks


@pytest.fixture
def mine(cli):
    Path("mine.toml").write_text(LOGISTIC.to_toml(), encoding="utf-8")
    return lambda *arguments: cli("sweep", "mine.toml", "--workers", 1, *arguments)


@pytest.mark.core
def test_rows_are_the_runs_of_solve_and_simulate():
    table = sweep(LOGISTIC, {"r": np.array([1.0, 2.0]), "agents.scale": [100, 200]}, engine="both", workers=1)
    pde, last = table[table.engine == "continuum"], LOGISTIC.with_values({"agents.scale": 200}, r=2)
    assert len(table) == 12 and set(table.status) == {"ok"} and set(table.predicted) == {"stable"}
    assert pde.mean_u.tolist() == pytest.approx([1, 1, 2, 2], rel=1e-5)
    assert pde.predicted_growth.tolist() == pytest.approx([-1, -1, -2, -2])
    assert pde.mean_u.iloc[-1] == summarise(solve(last))["species"]["u"]["mean"]
    assert table.mean_u.iloc[-1] == summarise(simulate(last).isel(replicate=[1]))["species"]["u"]["mean"]
    assert table.mean_u.iloc[-1] != table.mean_u.iloc[-2]


@pytest.mark.slow
def test_the_table_is_the_same_on_any_workers(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"vary": {"r": [0.5, 1], "D": [0.01, -1]}, "engine": "both", "chain": True}
    one = sweep(LOGISTIC, **options, workers=1)
    pd.testing.assert_frame_equal(sweep(LOGISTIC, **options, workers=2), one, check_exact=True)
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        for target, out in ((client, None), (cluster.scheduler_address, tmp_path)):
            pd.testing.assert_frame_equal(sweep(LOGISTIC, **options, client=target, out=out), one, check_exact=True)
    pd.testing.assert_frame_equal(read_sweep(tmp_path), one, check_exact=True)


def test_only_what_is_missing_is_done(mine, performed):
    assert mine("--vary", "r=0.1:0.3:3", "--out", "a")[0] == 0
    table, victim = Path("a/sweep.csv").read_bytes(), performed[1].run.key
    Path(f"a/runs/{victim}.json").unlink()
    assert json.loads(mine("--vary", "r=0.1:0.3:3", "--out", "a", "--json")[1])["computed"] == 1
    assert Path("a/sweep.csv").read_bytes() == table and performed[-1].run.key == victim
    wider = mine("--vary", "r=0.3,0.2,0.1,0.7", "--engine", "both", "--replicates", 1, "--out", "a", "--json")
    assert json.loads(wider[1])["computed"] == 1 + 4
    code, _, err = mine("--vary", "r=5,6", "--out", "a")
    assert code == 2 and "different results" in err and len(read_sweep("a")) == 8


def test_runs_of_another_version_are_reused_with_a_warning(mine, performed, monkeypatch):
    with monkeypatch.context() as earlier:
        earlier.setitem(library_versions(), "ecobridge", "0.0.9")
        assert "come from" not in "".join(mine("--vary", "r=1,2", "--out", "out")[1:])
    message = "2 of these runs come from ecobridge 0.0.9"
    code, out, err = mine("--vary", "r=1,2,3", "--out", "out", "--json")
    assert code == 0 and message in err and json.loads(out)["reused_from_versions"] == {"0.0.9": 2}
    assert message in Path("out/sweep.html").read_text(encoding="utf-8") and len(performed) == 3
    with pytest.warns(AccuracyWarning, match=message):
        sweep(LOGISTIC, {"r": [1, 2, 3]}, out="out", workers=1)


def test_the_pde_is_solved_once_for_all_scales(performed):
    assert sweep(LOGISTIC, {"agents.scale": [10, 20, 30]}, workers=1).run.nunique() == len(performed) == 1


def test_failed_runs_are_rows_with_their_reasons(mine):
    code, out, _ = mine("--vary", "species.u.death=u,=cmd(),-u,0.5 - t/4")
    table = pd.read_csv("results/mine/sweep.csv")
    assert code == 0 and "3 run(s) failed" in out
    assert table.status.tolist() == ["ok", "failed", "failed", "failed"]
    assert table["species.u.death"].tolist() == ["u", "'=cmd()", "'-u", "0.5 - t/4"]
    assert all("species.u.death" in reason for reason in table.reason[1:])
    assert mine("--vary", "species.u.death=-u,-2*u")[0] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--vary", "R=1,2"], "Did you mean 'r'"),
        (["--vary", "agents.skale=1,2"], "Did you mean 'scale'"),
        (["--vary", "r=1:2"], "LO:HI:COUNT"),
        (["--vary", "r=0:2:5:log"], "positive ends"),
        (["--vary", "r=1,1.0"], "twice"),
        (["--vary", "r=1,nan"], "not finite"),
        (["--vary", "r=1:2:1e6", "--vary", "D=1:2:1e9"], "1,000,000,000,000,000 runs"),
        (["--vary", "r=1,3,2", "--chain"], "rise or fall"),
        (["--vary", "r=1,2", "--engine", "agent"], "Did you mean 'agents'"),
        (["--vary", "r=1,2", "--scheduler", "tcp://127.0.0.1:1"], "not both"),
        ([], "say what to vary"),
    ],
)
def test_bad_sweeps_are_refused(mine, arguments, message):
    code, out, err = mine(*arguments)
    assert (code, out, os.listdir()) == (2, "", ["mine.toml"]) and message in err


@pytest.mark.parametrize("pattern", ["runs/*.json", "sweep.json", ".ecobridge/ledger.json"])
@pytest.mark.parametrize(
    ("harm", "message"),
    [(lambda text: text[:-20], "is damaged"), (lambda text: text.replace('n": 1', 'n": 7', 1), "format version 7")],
)
def test_newer_and_damaged_files_are_named_and_left(mine, pattern, harm, message):
    assert mine("--vary", "r=1", "--out", "a")[0] == 0
    path = next(Path("a").glob(pattern))
    path.write_text(damaged := harm(path.read_text(encoding="utf-8")), encoding="utf-8")
    code, _, err = mine("--vary", "r=1", "--out", "a", "--overwrite")
    assert code == 2 and str(path) in err and message in err and path.read_text(encoding="utf-8") == damaged


def test_a_changed_number_is_noticed(mine):
    mine("--vary", "r=1", "--out", "a")
    path = next(Path("a/runs").iterdir())
    path.write_text(path.read_text(encoding="utf-8").replace('"seed": 1', '"seed": 2'), encoding="utf-8")
    assert "checksum" in mine("--vary", "r=1", "--out", "a")[2]


def test_a_full_disk_leaves_earlier_results(mine, monkeypatch, performed):
    mine("--vary", "r=1,2", "--out", "a")
    before, sync = read_sweep("a"), os.fsync

    def full(descriptor):
        if len(performed) > 3:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(descriptor)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", full)
        code, _, err = mine("--vary", "r=1,2,3,4", "--out", "a")
    assert code == 1 and "No space left" in err and not list(Path("a").rglob("*.part"))
    pd.testing.assert_frame_equal(read_sweep("a"), before)
    assert json.loads(mine("--vary", "r=1,2,3,4", "--out", "a", "--json")[1])["computed"] == 1


def test_a_chain_finds_hysteresis_between_the_folds(tmp_path):
    """u' = 0.05 + (r − 2)u + 2u² − u³ has three roots at r = 1.2, and one at the others."""
    table = sweep(BISTABLE, {"r": [0.6, 1.2, 1.8]}, chain=True, out=tmp_path)
    roots = [np.sort([u.real for u in np.roots([-1, 2, r - 2, 0.05]) if not u.imag]) for r in table.r]
    branches = [found[0 if way == "up" else -1] for found, way in zip(roots, table.direction, strict=True)]
    assert table.mean_u.tolist() == pytest.approx(branches, rel=1e-4)
    assert [
        point["at"] for point in json.loads((tmp_path / "sweep.json").read_text(encoding="utf-8"))["hysteresis"]
    ] == [{"r": 1.2}]


def test_a_chain_that_is_cut_off_goes_on_from_its_stored_state(tmp_path, performed):
    brief = load("pursuit", {"time.end": 3, "time.discard": 1, "agents.scale": 100, "agents.velocity": "own"})
    options = {"vary": {"P0": [0.2, 0.4]}, "engine": "both", "replicates": 1, "chain": True, "workers": 1}
    whole = sweep(brief, **options, out=tmp_path)
    assert whole.mean_P.tolist() == pytest.approx(whole.P0.tolist(), abs=0.5 / (100 * np.pi))
    for key in whole.run[whole.direction == "down"]:
        (tmp_path / "runs" / f"{key}.json").unlink()
    pd.testing.assert_frame_equal(sweep(brief, **options, out=tmp_path), whole, check_exact=True)
    assert len(performed) == 8 + 4


@pytest.mark.parametrize("engine", ["continuum", "agents"])
def test_a_chain_along_nothing_is_one_long_run(engine):
    """So velocities are handed over too: from rest, the wave would be at another phase."""
    brief = {"time": {"end": 5, "save_every": 0.5, "discard": 4.9}, "agents.scale": 2e4, "parameters.idle": 0}
    table = sweep(load("pursuit", brief), {"idle": [0, 1]}, engine=engine, replicates=1, chain=True)
    long = solve(load("pursuit", brief | {"time.end": 20})).sel(time=[5, 10, 15, 20])
    # Counting noise moves a mode by 1/√N of the density, which is 0.004 here.
    assert table.sd_P.tolist() == pytest.approx(long.P.std("x").values, abs=1e-3 if engine == "continuum" else 0.016)


def test_a_flat_state_is_disturbed_so_that_it_can_leave():
    line = {"domain.length": [13], "domain.cells": [32], "time": {"end": 300, "save_every": 10, "discard": 200}}
    table = sweep(load("turing-hopf", line), {"gamma": [0.5, 0.33]}, chain=True)
    assert table.pattern.tolist() == ["uniform", "stationary", "stationary", "uniform"]
    assert table.start.tolist() == ["initial", "previous, disturbed", "previous", "previous"]


@settings(max_examples=15)
@given(st.floats(0.1, 5), st.floats(0.1, 1), st.integers(0, 100))
def test_a_total_that_two_species_trade_is_rescaled(total, efficiency, seed):
    scenario = Scenario(
        species={"S": {}, "I": {}, "C": {}},
        feeding=[{"predator": "I", "prey": "S", "response": "S", "efficiency": efficiency}],
        initial={"S": total, "I": 0.5, "C": 2 * total},
        domain={"length": [1], "cells": [8]},
        time={"end": 1},
    )
    before = dict(zip("SIC", np.random.default_rng(seed).uniform(0.1, 2, (3, 8)), strict=True))
    after = next_start({"densities": before, "velocities": {}, "individuals": {}}, scenario)[0]["densities"]
    assert (efficiency * after["S"] + after["I"]).mean() == pytest.approx(efficiency * total + 0.5)
    assert after["C"] == pytest.approx(before["C"] / before["C"].mean() * 2 * total)


def test_keys_follow_what_decides_a_run():
    def key(changes, replicate=0):
        return run_key(LOGISTIC.with_values(changes).to_dict(), replicate)

    assert key({}) == key({"r": 1.0, "title": "new", "agents.replicates": 9})
    assert (
        len({key({}), key({}, 1), key({}, None), key({"seed": 2}), key({"r": 1 + 1e-15}), key({"agents.dt": 1})}) == 6
    )


def test_maps_and_a_parameter_named_like_a_column(cli):
    Path("q.toml").write_text(
        LOGISTIC.with_values({"parameters.Q": 1, "species.u.birth": "Q"}).to_toml(), encoding="utf-8"
    )
    varied = ["--vary", "Q=0.1:10:3:log", "--vary", "domain.boundary=closed,periodic"]
    assert cli("sweep", "q.toml", *varied, "--workers", 1)[0] == 0
    assert read_sweep("results/q")["parameters.Q"].tolist() == [0.1, 0.1, 1, 1, 10, 10]
    assert Path("results/q/sweep.html").read_text(encoding="utf-8").count("<img") == 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::ecomodel.AccuracyWarning")
def test_prey_survive_a_predator_density_of_one_and_a_half_only_in_a_chain():
    table = sweep(load("pursuit"), {"P0": np.linspace(1, 1.5, 6)}, chain=True)
    assert table.mean_N[table.P0 == 1.5].tolist() == pytest.approx([0.42, 0.42], rel=0.03)
    assert sweep(load("pursuit"), {"P0": [1.5]}).mean_N[0] < 1e-6


@pytest.mark.extended
def test_the_map_of_turing_hopf(cli):
    longer = ["--set", "time.end=800", "--set", "time.discard=700"]
    assert cli("sweep", "turing-hopf", "--vary", "phi=0.6,0.8", "--vary", "gamma=0.33,0.44,0.47", *longer)[0] == 0
    found = read_sweep("results/turing-hopf").set_index(["phi", "gamma"]).pattern
    assert [found[0.6, 0.33], found[0.6, 0.47]] == ["cold spots", "uniform"]
    assert [found[0.8, 0.44], found[0.8, 0.47]] == ["stripes", "uniformly oscillating"]


def test_a_slow_return_from_near_extinction_is_no_hysteresis(tmp_path):
    dying = LOGISTIC.with_values({"species.u.death": "u + 1", "time.end": 100, "time.discard": 90})
    table = sweep(dying, {"r": [0.1, 1.3, 1.6]}, chain=True, out=tmp_path)
    assert table.mean_u.tolist() == pytest.approx([0, 0.3, 0.6, 0.6, 0.3, 0], abs=1e-4)
    assert not json.loads((tmp_path / "sweep.json").read_text(encoding="utf-8"))["hysteresis"]


def test_seeds_by_range_and_a_parameter_called_direction(mine):
    assert mine("--set", "parameters.direction=1", "--vary", "direction=-1,1", "--vary", "seed=1:1:1")[0] == 0
    assert read_sweep("results/mine")["parameters.direction"].tolist() == [-1, 1]
    assert (
        "no effect after" in mine("--set", "parameters.u0=1", "--set", "initial.u=u0", "--vary", "u0=1,2", "--chain")[1]
    )
