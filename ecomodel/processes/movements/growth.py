"""Growth along a trait, such as body size."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import sympy as sp

from ecomodel.expressions.namespace import Namespace
from ecomodel.processes.base import Feature, Movement
from ecomodel.processes.handlers import SPECIES_PROCESSES
from ecomodel.processes.tables import (
    Formula,
)


@SPECIES_PROCESSES.register("growth")
@dataclass(frozen=True)
class Growth(Movement):
    """An individual's trait changes at `rate`, which is negative where it shrinks."""

    kind = "growth"
    keys: ClassVar = {"growth": (Formula | None, None)}

    rate: sp.Expr

    @classmethod
    def read(cls, species: str, table: Any, names: Namespace) -> Iterator[Self]:
        if table.growth is not None:
            key = f"species.{species}.growth"
            yield cls(key, species, names.rate(key, table.growth, signed=True))

    def features(self) -> Iterator[Feature]:
        yield Feature(self.kind, self.key)
