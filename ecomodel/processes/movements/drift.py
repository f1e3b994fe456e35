"""Being carried by a flow."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import sympy as sp

from ecomodel.expressions import readable
from ecomodel.expressions.namespace import Namespace
from ecomodel.processes.base import Movement
from ecomodel.processes.handlers import SPECIES_PROCESSES
from ecomodel.processes.tables import (
    Formulas,
    require_one_per_axis,
)


@SPECIES_PROCESSES.register("drift")
@dataclass(frozen=True)
class Drift(Movement):
    """Every individual is carried at `velocity`, which has an entry for each axis."""

    kind = "drift"
    keys: ClassVar = {"drift": (Formulas | None, None)}

    velocity: tuple[sp.Expr, ...]

    @classmethod
    def read(cls, species: str, table: Any, names: Namespace) -> Iterator[Self]:
        if table.drift is not None:
            key = f"species.{species}.drift"
            require_one_per_axis(key, table.drift, names.dimensions)
            velocity = tuple(names.rate(key, speed, signed=True) for speed in table.drift)
            if any(speed != 0 for speed in velocity):
                yield cls(key, species, velocity)

    def equation_term(self) -> str:
        return f"− ∇·({self.species}·[{', '.join(map(readable, self.velocity))}])"
