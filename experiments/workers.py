"""Replicates side by side, in a process for each core. The results are the same as one after another."""

from __future__ import annotations

import contextlib
import gc
import os
import signal
import threading
import time
import warnings
from collections.abc import Iterator
from concurrent.futures.process import BrokenProcessPool
from typing import TYPE_CHECKING

import loky
import psutil

from ecomodel.errors import RunError

if TYPE_CHECKING:  # A worker imports this module first, and loads the large libraries faster once it has been set up.
    from ecomodel import Scenario

# A worker hands over a whole replicate at once, and holds its own population. Past these, threads do the work instead.
_MAX_REPLICATE_BYTES = 32e6
_MAX_INDIVIDUALS = 1e6
_WORTH_STARTING = 5.0  # seconds of work


def cores() -> int:
    """Those that this process may use, or NUMBA_NUM_THREADS if that is set."""
    import numba

    return numba.get_num_threads()


def useful_workers(scenario: Scenario, wanted: int | None = None) -> int:
    """How many processes pay off, unless a number is `wanted`. Raises `ScenarioError` if no run could start."""
    from ecomodel.expressions import evaluate, names_in
    from ecomodel.head_count import head_count
    from ecomodel.initial import initial_densities
    from ecomodel.runtime.results import layout_for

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
    gc.set_threshold(100_000)  # Importing and compiling make millions of objects that last.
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


def _first_step(scenario: Scenario, fields_first: bool) -> None:
    """Take one step and drop it, so that its code is compiled. Whatever is wrong is left for the real run to report."""

    def stop() -> None:
        raise RunError("One step is enough.")

    with warnings.catch_warnings(action="ignore"):
        if fields_first:
            from continuum.fields import Fields
            from ecomodel.initial import initial_densities

            with contextlib.suppress(Exception):
                fields = Fields(scenario, initial_densities(scenario), scenario.solver.tolerance)
                fields.advance(scenario.time.save_every, stop)
        from abm.replicate import replicate_of

        with contextlib.suppress(Exception):
            replicate_of(scenario, 0).frame_at(scenario.time.save_every, stop)


@contextlib.contextmanager
def worker_pool(workers: int, rehearse: Scenario | None = None) -> Iterator[loky.ProcessPoolExecutor | None]:
    """Yield a pool of processes, or None for one worker.

    Given a scenario to `rehearse`, they start at once and compile its code while the caller gets on. One begins with
    the individuals and another with the fields, so that neither waits for the other.
    """
    if workers < 2:
        yield None
        return
    pool = start_processes(workers, max(cores() // workers, 1))
    try:
        for fields_first in (True, False) if rehearse else ():
            pool.submit(_first_step, rehearse, fields_first)
        yield pool
    except BrokenProcessPool:
        raise RunError(
            "A worker process was killed, perhaps for lack of memory. Run it again, if need be with --workers 1."
        ) from None
    finally:
        pool.shutdown(kill_workers=True)
