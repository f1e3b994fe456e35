"""Densities that are sensed over a range: near(species, kernel) in a rate or a cue."""

from __future__ import annotations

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
    """

    kind = "near()"

    symbol: sp.Symbol
    species: str
    kernel: Kernel

    def features(self) -> Iterator[Feature]:
        yield Feature(self.kind, self.key, spatial=True)


def neighbourhoods_in(names: Namespace) -> Iterator[Neighbourhood]:
    """Yield each neighbourhood that the rates read so far mention, once."""
    for name, kernel in names.kernels.items():
        for species in names.species:
            sensed = near_symbol(species, name)
            if key := next((entry.key for entry in names.entries if entry.expression.has(sensed)), None):
                yield Neighbourhood(key, sensed, species, kernel)
