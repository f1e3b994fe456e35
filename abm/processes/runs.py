"""Individuals that run and turn. Each carries its heading, and `abm.motion` moves it."""

from __future__ import annotations

from collections.abc import Mapping

from abm.rules import RULES, Needs, Rule
from ecomodel.errors import ScenarioError
from ecomodel.processes.base import KINETIC
from ecomodel.processes.movements.runs import Runs


@RULES.register("runs")
class RunsRule(Rule[Runs]):
    options = (KINETIC,)

    def declare(self, needs: Mapping[str, Needs]) -> None:
        runs, scenario = self.process, self.terms.scenario
        if not (own := needs.get(runs.species)):
            return
        own.vectors.append("headings")
        own.runs = runs
        others = [one.kind for one in scenario.species[runs.species].movements if one.kind not in ("runs", "jumps")]
        if others and any(faces.edge.leak for faces in scenario.domain.outline):
            raise ScenarioError(
                f"{runs.key}: at an edge or shore with a leak, a simulation of individuals does not cover runs "
                f"together with {others[0]}. Leave one of them out, or make the edge closed or hostile."
            )
