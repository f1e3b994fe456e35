"""Individuals that move up a gradient, at the velocity that the PDE has in their place."""

from __future__ import annotations

from collections.abc import Mapping

from abm.rules import RULES, Needs, Rule
from ecomodel.processes.movements.taxis import Taxis


@RULES.register("taxis")
class TaxisRule(Rule[Taxis]):
    def declare(self, needs: Mapping[str, Needs]) -> None:
        if own := needs.get(self.process.species):
            own.steering.append(self.terms.stencil_of(self.process).steering)
