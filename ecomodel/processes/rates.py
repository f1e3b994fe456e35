"""What feeding does to each species, and each species' growth per head, as formulas.

Every engine builds on these, so that they all run the same model. A feeding entry with a kernel brings two
non-local quantities, which stand in the formulas as symbols and which each engine computes in its own way:

    sensed prey   U = kernel∗prey
    loss per head L = kernel∗pressure,  where pressure = predator·response(U)/U
"""

from __future__ import annotations

import functools
from collections.abc import Collection
from dataclasses import dataclass

import sympy as sp

from ecomodel.expressions import symbol
from ecomodel.scenario.parts import FITNESS, Entry, Feeding
from ecomodel.scenario.scenario import Scenario

# Densities are raised to this inside per-head rates, so that ratios stay finite where there is nobody.
# The rate is then multiplied by the true density: empty habitat stays empty.
TINY_DENSITY = 1e-60


@dataclass(frozen=True)
class Meal:
    """One feeding entry, in terms of the prey that the predator senses."""

    feeding: Feeding
    sensed: sp.Symbol
    response: sp.Expr
    gain: sp.Expr  # predator births per head
    pressure: sp.Expr
    loss: sp.Expr  # prey deaths per head


class Rates:
    def __init__(self, scenario: Scenario, efforts: Collection[int] = ()) -> None:
        """In the feeding entries `efforts`, the prey feel a hunting effort in place of the predator's density."""
        self.scenario = scenario
        self.meals = tuple(_meal(index, feeding, index in efforts) for index, feeding in enumerate(scenario.feeding))

    def births(self, name: str) -> sp.Expr:
        gains = [meal.gain for meal in self.meals if meal.feeding.predator == name]
        return sp.Add(self.scenario.species[name].birth, *gains)

    def growth(self, name: str) -> sp.Expr:
        """Net growth per head, which is what `fitness` means."""
        losses = [meal.loss for meal in self.meals if meal.feeding.prey == name]
        return self.births(name) - sp.Add(self.scenario.species[name].death, *losses)

    def cue(self, name: str, toward: sp.Expr) -> sp.Expr:
        """What a species moves toward, with `fitness` written out."""
        return toward.xreplace({FITNESS: self.growth(name)}) if toward.has(FITNESS) else toward

    def entries(self) -> list[Entry]:
        """The scenario's formulas as the engines evaluate them."""
        responses = {f"feeding.{index}.response": meal.response for index, meal in enumerate(self.meals)}
        return [
            Entry(
                entry.key, self.cue(entry.key.split(".")[1], responses.get(entry.key, entry.expression)), entry.signed
            )
            for entry in self.scenario.entries
        ]


def effort_name(index: int) -> str:
    return f"<effort{index}>"


@functools.lru_cache(maxsize=256)
def _meal(index: int, feeding: Feeding, by_effort: bool) -> Meal:
    prey = symbol(feeding.prey)
    sensed = prey if feeding.kernel is None else symbol(f"<sensed{index}>")
    response = feeding.response.xreplace({prey: sensed})
    pressure = symbol(effort_name(index) if by_effort else feeding.predator) * response / sensed
    loss = pressure if feeding.kernel is None else symbol(f"<loss{index}>")
    return Meal(feeding, sensed, response, feeding.efficiency * response, pressure, loss)
