"""Why individuals that meet one by one, or that stop to handle and to quarrel, need not follow their PDE."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from ecomodel.expressions import evaluate, readable
from ecomodel.habitat.kernels import Kernel
from ecomodel.processes import Rates
from ecomodel.processes.events.feeding import Feeding
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import keys_that_vary, uniform_values

_FEW_NEIGHBOURS = 50
_NOTICEABLE = 0.02


def encounter_gaps(scenario: Scenario, agents: dict[str, Any]) -> Iterator[str]:
    """Explain a gap by what the individuals' encounters do, given the summary of their runs.

    These are rules of thumb, for where the first correction to the PDE has no account of the gap.
    """
    means = {name: entry["mean"] for name, entry in agents["species"].items()}
    if scenario.agents.by_pairs:
        yield from _local_depletion(scenario, agents, means)
        for near in scenario.neighbourhoods:
            if near.species in scenario.agents.species and (few := _few(scenario, near.kernel, means[near.species])):
                yield (
                    f"{readable(near.symbol)} in {near.key} is a sum over {few} of {near.species}, so the spacing of "
                    "neighbours matters, which the PDE ignores. Young that land within that range crowd their kin, and "
                    "young that land beyond it fill the gaps that deaths have left."
                )
    yield from lagging_pauses(scenario)


def lagging_pauses(scenario: Scenario) -> Iterator[str]:
    """Say, for each predator with pauses, what its PDE leaves out however many individuals there are."""
    pausing = {entry.predator for entry in scenario.feeding if entry.has_pauses}
    for name in filter(pausing.__contains__, scenario.agents.species):
        yield (
            f"Individuals of {name} take time over handling or interference, where the PDE's response adjusts at once. "
            "The two part if densities change within such a pause, or if a predator moves far during one."
        )


def _few(scenario: Scenario, kernel: Kernel | None, density: float) -> str | None:
    """Say how many individuals a kernel holds at a density, if they are few."""
    count = density * (scenario.agents.scale or 1.0) / kernel.peak if kernel and kernel.sd else np.inf
    return f"only about {count:.2g} individuals" if 0 < count < _FEW_NEIGHBOURS else None


def departures_from_mass_action(scenario: Scenario, agents: dict[str, Any]) -> Iterator[tuple[Feeding, float, str]]:
    """Yield each feeding entry whose kills depart from its response, the share by which they do, and that in words."""
    if not scenario.agents.by_pairs or keys_that_vary(scenario, "t", *scenario.domain.axes):
        return  # Where rates vary, there is no one response at the mean densities.
    rates, means = Rates(scenario), {name: entry["mean"] for name, entry in agents["species"].items()}
    values = uniform_values(rates, means)
    for meal, measured in zip(rates.feeding, agents["feeding"], strict=True):
        entry, mixed = meal.feeding, means[meal.feeding.predator] * float(evaluate(meal.response, values))
        meet = mixed > 0 and {entry.predator, entry.prey} <= set(scenario.agents.species)
        if meet and abs(gap := measured["consumption"] / mixed - 1) > _NOTICEABLE:
            sentence = (
                f"{entry.predator} eats {abs(gap):.0%} {'less' if gap < 0 else 'more'} {entry.prey} than its response "
                "gives at the individuals' own mean densities, so its encounters do not follow mass action."
            )
            yield entry, gap, sentence


def _local_depletion(scenario: Scenario, agents: dict[str, Any], means: dict[str, float]) -> Iterator[str]:
    for entry, gap, sentence in departures_from_mass_action(scenario, agents):
        if few := _few(scenario, entry.kernel, means[entry.prey]):
            cause = (
                "is depleted round each predator faster than movement brings in more"
                if gap < 0
                else "lies in the same clumps as the predators"
            )
            yield f"{sentence} Its feeding range holds {few} of {entry.prey}, and the prey {cause}."
