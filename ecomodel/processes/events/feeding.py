"""Feeding: prey are killed, and predators bear young in proportion.

A feeding entry with a kernel brings two non-local quantities. They stand in the formulas as symbols, and each engine
computes them in its own way:

    sensed prey   U = kernel∗prey
    loss per head L = kernel∗pressure,  where pressure = predator·response(U)/U

Handling and interference take a predator's time. `response` is then that of a searching predator, and the PDE has it
times the share of the predators that are searching.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import sympy as sp

from ecomodel.expressions import symbol
from ecomodel.expressions.namespace import Namespace
from ecomodel.habitat.kernels import Kernel
from ecomodel.processes.base import Event, Feature, Flow, NoiseTerm
from ecomodel.processes.tables import Formula, KernelTable, TomlTable


class Interference(NamedTuple):
    """A searcher stops at `rate` times the density of the other searchers round it, for a mean `time`."""

    rate: sp.Expr
    time: sp.Expr


@dataclass(frozen=True)
class Feeding(Event):
    """One [[feeding]] entry.

    Attributes:
        index: Its position among the scenario's entries.
        predator, prey: The species that eats, and the one that is eaten.
        response: Prey eaten per searching predator and time.
        efficiency: The mean number of young that one kill makes.
        kernel: The feeding range, or None if feeding is local.
        young: The species that those young belong to.
        joint: Whether the young are born in the same event as the kill, and not by chance of their own.
        effort: The name of a density that stands in for the predator's, where individuals differ in how hard they hunt.
        dispersal: How far from their parent the young land, or None if they are born in its place.
        handling_time: For how long after a kill the predator does not feed, on any prey.
        interference: How searchers hold each other up, if they do.
        searching: The share of the predators that search, given the pauses in all of their feeding entries.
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
    dispersal: Kernel | None = None
    handling_time: sp.Expr = sp.S.Zero
    interference: Interference | None = None
    searching: sp.Expr = sp.S.One

    @property
    def sensed(self) -> sp.Symbol:
        """The symbol for the prey density that a predator senses."""
        return symbol(self.prey if self.kernel is None else f"<sensed{self.index}>")

    @property
    def while_searching(self) -> sp.Expr:
        """A searching predator's response, in terms of the prey that it senses."""
        return self.response.xreplace({symbol(self.prey): self.sensed})

    @property
    def has_pauses(self) -> bool:
        """Whether the predator ever stops searching, because of this entry or of another."""
        return self.searching != 1

    def features(self) -> Iterator[Feature]:
        yield from super().features()
        if self.kernel:
            yield Feature("feeding kernel", f"{self.key}.kernel", spatial=True)
        if self.young != self.predator:
            yield Feature("offspring", f"species.{self.predator}.offspring")
        if self.joint:
            yield Feature("joint conversion", f"{self.key}.conversion")
        if self.dispersal:
            yield Feature("dispersal", f"species.{self.predator}.dispersal", spatial=True)
        if self.handling_time != 0:
            yield Feature("handling time", f"{self.key}.handling_time")
        if self.interference:
            yield Feature("interference", f"{self.key}.interference")

    def flows(self) -> Iterator[Flow]:
        rates = feeding_rates(self)
        yield Flow(self, "kill", self.prey, rates.loss, removes=True)
        yield Flow(
            self, "birth", self.predator, rates.gain, adds=self.young, effort=self.effort, dispersal=self.dispersal
        )

    def kills_make_young(self, counted: Collection[str]) -> bool:
        """Whether a kill and its young are one event, which needs both to be among the `counted` individuals."""
        return self.joint and self.efficiency != 0 and self.prey in counted and self.young in counted

    def noise(self, value: Callable[[sp.Expr], float], counted: Collection[str]) -> Iterator[NoiseTerm]:
        yield from super().noise(value, counted)
        if self.kills_make_young(counted):
            kills, mean = value(symbol(self.prey) * feeding_rates(self).loss), value(self.efficiency)
            # A kill makes one of the two whole numbers of young on either side of the mean.
            mean_square = mean**2 + mean % 1 * (1 - mean % 1)
            moves = (self.dispersal,) if self.dispersal else ()
            yield NoiseTerm(self.young, self.young, kills * (mean_square - mean), dispersals=2 * moves)
            for first, second in ((self.prey, self.young), (self.young, self.prey)):
                yield NoiseTerm(first, second, -kills * mean, encounter=True, kernel=self.kernel, dispersals=moves)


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
    sensed = feeding.sensed
    # An effort counts the searchers alone, so no share of it is to be taken.
    response = feeding.while_searching * (1 if feeding.effort else feeding.searching)
    pressure = symbol(feeding.effort or feeding.predator) * response / sensed
    loss = pressure if feeding.kernel is None else symbol(f"<loss{feeding.index}>")
    return FeedingRates(feeding, sensed, response, feeding.efficiency * response, pressure, loss)


def with_searching_shares(entries: Sequence[Feeding]) -> list[Feeding]:
    """Give each entry the share of its predators that search, were their pauses to settle at once.

    With H = Σ handling time·response and c = Σ rate·time of interference over a predator's entries, the density S of
    the searchers among P predators solves S·(1 + H) + c·S² = P.
    """

    def share(predator: str) -> sp.Expr:
        own = [entry for entry in entries if entry.predator == predator]
        cycle = 1 + sp.Add(*(entry.handling_time * entry.while_searching for entry in own))
        strife = sp.Add(*(sp.Mul(*entry.interference) for entry in own if entry.interference))
        return 1 / cycle if strife == 0 else 2 / (cycle + sp.sqrt(cycle**2 + 4 * strife * symbol(predator)))

    return [dataclasses.replace(entry, searching=share(entry.predator)) for entry in entries]


def effort_name(index: int) -> str:
    """The name of the density of hunting effort in a feeding entry. No user's name can be the same."""
    return f"<effort{index}>"


class InterferenceTable(TomlTable):
    rate: Formula
    time: Formula


class FeedingTable(TomlTable):
    predator: str
    prey: str
    response: Formula
    efficiency: Formula
    kernel: KernelTable | None = None
    conversion: Literal["independent", "joint"] = "independent"
    handling_time: Formula | None = None
    interference: InterferenceTable | None = None

    def read(self, index: int, names: Namespace, young_of: Callable[[str], tuple[str, Kernel | None]]) -> Feeding:
        """The entry that this table describes, given its position, and each species' young with their dispersal."""
        key = f"feeding.{index}"
        predator = names.actor(f"{key}.predator", self.predator)
        young, dispersal = young_of(predator)
        return Feeding(
            key,
            index,
            predator,
            names.species_name(f"{key}.prey", self.prey),
            names.rate(f"{key}.response", self.response),
            names.rate(f"{key}.efficiency", self.efficiency),
            None if self.kernel is None else self.kernel.read(f"{key}.kernel", names),
            young,
            self.conversion == "joint",
            dispersal=dispersal,
            handling_time=names.rate(f"{key}.handling_time", self.handling_time) if self.handling_time else sp.S.Zero,
            interference=self._interference(f"{key}.interference", names),
        )

    def _interference(self, key: str, names: Namespace) -> Interference | None:
        if (given := self.interference) is None:
            return None
        interference = Interference(names.rate(f"{key}.rate", given.rate), names.rate(f"{key}.time", given.time))
        return interference if sp.Mul(*interference) != 0 else None
