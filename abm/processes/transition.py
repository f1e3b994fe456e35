"""Changes of class among individuals."""

from __future__ import annotations

from collections.abc import Mapping

from abm.rules import RULES, Needs, Rule
from ecomodel.processes.events.transition import Transition


@RULES.register("transition")
class TransitionRule(Rule[Transition]):
    """An individual leaves at its own rate. Those that come out of a field arrive at the mean rate, as by supply."""

    def declare(self, needs: Mapping[str, Needs]) -> None:
        transition = self.process
        if transition.source in needs:
            needs[transition.source].transitions[transition.index] = transition.rate
        elif transition.target in needs and transition.rate != 0:
            needs[transition.target].from_fields += transition.flows()
