import json
import shutil

import pytest
import xarray as xr
from support import single

from abm import Individual, simulate
from continuum import solve
from ecomodel import ScenarioError, load
from experiments import CheckpointFolder
from experiments.storage import checkpoints, files

BRIEF = {"time": {"end": 2, "save_every": 0.5, "discard": 1}, "agents.replicates": 2, "agents.scale": 30}
STAGES = BRIEF | {"time.end": 1, "domain.cells": [16]}
SCENARIOS = {
    "pursuit": load("pursuit", BRIEF),
    "carried": load("pursuit", BRIEF | {"agents.velocity": "own", "agents.alignment": 3}),
    "births": load("fitness-taxis", BRIEF | {"time.end": 1.2}),
    "stiff": load("mussels", BRIEF | {"agents.scale": 0.01, "time.end": 40, "time.save_every": 20}),
    "implicit": load("banded-vegetation", BRIEF | {"time": {"end": 0.4, "save_every": 0.2}}),
    "stages": load("juveniles-and-adults", STAGES | {"solver.max_dt": 0.005}),
    "stages and a field": load(
        "juveniles-and-adults", STAGES | {"agents.species": ["A", "N"], "solver.method": "finite-volume"}
    ),
    "runs": load("area-restricted-search", BRIEF | {"domain.boundary": [[{"density": {"P": 1}}, "hostile"]]}),
    "kinetic": load("area-restricted-search", BRIEF | {"species.P.runs.closure": "kinetic"}),
    "kinetic pursuit": load("pursuit", BRIEF | {"agents.velocity": "own", "species.P.pursuit.closure": "kinetic"}),
    "open": single(
        {"supply": "2 + sin(5*t)", "death": 1, "diffusion": "1 + t", "pursuit": {"toward": "x", "acceleration": 1}},
        boundary="hostile",
        saves=2,
        agents={"scale": 300, "replicates": 2},
    ),
}


class Cut(BaseException):
    pass


@pytest.fixture
def cut_after(monkeypatch):
    """Checkpoint at every chance, and cut the run off after each so many. Gives the times of the checkpoints."""
    monkeypatch.setattr(checkpoints, "_RUN_PER_WRITE", 0)
    monkeypatch.setattr("os.fsync", lambda descriptor: None)

    def arrange(count):
        times = []

        def write(path, state):
            files.write_state(path, state)
            times.append(state["course"]["t"])
            if len(times) % count == 0:
                raise Cut

        monkeypatch.setattr(checkpoints, "write_state", write)
        return times

    return arrange


def finish(engine, scenario, folder):
    for cuts in range(1000):
        try:
            return engine(scenario, checkpoints=CheckpointFolder(folder, every=1e-9)), cuts
        except Cut:
            continue
    raise AssertionError("the run makes no headway")


@pytest.mark.filterwarnings("ignore::ecomodel.AccuracyWarning")
@pytest.mark.parametrize("name", SCENARIOS)
@pytest.mark.parametrize("engine", [solve, simulate])
def test_a_run_that_is_cut_off_again_and_again_ends_the_same(engine, name, tmp_path, cut_after):
    uncut = cut_after(10**9)
    expected = engine(SCENARIOS[name])
    xr.testing.assert_identical(finish(engine, SCENARIOS[name], tmp_path / "whole")[0], expected)
    times = cut_after(max(2, len(uncut) // 6))
    result, cuts = finish(engine, SCENARIOS[name], tmp_path / "cut")
    xr.testing.assert_identical(result, expected)
    assert cuts >= 2 and times == uncut  # so no step was taken twice


@pytest.fixture
def cut_off(tmp_path, cut_after):
    cut_after(6)
    with pytest.raises(Cut):
        solve(SCENARIOS["pursuit"], checkpoints=CheckpointFolder(tmp_path, every=1e-9))
    return next(tmp_path.iterdir())


def test_frames_written_after_the_last_state_are_ignored(cut_off):
    with (cut_off / "frames.bin").open("ab") as frames:
        frames.write(b"half a frame")
    xr.testing.assert_identical(finish(solve, SCENARIOS["pursuit"], cut_off.parent)[0], solve(SCENARIOS["pursuit"]))


@pytest.mark.parametrize("name", ["state.npz", "frames.bin"])
@pytest.mark.parametrize(
    "harm", [lambda data: data[:-40], lambda data: data[:300] + b"????" + data[304:], lambda _: b""]
)
def test_a_damaged_checkpoint_is_named_and_left(cut_off, name, harm):
    (cut_off / name).write_bytes(damaged := harm((cut_off / name).read_bytes()))
    with pytest.raises(ScenarioError, match=f"{name} is damaged"):
        solve(SCENARIOS["pursuit"], checkpoints=CheckpointFolder(cut_off.parent))
    assert (cut_off / name).read_bytes() == damaged


def test_a_newer_checkpoint_is_refused(cut_off, monkeypatch):
    with monkeypatch.context() as future:
        future.setattr(files, "FORMAT_VERSION", 99)
        files.write_state(cut_off / "state.npz", {})
    with pytest.raises(ScenarioError, match=r"state\.npz has format version 99"):
        solve(SCENARIOS["pursuit"], checkpoints=CheckpointFolder(cut_off.parent))


def test_another_scenario_does_not_take_it_up(cut_off):
    other, folder = SCENARIOS["pursuit"].with_values(P0=0.4), CheckpointFolder(cut_off.parent)
    assert folder.holds(SCENARIOS["pursuit"]) and not folder.holds(other)


def test_object_agents_cannot_be_checkpointed(tmp_path):
    with pytest.raises(ScenarioError, match="subclass of Individual"):
        simulate(SCENARIOS["pursuit"], behaviour={"P": Individual}, checkpoints=CheckpointFolder(tmp_path))


@pytest.mark.slow
def test_compare_does_not_solve_again_after_an_interrupt(cli, monkeypatch, tmp_path):
    command = ["compare", "pursuit", "--set", "time.end=4", "--set", "agents.replicates=2", "--json"]
    expected = json.loads(cli(*command)[1])
    shutil.rmtree("results")

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("experiments.comparison.findings.Findings", interrupt)
        assert cli(*command)[0] == 130
    assert cli(*command, "--set", "P0=0.3")[0] == 0  # which must not take the folder
    monkeypatch.setattr(checkpoints.FileJournal, "add", interrupt)  # which either engine calls for a new saved time
    code, out, err = cli(*command)
    assert (code, json.loads(out)) == (0, expected) and "Going on from the checkpoints in results/pursuit\n" in err
    assert not list(tmp_path.rglob("state.npz"))
