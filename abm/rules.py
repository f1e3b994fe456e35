"""How a process says what it asks of individuals: what they must sense, what they carry, and what can befall them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

import sympy as sp

from continuum.terms import Terms
from ecomodel.errors import ScenarioError
from ecomodel.habitat.kernels import Kernel
from ecomodel.processes import Flow, Process, Registry
from ecomodel.processes.movements.runs import Runs

P = TypeVar("P", bound=Process)
OnFaces = Callable[[int], str | None]  # Gives the code for a vector's component on the faces of an axis.


class Detail(NamedTuple):
    """A `formula` that is sensed for some use other than the compiled step, as the species `viewer` experiences it."""

    formula: sp.Expr
    viewer: str


@dataclass
class Needs:
    """What the rules of all processes ask of the individuals of one species.

    Attributes:
        objects: Whether they are Mesa agents, and not columns of an array.
        vectors: The names of the vectors that each carries, besides its position. A wall reflects them.
        scalars: The names of the numbers that each carries.
        steering: The velocities that they derive from gradients.
        drift: The velocity at which they are carried, with a formula for each axis.
        acceleration, friction: What changes the vector "velocities".
        diffusion: The coefficient of their random walk.
        by_cells: Whether that walk takes each cell's own coefficient and preference, and meets every step in them.
        runs: Their runs and turns, for which they carry the vector "headings".
        supply: Arrivals from outside, per volume and time.
        from_fields: The flows by which a species that is a field adds to them.
        birth, death, jump: Their rates per head.
        jump_kernel: How far they jump.
        kills: The risk of being eaten, by feeding entry.
        transitions: The rate of changing class, by transition.
        details: Anything else that is sensed, by its kind and its key.
        events_elsewhere: Whether `abm.encounters` has taken over their events.
    """

    objects: bool
    vectors: list[str] = field(default_factory=list)
    scalars: list[str] = field(default_factory=list)
    steering: list[OnFaces] = field(default_factory=list)
    drift: tuple[sp.Expr, ...] = ()
    acceleration: OnFaces | None = None
    friction: sp.Expr = sp.S.Zero
    diffusion: sp.Expr = sp.S.Zero
    by_cells: bool = False
    runs: Runs | None = None
    supply: sp.Expr = sp.S.Zero
    from_fields: list[Flow] = field(default_factory=list)
    birth: sp.Expr = sp.S.Zero
    death: sp.Expr = sp.S.Zero
    jump: sp.Expr = sp.S.Zero
    jump_kernel: Kernel | None = None
    kills: dict[int, sp.Expr] = field(default_factory=dict)
    transitions: dict[int, sp.Expr] = field(default_factory=dict)
    details: dict[tuple[str, str | int], Detail] = field(default_factory=dict)
    events_elsewhere: bool = False

    def add_drift(self, velocity: Sequence[sp.Expr]) -> None:
        """Add to the velocity at which they are carried."""
        self.drift = tuple(map(sp.Add, self.drift, velocity)) if self.drift else tuple(velocity)


class Rule(Generic[P]):
    """One process among individuals.

    Attributes:
        options: The options of its kind of process that it supports.
    """

    options: ClassVar[tuple[str, ...]] = ()

    def __init__(self, process: P, terms: Terms) -> None:
        self.process, self.terms = process, terms

    def declare(self, needs: Mapping[str, Needs]) -> None:
        """Add to the needs of each species that it acts on. Only the species that are individuals have any."""
        raise NotImplementedError

    @property
    def acts_itself(self) -> bool:
        """Whether it has an `act_on_arrays` of its own."""
        return type(self).act_on_arrays is not Rule.act_on_arrays

    def act_on_arrays(self, population: Any, t: float, dt: float) -> None:
        """For a movement: change the state of its species' `Population` at the start of the step from t to t + dt."""

    def act_on_objects(self, herd: Any, t: float, dt: float) -> None:
        """Do the same to the members of a `Herd`. A rule that acts on arrays alone refuses them."""
        if self.acts_itself:
            raise ScenarioError(f"{self.process.key}: a subclass of Individual does not cover {self.process.kind}")


def add_births(needs: Mapping[str, Needs], flow: Flow) -> bool:
    """Add a flow of births to the needs of its parents, or to those of its young if the parents are a field.

    Young that are a field take the mean of the flow, and ask nothing. Returns whether individuals bear individuals.
    """
    parents, young = needs.get(str(flow.subject)), needs.get(str(flow.adds))
    if parents and young:
        parents.birth += flow.rate
    elif young and flow.rate != 0:
        young.from_fields.append(flow)
    return bool(parents and young)


RULES: Registry[Rule] = Registry("abm.processes")
