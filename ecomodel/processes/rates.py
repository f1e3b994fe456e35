"""Each species' rate of change as a formula, added up from the events. Every engine builds on these."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection

import sympy as sp

from ecomodel.expressions import FITNESS, symbol
from ecomodel.expressions.namespace import Entry
from ecomodel.processes.base import Event, Flow
from ecomodel.processes.events.feeding import Feeding, effort_name, feeding_rates
from ecomodel.processes.model import Model

# Densities are raised to this inside per-head rates, so that ratios stay finite where there is nobody.
# The rate is then multiplied by the true density: empty habitat stays empty.
TINY_DENSITY = 1e-60


class Rates:
    """The sums of a model's events.

    Args:
        scenario: The model.
        efforts: The feeding entries in which the prey feel a hunting effort in place of the predator's density.

    Attributes:
        events: The model's events.
        flows: All their streams of births, deaths, arrivals, kills and changes of class.
        feeding: The formulas of each feeding entry.
    """

    def __init__(self, scenario: Model, efforts: Collection[int] = ()) -> None:
        self.scenario = scenario
        self.events = [
            dataclasses.replace(event, effort=effort_name(event.index))
            if isinstance(event, Feeding) and event.index in efforts
            else event
            for event in scenario.processes
            if isinstance(event, Event)
        ]
        self._with_efforts = bool(efforts)
        self.flows = [flow for event in self.events for flow in event.flows()]
        self.feeding = tuple(feeding_rates(event) for event in self.events if isinstance(event, Feeding))

    def befalling(self, name: str) -> list[Flow]:
        """The flows that happen to individuals of a species."""
        return [flow for flow in self.flows if flow.subject == name]

    def arrivals(self, name: str) -> list[Flow]:
        """The flows that bring a species individuals from outside, or from another species."""
        return [flow for flow in self.flows if flow.adds == name and flow.subject != name and flow.rate != 0]

    def births(self, name: str) -> sp.Expr:
        """Young per head of a species, from feeding too, whichever class they belong to."""
        return sp.Add(*(flow.rate for flow in self.befalling(name) if not flow.removes))

    def deaths(self, name: str) -> sp.Expr:
        """Deaths per head of a species, kills included."""
        return sp.Add(*(flow.rate for flow in self.befalling(name) if flow.adds is None))

    def fitness(self, name: str) -> sp.Expr:
        """Births less deaths per head. A change of class is neither."""
        # The births that go with an effort are those of a searcher, and fitness is a mean over everybody.
        return (Rates(self.scenario) if self._with_efforts else self).births(name) - self.deaths(name)

    def growth_within(self, name: str) -> sp.Expr:
        """A species' change per head from the events that add to no other species."""
        return sp.Add(*(flow.rate for flow in self.befalling(name) if flow.adds == name)) - self.deaths(name)

    def growth_in_place(self, name: str) -> sp.Expr:
        """The same, without the young that disperse."""
        staying = [flow.rate for flow in self.befalling(name) if flow.adds == name and not flow.dispersal]
        return sp.Add(*staying) - self.deaths(name)

    def dispersing(self, name: str) -> list[Flow]:
        """The births that bring a species young from a distance."""
        return [flow for flow in self.flows if flow.adds == name and flow.dispersal and flow.rate != 0]

    def growth(self, name: str) -> sp.Expr:
        """A species' change per head from all that happens to its own members, leaving for another class included."""
        leaving = [flow.rate for flow in self.befalling(name) if flow.crosses and flow.removes]
        return self.growth_within(name) - sp.Add(*leaving)

    def inflow(self, name: str) -> sp.Expr:
        """What a species gains per volume and time from outside and from other species."""
        return sp.Add(*(flow.per_volume for flow in self.arrivals(name)))

    def change(self, name: str) -> sp.Expr:
        """The rate at which events change a species' density."""
        return symbol(name) * self.growth(name) + self.inflow(name)

    def cue(self, name: str, toward: sp.Expr) -> sp.Expr:
        """What a species moves toward, with `fitness` written out."""
        return toward.xreplace({FITNESS: self.fitness(name)}) if toward.has(FITNESS) else toward

    def entries(self) -> list[Entry]:
        """The scenario's formulas as the engines evaluate them."""
        responses = {f"{rates.feeding.key}.response": rates.response for rates in self.feeding}
        return [
            Entry(
                entry.key, self.cue(entry.key.split(".")[1], responses.get(entry.key, entry.expression)), entry.signed
            )
            for entry in self.scenario.entries
        ]
