"""Changes of class, such as infection, recovery or maturation."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp
from pydantic import Field

from ecomodel.errors import ScenarioError
from ecomodel.expressions.namespace import Namespace
from ecomodel.processes.base import Event, Flow
from ecomodel.processes.tables import Formula, TomlTable


@dataclass(frozen=True)
class Transition(Event):
    """At `rate` per head, an individual of `source` becomes one of `target` where it stands.

    `index` is its position among the scenario's [[transition]] entries.
    """

    kind = "transition"

    index: int
    source: str
    target: str
    rate: sp.Expr

    def flows(self) -> Iterator[Flow]:
        yield Flow(self, "transition", self.source, self.rate, removes=True, adds=self.target)


class TransitionTable(TomlTable):
    source: str = Field(alias="from")
    to: str
    rate: Formula

    def read(self, index: int, names: Namespace) -> Transition:
        """The transition that this table describes, given its position in the list."""
        key = f"transition.{index}"
        source, target = names.actor(f"{key}.from", self.source), names.species_name(f"{key}.to", self.to)
        if source == target:
            raise ScenarioError(f"{key}: `from` and `to` are both '{source}'. A transition leads to another class.")
        return Transition(key, index, source, target, names.rate(f"{key}.rate", self.rate))
