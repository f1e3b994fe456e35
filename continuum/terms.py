"""A scenario's formulas on the grid: what each species senses, and how fast that makes it move.

The PDE and the individuals both build on this, so they respond to densities in the same way.
"""

from __future__ import annotations

import functools

import sympy as sp

from continuum.roles import PDE, Roles
from continuum.stencils import DENSITY, EVEN, SMOOTH, Array, Builder, face
from ecomodel.expressions import never_negative
from ecomodel.processes.rates import TINY_DENSITY, Rates, effort_name
from ecomodel.scenario import Scenario


class Terms:
    def __init__(self, scenario: Scenario, roles: Roles = PDE) -> None:
        self.scenario, self.roles = scenario, roles
        self.rates = Rates(scenario, roles.efforts)
        self.builder = builder = Builder(scenario.domain, scenario.parameters)
        self.axes = range(scenario.domain.dimensions)
        self.density = {
            name: builder.input(DENSITY) if name in roles.given else builder.state(DENSITY) for name in scenario.species
        }
        self.density |= {effort_name(index): builder.input(DENSITY) for index in roles.efforts}
        self._seen = self.density | {name: self._blur(str(self.density[name])) for name in roles.blurred}
        self.velocity = {
            name: [builder.state(face(axis)) for axis in self.axes]
            for name, species in scenario.species.items()
            if species.pursuit and name not in roles.carrying
        }
        self.least: dict[str, str] = {}  # code for the least density at which a species sees itself
        self._nonlocal: dict[sp.Expr, str] = {}
        for meal in self.rates.meals:
            if kernel := meal.feeding.kernel:
                sensed = builder.convolve(builder.store(str(self._seen[meal.feeding.prey])), kernel)
                self._nonlocal[meal.sensed] = f"max({sensed}, {TINY_DENSITY})"
                loss = builder.convolve(builder.store(self.at_cell(meal.pressure)), kernel)
                self._nonlocal[meal.loss] = str(loss)

    def at_cell(self, formula: sp.Expr, viewer: str = "") -> str:
        """Code for a formula at a cell's centre, as the species `viewer` experiences it."""
        return self.builder.translator.code(formula, functools.partial(self._read, viewer, None))

    def felt(self, formula: sp.Expr, name: str) -> str:
        """Code for a formula as it acts on a species: through a cloud, if that species is blurred."""
        code = self.at_cell(formula, name)
        return str(self._blur(code)) if name in self.roles.blurred else code

    def _blur(self, code: str) -> Array:
        """By a cloud's variance, spacing²/6 along each axis."""
        u = self.builder.store(code, EVEN)
        curvature = " + ".join(f"{u[axis, 1]} + {u[axis, -1]} - 2.0 * {u}" for axis in self.axes)
        return self.builder.store(f"{u} + ({curvature}) * (1 / 12)", EVEN)

    def at_face(self, formula: sp.Expr, axis: int, viewer: str = "") -> str:
        """Code for a formula of densities, place and time at a cell's lower face."""
        return self.builder.translator.code(formula, functools.partial(self._read, viewer, axis))

    def _read(self, viewer: str, axis: int | None, node: sp.Expr) -> str:
        if node in self._nonlocal:
            return self._nonlocal[node]
        if not node.is_Symbol or node.name not in self.density:
            habitat = self.builder.map(node)
            return str(habitat) if axis is None else f"(0.5 * ({habitat} + {habitat[axis, -1]}))"
        density = self._seen[node.name]
        value = str(density) if axis is None else face_density(density, axis)
        return f"max({value}, {self.least.get(viewer, TINY_DENSITY) if viewer == node.name else TINY_DENSITY})"

    def response_to_gradient(self, name: str, strength: sp.Expr, toward: sp.Expr, axis: int) -> str:
        """strength·∂(toward)/∂x on the faces of an axis."""
        cue = self.builder.store(self.felt(self.rates.cue(name, toward), name), SMOOTH)
        return (
            f"{self.at_face(strength, axis, name)} * ({cue} - {cue[axis, -1]}) * {self.builder.inverse_spacing[axis]}"
        )

    def steering(self, name: str, axis: int) -> list[str]:
        """The parts of a species' velocity that come from taxis and pursuit, on the faces of an axis."""
        taxes = self.scenario.species[name].taxis
        parts = [self.response_to_gradient(name, taxis.sensitivity, taxis.toward, axis) for taxis in taxes]
        return [*parts, str(self.velocity[name][axis])] if name in self.velocity else parts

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
