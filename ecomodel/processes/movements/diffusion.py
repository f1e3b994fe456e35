"""A random walk."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import sympy as sp

from ecomodel.errors import ScenarioError
from ecomodel.expressions import as_factor, names_in
from ecomodel.expressions.namespace import Namespace
from ecomodel.processes.base import Feature, Movement
from ecomodel.processes.handlers import SPECIES_PROCESSES
from ecomodel.processes.tables import (
    Formula,
)


@SPECIES_PROCESSES.register("diffusion")
@dataclass(frozen=True)
class Diffusion(Movement):
    """The flux of the density X is −D·w·∇(X/w), where D is the `coefficient` and w the `preference`.

    With no preference w is 1/D, which gives ∆(D·X), as random walkers do when D varies.
    """

    kind = "diffusion"
    keys: ClassVar = {"diffusion": (Formula, 0.0), "preference": (Formula | None, None)}

    coefficient: sp.Expr
    preference: sp.Expr | None = None

    @classmethod
    def read(cls, species: str, table: Any, names: Namespace) -> Iterator[Self]:
        key = f"species.{species}.diffusion"
        coefficient, preference = names.rate(key, table.diffusion), None
        if table.preference is not None:
            own = f"species.{species}.preference"
            preference = names.rate(own, table.preference)
            if coefficient == 0:
                raise ScenarioError(f"{own}: it steers a random walk, so {species} needs a diffusion too")
            if names_in(preference) <= names.constants.keys():
                names.number(own, table.preference, positive=True)
            if names_in(coefficient, preference) <= {"t", *names.constants}:
                preference = None  # Where nothing varies, there is nothing to prefer.
        if coefficient != 0:
            yield cls(key, species, coefficient, preference)

    def features(self) -> Iterator[Feature]:
        yield from super().features()
        if self.preference is not None:
            yield Feature("preference", f"species.{self.species}.preference", spatial=True)

    @property
    def formulas(self) -> tuple[sp.Expr, ...]:
        """Its coefficient, and its preference if it has one."""
        return (self.coefficient,) if self.preference is None else (self.coefficient, self.preference)

    def equation_term(self) -> str:
        if self.preference == 1:
            return f"+ ∇·({as_factor(self.coefficient)}·∇{self.species})"
        if self.preference is not None:
            liking = as_factor(self.preference)
            divisor = liking if self.preference.is_Atom or liking.startswith("(") else f"({liking})"
            return f"+ ∇·({as_factor(self.coefficient)}·{liking}·∇({self.species}/{divisor}))"
        return f"+ ∆({as_factor(self.coefficient)}·{self.species})"
