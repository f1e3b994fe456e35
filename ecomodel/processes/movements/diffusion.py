"""A random walk."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import sympy as sp

from ecomodel.expressions import as_factor
from ecomodel.expressions.namespace import Namespace
from ecomodel.processes.base import Movement
from ecomodel.processes.handlers import SPECIES_PROCESSES
from ecomodel.processes.tables import (
    Formula,
)


@SPECIES_PROCESSES.register("diffusion")
@dataclass(frozen=True)
class Diffusion(Movement):
    """The density X changes by ∆(D·X), where D is the `coefficient`. That is what random walkers give when D varies."""

    kind = "diffusion"
    keys: ClassVar = {"diffusion": (Formula, 0.0)}

    coefficient: sp.Expr

    @classmethod
    def read(cls, species: str, table: Any, names: Namespace) -> Iterator[Self]:
        key = f"species.{species}.diffusion"
        if (coefficient := names.rate(key, table.diffusion)) != 0:
            yield cls(key, species, coefficient)

    def equation_term(self) -> str:
        return f"+ ∆({as_factor(self.coefficient)}·{self.species})"
