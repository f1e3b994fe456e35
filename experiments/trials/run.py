"""Simulated feeding trials."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from concurrent.futures import Executor

import pandas as pd

from abm.arena import Arena
from abm.replicate import Behaviour
from bridge.trophic.aggregation import require_feeding
from ecomodel import Scenario, ScenarioError
from ecomodel.runtime.results import Progress
from experiments.sweeps.plan import is_number, require_within_run_limit


def feeding_trials(
    scenario: Scenario,
    *,
    prey: Sequence[int],
    predators: Sequence[int] = (1,),
    time: float,
    replaced: bool,
    replicates: int | None = None,
    feeding: int = 0,
    behaviour: Behaviour | None = None,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> pd.DataFrame:
    """Count the prey that are eaten in a given time, at each pair of numbers of prey and predators.

    The arena is the scenario's domain. In it, each individual is a density of 1/(agents.scale·volume), so a fitted
    attack rate is the scenario's times that. Nobody is born, and nobody dies but by being eaten.

    Args:
        scenario: The model, which says how the two species move and feed.
        prey: The numbers of prey to offer.
        predators: The numbers of predators.
        time: How long each trial lasts.
        replaced: Whether eaten prey are replaced, so that their number stays the same.
        replicates: How many trials at each pair of numbers. By default, `agents.replicates`.
        feeding: Which of the scenario's `[[feeding]]` entries, counted from 0.
        behaviour: A subclass of `abm.Individual` for each species that is to be run one object at a time.
        progress: Called with the share of the work that is done, from 0 to 1.
        executor: Runs trials side by side, to the same result. By default they run one after another.

    Returns:
        The table that `bridge.fit_trials` reads: a row for each trial, with `prey`, `predators`, `replicate`, `time`
        and `eaten`.

    Raises:
        ScenarioError: If a count is not a whole number of at least 1, or `time` is not positive.
    """
    designs = plan_trials(scenario, prey, predators, time, replicates, feeding)
    jobs = [
        (scenario, feeding, counts, time, replaced, number, behaviour) for number, (*counts, _) in enumerate(designs)
    ]
    eaten = []
    for count in (executor.map if executor else map)(_run, jobs):
        eaten.append(count)
        if progress:
            progress(len(eaten) / len(jobs))
    return pd.DataFrame(designs, columns=["prey", "predators", "replicate"]).assign(time=time, eaten=eaten)


def plan_trials(
    scenario: Scenario, prey: Sequence[int], predators: Sequence[int], time: float, replicates: int | None, feeding: int
) -> list[tuple[int, ...]]:
    require_feeding(scenario, feeding)
    replicates = scenario.agents.replicates if replicates is None else replicates
    lists = {"prey": prey, "predators": predators, "replicates": [replicates]}
    for name, counts in lists.items():
        values = pd.Series(counts, dtype=object).tolist()
        if not values or not all((is_number(n) or hasattr(n, "dtype")) and n >= 1 and n % 1 == 0 for n in values):
            raise ScenarioError(f"{name}: needs whole numbers of at least 1, not {values}")
    if not 0 < time < math.inf:
        raise ScenarioError(f"time: must be a positive number, not {time:g}")
    require_within_run_limit([len(prey), len(predators)], replicates)
    return list(itertools.product(map(int, prey), map(int, predators), range(int(replicates))))


def _run(job: tuple) -> int:
    return Arena(*job).eaten()
