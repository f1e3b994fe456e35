"""ecobridge inside a user's own program: its processes, threads, environment and module names."""

import multiprocessing
import os
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from support import ROOT

pytestmark = pytest.mark.slow

# The grid and the population are both large enough to be shared among threads.
LARGE = """
import hashlib, multiprocessing
from concurrent.futures import ThreadPoolExecutor
from abm import Ecosystem, simulate
from continuum import solve
from ecomodel import load

grid = {"domain.length": [30, 30], "domain.cells": [128, 128], "time.end": 0.02, "initial.v": "1 + 0.1*noise()"}
scenario = load("fitness-taxis", grid | {"agents.scale": 50, "agents.replicates": 3, "time.save_every": 0.02})

def run(engine):
    return hashlib.sha256(engine(scenario).u.values).hexdigest()
"""


def execute(*command, cwd=ROOT, **environment):
    """Return the exit code and all output. A program that hangs is killed with its children, and fails the test."""
    options = {"cwd": cwd, "env": os.environ | environment, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(command, **options, encoding="utf-8", errors="replace", start_new_session=True) as process:
        try:
            output = process.communicate(timeout=600)[0]
        except subprocess.TimeoutExpired:
            os.killpg(process.pid, signal.SIGKILL)
            raise
    return process.returncode, output


def passes(program, **options):
    code, output = execute(sys.executable, "-c", program, **options)
    assert code == 0, output


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
def test_a_forked_pool_gives_the_parents_values():
    program = """
def finish(_):
    model.step()
    return model.densities()["u"].tolist()

model, expected = Ecosystem(scenario), [run(solve), run(simulate)]
assert model.populations["u"].count > 40_000
with multiprocessing.get_context("fork").Pool(2) as pool:
    assert pool.map_async(run, [solve, simulate]).get(300) == expected
    assert pool.apply_async(finish, [None]).get(300) == finish(None)  # a model that was made before the fork
"""
    passes(LARGE + program, NUMBA_NUM_THREADS="2")


def test_threads_can_share_numbas_workqueue():
    program = """
with ThreadPoolExecutor(3) as pool:
    assert list(pool.map(run, [solve] * 6)) == [run(solve)] * 6
    assert simulate(scenario, executor=pool).identical(simulate(scenario))
from ecomodel.runtime.thread_pool import borrow_threads
assert borrow_threads() and not borrow_threads()  # everybody gave them back
"""
    passes(LARGE + program, NUMBA_NUM_THREADS="2", NUMBA_THREADING_LAYER="workqueue")


@pytest.mark.mesa
@pytest.mark.parametrize(
    ("chosen", "statement"),
    [(None, "from abm import Ecosystem"), (None, "import abm.model"), ("forkserver", "from bridge import from_mesa")],
    ids=str,
)
def test_importing_leaves_the_start_method_alone(chosen, statement):
    passes(f"""
import multiprocessing
multiprocessing.set_start_method({chosen!r}, force=True)
{statement}
assert multiprocessing.get_start_method(allow_none=True) == {chosen!r}
""")


def test_without_the_compiler_theory_works_and_the_engines_say_why_not(tmp_path):
    program = """
import pathlib, pytest
from abm import simulate
from continuum import linear_stability, solve
from ecomodel import load
from experiments import sweep

assert linear_stability(load("pursuit")).kinds
for name in ("pursuit", "daphnia"):
    for engine in (solve, simulate):
        with pytest.raises(OSError, match="NUMBA_DISABLE_JIT is set"):
            engine(load(name))
with pytest.raises(OSError, match="NUMBA_DISABLE_JIT is set"):
    sweep(load("pursuit"), {"P0": [0.5]}, out="out", workers=1)
assert not list(pathlib.Path("out").glob("runs/*"))  # a stored failure would outlast its cause
"""
    passes(program, cwd=tmp_path, NUMBA_DISABLE_JIT="1")


def test_the_command_and_its_workers_ignore_a_users_modules(tmp_path):
    for name in ("ecomodel", "continuum", "abm", "bridge", "experiments"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('This is mine.')", encoding="utf-8")
    command = Path(sysconfig.get_path("scripts")) / "ecobridge"
    options = ["--vary", "P0=0.2,0.4", "--set", "time.end=4", "--set", "time.discard=1", "--workers", "2"]
    code, output = execute(command, "sweep", "pursuit", *options, cwd=tmp_path)
    assert code == 0 and "2 of 2 runs finished" in output, output


@pytest.mark.parametrize(
    ("name", "statement"), [("bridge", "from experiments import sweep"), ("continuum", "import abm")]
)
def test_in_python_a_clash_of_names_is_explained(tmp_path, name, statement):
    (tmp_path / f"{name}.py").touch()
    code, output = execute(sys.executable, "-c", statement, cwd=tmp_path)
    assert code == 1 and f"{name}.py hides ecobridge's package '{name}'" in output.splitlines()[-1]
