"""A scenario's PDE as a program of the spectral method."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterable

import numpy as np
import sympy as sp

from continuum.spectral import operations
from continuum.spectral.program import Factor, Field, Program, Source
from continuum.spectral.scope import NotSmooth, require_smooth_model
from ecomodel.expressions import TIME, evaluate, names_in, never_negative, readable, symbol
from ecomodel.expressions.symbols import Magnitude, Maximum, Minimum
from ecomodel.processes import Rates
from ecomodel.processes.movements.diffusion import Diffusion
from ecomodel.processes.movements.pursuit import Pursuit
from ecomodel.scenario import Scenario

_FUNCTIONS = {
    sp.exp: operations.EXP,
    sp.log: operations.LOG,
    sp.sin: operations.SIN,
    sp.cos: operations.COS,
    sp.tanh: operations.TANH,
}
_HIGHEST_PRODUCT = 8  # a whole power up to this is taken as a product
_ABOVE_ZERO = 1e-8  # what a rate that must be above 0 has to exceed


class Equations:
    """The rate of change of each unknown, split into a linear part of its own and the rest.

    Attributes:
        program: The operations that work out the rest. The densities are its first unknowns, and velocities follow.
        linear: For each unknown, the factor by which the linear part multiplies its waves.
        maps: The cell means of each formula of place, by the array that is to hold its values.
        positive: The arrays with the values of each density, and then those of the rates that might turn negative.
        kills: For each feeding entry, the array of the prey eaten per volume and time.
        each_step: How many operations the time stepper needs. Those after them work out the kills.
        velocities: The rows among the unknowns of the components of each pursuer's velocity.

    Raises:
        NotSmooth: If the spectral method does not cover the habitat, a process or a formula.
    """

    def __init__(self, scenario: Scenario) -> None:
        require_smooth_model(scenario)
        self.scenario, self._rates, domain = scenario, Rates(scenario), scenario.domain
        self._axes = range(domain.dimensions)
        self.program = program = Program(frozenset(axis for axis in self._axes if domain.edges[axis].reflects))
        self._fields: dict[sp.Expr, Field] = {symbol(name): program.unknown() for name in scenario.species}
        self._velocity = {
            name: [program.unknown(program.closed & {axis}) for axis in self._axes]
            for name, species in scenario.species.items()
            if species.pursuit
        }
        first = range(len(scenario.species), len(program.unknowns), domain.dimensions)
        self.velocities = {
            name: range(at, at + domain.dimensions) for name, at in zip(self._velocity, first, strict=True)
        }
        outputs = [program.new_array(True, unknown.odd) for unknown in program.unknowns]
        self.maps: dict[Source, np.ndarray] = {}
        self._sense()
        changes = [self._events(name) + self._movements(name) for name in scenario.species]
        pursuits = [species.pursuit for species in scenario.species.values() if species.pursuit]
        changes += [self._acceleration(pursuit, axis) for pursuit in pursuits for axis in self._axes]
        self.linear = [self._record(*row) for row in zip(changes, program.unknowns, outputs, strict=True)]
        watched = [*(self._fields[symbol(name)] for name in scenario.species), *self._doubtful_rates()]
        self.positive = [program.everywhere(program.values(field)) for field in watched]
        self.each_step = len(program.operations)
        kills = (self.field(symbol(meal.feeding.prey)) * self.field(meal.loss) for meal in self._rates.feeding)
        self.kills = [program.everywhere(program.values(field)) for field in kills]

    def _record(self, change: Field, unknown: Source, output: Source) -> Factor:
        """Have the program write a rate of change into `output`, but for the linear part, which is returned."""
        rest = {term: weight for term, weight in change.terms.items() if term[0] != unknown}
        self.program.in_waves(Field(self.program, rest, change.constant, unknown.odd), output)
        return tuple((by, weight) for (source, by), weight in change.terms.items() if source == unknown)

    def _sense(self) -> None:
        """Enter the field of each symbol that stands for a convolution."""
        ranged = [(meal, meal.feeding.kernel) for meal in self._rates.feeding if meal.feeding.kernel]
        for near in self.scenario.neighbourhoods:
            self._fields[near.symbol] = self.field(symbol(near.species)).convolved(near.kernel)
        for meal, kernel in ranged:
            self._fields[meal.sensed] = self.field(symbol(meal.feeding.prey)).convolved(kernel)
        for meal, kernel in ranged:
            self._fields[meal.loss] = self.field(meal.pressure).convolved(kernel)

    def _doubtful_rates(self) -> list[Field]:
        """Return the fields that must not turn negative, leaving out those whose form rules it out."""
        fields = []
        for entry in self._rates.entries():
            strictly = entry.key.endswith((".preference", ".runs.speed", ".runs.turning"))
            if strictly or not (entry.signed or never_negative(entry.expression, self.scenario.parameters)):
                fields.append(self.field(entry.expression) - self.program.constant(_ABOVE_ZERO * strictly))
        return fields

    def _sum(self, fields: Iterable[Field]) -> Field:
        return functools.reduce(operator.add, fields, self.program.constant(0.0))

    def _events(self, name: str) -> Field:
        rates = self._rates
        parts = [self.field(symbol(name)) * self.field(rates.growth_in_place(name))]
        parts += [self.field(flow.per_volume) for flow in rates.arrivals(name) if not flow.dispersal]
        parts += [
            self.field(flow.per_volume).convolved(flow.dispersal) for flow in rates.dispersing(name) if flow.dispersal
        ]
        leaving = [self.field(flow.per_volume) for flow in rates.befalling(name) if flow.crosses and flow.removes]
        return self._sum(parts) - self._sum(leaving)

    def _movements(self, name: str) -> Field:
        change = self._sum(self._flux(name, axis).slope(axis) for axis in self._axes).scaled(-1.0)
        if jumps := self.scenario.species[name].jumps:
            leaving = self.field(jumps.rate) * self.field(symbol(name))
            change += leaving.convolved(jumps.kernel) - leaving
        return change

    def _flux(self, name: str, axis: int) -> Field:
        species, density = self.scenario.species[name], self.field(symbol(name))
        climbs = [*species.taxis, *([species.runs.taxis] if species.runs and species.runs.taxis else [])]
        velocities = [self._gradient(name, taxis.sensitivity, taxis.toward, axis) for taxis in climbs]
        velocities += self._velocity.get(name, [])[axis : axis + 1]
        carried = density * self._sum(velocities) + density * self.field(species.drift[axis])
        return carried - self._sum(self._spreading(density, walk, axis) for walk in species.walks)

    def _gradient(self, name: str, strength: sp.Expr, toward: sp.Expr, axis: int) -> Field:
        return self.field(strength) * self.field(self._rates.cue(name, toward)).slope(axis)

    def _spreading(self, density: Field, walk: Diffusion, axis: int) -> Field:
        """Return minus the flux of a random walk."""
        if walk.preference is None:
            return (self.field(walk.coefficient) * density).slope(axis)
        return self.field(walk.coefficient * walk.preference) * (density * self.field(1 / walk.preference)).slope(axis)

    def _acceleration(self, pursuit: Pursuit, axis: int) -> Field:
        """Return the rate of change of one component of a velocity. `continuum.processes.pursuit` has the closures."""
        name, velocity = pursuit.species, self._velocity[pursuit.species]
        species, v = self.scenario.species[name], velocity[axis]
        change = self._gradient(name, pursuit.acceleration, pursuit.toward, axis) - self.field(pursuit.friction) * v
        viscosity = self.field(pursuit.viscosity + (species.diffusion if pursuit.closure == "momentum" else 0))
        change += viscosity * self._sum(v.slope(other).slope(other) for other in self._axes)
        if pursuit.closure == "convective":
            return change - self._sum(velocity[other] * v.slope(other) for other in self._axes)
        if pursuit.closure == "linear":
            return change
        if species.jumps or species.runs or species.preference is not None or self._rates.dispersing(name):
            raise NotSmooth(f"the momentum closure of {name} does not cover jumps, runs, a preference or dispersal")
        density = self.field(symbol(name))
        parts = [((viscosity * density).slope(at) - self._flux(name, at)) * v.slope(at) for at in self._axes]
        for flow in self._rates.arrivals(name):
            brought = self._sum(self._velocity.get(str(flow.subject), [])[axis : axis + 1])
            parts.append(self.field(flow.per_volume) * (brought - v))
        return change + self._sum(parts) / density

    def field(self, formula: sp.Expr) -> Field:
        """Return the field that a formula describes."""
        if formula not in self._fields:
            self._fields[formula] = self._translate(formula)
        return self._fields[formula]

    def _translate(self, node: sp.Expr) -> Field:
        scenario, program = self.scenario, self.program
        if names_in(node) <= scenario.parameters.keys():
            if not math.isfinite(value := float(evaluate(node, scenario.parameters))):
                raise NotSmooth(f"{readable(node)} is undefined")
            return program.constant(value)
        if scenario.on_grid.is_map(node):
            self.maps[source := program.new_array(False)] = scenario.on_grid.means(node).values
            return program.whole(source)
        if node == TIME:
            return program.whole(program.pointwise(operations.TIME))
        if node.is_Add or node.is_Mul:
            parts = list(node.args)
            if len(maps := list(filter(scenario.on_grid.is_map, parts))) > 1 and scenario.on_grid.varies(node):
                parts = [node.func(*maps), *(part for part in parts if part not in maps)]
            return functools.reduce(operator.add if node.is_Add else operator.mul, map(self.field, parts))
        if node.is_Pow:
            return self._power(self.field(node.base), self.field(node.exp))
        if node.func in _FUNCTIONS:
            return program.function(_FUNCTIONS[node.func], self.field(node.args[0]))
        # A corner in time alone leaves the fields smooth in space, and the control of the step deals with it.
        if isinstance(node, Maximum | Minimum | Magnitude | sp.Abs) and names_in(node) <= {"t", *scenario.parameters}:
            first, sign = self.field(node.args[0]), -1.0 if isinstance(node, Minimum) else 1.0
            second = self.field(node.args[1]) if len(node.args) > 1 else first.scaled(-1.0)
            return program.function(operations.MAXIMUM, first.scaled(sign), second.scaled(sign)).scaled(sign)
        raise NotSmooth(f"{readable(node)} has a step or a corner")

    def _power(self, base: Field, exponent: Field) -> Field:
        size = abs(exponent.constant)
        if exponent.terms or size > _HIGHEST_PRODUCT or size % 0.5:
            return self.program.function(operations.POWER, base, exponent)
        factors = [base] * int(size) + ([self.program.function(operations.ROOT, base)] if size % 1 else [])
        product = functools.reduce(operator.mul, factors, self.program.constant(1.0))
        return self.program.function(operations.RECIPROCAL, product) if exponent.constant < 0 else product
