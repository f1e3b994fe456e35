"""Small founding groups of individuals, followed until each has died out or is safely large.

The founders are too few to crowd each other or to change the residents, so groups are independent. They can then share
one run, in which every individual carries the number of its group and passes it on to its young.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.kernels.rows import NONE
from abm.populations.arrays import Population
from abm.replicate import Replicate
from abm.time_step import StepChooser, longest_step
from continuum.persistence.invasion import Invasion
from ecomodel.runtime.runs import carry_on

_ONE_IN_A_CELL = 1e-20  # the density that one individual makes
_EVENTS_PER_STEP = 0.1


def stride(invasion: Invasion) -> float:
    """Return how far an individual may move in a step. Edges are met exactly, so in even habitat that is far."""
    scenario, domain = invasion.scenario, invasion.scenario.domain
    uneven = scenario.keys_that_use(*domain.axes) or any(u.any() for u in invasion.background["densities"].values())
    return max(min(domain.spacing), domain.volume ** (1 / domain.dimensions) / (50 if uneven else 10))


def event_step(invasion: Invasion) -> float:
    """Return the longest step that follows the events."""
    return _EVENTS_PER_STEP / (invasion.turnover + abs(invasion.rate))


class _FounderSteps(StepChooser):
    """Nobody senses a crowd, so the step need not resolve the cells of a fine grid."""

    reach = longest = math.inf

    def choose(self, populations: Mapping[str, Population], densities: Mapping[str, np.ndarray], t: float) -> float:
        domain, paces = self.scenario.domain, [1 / self.longest]
        for population in populations.values() if domain.size > 1 else ():
            sensed, rows = population.sensed, population.sensed.rows
            walk = self.senses.current(sensed, rows.diffusion).max() if rows.diffusion != NONE else 0.0
            paces.append(2 * max(walk, population.uniform_diffusion(t)) / self.reach**2)
            for row in range(rows.velocity, rows.velocity + domain.dimensions) if rows.velocity != NONE else ():
                paces.append(np.abs(domain.within(self.senses.current(sensed, row))).max() / self.reach)
            if runs := sensed.needs.runs:  # They cover that distance in one run, or in many short ones.
                crossing, turning = (domain.within(self.senses.current(sensed, sensed.runs + row)) for row in (0, 1))
                crossing, forgetting = crossing / self.reach, domain.dimensions * (1 - runs.persistence) * turning
                paces.append(
                    (crossing * (1 if runs.taxis else np.minimum(2 * crossing / (forgetting + 1e-100), 1))).max()
                )
        return self.scenario.agents.dt or 1 / max(paces)


class FoundingGroups(Replicate):
    """One run of so many `groups`, each of so many `founders`, who are drawn from the rare population's profile.

    `number` picks the random stream. The residents are fields.
    """

    def __init__(self, invasion: Invasion, groups: int, founders: int, number: int) -> None:
        classes, original = list(invasion.profile), invasion.scenario
        settings = {"species": classes, "scale": 1 / (_ONE_IN_A_CELL * original.domain.cell_volume), "sensing": "grid"}
        changes = {f"agents.{key}": value for key, value in settings.items()} | {"agents.max_individuals": None}
        super().__init__(original.with_values(changes), number, start=invasion.background | {"individuals": {}})
        self.groups = groups
        self._chooser = steps = _FounderSteps(self.ecology, self._senses, self._per_individual)
        steps.reach = stride(invasion)
        seasons = min(longest_step(self.ecology), invasion.period / 30) if invasion.period else math.inf
        steps.longest = min(event_step(invasion), seasons)
        shares = np.array([profile.sum() for profile in invasion.profile.values()])
        numbers = self.rng.permutation(np.repeat(np.arange(groups), founders))
        counts = self.rng.multinomial(len(numbers), shares / shares.sum())
        for name, own in zip(classes, np.split(numbers, np.cumsum(counts)[:-1]), strict=True):
            self.populations[name].add(invasion.profile[name], len(own))
            self._groups_of(self.populations[name])[:] = own
        self._look_round()

    def _add_needs(self, terms: Any, needs: Mapping[str, Any]) -> None:
        for own in needs.values():
            own.scalars.append("group")

    def _groups_of(self, population: Population) -> np.ndarray:
        labelled = "group" in population.sensed.state
        return population.state("group")[:, 0] if labelled else np.zeros(population.count)

    @property
    def evaluations(self) -> int:
        """How often the residents' rates of change have been worked out."""
        return self._fields.integrator.evaluations

    def sizes_at(self, t: float) -> np.ndarray:
        """Go on to the time t, and return the number of individuals in each group."""
        self._run_until(t, carry_on)
        numbers = np.concatenate([self._groups_of(population) for population in self.populations.values()])
        return np.bincount(numbers.astype(int), minlength=self.groups)

    def retire(self, done: np.ndarray) -> None:
        """Take away the members of each group that is flagged as `done`."""
        for population in self.populations.values():
            kept, rows = ~done[self._groups_of(population).astype(int)], population.rows_for(population.count)
            rows[:, : kept.sum()] = rows[:, : population.count][:, kept]
            population.count = int(kept.sum())
        self._look_round()
