"""Accelerating up a gradient, as the predators of Arditi et al. (2001) do."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import sympy as sp

from ecomodel.expressions import as_factor, as_gradient
from ecomodel.expressions.namespace import Namespace
from ecomodel.processes.base import Flow, MovementWithClosure, Process
from ecomodel.processes.handlers import SPECIES_PROCESSES
from ecomodel.processes.movements.diffusion import Diffusion
from ecomodel.processes.tables import (
    Formula,
    TomlTable,
)


class PursuitTable(TomlTable):
    toward: Formula
    acceleration: Formula
    viscosity: Formula = 0.0
    friction: Formula = 0.0
    closure: Literal["linear", "convective", "momentum", "kinetic"] = "linear"


@SPECIES_PROCESSES.register("pursuit")
@dataclass(frozen=True)
class Pursuit(MovementWithClosure):
    """Individuals move at a velocity v that changes by `acceleration`·∇(`toward`) − `friction`·v + `viscosity`·∆v.

    The `closure` says how the PDE carries that velocity along with the animals. The kinetic one follows the density
    over place and velocity. It has the individuals' `agents.alignment` in place of a viscosity.
    """

    kind = "pursuit"
    keys: ClassVar = {"pursuit": (PursuitTable | None, None)}

    toward: sp.Expr
    acceleration: sp.Expr
    viscosity: sp.Expr
    friction: sp.Expr
    closure: str

    @classmethod
    def read(cls, species: str, table: Any, names: Namespace) -> Iterator[Self]:
        if (given := table.pursuit) is not None:
            key = f"species.{species}.pursuit"
            yield cls(
                key,
                species,
                names.rate(f"{key}.toward", given.toward, signed=True, also=["fitness"]),
                names.rate(f"{key}.acceleration", given.acceleration, signed=True),
                names.rate(f"{key}.viscosity", given.viscosity),
                names.rate(f"{key}.friction", given.friction),
                given.closure,
            )

    def cues(self) -> tuple[sp.Expr, ...]:
        return (self.toward,)

    def equation_term(self) -> str:
        return f"− ∇·({self.species}·v[{self.species}])"

    def equation_notes(self) -> Iterator[str]:
        if self.is_kinetic:
            name = self.species
            yield (
                f"f[{name}]: the density of {name} over place and velocity v, whose mean velocity at a place is "
                f"v[{name}]. The alignment is agents.alignment, and the viscosity plays no part. Those who are born to "
                "pursuers or come from a class of them keep that velocity, and other newcomers start at rest"
            )

    def further_equations(self, others: Collection[Process], arrivals: Collection[Flow]) -> Iterator[str]:
        name, v = self.species, f"v[{self.species}]"
        right = as_gradient(self.acceleration, self.toward, name)
        walks = [other.coefficient for other in others if isinstance(other, Diffusion) and other.species == name]
        if self.is_kinetic:
            f, slowing = f"f[{name}]", f" − {as_factor(self.friction)}·v" * (self.friction != 0)
            left = f"∂{f}/∂t + v·∇{f} + ∂(({right}{slowing} + alignment·({v} − v))·{f})/∂v"
            yield f"{left} = {''.join(f'∆({as_factor(walk)}·{f}) + ' for walk in walks)}gains − losses"
            return
        if self.friction != 0:
            right += f" − {as_factor(self.friction)}·{v}"
        if self.closure != "momentum":
            if self.viscosity != 0:
                right += f" + {as_factor(self.viscosity)}·∆{v}"
            yield f"∂{v}/∂t{f' + {v}·∇{v}' if self.closure == 'convective' else ''} = {right}"
            return
        right += f" + ∇·({as_factor(sp.Add(self.viscosity, *walks))}·{name}·∇{v})/{name}"
        pursuers = {other.species for other in others if isinstance(other, Pursuit)}
        for flow in arrivals:
            gap = f"({v} − v[{flow.subject}])" if flow.subject in pursuers else v
            right += f" − {as_factor(flow.per_volume)}·{gap}/{name}"
        yield f"∂{v}/∂t + (flux of {name})·∇{v}/{name} = {right}"
