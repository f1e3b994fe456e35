"""A scenario's formulas on the grid: what each species senses, and how fast that makes it move.

The PDE and the individuals both build on this, so they respond to densities in the same way.
"""

from __future__ import annotations

import functools
from typing import ClassVar, Generic, TypeVar

import numpy as np
import sympy as sp

from continuum.roles import PDE, Roles
from continuum.stencils import DENSITY, EVEN, SMOOTH, Array, Builder
from continuum.stencils.convolution import convolved
from continuum.vanishing import EXACT, vanishing
from ecomodel.expressions import never_negative, symbol
from ecomodel.habitat.borders import blurred_share
from ecomodel.habitat.kernels import Kernel
from ecomodel.processes import TINY_DENSITY, Flow, Movement, Process, Rates, Registry
from ecomodel.processes.events.feeding import effort_name
from ecomodel.scenario import Scenario

P = TypeVar("P", bound=Process)


class Stencil(Generic[P]):
    """One process on the grid. The flows of every event are there already, so each step is optional.

    Attributes:
        options: The options of its kind of process that it supports.
        reaches_far: Whether its term reads beyond the neighbouring cells.
    """

    options: ClassVar[tuple[str, ...]] = ()
    reaches_far: ClassVar[bool] = False

    def __init__(self, process: P, terms: Terms) -> None:
        self.process, self.terms = process, terms

    def prepare(self) -> None:
        """Add any unknowns of its own to the state, and any convolutions that the rates mention."""

    def tendency(self) -> str | None:
        """Code for a movement's term in the rate of change of its species' density, apart from any velocity."""
        return None

    def steering(self, axis: int) -> str | None:
        """Code for the velocity that a movement derives from gradients, on the faces of an axis."""
        return None

    def current(self, axis: int) -> str | None:
        """Code for a velocity that carries a movement's species whatever the gradients, on the faces of an axis."""
        return None

    def own_tendencies(self) -> list[tuple[str, str]]:
        """A name and code for the rate of change of each unknown that it added, in the order of adding."""
        return []


STENCILS: Registry[Stencil] = Registry("continuum.processes")


class Terms:
    """The arrays of one stencil program, and the code for any formula of them.

    Args:
        scenario: The model.
        roles: Which parts of it are left to individuals.

    Attributes:
        stencils: The handler of each process.
        density: The array of each species, and of each hunting effort.
        seen: The same densities as rates sense them.
        velocity: The components of each velocity that is part of the state, by species.
        least: Code for the least density at which a species sees itself.
        non_local: Code for each symbol that stands for a convolution.
        on_faces: For those that can be read on a face, the array that has them in the cells on both sides.
    """

    def __init__(self, scenario: Scenario, roles: Roles = PDE) -> None:
        self.scenario, self.roles = scenario, roles
        self.stencils = STENCILS.handlers(scenario.processes, "the solver", self)
        self.rates = Rates(scenario, roles.efforts)
        self.builder = builder = Builder(scenario.domain, scenario.parameters)
        self.axes = range(scenario.domain.dimensions)
        self.density = {
            name: builder.input(DENSITY) if name in roles.given else builder.state(DENSITY) for name in scenario.species
        }
        self.density |= {effort_name(index): builder.input(DENSITY) for index in roles.efforts}
        self.seen = self.density | {name: self._blur(str(self.density[name])) for name in roles.blurred}
        self.velocity: dict[str, list[Array]] = {}
        self.least: dict[str, str] = {}
        self.non_local: dict[sp.Expr, str] = {}
        self.on_faces: dict[sp.Expr, Array] = {}
        for stencil in self.stencils:
            stencil.prepare()

    def stencil_of(self, process: Process) -> Stencil:
        """The handler of one process."""
        return next(stencil for stencil in self.stencils if stencil.process is process)

    def movements(self, name: str) -> list[Stencil]:
        """The stencils of a species' movements."""
        return [one for one in self.stencils if isinstance(one.process, Movement) and one.process.species == name]

    def at_cell(self, formula: sp.Expr, viewer: str = "") -> str:
        """Code for a formula's mean over a cell, as the species `viewer` experiences it."""
        return self.builder.translator.code(self._averaged(formula), functools.partial(self._read, viewer, None))

    def felt(self, formula: sp.Expr, name: str) -> str:
        """Code for a formula as it acts on a species: through a cloud, if that species is blurred."""
        code = self.at_cell(formula, name)
        return str(self._blur(code)) if name in self.roles.blurred else code

    def transfer(self, flow: Flow, name: str) -> str:
        """Code for a flow from one species to another per volume, as it acts on `name`, which is one of the two.

        It is exactly 0 where a density that drives it is 0, so that no epidemic starts where nobody is infected.
        """
        source, rate = flow.effort or str(flow.subject), self._vanishing(flow.rate)
        if name in self.roles.blurred and flow.subject in self.roles.blurred:
            return f"{self.density[source]} * {self.felt(rate, name)}"
        return f"{self.seen[source]} * {self.at_cell(rate)}"

    def landing(self, flow: Flow, name: str) -> str:
        """Code for the individuals that a flow brings the species `name` per volume, where they end up."""
        code = self.transfer(flow, name)
        if flow.dispersal is None:
            return code
        return self.carried(self.builder.store(code), flow.dispersal)

    def carried(self, leaving: Array, kernel: Kernel) -> str:
        """Code for the arrivals that a kernel makes of those `leaving`.

        Whoever would land outside the habitat is lost if its shore is hostile, and otherwise stays.
        """
        domain, arriving = self.scenario.domain, self.builder.convolve(leaving, kernel, carrying=True)
        if domain.shape is None or domain.shape.shore.ends_kernels:
            return str(arriving)
        staying = self.builder.map(f"<outside of {kernel}>", np.clip(convolved(~domain.inside, kernel, domain), 0, 1))
        return f"({arriving} + {staying} * {leaving})"

    def walk(self, name: str, viewer: str = "") -> tuple[str, str | None]:
        """Code for a species' diffusion coefficient in a cell, and for its preference if it has one.

        A cell holds individuals by its mean preference w, and resists their passage by its mean of 1/(D·w).
        """
        species = self.scenario.species[name]
        if species.preference is None:
            return self.at_cell(species.diffusion, viewer), None
        liking = f"max({self.at_cell(species.preference, viewer)}, {TINY_DENSITY})"
        return f"(1.0 / ({liking} * {self.resistance(name, viewer)}))", liking

    def resistance(self, name: str, viewer: str = "") -> str:
        """Code for a cell's mean of 1/(D·w), for a species that has a preference w."""
        species = self.scenario.species[name]
        return self.at_cell(1 / (species.diffusion * species.preference), viewer)

    def _vanishing(self, formula: sp.Expr) -> sp.Expr:
        sensed = [meal.sensed.name for meal in self.rates.feeding]
        sensed += [near.symbol.name for near in self.scenario.neighbourhoods]
        return vanishing(formula, {*self.density, *sensed}, self.scenario.parameters)

    def supplied(self, formula: sp.Expr) -> str:
        """Code for a supply, which is exactly 0 where a density that drives it is 0."""
        return self.at_cell(self._vanishing(formula))

    def _averaged(self, formula: sp.Expr) -> sp.Expr:
        """The mean of a formula over a cell.

        Diffusion evens out D·density, so within a cell individuals gather where D is low, and what carries them out of
        it is the harmonic mean of D.
        """
        uses = [entry.key for entry in self.scenario.entries if entry.expression == formula]
        diffuses = uses and all(key.endswith(".diffusion") for key in uses)
        return self.scenario.on_grid.harmonic(formula) if diffuses else self.scenario.on_grid.averaged(formula)

    def _blur(self, code: str) -> Array:
        """Smooth by a cloud's variance, which is spacing²/6 along each axis."""
        u = self.builder.store(self.builder.masked(code), EVEN)
        curvature = " + ".join(f"{u[axis, 1]} + {u[axis, -1]} - 2.0 * {u}" for axis in self.axes)
        if (cut := self.scenario.borders) is not None:  # No cloud reaches across a border.
            curvature = " + ".join(
                f"{self.builder.map(f'<blur {axis} {way}>', blurred_share(cut, axis, way))} * ({u[axis, way]} - {u})"
                for axis in self.axes
                for way in (-1, 1)
            )
        return self.builder.store(f"{u} + ({curvature}) * (1 / 12)", EVEN)

    def at_face(self, formula: sp.Expr, axis: int, viewer: str = "") -> str:
        """Code for a formula of densities, place and time at a cell's lower face."""
        return self.builder.translator.code(self._averaged(formula), functools.partial(self._read, viewer, axis))

    def _read(self, viewer: str, axis: int | None, node: sp.Expr) -> str:
        if axis is not None and node in self.on_faces:
            return face_density(self.on_faces[node], axis)
        if node in self.non_local:
            return self.non_local[node]
        if node.name.startswith(EXACT):
            name = node.name.removeprefix(EXACT)
            if sensed := self.non_local.get(symbol(name)):
                return f"({sensed} if {sensed} > {TINY_DENSITY} else 0.0)"
            return f"max({self.seen[name]}, 0.0)"
        if node.name not in self.density:
            habitat = self.builder.map(node.name, self.scenario.on_grid.maps[node.name])
            return str(habitat) if axis is None else f"(0.5 * ({habitat} + {habitat[axis, -1]}))"
        density = self.seen[node.name]
        value = str(density) if axis is None else face_density(density, axis)
        return f"max({value}, {self.least.get(viewer, TINY_DENSITY) if viewer == node.name else TINY_DENSITY})"

    def response_to_gradient(self, name: str, strength: sp.Expr, toward: sp.Expr, axis: int) -> str:
        """Code for strength·∂(toward)/∂x on the faces of an axis, as the species `name` senses it."""
        cue = self.builder.store(self.felt(self.rates.cue(name, toward), name), SMOOTH)
        return (
            f"{self.at_face(strength, axis, name)} * ({cue} - {cue[axis, -1]}) * {self.builder.inverse_spacing[axis]}"
        )

    def steering(self, name: str, axis: int) -> list[str]:
        """Code for each part of a species' velocity that comes from gradients, on the faces of an axis."""
        return [code for stencil in self.movements(name) if (code := stencil.steering(axis))]

    def currents(self, name: str, axis: int) -> list[str]:
        """Code for each other part of that velocity."""
        return [code for stencil in self.movements(name) if (code := stencil.current(axis))]

    def lowest_rate(self) -> Array | None:
        """The least of the rates that must not be negative, leaving out those whose form rules it out."""
        doubtful = [
            self.at_cell(entry.expression)
            for entry in self.rates.entries()
            if not entry.signed and not never_negative(entry.expression, self.scenario.parameters)
        ]
        return self.builder.store(f"min(0.0, {', '.join(doubtful)})") if doubtful else None


def face_density(density: Array, axis: int) -> str:
    """The mean over a face's two cells. Past a hostile edge the ghost is negative, and its size stands in."""
    return f"(0.5 * (abs({density}) + abs({density[axis, -1]})))"
