"""Individuals that a flow carries."""

from __future__ import annotations

from collections.abc import Mapping

from abm.rules import RULES, Needs, Rule
from ecomodel.processes.movements.drift import Drift


@RULES.register("drift")
class DriftRule(Rule[Drift]):
    def declare(self, needs: Mapping[str, Needs]) -> None:
        if own := needs.get(self.process.species):
            own.add_drift(self.process.velocity)
