"""What individuals sense: their velocities and rates, worked out on the grid from the densities."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping

import numpy as np
import sympy as sp

from abm.kernels.rows import BIRTH, KILL, NONE, SpeciesRows, kernel_numbers
from abm.rules import RULES, Detail, Needs
from continuum.fields import Fields
from continuum.stencils import EVEN, Array
from continuum.stepping.control import has_negative_rate
from continuum.terms import Terms
from ecomodel.expressions import symbol
from ecomodel.runtime.jit import inner_loop
from ecomodel.scenario import Scenario

_SIGNED, _NOT_NEGATIVE, _CAUSE = range(3)


class SensedValues:
    """What one species senses on the grid, with a row for each value. Checkpoints rely on the order of the rows.

    Attributes:
        now: The rows at the start of a step.
        ahead: The same, carried forward to its middle.
        rows: Where the compiled step finds what it needs.
        state: The rows that each named part of an individual's state has in the population's array.
        supply: The row of the supply from outside, or NONE.
        from_fields: Each flow by which a field adds to the species, with the row of its rate per volume.
        runs: The row of the speed of its runs, or NONE. The turning rate and any bias follow it.
        only_runs: Whether it runs, and has neither a random walk nor a velocity.
        details: The row of each of the further values that the rules ask for.
        eaten_in, leaves_by: The feeding entries and the transitions that follow KILL among the causes of events.
        destinations: For each cause that brings another population somebody, the name of that population.
    """

    def __init__(self, terms: Terms, name: str, needs: Needs) -> None:
        self._terms, self._name, self.needs = terms, name, needs
        self._arrays: list[tuple[Array, int]] = []
        velocity = acceleration = diffusion = preference = causes = self.supply = self.runs = NONE
        domain, prefers = terms.scenario.domain, terms.scenario.species[name].preference is not None
        if needs.steering or needs.drift:
            velocity = self._add([self._velocity(axis) for axis in terms.axes], _SIGNED)
        if pull := needs.acceleration:
            acceleration = self._add([terms.centred(str(pull(axis)), axis) for axis in terms.axes], _SIGNED)
            self._add([self._scalar(needs.friction)], _NOT_NEGATIVE)
        if needs.by_cells and prefers:
            codes = terms.walk(terms.scenario.species[name].walks[0], name)
            diffusion = self._add([self._stored(str(code)) for code in codes], _NOT_NEGATIVE)
            preference = diffusion + 1
        elif not terms.builder.translator.is_uniform(needs.diffusion):
            diffusion = self._add([self._scalar(needs.diffusion)], _NOT_NEGATIVE)
        if needs.supply != 0:
            self.supply = self._add([self._scalar(needs.supply)], _NOT_NEGATIVE)
        rates = [needs.birth, needs.death, needs.jump, *needs.kills.values(), *needs.transitions.values()]
        if any(rate != 0 for rate in rates):
            causes = self._add([self._scalar(rate) for rate in rates], _CAUSE)
        self.details = {key: self._add([self._scalar(*detail)], _NOT_NEGATIVE) for key, detail in needs.details.items()}
        self.from_fields = [
            (flow, self._add([self._stored(terms.landing(flow, name))], _NOT_NEGATIVE)) for flow in needs.from_fields
        ]
        if needs.runs:
            speed, turning, *bias = terms.run_rates(needs.runs)
            self.runs = self._add([speed, turning], _NOT_NEGATIVE)
            self._add(bias, _SIGNED)
        self.eaten_in, self.leaves_by = list(needs.kills), list(needs.transitions)
        self.destinations = self._destinations()
        self.state, vector_rows = _state_rows(needs, len(terms.axes))
        first = {part: rows.start for part, rows in self.state.items()}
        self.rows = SpeciesRows(
            first.get("steering", NONE),
            first.get("velocities", NONE),
            vector_rows,
            velocity,
            acceleration,
            diffusion,
            causes,
            len(rates),
            *kernel_numbers(needs.jump_kernel),
            *kernel_numbers(terms.scenario.species[name].dispersal),
            needs.events_elsewhere
            and {velocity, acceleration, diffusion, self.supply} == {NONE}
            and not needs.vectors
            and not needs.from_fields
            and not any(end.held(name) for ends in domain.ends for end in ends),
            needs.by_cells or prefers or not domain.is_plain,
            needs.by_cells,
            preference,
            first.get("headings", NONE),
        )
        self.only_runs = bool(needs.runs) and needs.diffusion == 0 and velocity == acceleration == NONE
        self.slots = np.array([array.slot for array, _ in self._arrays], np.int64)
        self.kinds = np.array([kind for _, kind in self._arrays], np.int64)
        self.now = self.ahead = np.zeros((0, 0))

    def _destinations(self) -> dict[int, str]:
        scenario, counted = self._terms.scenario, self._terms.roles.given
        young = scenario.species[self._name].young
        found = {BIRTH: young} if young != self._name else {}
        for cause, index in enumerate(self.eaten_in, KILL):
            if ("pressure", index) in self.details:
                found[cause] = scenario.feeding[index].young
        for cause, index in enumerate(self.leaves_by, KILL + len(self.eaten_in)):
            found[cause] = scenario.transitions[index].target
        return {cause: name for cause, name in found.items() if name in counted}

    def _add(self, arrays: list[Array], kind: int) -> int:
        """Append rows, and return the index of the first."""
        self._arrays += [(array, kind) for array in arrays]
        return len(self._arrays) - len(arrays)

    def _scalar(self, formula: sp.Expr, viewer: str | None = None) -> Array:
        return self._stored(self._terms.at_cell(formula, viewer or self._name))

    def _stored(self, code: str) -> Array:
        return self._terms.builder.store(self._terms.builder.masked(code), EVEN)

    def _velocity(self, axis: int) -> Array:
        """Steering dies away at a wall, where gradients vanish, and drift does not, so their ghost cells differ."""
        drift = self.needs.drift[axis] if self.needs.drift else sp.S.Zero
        if not self.needs.steering:
            return self._scalar(drift)
        centred = self._terms.centred(" + ".join(str(part(axis)) for part in self.needs.steering), axis)
        return centred if drift == 0 else self._terms.builder.store(f"{centred} + {self._scalar(drift)}", EVEN)


def _state_rows(needs: Needs, axes: int) -> tuple[dict[str, slice], int]:
    """Lay out an individual's state with its vectors first. Returns each part's rows, and how many the vectors take."""
    vectors = ["positions", *["steering"] * bool(needs.steering or needs.drift), *needs.vectors]
    rows = {name: slice(index * axes, (index + 1) * axes) for index, name in enumerate(vectors)}
    rows |= {name: slice(row, row + 1) for row, name in enumerate(needs.scalars, len(vectors) * axes)}
    return rows, len(vectors) * axes


class Senses:
    """Works out what every species of individuals senses.

    Args:
        scenario: The model.
        fields: The species that are fields.
        per_individual: The density of one individual in one cell.
        objects: The species whose members are Mesa agents.
        amend: Changes the needs of the species, once the rules have declared them.

    Attributes:
        rules: The handler of each process.
        of: The values of each species.
    """

    def __init__(
        self,
        scenario: Scenario,
        fields: Fields,
        per_individual: float,
        objects: Collection[str],
        amend: Callable[[Terms, Mapping[str, Needs]], None] | None = None,
    ) -> None:
        self._fields = fields
        self.terms = terms = Terms(scenario, fields.terms.roles)
        # An individual is among those that it senses. Without this, a rate divided by its own species' density would
        # be boundless as soon as it stepped into an empty cell.
        terms.least = dict.fromkeys(scenario.agents.species, terms.builder.translator.coefficient(per_individual / 2))
        needs = {name: Needs(name in objects) for name in scenario.agents.species}
        for name in objects:
            needs[name].details = {("density", other): Detail(symbol(other), name) for other in scenario.species}
            needs[name].details["birth", name] = Detail(sp.S.Zero, name)
        self.rules = RULES.handlers(scenario.processes, "a simulation of individuals", terms)
        for rule in self.rules:
            rule.declare(needs)
        if amend:
            amend(terms, needs)
        self.of = {name: SensedValues(terms, name, own) for name, own in needs.items()}
        self._lowest = terms.lowest_rate()
        self.program = terms.builder.build(given=fields.program)
        for sensed in self.of.values():
            sensed.now, sensed.ahead = (np.zeros((len(sensed.slots) + 1, self.program.grid.size)) for _ in range(2))

    def sense(self, t: float) -> None:
        """Work out everything at time t, from the deposits that were set and the fields as they stand."""
        self.program.current = self._fields.program.current
        self.program.run(t)

    def current(self, sensed: SensedValues, row: int) -> np.ndarray:
        """Return one row on the real cells, as it was last sensed."""
        return self.program.grid.interior(self.program.machine.work[sensed.slots[row]])

    def look_ahead(self, ratio: float) -> bool:
        """Carry the values forward by `ratio` of their change since the last step. Returns whether all is sound."""
        work, grid = self.program.machine.work, self.program.grid
        if self._lowest and has_negative_rate(work, self._lowest.slot, grid.runs):
            return False
        return all(_look_ahead(work, s.slots, s.kinds, ratio, s.now, s.ahead) for s in self.of.values())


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
