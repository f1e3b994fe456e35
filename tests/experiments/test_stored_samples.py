"""What each released format version stored must still open. The samples never change."""

import json
import shutil

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import ROOT

from abm import simulate
from bridge import compare, summarise
from continuum import solve
from ecomodel import load, scenario_of
from ecomodel.runtime.results import FORMAT_VERSION
from experiments import CheckpointFolder, read_sweep, sweep


@pytest.fixture(params=range(1, FORMAT_VERSION + 1))
def stored(request, tmp_path):
    return shutil.copytree(ROOT / "tests" / "stored" / str(request.param), tmp_path / "stored")


def test_results(stored):
    summary = json.loads((stored / "compare/summary.json").read_text(encoding="utf-8"))
    with (
        xr.open_dataset(stored / "compare/agents.nc") as agents,
        xr.open_dataset(stored / "compare/continuum.nc") as pde,
    ):
        assert scenario_of(agents) == scenario_of(pde) == load(stored / "scenario.toml")
        found = compare(agents, pde)
    assert (found.agents["Q"], found.continuum["Q"]) == pytest.approx(
        (summary["agents"]["Q"], summary["continuum"]["Q"])
    )


def test_a_sweep_is_read_reused_and_continued(stored):
    folder, written = stored / "sweep", pd.read_csv(stored / "sweep/sweep.csv")
    assert read_sweep(folder).Q.tolist() == pytest.approx(written.Q.tolist(), rel=1e-12)
    (folder / "runs" / f"{written.run[3]}.json").unlink()  # the last of the PDE's chain
    kept = {path: path.stat().st_mtime_ns for path in folder.glob("runs/*.json")}
    options = {"engine": "both", "replicates": 1, "chain": True, "workers": 1}
    again = sweep(load(stored / "scenario.toml"), {"P0": [0.2, 0.4]}, **options, out=folder)
    assert again.run.tolist() == written.run.tolist()
    assert again.Q.tolist() == pytest.approx(written.Q.tolist(), rel=1e-3)
    assert kept == {path: path.stat().st_mtime_ns for path in kept}


@pytest.mark.parametrize(("engine", "name"), [(solve, "continuum.nc"), (simulate, "agents.nc")])
def test_checkpoints_are_taken_up(stored, engine, name):
    scenario, folder = load(stored / "scenario.toml"), CheckpointFolder(stored / "checkpoints")
    assert folder.holds(scenario, [None if engine is solve else 0])
    resumed = engine(scenario, checkpoints=folder).isel(replicate=0, missing_dims="ignore")
    with xr.open_dataset(stored / "compare" / name) as opened:
        whole = opened.isel(replicate=0, missing_dims="ignore")
        np.testing.assert_array_equal(resumed.P[:3], whole.P[:3])
        # A later engine may draw other random numbers: in half a time unit, that moves the prey by a few per cent.
        assert resumed.N[3].mean() == pytest.approx(float(whole.N[3].mean()), rel=1e-3 if engine is solve else 0.05)


@pytest.mark.parametrize(("engine", "name"), [(solve, "continuum.nc"), (simulate, "agents.nc")])
def test_results_and_checkpoints_with_a_trait(stored, engine, name):
    scenario, folder = load(stored / "trait/scenario.toml"), CheckpointFolder(stored / "trait/checkpoints")
    assert folder.holds(scenario, [None if engine is solve else 0])
    resumed = engine(scenario, checkpoints=folder)
    with xr.open_dataset(stored / "trait" / name) as whole:
        assert scenario_of(whole) == scenario and summarise(whole)["species"]["daphnia"]["birth_rate"] > 0
        np.testing.assert_allclose(resumed.F, whole.F, 1e-3 if engine is solve else 0.1)
