"""Running replicates of the individuals into a dataset."""

from __future__ import annotations

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from abm.model import Ecosystem
from abm.population import Population
from ecomodel.errors import RunError
from ecomodel.results import COUNTS, Frame, Progress, Recorder, layout_for, record
from ecomodel.scenario import Scenario
from ecomodel.seeds import replicate_generator


def simulate(scenario: Scenario, *, progress: Progress | None = None, recorder: Recorder | None = None) -> xr.Dataset:
    """Each replicate's densities on the grid at each saved time, with consumption and counts of events.

    The arguments and errors are those of `continuum.solve`. Extinction is a result like any other.
    """

    def begin(replicate: int) -> Ecosystem:
        return Ecosystem(scenario, rng=replicate_generator(scenario.seed, replicate))

    models = [begin(0)]  # before anything is recorded, so that bad input leaves nothing behind
    mean_steps: list[float] = []
    notes = [
        f"agents.scale gives no individuals of {name} at the start, though its density is above 0. Raise the scale."
        for name in models[0].unrepresented
    ]

    def frames() -> Iterator[tuple[tuple[int, ...], Frame]]:
        for replicate in range(scenario.agents.replicates):
            model = models.pop() if models else begin(replicate)
            yield (replicate, 0), _frame(model)
            for index in range(1, scenario.time.saves):
                try:
                    model.advance()
                except RunError as error:
                    raise RunError(f"{error} (Replicate {replicate}.)") from None
                yield (replicate, index), _frame(model)
            mean_steps.append(scenario.time.end / model.small_steps)

    def findings() -> dict[str, Any]:
        return {
            "warnings": notes,
            "mean_dt": float(np.mean(mean_steps)) if mean_steps else np.nan,
            "sensing_width": json.dumps(sensing_width(scenario)),
        }

    return record(layout_for(scenario, scenario.agents.replicates), frames(), findings, recorder, progress)


def sensing_width(scenario: Scenario) -> list[float]:
    """Along each axis, the standard deviation of the range over which one individual senses another.

    Depositing and reading each blur by a variance of spacing²/6.
    """
    return [step / 3**0.5 for step in scenario.domain.spacing]


def _frame(model: Ecosystem) -> Frame:
    populations = model.populations.values()
    frame: dict[str, Any] = {**model.densities(), "consumption": model.consumption()}
    frame |= {name: [getattr(p, "count" if name == "individuals" else name) for p in populations] for name in COUNTS}
    kills = {entry: count for population in populations for entry, count in population.kills.items()}
    frame["kills"] = [kills.get(entry, 0) for entry in range(len(model.ecology.feeding))]
    if model.ecology.agents.velocity == "own":
        frame["velocity_spread"] = [_velocity_spread(population) for population in populations]
    return frame


def _velocity_spread(population: Population) -> float:
    if population.velocities is None or population.count == 0:
        return np.nan
    return float(np.sqrt(np.mean((population.velocities - population.local_mean_velocity()) ** 2)))
