"""Births, deaths and supply among individuals. In a feeding trial there are none."""

from __future__ import annotations

from collections.abc import Mapping

from abm.rules import RULES, Detail, Needs, Rule, add_births
from ecomodel.processes.events.demography import Birth, Death, Supply


@RULES.register("birth")
class BirthRule(Rule[Birth]):
    options = ("offspring", "dispersal")

    def declare(self, needs: Mapping[str, Needs]) -> None:
        (flow,), name = self.process.flows(), self.process.species
        if not self.terms.roles.barren and add_births(needs, flow) and needs[name].objects:
            needs[name].details["birth", name] = Detail(flow.rate, name)


@RULES.register("death")
class DeathRule(Rule[Death]):
    def declare(self, needs: Mapping[str, Needs]) -> None:
        if self.process.species in needs and not self.terms.roles.barren:
            needs[self.process.species].death += self.process.rate


@RULES.register("supply")
class SupplyRule(Rule[Supply]):
    def declare(self, needs: Mapping[str, Needs]) -> None:
        if self.process.species in needs and not self.terms.roles.barren:
            needs[self.process.species].supply += self.process.rate
