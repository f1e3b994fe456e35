"""Running replicates of the individuals into a dataset."""

from __future__ import annotations

import collections
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from abm.base import start_from
from abm.replicate import Behaviour, Replicate, replicate_of
from abm.traits import TraitReplicate
from ecomodel.errors import RunError
from ecomodel.initial import given_densities
from ecomodel.processes.hints import transition_hints
from ecomodel.runtime.memory import release_finished_runs
from ecomodel.runtime.results import Frame, Progress, Recorder, layout_for, record
from ecomodel.runtime.runs import Checkpoints, State, follow, require_keyable
from ecomodel.scenario import Scenario

Frames = Iterable[Frame | RunError]  # a failure comes as a value, so that a worker hands over the frames before it


class _Outset(NamedTuple):
    """What a replicate has to say before it has run: its warnings, and how its individuals sense each other."""

    warnings: list[str]
    sensing: dict[str, Any]

    @classmethod
    def of(cls, model: Replicate | TraitReplicate) -> _Outset:
        note = "agents.scale gives no individuals of {} at the start, though its density is above 0. Raise the scale."
        return cls([note.format(name) for name in model.unrepresented] + model.cautions(), model.sensing())


def simulate(
    scenario: Scenario,
    *,
    start: Mapping[str, np.ndarray] | None = None,
    behaviour: Behaviour | None = None,
    first_replicate: int = 0,
    progress: Progress | None = None,
    recorder: Recorder | None = None,
    checkpoints: Checkpoints | None = None,
    executor: Executor | None = None,
) -> xr.Dataset:
    """Run replicates of a scenario's individuals. Extinction is a result like any other.

    Args:
        scenario: The model.
        start: Each species' density on the grid, in place of [initial].
        behaviour: A subclass of `Individual` for each species that is to be run one object at a time.
        first_replicate: The number of the first replicate. Each number has its own random stream, so a later one
            gives further, independent replicates.
        progress: Called with the share of the work that is done.
        recorder: Takes the saved times in place of memory.
        checkpoints: An `experiments.CheckpointFolder`. With it, a run that was cut off goes on from where it was.
        executor: Runs replicates side by side, to the same result.

    Returns:
        Each replicate's densities on the grid at each saved time, with consumption and the counts of events.

    Raises:
        ScenarioError: The problem cannot be posed.
        RunError: A replicate broke down on the way.
    """
    require_keyable(checkpoints, behaviour, start)
    state = None if start is None else start_from(given_densities(scenario, start))
    # Built before anything is recorded, so that bad input leaves nothing behind.
    outset = _Outset.of(replicate_of(scenario, first_replicate, behaviour, state))
    numbers = range(first_replicate, first_replicate + scenario.agents.replicates)
    runs = _replicates(numbers, executor, scenario, behaviour, state, checkpoints)
    return _record(scenario, numbers, runs, outset, behaviour, recorder, progress)


def run_replicate(
    model: Replicate | TraitReplicate, recorder: Recorder | None, checkpoints: Checkpoints | None
) -> xr.Dataset:
    """The result of one model, which is left as it ends."""
    numbers = range(model.number, model.number + 1)
    return _record(model.ecology, numbers, [_frames(model, checkpoints)], _Outset.of(model), None, recorder, None)


def sensing_width(scenario: Scenario) -> list[float]:
    """Along each axis, the standard deviation of the range over which one individual senses another.

    Depositing and reading each blur by a variance of spacing²/6.
    """
    return [step / 3**0.5 for step in scenario.domain.spacing]


def _record(
    scenario: Scenario,
    numbers: range,
    runs: Iterable[Frames],
    outset: _Outset,
    behaviour: Behaviour | None,
    recorder: Recorder | None,
    progress: Progress | None,
) -> xr.Dataset:
    cubes: dict[int, float] = {}
    thinned: dict[str, str] = {}
    by_pairs, room = scenario.agents.by_pairs, scenario.agents.save_positions

    def frames() -> Iterator[tuple[tuple[int, ...], Frame]]:
        for replicate, run in enumerate(runs):
            for index, frame in enumerate(run):
                if isinstance(frame, RunError):
                    raise RunError(f"{frame} (Replicate {numbers[replicate]}.)")
                yield (replicate, index), frame
                cubes[replicate] = float(frame["cubed steps"])
                for name, count in zip(scenario.agents.species, frame["individuals"], strict=True):
                    if room and count > room:
                        thinned[name] = (
                            f"agents.save_positions: at some times {name} has more than {room:,} individuals, so the "
                            "positions are those of a random sample."
                        )

    def findings() -> dict[str, Any]:
        hints = [] if scenario.domain.trait else transition_hints(scenario, scenario.agents.species)
        return {
            "warnings": outset.warnings + hints + list(thinned.values()),
            "mean_dt": (sum(cubes.values()) / max(len(cubes), 1) / scenario.time.end) ** 0.5,
            "sensing_width": json.dumps(None if scenario.domain.trait or by_pairs else sensing_width(scenario)),
            **({"sensing": json.dumps(outset.sensing)} if by_pairs else {}),
            "behaviour": json.dumps({name: kind.__name__ for name, kind in (behaviour or {}).items()}),
        }

    layout = layout_for(scenario, len(numbers))
    layout.leading["replicate"] = np.array(numbers)
    return record(layout, frames(), findings, recorder, progress)


def _replicates(numbers: range, executor: Executor | None, *arguments: Any) -> Iterator[Frames]:
    """In order. Only a few are under way at once, so that finished ones do not pile up."""
    pending: collections.deque = collections.deque()
    for number in numbers:
        if executor is None:
            yield _run(number, *arguments)
            continue
        pending.append(executor.submit(_whole_run, number, *arguments))
        if len(pending) > (os.cpu_count() or 1):
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _run(
    number: int, scenario: Scenario, behaviour: Behaviour | None, start: State | None, checkpoints: Checkpoints | None
) -> Frames:
    release_finished_runs()
    return _frames(replicate_of(scenario, number, behaviour, start), checkpoints)


def _whole_run(*arguments: Any) -> Frames:
    return list(_run(*arguments))


def _frames(model: Replicate | TraitReplicate, checkpoints: Checkpoints | None) -> Frames:
    try:
        yield from follow(
            model, model.ecology, checkpoints.journal(model.ecology, model.number) if checkpoints else None
        )
    except RunError as error:
        yield error
