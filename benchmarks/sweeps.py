"""Sweeps through the command line: two workers against one, compilations, and memory."""

import functools
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
from harness import side_by_side

SHORT = ["--set", "time.end=20", "--set", "time.discard=10"]


def start(folder: str, *arguments: str, **environment: str) -> psutil.Popen:
    command = [sys.executable, "-m", "experiments", "sweep", "pursuit", *arguments, "--out", folder]
    return psutil.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=os.environ | environment)


def seconds(workers: int) -> float:
    with tempfile.TemporaryDirectory() as folder:
        began = time.perf_counter()
        arguments = ("--vary", "P0=0.2:0.9:32", "--engine", "agents", "--replicates", "2", "--workers", str(workers))
        assert start(folder, *arguments).wait() == 0
        return time.perf_counter() - began


def compilations() -> int:
    """Of the model's generated code, by all processes together, with an empty cache."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as cache:
        arguments = (*SHORT, "--vary", "P0=0.1:0.9:4", "--vary", "kappa=0.1:1:4", "--workers", "2")
        log = start(folder, *arguments, ECOBRIDGE_CACHE=cache, NUMBA_DEBUG_CACHE="1", PYTHONUNBUFFERED="1").stdout
        return sum(b"data saved" in line and b"ecobridge_generated" in line for line in log)


def memory() -> dict[int, float]:
    """The megabytes that the command and its workers hold, after so many runs."""
    found = {}
    with tempfile.TemporaryDirectory() as folder:
        process = start(folder, *SHORT, "--vary", "P0=0.1:0.9:34", "--vary", "kappa=0.1:1:30", "--workers", "2")
        for runs in (100, 400, 700, 1000):
            while len(list(Path(folder).glob("runs/*.json"))) < runs:
                assert process.poll() is None
                time.sleep(0.05)
            found[runs] = sum(each.memory_info().rss for each in (process, *process.children())) / 1e6
        assert process.wait() == 0
    return found


def sweeps(rounds: int) -> None:
    print(f"Compilations in a sweep of 16 points on 2 workers: {compilations()}")
    print("Memory:", ", ".join(f"{size:.0f} MB after {runs:,} runs" for runs, size in memory().items()))
    contestants = {f"{workers} worker(s)": functools.partial(seconds, workers) for workers in (1, 2)}
    side_by_side("a sweep of 64 runs of individuals, the whole command", "s", contestants, rounds)
