"""Doing the runs of a plan that are not stored yet."""

from __future__ import annotations

import collections
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ecomodel.runtime.results import Progress
from ecomodel.runtime.runs import State
from experiments.sweeps.execution.executors import executor_for
from experiments.sweeps.execution.store import RunStore
from experiments.sweeps.execution.task import SweepTask, TaskOutcome
from experiments.sweeps.plan import PlannedRun, SweepPlan

Columns = dict[str, Any]


@dataclass(slots=True)
class _Chain:
    waiting: list[PlannedRun]
    stored_at: str | None = None  # the run whose stored state it goes on from
    state: State | None = None


def run_missing(
    plan: SweepPlan,
    store: RunStore,
    workers: int | None,
    client: Any,
    progress: Progress | None,
    notify: Callable[[str], None],
) -> tuple[dict[str, Columns], int]:
    """The columns of every run by key, and how many runs had to be done."""
    found: dict[str, Columns] = {}
    pending: collections.deque[_Chain] = collections.deque()
    # Runs with one key are one run, such as the PDE at each value of agents.scale.
    for runs in {chain[-1].key: chain for chain in plan.chains}.values():
        chain = _Chain(list(runs))
        while chain.waiting and (columns := store.columns(key := chain.waiting[0].key)):
            found[chain.waiting.pop(0).key] = columns
            chain.stored_at = key if columns["status"] == "ok" else chain.stored_at
        pending += [chain] * bool(chain.waiting)
    stored, missing = len(found), sum(len(chain.waiting) for chain in pending)
    if stored:
        notify(f"{stored:,} of {stored + missing:,} runs are already stored.")
    if not pending:
        return found, 0
    under_way: dict[str, _Chain] = {}
    with executor_for(len(pending), workers, client, notify) as executor:
        while pending or under_way:
            while pending and len(under_way) < executor.capacity:
                chain = pending.popleft()
                run = chain.waiting.pop(0)
                if chain.stored_at:
                    chain.state, chain.stored_at = store.state(chain.stored_at), None
                under_way[run.key] = chain
                checkpoints = store.checkpoints(run.key) if client is None else None
                executor.submit(SweepTask(run, plan.tables(run.values), plan.measure, chain.state, checkpoints))
            task, outcome = executor.collect()
            store.keep(task, outcome)
            chain, found[task.run.key] = under_way.pop(task.run.key), outcome.columns
            chain.state = outcome.state or chain.state  # after a failure, the chain goes on from before it
            if not outcome.repeatable:
                skipped = TaskOutcome.lost("Not run, since an earlier run of its chain was lost.")
                found |= {run.key: skipped.columns for run in chain.waiting}
            elif chain.waiting:
                pending.appendleft(chain)
            if progress:
                progress((len(found) - stored) / missing)
    return found, missing
