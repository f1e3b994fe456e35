"""Real processes, really killed."""

import json
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
import xarray as xr

from ecomodel import load
from experiments import read_sweep
from experiments.sweeps.plan import ExtraMeasurement, SweepPlan
from experiments.sweeps.run import run_sweep

pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")]
SHORT = ["--set", "time.end=30", "--set", "time.discard=20", "--set", "agents.scale=300"]
SWEEP = [
    "sweep",
    "pursuit",
    *SHORT,
    "--vary",
    "P0=0.1:0.6:6",
    "--engine",
    "both",
    "--replicates",
    "2",
    "--workers",
    "2",
]
LONG = {
    "solve": ["solve", "pursuit-2d", "--set", "time.save_every=100"],
    "simulate": [
        "simulate",
        "pursuit",
        "--set",
        "agents.replicates=3",
        "--set",
        "time.end=80",
        "--set",
        "time.discard=40",
        "--workers",
        "2",
    ],
}


def start(arguments, out):
    command = [sys.executable, "-m", "experiments", *arguments, "--out", str(out), "--json"]
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job hands down "ignore Ctrl-C"
    try:
        return psutil.Popen(
            command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True, encoding="utf-8"
        )
    finally:
        signal.signal(signal.SIGINT, before)


def finish(process):
    out, err = process.communicate(timeout=300)
    assert process.returncode == 0, err
    return json.loads(out), err


def wait_for(process, folder, pattern, count):
    while len(list(folder.glob(pattern))) < count:
        assert process.poll() is None, "it ended before it could be stopped"
        time.sleep(0.01)


def stop(process, how):
    """Ctrl-C reaches the whole group. A kill reaches the parent alone, and its workers must follow."""
    children = process.children(recursive=True)
    os.killpg(process.pid, how) if how == signal.SIGINT else process.send_signal(how)
    err = process.communicate(timeout=60)[1]
    assert process.returncode in (130, -signal.SIGKILL) and "Traceback" not in err
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in psutil.wait_procs(children, timeout=3)[1])


@pytest.fixture(scope="module")
def table(tmp_path_factory):
    folder = tmp_path_factory.mktemp("undisturbed")
    finish(start(SWEEP, folder))
    return (folder / "sweep.csv").read_bytes()


def test_a_stopped_sweep_repeats_no_finished_run(table, tmp_path):
    finished = {}
    for how in (signal.SIGINT, signal.SIGKILL):
        wait_for(process := start(SWEEP, tmp_path), tmp_path, "runs/*.json", len(finished) + 3)
        stop(process, how)
        finished = {path: path.stat().st_mtime_ns for path in tmp_path.glob("runs/*.json")} | finished
    assert 0 < finish(start(SWEEP, tmp_path))[0]["computed"] == 18 - len(finished)
    assert (tmp_path / "sweep.csv").read_bytes() == table
    assert finished == {path: path.stat().st_mtime_ns for path in finished}


def test_a_killed_worker_is_replaced(table, tmp_path):
    wait_for(process := start(SWEEP, tmp_path), tmp_path, "runs/*.json", 4)
    max(process.children(), key=lambda child: child.memory_info().rss).kill()
    assert finish(process)[0]["failed"] == 0
    assert (tmp_path / "sweep.csv").read_bytes() == table


def test_a_run_that_always_kills_its_worker_becomes_a_row():
    def lethal(result):
        return os._exit(9) if result.P.mean() > 0.25 else {}

    plan = SweepPlan(
        load("pursuit", {"time.end": 1}), {"P0": [0.3, 0.1, 0.2]}, measure=ExtraMeasurement("lethal", lethal)
    )
    found = run_sweep(plan, None, 2, None, None).table
    assert found.status.tolist() == ["failed", "ok", "ok"] and "killed 3 times" in found.reason[0]


def test_two_commands_on_one_folder(table, tmp_path):
    both = [start(SWEEP, tmp_path) for _ in range(2)]
    assert sorted(finish(process)[0]["computed"] for process in both) == [0, 18]
    assert (tmp_path / "sweep.csv").read_bytes() == table and len(read_sweep(tmp_path)) == 18


@pytest.mark.parametrize("command", LONG)
def test_a_long_run_goes_on_from_its_checkpoint(tmp_path, command):
    arguments, name = (
        [*LONG[command], "--checkpoint-every", "0.1"],
        "continuum.nc" if command == "solve" else "agents.nc",
    )
    expected = finish(start(arguments, tmp_path / "whole"))[0]
    for folder, how in ((tmp_path / "killed", signal.SIGKILL), (tmp_path / "interrupted", signal.SIGINT)):
        wait_for(process := start(arguments, folder), folder, ".ecobridge/checkpoints/*/state.npz", 1)
        stop(process, how)
        summary, err = finish(start(arguments, folder))
        assert summary == expected and "Going on from the checkpoints" in err
        with xr.open_dataset(folder / name) as resumed, xr.open_dataset(tmp_path / "whole" / name) as whole:
            xr.testing.assert_identical(resumed, whole)
