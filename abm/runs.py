"""Running replicates of the individuals into a dataset."""

from __future__ import annotations

import collections
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import xarray as xr

from abm.individual import Individual
from abm.model import Ecosystem
from ecomodel.errors import RunError
from ecomodel.results import COUNTS, Frame, Progress, Recorder, layout_for, record
from ecomodel.scenario import Scenario
from ecomodel.seeds import replicate_generator

Behaviour = Mapping[str, type[Individual]]


def simulate(
    scenario: Scenario,
    *,
    behaviour: Behaviour | None = None,
    first_replicate: int = 0,
    progress: Progress | None = None,
    recorder: Recorder | None = None,
    executor: Executor | None = None,
) -> xr.Dataset:
    """Each replicate's densities on the grid at each saved time, with consumption and counts of events.

    `behaviour` gives a subclass of `Individual` for each species that is to be run one object at a time. Each
    replicate's number sets its random stream, so a later `first_replicate` gives further, independent ones. An
    `executor` runs replicates side by side, to the same result. The other arguments and the errors are those of
    `continuum.solve`. Extinction is a result like any other.
    """
    # Built before anything is recorded, so that bad input leaves nothing behind.
    notes = [
        f"agents.scale gives no individuals of {name} at the start, though its density is above 0. Raise the scale."
        for name in Ecosystem(scenario, behaviour=behaviour).unrepresented
    ]
    numbers = range(first_replicate, first_replicate + scenario.agents.replicates)
    cubes: dict[int, float] = {}

    def frames() -> Iterator[tuple[tuple[int, ...], Frame]]:
        for replicate, course in enumerate(_replicates(scenario, behaviour, numbers, executor)):
            for index, frame in enumerate(course):
                if isinstance(frame, RunError):
                    raise RunError(f"{frame} (Replicate {numbers[replicate]}.)")
                yield (replicate, index), frame
                cubes[replicate] = frame["cubed_steps"]

    def findings() -> dict[str, Any]:
        return {
            "warnings": notes,
            "mean_dt": (sum(cubes.values()) / max(len(cubes), 1) / scenario.time.end) ** 0.5,
            "sensing_width": json.dumps(sensing_width(scenario)),
            "behaviour": json.dumps({name: kind.__name__ for name, kind in (behaviour or {}).items()}),
        }

    layout = layout_for(scenario, len(numbers))
    layout.leading["replicate"] = np.array(numbers)
    return record(layout, frames(), findings, recorder, progress)


def sensing_width(scenario: Scenario) -> list[float]:
    """Along each axis, the standard deviation of the range over which one individual senses another.

    Depositing and reading each blur by a variance of spacing²/6.
    """
    return [step / 3**0.5 for step in scenario.domain.spacing]


def _replicates(
    scenario: Scenario, behaviour: Behaviour | None, numbers: range, executor: Executor | None
) -> Iterator[Iterable[Frame | RunError]]:
    """In order. Only a few are under way at once, so that finished ones do not pile up."""
    pending: collections.deque = collections.deque()
    for replicate in numbers:
        if executor is None:
            yield _course(scenario, behaviour, replicate)
            continue
        pending.append(executor.submit(_whole_course, scenario, behaviour, replicate))
        if len(pending) > (os.cpu_count() or 1):
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _course(scenario: Scenario, behaviour: Behaviour | None, replicate: int) -> Iterator[Frame | RunError]:
    model = Ecosystem(scenario, replicate_generator(scenario.seed, replicate), behaviour=behaviour)
    try:
        yield _frame(model)
        while model.running:
            model.advance()
            yield _frame(model)
    except RunError as error:
        yield error


def _whole_course(scenario: Scenario, behaviour: Behaviour | None, replicate: int) -> list[Frame | RunError]:
    return list(_course(scenario, behaviour, replicate))


def _frame(model: Ecosystem) -> Frame:
    populations = model.populations.values()
    frame: dict[str, Any] = {name: density.copy() for name, density in model.densities().items()}
    frame |= {"consumption": model.consumption(), "cubed_steps": model.cubed_steps}
    frame |= {name: [getattr(p, "count" if name == "individuals" else name) for p in populations] for name in COUNTS}
    kills = {entry: count for population in populations for entry, count in population.kills.items()}
    frame["kills"] = [kills.get(entry, 0) for entry in range(len(model.ecology.feeding))]
    if model.ecology.agents.velocity == "own":
        frame["velocity_spread"] = [population.velocity_spread() for population in populations]
    return frame
