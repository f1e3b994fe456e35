"""Individuals that jump. A jump is one more event in the step, at its own exact time."""

from __future__ import annotations

from collections.abc import Mapping

from abm.rules import RULES, Needs, Rule
from ecomodel.processes.movements.jumps import Jumps


@RULES.register("jumps")
class JumpsRule(Rule[Jumps]):
    def declare(self, needs: Mapping[str, Needs]) -> None:
        if own := needs.get(self.process.species):
            own.jump, own.jump_kernel = self.process.rate, self.process.kernel
