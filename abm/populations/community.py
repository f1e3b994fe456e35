"""One step of all the populations, with the individuals who pass between them."""

from __future__ import annotations

import collections
from collections.abc import Mapping

import numpy as np

from abm.kernels.rows import BIRTH
from abm.populations.arrays import Population
from abm.populations.dispersal import dispersed
from abm.populations.joint_kills import JointKills
from abm.populations.newcomers import Departures, Newcomers
from ecomodel.errors import RunError
from ecomodel.scenario import Scenario

_MOST_ROUNDS = 10_000


class Community:
    """The populations of one replicate.

    Whoever changes class, or is born into another one, lives out the rest of the step under the new class's rates, and
    may pass on again. So a step has rounds, which end when nobody is left on the way.
    """

    def __init__(self, scenario: Scenario, populations: Mapping[str, Population], rng: np.random.Generator) -> None:
        self._scenario, self._populations, self._rng = scenario, populations, rng
        self._joint: dict[tuple[str, int], JointKills] = {}
        for feeding in scenario.feeding:
            if feeding.prey in populations and ("pressure", feeding.index) in populations[feeding.prey].sensed.details:
                kills = JointKills(feeding, scenario, populations, rng)
                self._joint[feeding.prey, kills.cause] = kills
        predators = {kills.feeding.predator for kills in self._joint.values()}
        self._hunting = [population for name, population in populations.items() if name in predators]
        self._supplied = [population for population in populations.values() if population.sensed.from_fields]

    def advance(self, t: float, dt: float) -> None:
        """Take every population from t to t + dt."""
        for population in self._hunting:
            population.remember_hunters()
        departures = {name: population.advance(t, dt) for name, population in self._populations.items()}
        if not self._supplied and not any(departures.values()):
            return
        arriving = self._route(departures, dt)
        for population in self._supplied:
            arriving[population.name] += population.draw_from_fields(dt)
        for _ in range(_MOST_ROUNDS):
            departures = {name: self._populations[name].admit(groups, t, dt) for name, groups in arriving.items()}
            if not (arriving := self._route(departures, dt)):
                return
        raise RunError(
            f"At t = {t:.6g}, an individual changes class more than {_MOST_ROUNDS:,} times in one step of {dt:.3g}. "
            "Lower agents.dt, or merge the classes that trade so fast."
        )

    def _route(self, departures: Mapping[str, Departures], dt: float) -> dict[str, list[Newcomers]]:
        """Sort the outcomes of events by the population that they join, and count the births there."""
        arriving: dict[str, list[Newcomers]] = collections.defaultdict(list)
        for source, by_cause in departures.items():
            for cause, group in by_cause.items():
                target, kills = self._populations[source].sensed.destinations[cause], self._joint.get((source, cause))
                groups = kills.young_of(group, dt) if kills else [group]
                if kills or cause == BIRTH:
                    born = sum(len(young.times) for young in groups)
                    if kernel := self._scenario.species[kills.feeding.predator if kills else source].dispersal:
                        groups = [dispersed(young, kernel, self._scenario.domain, self._rng) for young in groups]
                    self._populations[target].count_births(born, lost=born - sum(len(young.times) for young in groups))
                arriving[target] += groups
        return arriving
