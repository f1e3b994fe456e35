"""Who does the runs: this process, local processes, or the workers of a Dask cluster."""

from __future__ import annotations

import collections
import contextlib
import queue
from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures.process import BrokenProcessPool
from typing import Any, Protocol

from ecomodel import RunError, ScenarioError
from experiments.sweeps.execution.task import SweepTask, TaskOutcome, run_task
from experiments.workers import cores, start_processes

_ATTEMPTS = 3
_KILLED = f"Its worker was killed {_ATTEMPTS} times, perhaps for lack of memory."


class TaskExecutor(Protocol):
    """Holds up to `capacity` tasks at a time."""

    @property
    def capacity(self) -> int: ...

    def submit(self, task: SweepTask) -> None: ...

    def collect(self) -> tuple[SweepTask, TaskOutcome]:
        """Wait for any one of them."""


class InProcessExecutor:
    capacity = 1

    def submit(self, task: SweepTask) -> None:
        self._task = task

    def collect(self) -> tuple[SweepTask, TaskOutcome]:
        return self._task, run_task(self._task)


class ProcessExecutor:
    """Each process is a pool of its own, so that one that is killed takes no other's run with it."""

    def __init__(self, workers: int) -> None:
        self.capacity, self._threads = workers, max(cores() // workers, 1)
        self._idle = [start_processes(1, self._threads) for _ in range(workers)]
        self._busy: dict[futures.Future, tuple[Any, SweepTask]] = {}
        self._deaths: collections.Counter[str] = collections.Counter()

    def submit(self, task: SweepTask) -> None:
        try:
            future = self._idle[-1].submit(run_task, task)
        except BrokenProcessPool:  # it was killed while it waited
            self._idle[-1] = start_processes(1, self._threads)
            future = self._idle[-1].submit(run_task, task)
        self._busy[future] = self._idle.pop(), task

    def collect(self) -> tuple[SweepTask, TaskOutcome]:
        while True:
            future = futures.wait(self._busy, return_when=futures.FIRST_COMPLETED).done.pop()
            pool, task = self._busy.pop(future)
            self._idle.append(pool)
            if not isinstance(future.exception(), BrokenProcessPool):
                return task, future.result()
            self._idle[-1] = start_processes(1, self._threads)
            self._deaths[task.run.key] += 1
            if self._deaths[task.run.key] == _ATTEMPTS:
                return task, TaskOutcome.lost(_KILLED)
            self.submit(task)

    def close(self) -> None:
        for pool in self._idle + [pool for pool, _ in self._busy.values()]:
            pool.shutdown(kill_workers=True)


class DaskExecutor:
    """Dask itself moves the runs of a worker that dies to the others."""

    def __init__(self, client: Any, notify: Callable[[str], None]) -> None:
        self._client, self._busy = client, {}  # type: ignore[var-annotated]
        self._done: queue.SimpleQueue = queue.SimpleQueue()
        self._count_workers()
        if not self._workers:
            notify("The scheduler has no workers yet. Waiting for some ...")

    def _count_workers(self) -> None:
        self._workers = len(self._client.nthreads())

    @property
    def capacity(self) -> int:
        """More than can run at once, so that a cluster that grows with its backlog sees one."""
        return 4 * self._workers + 16

    def submit(self, task: SweepTask) -> None:
        future = self._client.submit(run_task, task, pure=False)
        self._busy[future.key] = future, task
        future.add_done_callback(lambda done: self._done.put(done.key))

    def collect(self) -> tuple[SweepTask, TaskOutcome]:
        from distributed import KilledWorker

        try:
            while True:
                with contextlib.suppress(queue.Empty):
                    future, task = self._busy.pop(self._done.get(timeout=2))
                    break
                self._count_workers()
            if len(self._busy) >= self.capacity - 1:
                self._count_workers()
            return task, future.result()
        except KilledWorker:
            return task, TaskOutcome.lost("It killed the workers that tried it, perhaps for lack of memory.")
        except Exception as error:
            raise RunError(
                f"The cluster could not go on ({type(error).__name__}: {error}). Finished runs are stored. Check that "
                "the scheduler is up and that it and every worker have this version of ecobridge, then run it again."
            ) from None

    def close(self) -> None:
        with contextlib.suppress(Exception):  # the scheduler may be gone
            self._client.cancel([future for future, _ in self._busy.values()])


@contextlib.contextmanager
def connected(client: Any, workers: int | None) -> Iterator[Any]:
    """A client as it is, or a new one for an address. Refuses a number of local `workers` that cannot go with it."""
    if workers is not None and client is not None:
        raise ScenarioError("workers: a cluster has its own. Give a number of local workers or a scheduler, not both.")
    if workers is not None and workers < 1:
        raise ScenarioError(f"workers: must be at least 1, not {workers}")
    if not isinstance(client, str):
        yield client
        return
    try:
        from distributed import Client
    except ImportError:
        raise ScenarioError("--scheduler needs Dask. In the clone, run: pip install '.[cluster]'") from None
    try:
        opened = Client(client, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ScenarioError(f"--scheduler: no Dask scheduler answers at {client} ({error})") from None
    with contextlib.closing(opened):
        yield opened


@contextlib.contextmanager
def executor_for(
    chains: int, workers: int | None, client: Any, notify: Callable[[str], None]
) -> Iterator[TaskExecutor]:
    count = min(workers or cores(), chains)
    if client is None and count <= 1:
        yield InProcessExecutor()
        return
    with contextlib.closing(ProcessExecutor(count) if client is None else DaskExecutor(client, notify)) as executor:
        yield executor
