"""Births, deaths and supply: the events that involve one individual."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import sympy as sp

from ecomodel.expressions.namespace import Namespace
from ecomodel.habitat.kernels import Kernel
from ecomodel.processes.base import Event, Feature, Flow
from ecomodel.processes.handlers import SPECIES_PROCESSES
from ecomodel.processes.tables import Formula, KernelTable


def class_of_young(species: str, table: Any, names: Namespace) -> str:
    """The species that a species' young belong to: the one under its `offspring`, or else its own."""
    given = table.offspring
    return species if given is None else names.species_name(f"species.{species}.offspring", given)


def dispersal_of_young(species: str, table: Any, names: Namespace) -> Kernel | None:
    """The kernel by which a species' young land away from their parent, or None if they are born in its place."""
    kernel = None if table.dispersal is None else table.dispersal.read(f"species.{species}.dispersal", names)
    return kernel if kernel and kernel.sd else None


@dataclass(frozen=True)
class _AtOneRate(Event):
    """An event that one formula under [species.X] describes. With a rate of 0 there is no such event."""

    species: str
    rate: sp.Expr

    @classmethod
    def read(cls, species: str, table: Any, names: Namespace) -> Iterator[Self]:
        key = f"species.{species}.{cls.kind}"
        if (rate := names.rate(key, getattr(table, cls.kind))) != 0:
            yield cls(key, species, rate)


@SPECIES_PROCESSES.register("birth")
@dataclass(frozen=True)
class Birth(Event):
    """Each individual of `species` bears one of the species `young` at `rate`, in its place or by `dispersal`."""

    kind = "birth"
    keys: ClassVar = {"birth": (Formula, 0.0), "offspring": (str | None, None), "dispersal": (KernelTable | None, None)}

    species: str
    rate: sp.Expr
    young: str
    dispersal: Kernel | None = None

    @classmethod
    def read(cls, species: str, table: Any, names: Namespace) -> Iterator[Self]:
        key, young = f"species.{species}.birth", class_of_young(species, table, names)
        if (rate := names.rate(key, table.birth)) != 0:
            yield cls(key, species, rate, young, dispersal_of_young(species, table, names))

    def features(self) -> Iterator[Feature]:
        yield from super().features()
        if self.young != self.species:
            yield Feature("offspring", f"species.{self.species}.offspring")
        if self.dispersal:
            yield Feature("dispersal", f"species.{self.species}.dispersal", spatial=True)

    def flows(self) -> Iterator[Flow]:
        yield Flow(self, "birth", self.species, self.rate, adds=self.young, dispersal=self.dispersal)


@SPECIES_PROCESSES.register("death")
class Death(_AtOneRate):
    """Each individual of `species` dies at `rate`."""

    kind = "death"
    keys: ClassVar = {"death": (Formula, 0.0)}

    def flows(self) -> Iterator[Flow]:
        yield Flow(self, "death", self.species, self.rate, removes=True)


@SPECIES_PROCESSES.register("supply")
class Supply(_AtOneRate):
    """Individuals of `species` arrive from outside, at `rate` per volume."""

    kind = "supply"
    keys: ClassVar = {"supply": (Formula, 0.0)}

    def flows(self) -> Iterator[Flow]:
        yield Flow(self, "supply", None, self.rate, adds=self.species)
