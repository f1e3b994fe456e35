"""Feeding among individuals. Prey die at the risk that they sense.

Predators bear young at their own rate, unless the conversion is joint. Then each kill is traced to a predator
afterwards (see `abm.populations.joint_kills`), for which the prey's side senses where the risk comes from.
With pairs, handling or interference, `abm.encounters` takes these events over.
"""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from abm.rules import RULES, Detail, Needs, Rule, add_births
from ecomodel.processes import PAUSES
from ecomodel.processes.events.feeding import Feeding


@RULES.register("feeding")
class FeedingRule(Rule[Feeding]):
    options = ("feeding kernel", "offspring", "joint conversion", "dispersal", *PAUSES)

    def declare(self, needs: Mapping[str, Needs]) -> None:
        index, predator, prey = self.process.index, self.process.predator, self.process.prey
        rates, breeding = self.terms.rates.feeding[index], not self.terms.roles.barren
        _, births = rates.feeding.flows()
        joint = breeding and self.process.kills_make_young(needs)
        bearing = breeding and not joint and add_births(needs, births)
        if prey in needs:
            needs[prey].kills[index] = rates.loss
        if joint:
            needs[prey].details["pressure", index] = Detail(rates.pressure, prey)
            needs[prey].details["young of a kill", index] = Detail(self.process.efficiency, predator)
        if predator in needs and needs[predator].objects:
            details, efficiency = needs[predator].details, self.process.efficiency if joint or bearing else sp.S.Zero
            details["response", index] = Detail(rates.response, predator)
            details["young_per_kill" if joint else "efficiency", index] = Detail(efficiency, predator)
