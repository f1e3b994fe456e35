"""A model as the engines see it: its species, its list of processes and its habitat."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import sympy as sp

from ecomodel.expressions import names_in
from ecomodel.expressions.namespace import Entry
from ecomodel.habitat import Domain
from ecomodel.habitat.kernels import Kernel
from ecomodel.processes.base import Movement, Process
from ecomodel.processes.events.demography import Birth, Death, Supply
from ecomodel.processes.events.feeding import Feeding
from ecomodel.processes.events.transition import Transition
from ecomodel.processes.movements.diffusion import Diffusion
from ecomodel.processes.movements.drift import Drift
from ecomodel.processes.movements.growth import Growth
from ecomodel.processes.movements.jumps import Jumps
from ecomodel.processes.movements.pursuit import Pursuit
from ecomodel.processes.movements.taxis import Taxis
from ecomodel.processes.neighbourhoods import Neighbourhood
from ecomodel.timing import Timing

P = TypeVar("P", bound=Process)


@dataclass(frozen=True)
class Species:
    """One species or class, with the processes that stand under its [species.X].

    The properties are shortcuts to the commonest of those. They say nothing of any other kind, so code that relies on
    them must first call `require_handled`.

    Attributes:
        name: Its name in formulas and results.
        processes: What its own table describes. Feeding and transitions are in the model's list only.
        young: The species that its young belong to.
        birth_size: Where on the trait's axis it is born, or None if it has no trait.
        dimensions: The number of axes of its habitat.
        dispersal: How far from it its young land, or None if they are born in its place.
    """

    name: str
    processes: tuple[Process, ...]
    young: str
    birth_size: float | None
    dimensions: int
    dispersal: Kernel | None = None

    def of_kind(self, kind: type[P]) -> tuple[P, ...]:
        """Its processes of one class."""
        return tuple(process for process in self.processes if isinstance(process, kind))

    @property
    def movements(self) -> tuple[Movement, ...]:
        return self.of_kind(Movement)

    @property
    def birth(self) -> sp.Expr:
        return sp.Add(*(process.rate for process in self.of_kind(Birth)))

    @property
    def death(self) -> sp.Expr:
        return sp.Add(*(process.rate for process in self.of_kind(Death)))

    @property
    def supply(self) -> sp.Expr:
        return sp.Add(*(process.rate for process in self.of_kind(Supply)))

    @property
    def growth(self) -> sp.Expr:
        return sp.Add(*(process.rate for process in self.of_kind(Growth)))

    @property
    def diffusion(self) -> sp.Expr:
        return sp.Add(*(process.coefficient for process in self.of_kind(Diffusion)))

    @property
    def preference(self) -> sp.Expr | None:
        return next((process.preference for process in self.of_kind(Diffusion)), None)

    @property
    def drift(self) -> tuple[sp.Expr, ...]:
        return next((process.velocity for process in self.of_kind(Drift)), (sp.S.Zero,) * self.dimensions)

    @property
    def taxis(self) -> tuple[Taxis, ...]:
        return self.of_kind(Taxis)

    @property
    def pursuit(self) -> Pursuit | None:
        return next(iter(self.of_kind(Pursuit)), None)

    @property
    def jumps(self) -> Jumps | None:
        return next(iter(self.of_kind(Jumps)), None)


class Model:
    """The part of a scenario that says what happens, where and for how long.

    Attributes:
        parameters: The value of each constant parameter.
        species: Each species by name, in the order of the file.
        processes: Every neighbourhood, event and movement.
        domain: The habitat.
        time: The length of a run, and its saved times.
        entries: Every rate's formula, with the key that it stands under.
    """

    parameters: Mapping[str, float]
    species: dict[str, Species]
    processes: tuple[Process, ...]
    domain: Domain
    time: Timing
    entries: tuple[Entry, ...]

    @functools.cached_property
    def feeding(self) -> tuple[Feeding, ...]:
        """The [[feeding]] entries, in order."""
        return tuple(process for process in self.processes if isinstance(process, Feeding))

    @functools.cached_property
    def transitions(self) -> tuple[Transition, ...]:
        """The [[transition]] entries, in order."""
        return tuple(process for process in self.processes if isinstance(process, Transition))

    @functools.cached_property
    def neighbourhoods(self) -> tuple[Neighbourhood, ...]:
        """Each near(species, kernel) that the formulas use."""
        return tuple(process for process in self.processes if isinstance(process, Neighbourhood))

    def evenly_spread(self, densities: Mapping[str, Any]) -> dict[str, Any]:
        """The value of each neighbourhood where the `densities` are the same all round."""
        return {near.symbol.name: densities[near.species] for near in self.neighbourhoods}

    @functools.cached_property
    def structured(self) -> tuple[str, ...]:
        """The names of the species that have the trait."""
        return tuple(name for name, species in self.species.items() if species.birth_size is not None)

    @property
    def has_no_space(self) -> bool:
        """Whether the habitat is one cell in which no process reaches anywhere, so that there are no waves."""
        features = (feature for process in self.processes for feature in process.features())
        return self.domain.size == 1 and not self.domain.trait and not any(feature.spatial for feature in features)

    @property
    def has_waves(self) -> bool:
        """Whether a disturbance can vary in space, which it cannot in a well-mixed model or along a trait."""
        return not self.domain.trait and not self.has_no_space

    def axes_of(self, name: str) -> tuple[str, ...]:
        """The axes along which the species `name` varies. Beside a trait, a well-mixed species has none."""
        return () if self.domain.trait and name not in self.structured else self.domain.axes

    def shape_of(self, name: str) -> tuple[int, ...]:
        """The shape of the array that holds the density of the species `name`."""
        return self.domain.cells[: len(self.axes_of(name))]

    def amount(self, name: str, density: np.ndarray) -> float:
        """How much of the species `name` a `density` holds per volume: its mean over space, or its sum over a trait."""
        if self.domain.shape and np.shape(density) == self.domain.cells:
            return float(self.domain.mean(density))
        return float(np.mean(density)) * (self.domain.length[0] if name in self.structured else 1.0)

    def keys_that_use(self, *names: str) -> list[str]:
        """The keys of the rates that depend on any of `names`."""
        return [entry.key for entry in self.entries if names_in(entry.expression) & set(names)]
