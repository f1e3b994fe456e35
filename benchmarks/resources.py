"""Memory, how costs grow with size, the share of the memory's bandwidth that is used, and start-up."""

import functools
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import fields
import individuals
import numba
import numpy as np
import psutil
from harness import on_threads, side_by_side, timed

SMALL = ["solve", "pursuit", "--set", "time.end=10", "--set", "time.discard=5"]


def peak_bytes(*arguments: str, folder: str | Path = Path(__file__).parent) -> int:
    """Of a new Python process, by watching it: the system's own peak would count that of this one too."""
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process, peak = psutil.Popen([sys.executable, *arguments], cwd=folder, **quiet), 0
    while process.poll() is None:
        peak = max(peak, process.memory_info().rss)
        time.sleep(0.002)
    assert process.returncode == 0
    return peak


def memory(_: int) -> None:
    for breeding in (False, True):
        few, many = (
            peak_bytes("-c", f"import individuals; individuals.population({n}, {breeding}, 5)") for n in (1e5, 1e7)
        )
        print(f"10,000,000 individuals{' that breed' * breeding}: {(many - few) / 9.9e6:.0f} bytes each at the peak")
    for end in (100, 1000):
        with tempfile.TemporaryDirectory() as folder:
            settings = (
                "--set",
                f"time.end={end}",
                "--set",
                f"time.discard={end - 50}",
                "--set",
                "time.save_every=0.25",
            )
            peak = peak_bytes("-m", "experiments", "solve", "pursuit-2d", *settings, folder=folder)
            print(f"solve pursuit-2d to t = {end}: {peak / 1e6:.0f} MB")
    print()


def scaling(rounds: int) -> None:
    sides = {f"{n * n:,} cells": fields.TURING.with_values({"domain.cells": [n, n]}) for n in (100, 316, 1000, 3162)}
    costs = {name: fields.evaluations(grid, 1 + 50_000_000 // grid.domain.size) for name, grid in sides.items()}
    side_by_side("one evaluation of turing-hopf, per cell", "ns", costs, rounds)
    crowds = {
        f"{n:,} individuals": individuals.per_step(individuals.population(n, True, 5)) for n in (10**5, 10**6, 10**7)
    }
    side_by_side("a step with births and deaths, per individual", "ns", crowds, rounds)


@numba.njit(parallel=True)
def _triad(a, b, c):
    for i in numba.prange(len(a)):
        a[i] = b[i] + 3.0 * c[i]


def bandwidth(rounds: int) -> None:
    """Bytes are those that must be read or written once, as STREAM counts them. Nothing here fits in a cache."""
    arrays = [np.ones(30_000_000) for _ in range(3)]
    _triad(*arrays)
    kernels = {
        "STREAM triad": (24, timed(lambda: _triad(*arrays), 1e-9 * len(arrays[0]))),
        "turing-hopf, 3162 x 3162": (
            32,
            fields.evaluations(fields.TURING.with_values({"domain.cells": [3162] * 2}), 5),
        ),
        "10,000,000 pursuers": (80, individuals.per_step(individuals.population(1e7, False, 5))),
    }
    contestants = {}
    for name, (size, measure) in kernels.items():
        contestants |= on_threads(name, lambda size=size, measure=measure: measure() / size, [numba.get_num_threads()])
    side_by_side("time per byte moved (its inverse is GB/s)", "ns", contestants, rounds)


def _watched(arguments: list[str], folder: str) -> tuple[float, float, float]:
    """Run a command with its caches in a folder. Returns its time, its longest silence and its CPU time, in seconds."""
    environment = os.environ | {"ECOBRIDGE_CACHE": f"{folder}/generated", "NUMBA_CACHE_DIR": f"{folder}/kernels"}
    run = [sys.executable, "-m", "experiments", *arguments]
    before, heard = os.times(), [time.perf_counter()]
    with subprocess.Popen(
        run, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=subprocess.STDOUT
    ) as process:
        heard += [time.perf_counter() for _ in process.stdout]
    heard.append(time.perf_counter())
    assert process.returncode == 0
    after, silence = os.times(), max(later - earlier for earlier, later in itertools.pairwise(heard))
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return heard[-1] - heard[0], silence, cpu


def first_compare(rounds: int) -> None:
    """`compare pursuit` with nothing compiled and with its output in a pipe, and then once more."""
    found: dict[str, list[tuple[float, float, float]]] = {"on a new installation": [], "the second time": []}
    for _ in range(rounds):
        with tempfile.TemporaryDirectory() as folder:
            for number, runs in enumerate(found.values()):
                runs.append(_watched(["compare", "pursuit", "--out", f"run-{number}"], folder))
    print("compare pursuit")
    for name, runs in found.items():
        times, silences, cpu = zip(*runs, strict=True)
        print(
            f"  {name:24} {statistics.median(times):5.1f} s ({min(times):.1f} to {max(times):.1f}), "
            f"{statistics.median(cpu):.1f} s of CPU time, silent for at most {max(silences):.1f} s"
        )
    print(flush=True)


def start_up(rounds: int) -> None:
    def command(*arguments: str, new_cache: bool = False) -> float:
        with tempfile.TemporaryDirectory() as folder:
            environment = os.environ | ({"ECOBRIDGE_CACHE": folder} if new_cache else {})
            run = [sys.executable, "-m", "experiments", *arguments]
            return timed(lambda: subprocess.run(run, cwd=folder, env=environment, capture_output=True, check=True))()

    command(*SMALL)
    contestants = {
        "--help": functools.partial(command, "--help"),
        "a small solve": functools.partial(command, *SMALL),
        "the same with a new parameter value": lambda: command(*SMALL, "--set", f"kappa={np.random.uniform(0.2, 0.4)}"),
        "the same as a new model": functools.partial(command, *SMALL, new_cache=True),
    }
    side_by_side("whole commands", "s", contestants, rounds)
