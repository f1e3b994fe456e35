"""What individuals sense: their velocities and rates, worked out on the grid from the densities."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np
import sympy as sp

from abm.kernels.plan import NONE, Plan
from continuum.fields import Fields
from continuum.stencils import EVEN, Array, face, vector
from continuum.stepping.control import has_negative_rate
from continuum.terms import Terms
from ecomodel.expressions import symbol
from ecomodel.habitat.kernels import SHAPES
from ecomodel.runtime.jit import inner_loop
from ecomodel.scenario import Scenario

_SIGNED, _NOT_NEGATIVE, _CAUSE = range(3)


class Table:
    """One species' rows of sensed values: `now` at the start of a step, `ahead` carried forward to its middle."""

    def __init__(self, terms: Terms, name: str, in_detail: bool) -> None:
        """`in_detail` adds what object agents can reason about, under `details`."""
        self._terms, self._name = terms, name
        species, builder, axes = terms.scenario.species[name], terms.builder, terms.axes
        self._rows: list[tuple[Array, int]] = []
        velocity = acceleration = diffusion = causes = NONE
        if species.drifts or terms.steering(name, 0):
            velocity = self._add([self._velocity(axis) for axis in axes], _SIGNED)
        if name in terms.roles.carrying and (pursuit := species.pursuit):
            pulls = [terms.response_to_gradient(name, pursuit.acceleration, pursuit.toward, axis) for axis in axes]
            acceleration = self._add([self._centred(pull, axis) for axis, pull in enumerate(pulls)], _SIGNED)
            self._add([self._scalar(pursuit.friction)], _NOT_NEGATIVE)
        if not builder.translator.is_uniform(species.diffusion):
            diffusion = self._add([self._scalar(species.diffusion)], _NOT_NEGATIVE)
        alive = sp.S.Zero if terms.roles.barren else sp.S.One
        self.supply = self._add([self._scalar(species.supply)], _NOT_NEGATIVE) if alive * species.supply != 0 else NONE
        self.eaten_in = [index for index, meal in enumerate(terms.rates.meals) if meal.feeding.prey == name]
        rates = [
            alive * terms.rates.births(name),
            alive * species.death,
            species.jumps.rate if species.jumps else sp.S.Zero,
        ]
        rates += [terms.rates.meals[index].loss for index in self.eaten_in]
        if any(rate != 0 for rate in rates):
            causes = self._add([self._scalar(rate) for rate in rates], _CAUSE)
        details: dict[tuple[str, str | int], sp.Expr] = {}
        if in_detail:
            details = {("density", other): symbol(other) for other in terms.scenario.species}
            details["birth", name] = alive * species.birth
            for index, meal in enumerate(terms.rates.meals):
                if meal.feeding.predator == name:
                    details |= {
                        ("response", index): meal.response,
                        ("efficiency", index): alive * meal.feeding.efficiency,
                    }
        self.details = {key: self._add([self._scalar(formula)], _NOT_NEGATIVE) for key, formula in details.items()}
        kernel = species.jumps.kernel if species.jumps else None
        self.plan = Plan(
            len(axes) if velocity != NONE else NONE,
            len(axes) * (1 + (velocity != NONE)) if acceleration != NONE else NONE,
            velocity,
            acceleration,
            diffusion,
            causes,
            len(rates),
            *((SHAPES.index(kernel.shape), kernel.scale, kernel.tail) if kernel else (0, 0.0, 0.0)),
        )
        self.slots = np.array([array.slot for array, _ in self._rows], np.int64)
        self.kinds = np.array([kind for _, kind in self._rows], np.int64)
        self.now = self.ahead = np.zeros((0, 0))

    def _add(self, arrays: list[Array], kind: int) -> int:
        self._rows += [(array, kind) for array in arrays]
        return len(self._rows) - len(arrays)

    def _scalar(self, formula: sp.Expr) -> Array:
        return self._terms.builder.store(self._terms.at_cell(formula, self._name), EVEN)

    def _centred(self, on_faces: str, axis: int) -> Array:
        """From faces to centres so that a gradient is right to fourth order, and blurs no more than the cloud does."""
        builder = self._terms.builder
        f = builder.store(on_faces, face(axis))
        return builder.store(
            f"({f} + {f[axis, 1]}) * (7 / 12) - ({f[axis, -1]} + {f[axis, 2]}) * (1 / 12)", vector(axis)
        )

    def _velocity(self, axis: int) -> Array:
        """Steering dies away at a wall, where gradients vanish, and drift does not: hence the different ghosts."""
        drift, steering = self._terms.scenario.species[self._name].drift[axis], self._terms.steering(self._name, axis)
        if not steering:
            return self._scalar(drift)
        centred = self._centred(" + ".join(steering), axis)
        return centred if drift == 0 else self._terms.builder.store(f"{centred} + {self._scalar(drift)}", EVEN)


class Senses:
    def __init__(self, scenario: Scenario, fields: Fields, per_individual: float, objects: Collection[str]) -> None:
        """`per_individual` is the density of one individual in one cell."""
        self._fields = fields
        self.terms = terms = Terms(scenario, fields.terms.roles)
        # An individual is among those that it senses. Without this, a rate divided by its own species' density would
        # be boundless as soon as it stepped into an empty cell.
        terms.least = dict.fromkeys(scenario.agents.species, terms.builder.translator.coefficient(per_individual / 2))
        self.tables = {name: Table(terms, name, name in objects) for name in scenario.agents.species}
        self._lowest = terms.lowest_rate()
        self.program = terms.builder.build(given=fields.program)
        for table in self.tables.values():
            table.now, table.ahead = (np.zeros((len(table.slots) + 1, self.program.grid.size)) for _ in range(2))

    def sense(self, t: float) -> None:
        """Work out everything at time t, from the deposits that were set and the fields as they stand."""
        self.program.current = self._fields.program.current
        self.program.run(t)

    def current(self, table: Table, row: int) -> np.ndarray:
        """One row of a table on the real cells, as last sensed."""
        return self.program.grid.interior(self.program.machine.work[table.slots[row]])

    def look_ahead(self, ratio: float) -> bool:
        """Carry each table forward by `ratio` of its change since the last step. Returns whether all is sound."""
        work, grid = self.program.machine.work, self.program.grid
        if self._lowest and has_negative_rate(work, self._lowest.slot, grid.rows, grid.domain.cells[-1]):
            return False
        return all(_look_ahead(work, t.slots, t.kinds, ratio, t.now, t.ahead) for t in self.tables.values())


@inner_loop("reassoc", "contract", callable_from_python=True)
def _look_ahead(
    work: np.ndarray, slots: np.ndarray, kinds: np.ndarray, ratio: float, now: np.ndarray, ahead: np.ndarray
) -> bool:
    """A rate's change is limited to the lesser of its two values. That keeps it positive and, being the same for a
    rise as for a fall, adds nothing on average when few individuals make the rate flicker."""
    total, checksum = ahead[-1], 0.0
    total.fill(0.0)
    for row in range(len(slots)):
        new, old, out, kind = work[slots[row]], now[row], ahead[row], kinds[row]
        for i in range(len(new)):
            value, change = new[i], new[i] - old[i]
            checksum += abs(value)
            if kind != _SIGNED:
                value = max(value, 0.0)
                change = max(min(change, min(value, old[i])), -min(value, old[i]))
            old[i], out[i] = value, value + ratio * change
            total[i] += out[i] if kind == _CAUSE else 0.0
    return checksum < 1e300
