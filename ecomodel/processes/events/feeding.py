"""Feeding: prey are killed, and predators bear young in proportion.

A feeding entry with a kernel brings two non-local quantities. They stand in the formulas as symbols, and each engine
computes them in its own way:

    sensed prey   U = kernel∗prey
    loss per head L = kernel∗pressure,  where pressure = predator·response(U)/U
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import sympy as sp

from ecomodel.expressions import symbol
from ecomodel.expressions.namespace import Namespace
from ecomodel.habitat.kernels import Kernel
from ecomodel.processes.base import Event, Feature, Flow, NoiseTerm
from ecomodel.processes.tables import Formula, KernelTable, TomlTable


@dataclass(frozen=True)
class Feeding(Event):
    """One [[feeding]] entry.

    Attributes:
        index: Its position among the scenario's entries.
        predator, prey: The species that eats, and the one that is eaten.
        response: Prey eaten per predator and time.
        efficiency: The mean number of young that one kill makes.
        kernel: The feeding range, or None if feeding is local.
        young: The species that those young belong to.
        joint: Whether the young are born in the same event as the kill, and not by chance of their own.
        effort: The name of a density that stands in for the predator's, where individuals differ in how hard they hunt.
    """

    kind = "feeding"

    index: int
    predator: str
    prey: str
    response: sp.Expr
    efficiency: sp.Expr
    kernel: Kernel | None
    young: str
    joint: bool = False
    effort: str | None = None

    def features(self) -> Iterator[Feature]:
        yield from super().features()
        if self.kernel:
            yield Feature("feeding kernel", f"{self.key}.kernel", spatial=True)
        if self.young != self.predator:
            yield Feature("offspring", f"species.{self.predator}.offspring")
        if self.joint:
            yield Feature("joint conversion", f"{self.key}.conversion")

    def flows(self) -> Iterator[Flow]:
        rates = feeding_rates(self)
        yield Flow(self, "kill", self.prey, rates.loss, removes=True)
        yield Flow(self, "birth", self.predator, rates.gain, adds=self.young, effort=self.effort)

    def kills_make_young(self, counted: Collection[str]) -> bool:
        """Whether a kill and its young are one event, which needs both to be among the `counted` individuals."""
        return self.joint and self.efficiency != 0 and self.prey in counted and self.young in counted

    def noise(self, value: Callable[[sp.Expr], float], counted: Collection[str]) -> Iterator[NoiseTerm]:
        yield from super().noise(value, counted)
        if self.kills_make_young(counted):
            kills, mean = value(symbol(self.prey) * feeding_rates(self).loss), value(self.efficiency)
            # A kill makes one of the two whole numbers of young on either side of the mean.
            mean_square = mean**2 + mean % 1 * (1 - mean % 1)
            yield NoiseTerm(self.young, self.young, kills * (mean_square - mean))
            yield NoiseTerm(self.prey, self.young, -kills * mean, encounter=True, kernel=self.kernel)
            yield NoiseTerm(self.young, self.prey, -kills * mean, encounter=True, kernel=self.kernel)


@dataclass(frozen=True)
class FeedingRates:
    """One feeding entry's formulas, in terms of the prey that the predator senses.

    Attributes:
        feeding: The entry.
        sensed: The symbol for the prey density that a predator senses.
        response: Prey eaten per predator and time.
        gain: Young born per predator and time.
        pressure: The risk that the predators in one place pose to each prey within their range.
        loss: Deaths per head of prey.
    """

    feeding: Feeding
    sensed: sp.Symbol
    response: sp.Expr
    gain: sp.Expr
    pressure: sp.Expr
    loss: sp.Expr


@functools.lru_cache(maxsize=256)
def feeding_rates(feeding: Feeding) -> FeedingRates:
    """Derive the rates per head that a feeding entry gives its predator and its prey."""
    prey = symbol(feeding.prey)
    sensed = prey if feeding.kernel is None else symbol(f"<sensed{feeding.index}>")
    response = feeding.response.xreplace({prey: sensed})
    pressure = symbol(feeding.effort or feeding.predator) * response / sensed
    loss = pressure if feeding.kernel is None else symbol(f"<loss{feeding.index}>")
    return FeedingRates(feeding, sensed, response, feeding.efficiency * response, pressure, loss)


def effort_name(index: int) -> str:
    """The name of the density of hunting effort in a feeding entry. No user's name can be the same."""
    return f"<effort{index}>"


class FeedingTable(TomlTable):
    predator: str
    prey: str
    response: Formula
    efficiency: Formula
    kernel: KernelTable | None = None
    conversion: Literal["independent", "joint"] = "independent"

    def read(self, index: int, names: Namespace, young: Mapping[str, str]) -> Feeding:
        """The entry that this table describes, given its position in the list and the class of each species' young."""
        key = f"feeding.{index}"
        predator = names.species_name(f"{key}.predator", self.predator)
        return Feeding(
            key,
            index,
            predator,
            names.species_name(f"{key}.prey", self.prey),
            names.rate(f"{key}.response", self.response),
            names.rate(f"{key}.efficiency", self.efficiency),
            None if self.kernel is None else self.kernel.read(f"{key}.kernel", names),
            young[predator],
            self.conversion == "joint",
        )
