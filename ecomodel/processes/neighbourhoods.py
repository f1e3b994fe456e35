"""Densities that are sensed over a range: near(species, kernel) in a rate or a cue."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import sympy as sp

from ecomodel.expressions.namespace import Namespace
from ecomodel.expressions.symbols import near_symbol
from ecomodel.habitat.kernels import Kernel
from ecomodel.processes.base import Feature, Process


@dataclass(frozen=True)
class Neighbourhood(Process):
    """The sensing of kernel∗species. It changes nothing by itself: other processes' formulas mention its symbol.

    Attributes:
        key: The first key whose formula uses it.
        symbol: What stands for it in those formulas.
        species: The species that is sensed.
        kernel: The range over which it is sensed.
        own: Whether it is that species itself which senses it, so that an individual must leave itself out.
    """

    kind = "near()"

    symbol: sp.Symbol
    species: str
    kernel: Kernel
    own: bool = False

    @property
    def own_share(self) -> str:
        """The name of the density that individuals on the grid would sense of themselves."""
        return f"<own share of {self.symbol.name}>"

    def features(self) -> Iterator[Feature]:
        yield Feature(self.kind, self.key, spatial=True)


def neighbourhoods_in(names: Namespace) -> Iterator[Neighbourhood]:
    """Yield each neighbourhood that the rates read so far mention, once."""
    for name, kernel in names.kernels.items():
        for species, own in itertools.product(names.species, (True, False)):
            sensed = near_symbol(species, name, own=own)
            if key := next((entry.key for entry in names.entries if entry.expression.has(sensed)), None):
                yield Neighbourhood(key, sensed, species, kernel, own)
