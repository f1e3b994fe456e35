"""Moving up a gradient, at a speed in proportion to it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Self

import sympy as sp

from ecomodel.expressions import as_gradient
from ecomodel.expressions.namespace import Namespace
from ecomodel.processes.base import Movement
from ecomodel.processes.handlers import SPECIES_PROCESSES
from ecomodel.processes.tables import (
    ONE_OR_SEVERAL,
    Formula,
    TomlTable,
)


class TaxisTable(TomlTable):
    toward: Formula
    sensitivity: Formula


@SPECIES_PROCESSES.register("taxis")
@dataclass(frozen=True)
class Taxis(Movement):
    """Individuals move at the velocity `sensitivity`·∇(`toward`)."""

    kind = "taxis"
    keys: ClassVar = {"taxis": (Annotated[list[TaxisTable], ONE_OR_SEVERAL], [])}

    toward: sp.Expr
    sensitivity: sp.Expr

    @classmethod
    def read(cls, species: str, table: Any, names: Namespace) -> Iterator[Self]:
        key = f"species.{species}.taxis"
        for entry in table.taxis:
            toward = names.rate(f"{key}.toward", entry.toward, signed=True, also=["fitness"])
            yield cls(key, species, toward, names.rate(f"{key}.sensitivity", entry.sensitivity, signed=True))

    def cues(self) -> tuple[sp.Expr, ...]:
        return (self.toward,)

    def equation_term(self) -> str:
        return f"− ∇·({self.species}·{as_gradient(self.sensitivity, self.toward, self.species)})"
