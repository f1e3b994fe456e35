"""What every process has in common, and the two families of them: events and movements."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Self

import sympy as sp

from ecomodel.expressions import symbol
from ecomodel.expressions.namespace import Namespace
from ecomodel.habitat.kernels import Kernel

KINETIC = "the kinetic closure"


class Feature(NamedTuple):
    """A kind of process, or an option of one, that an analysis has to support in order to be right.

    Attributes:
        kind: The name by which analyses list it, and by which they refuse it.
        key: The scenario key that asks for it.
        spatial: Whether it only has a meaning in a habitat with space.
    """

    kind: str
    key: str
    spatial: bool = False


@dataclass(frozen=True)
class Process:
    """One thing that individuals do. Its rates are sympy trees in constant parameters, species, place and time.

    Attributes:
        kind: The name of this kind of process.
        keys: The keys that it adds to [species.X], each with its type and its default.
        key: Where this process stands in the scenario, such as "species.N.birth".
    """

    kind: ClassVar[str]
    keys: ClassVar[dict[str, tuple[Any, Any]]] = {}

    key: str

    @classmethod
    def read(cls, species: str, table: Any, names: Namespace) -> Iterator[Self]:
        """Yield the processes of this kind that one species' checked table describes, if there are any."""
        raise NotImplementedError

    def features(self) -> Iterator[Feature]:
        """Yield its kind, and then each option in use that changes what it does."""
        yield Feature(self.kind, self.key)


@dataclass(frozen=True)
class Flow:
    """A stream of events as it is seen in one place.

    Attributes:
        event: The process that it belongs to.
        cause: What happens: "birth", "death", "supply", "kill" or "transition".
        subject: The species to which it happens, or None if it comes from outside.
        rate: Events per head of the subject and unit of time. With no subject, events per volume and time.
        removes: Whether the subject's species loses that individual.
        adds: The species that gains an individual, if any does.
        effort: The density that stands in for the subject's, where individuals differ in how hard they hunt.
        dispersal: How far from the subject the individual that is added lands, or None if it is in the same place.
    """

    event: Event
    cause: str
    subject: str | None
    rate: sp.Expr
    removes: bool = False
    adds: str | None = None
    effort: str | None = None
    dispersal: Kernel | None = None

    @property
    def changes(self) -> dict[str, int]:
        """By how much one event changes the count of each species that it touches."""
        lost = {self.subject: -1} if self.subject and self.removes else {}
        return lost | ({self.adds: 1} if self.adds else {})

    @property
    def per_volume(self) -> sp.Expr:
        """The number of events per volume and time."""
        return self.rate if self.subject is None else symbol(self.subject) * self.rate

    @property
    def crosses(self) -> bool:
        """Whether individuals of one species add to another, by changing class or by bearing young of that class."""
        return self.subject is not None and self.adds not in (None, self.subject)


class NoiseTerm(NamedTuple):
    """One contribution to an entry of the noise matrix: a rate per volume, times the mean product of two changes.

    Attributes:
        first, second: The species of the entry's row and column.
        amount: The contribution, at a scale of one individual per unit of density and volume.
        encounter: Whether the two changes befall two individuals that met, and so lie some way apart.
        kernel: The range of such an encounter, if it has one.
        dispersals: The kernel of each dispersal that takes the two further apart.
    """

    first: str
    second: str
    amount: float
    encounter: bool = False
    kernel: Kernel | None = None
    dispersals: tuple[Kernel, ...] = ()


@dataclass(frozen=True)
class Event(Process):
    """A process that changes the counts."""

    def flows(self) -> Iterator[Flow]:
        """Yield the streams of events whose means make up its part of the PDE."""
        raise NotImplementedError

    def noise(self, value: Callable[[sp.Expr], float], counted: Collection[str]) -> Iterator[NoiseTerm]:
        """Yield its part of the noise matrix. By default each flow is a Poisson process of its own.

        Args:
            value: Gives a formula's value at the uniform state.
            counted: The species that are made of individuals. The others are fields, which feel only the mean.
        """
        for flow in self.flows():
            changes = [(name, change) for name, change in flow.changes.items() if name in counted]
            rate = value(flow.per_volume)
            for first, one in changes:
                yield from (NoiseTerm(first, second, rate * one * other) for second, other in changes)


@dataclass(frozen=True)
class Movement(Process):
    """A process that moves the individuals of one `species`, and changes no count."""

    species: str

    def features(self) -> Iterator[Feature]:
        yield Feature(self.kind, self.key, spatial=True)

    def cues(self) -> tuple[sp.Expr, ...]:
        """The formulas whose gradients it follows."""
        return ()

    def equation_term(self) -> str:
        """Its term in the PDE as text, with a sign in front."""
        raise NotImplementedError

    def further_equations(self, others: Collection[Process], arrivals: Collection[Flow]) -> Iterator[str]:
        """Yield, as text, the equation of each unknown that it adds to the PDE.

        Args:
            others: All the processes of the model.
            arrivals: The flows that bring its species individuals from outside or from another species.
        """
        return iter(())

    def equation_notes(self) -> Iterator[str]:
        """Yield a line of text for each symbol that its term introduces."""
        return iter(())


class MovementWithClosure(Movement):
    """A movement for which more than one PDE can stand. Its `closure` says which does."""

    closure: str

    @property
    def is_kinetic(self) -> bool:
        """Whether the PDE follows the density over velocity or heading, as well as over place."""
        return self.closure == "kinetic"

    def features(self) -> Iterator[Feature]:
        yield from super().features()
        if self.is_kinetic:
            yield Feature(KINETIC, f"{self.key}.closure", spatial=True)
