"""Replicates side by side, in a process for each core. The results are the same as one after another."""

from __future__ import annotations

import contextlib
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import Executor
from concurrent.futures.process import BrokenProcessPool

import loky
import numba
import psutil

from abm.base import head_count
from ecomodel import RunError, Scenario
from ecomodel.expressions import evaluate, names_in
from ecomodel.initial import initial_densities
from ecomodel.runtime.results import layout_for

# A worker hands over a whole replicate at once, and holds its own population. Past these, threads do the work instead.
_MAX_REPLICATE_BYTES = 32e6
_MAX_INDIVIDUALS = 1e6
_WORTH_STARTING = 5.0  # seconds of work


def cores() -> int:
    """Those that this process may use, or NUMBA_NUM_THREADS if that is set."""
    return numba.get_num_threads()


def useful_workers(scenario: Scenario, wanted: int | None = None) -> int:
    """How many processes pay off, unless a number is `wanted`. Raises `ScenarioError` if no run could start."""
    individuals = sum(head_count(scenario, initial_densities(scenario))[0].values())
    domain, timing, settings = scenario.domain, scenario.time, scenario.agents
    if wanted:
        return min(wanted, settings.replicates)
    if individuals > _MAX_INDIVIDUALS or layout_for(scenario, 1).bytes > _MAX_REPLICATE_BYTES:
        return 1
    walks = [scenario.species[name].diffusion for name in settings.species]
    fastest = max([evaluate(d, scenario.parameters) for d in walks if names_in(d) <= scenario.parameters.keys()] + [0])
    pace = 1 / settings.dt if settings.dt else max(10, fastest / min(domain.spacing) ** 2)
    seconds = settings.replicates * max(timing.saves, pace * timing.end) * (8e-5 + 1e-8 * (individuals + domain.size))
    return min(cores(), settings.replicates) if seconds > _WORTH_STARTING else 1


def _start_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what an interrupt means
    threading.Thread(target=_exit_with_parent, args=(parent,), daemon=True).start()


def _exit_with_parent(parent: int) -> None:
    with contextlib.suppress(psutil.Error):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.2)
    os._exit(1)


def start_processes(workers: int, threads: int) -> loky.ProcessPoolExecutor:
    """Loky's processes do not import the caller's script, so that needs no `if __name__ == "__main__"`."""
    limits = dict.fromkeys(("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1")
    limits |= dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS"), str(threads))
    return loky.ProcessPoolExecutor(workers, initializer=_start_worker, initargs=(os.getpid(),), env=limits)


@contextlib.contextmanager
def worker_pool(workers: int) -> Iterator[Executor | None]:
    """None for one worker. The processes start at once, and one compiles the kernels while the caller gets on."""
    if workers < 2:
        yield None
        return
    pool = start_processes(workers, max(cores() // workers, 1))
    try:
        yield pool
    except BrokenProcessPool:
        raise RunError(
            "A worker process was killed, perhaps for lack of memory. Run it again, if need be with --workers 1."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)
