"""A random walk of individuals."""

from __future__ import annotations

from collections.abc import Mapping

from abm.rules import RULES, Needs, Rule
from ecomodel.processes.movements.diffusion import Diffusion


@RULES.register("diffusion")
class DiffusionRule(Rule[Diffusion]):
    def declare(self, needs: Mapping[str, Needs]) -> None:
        if own := needs.get(self.process.species):
            own.diffusion += self.process.coefficient
