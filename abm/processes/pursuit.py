"""Individuals that pursue. They follow a velocity that they share on the grid, or each carries its own."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping

from abm.populations.arrays import Population
from abm.populations.objects import Herd
from abm.rules import RULES, Needs, Rule
from ecomodel.errors import ScenarioError
from ecomodel.processes.base import KINETIC
from ecomodel.processes.movements.pursuit import Pursuit


@RULES.register("pursuit")
class PursuitRule(Rule[Pursuit]):
    options = (KINETIC,)

    def declare(self, needs: Mapping[str, Needs]) -> None:
        terms, pursuit, name = self.terms, self.process, self.process.species
        if name not in needs:
            return
        own = needs[name]
        if name not in terms.roles.carrying:
            own.steering.append(terms.stencil_of(pursuit).steering)
            return
        for flow in terms.rates.arrivals(name):
            if flow.subject in terms.velocity:
                raise ScenarioError(
                    f"{flow.event.key}: individuals of {name} cannot take over the velocity of {flow.subject}, which "
                    f'is a field. Add {flow.subject} to agents.species, or use agents.velocity = "field".'
                )
        own.vectors.append("velocities")
        own.acceleration = functools.partial(terms.response_to_gradient, name, pursuit.acceleration, pursuit.toward)
        own.friction = pursuit.friction

    def _share_aligned(self, dt: float) -> float:
        """The share of the gap to its neighbours' mean velocity that an individual closes in a step."""
        return -math.expm1(-self.terms.scenario.agents.alignment * dt)

    def act_on_arrays(self, population: Population, t: float, dt: float) -> None:
        if (share := self._share_aligned(dt)) and (velocities := population.velocities) is not None:
            velocities += share * (population.local_mean_velocity() - velocities)

    def act_on_objects(self, herd: Herd, t: float, dt: float) -> None:
        if (share := self._share_aligned(dt)) and herd.velocities is not None:
            for member, mean in zip(herd.members, herd.local_mean_velocity().tolist(), strict=True):
                member.align(mean, share)
