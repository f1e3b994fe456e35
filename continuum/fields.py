"""The species that are fields, and the pursuit velocities, as they advance in time."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from continuum.inspection import Inspector
from continuum.kinetic.headings import Headings
from continuum.kinetic.pursuit.velocities import VelocityClasses, velocity_classes
from continuum.roles import PDE, Roles
from continuum.stencils import Array
from continuum.stepping import Integrator, Stalled
from continuum.stepping.failure import explain_stall
from continuum.terms import Terms
from continuum.transport import density_tendency
from ecomodel.runtime.runs import Pause, State, carry_on
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import require_space


class Fields:
    """The compiled equations of a scenario, with their present state.

    Args:
        scenario: The model.
        densities: Each species' density on the grid at t = 0.
        tolerance: The error allowed in each time step.
        roles: Which parts of the model are left to individuals.
    """

    def __init__(
        self, scenario: Scenario, densities: Mapping[str, np.ndarray], tolerance: float, roles: Roles = PDE
    ) -> None:
        require_space(scenario, "a solver on a grid")
        self.scenario = scenario
        self.terms = terms = Terms(scenario, roles)
        self.names = [name for name in scenario.species if name not in roles.given]
        runs = (species.runs for species in scenario.species.values() if species.runs)
        self.headings = [Headings(terms, one) for one in runs if one.species in terms.headings]
        self.classes = velocity_classes(terms)
        self.kinetic: list[Headings | VelocityClasses] = [*self.headings, *self.classes.values()]
        rows: list[tuple[str, str | None]] = [
            (name, "0.0" if name in {*terms.headings, *self.classes} else density_tendency(terms, name))
            for name in self.names
        ]
        rows += [(name, None) for name, arrays in terms.headings.items() for _ in arrays]
        rows += [row for stencil in terms.stencils for row in stencil.own_tendencies()]
        rows += (class_rows := [(name, None) for name, classes in self.classes.items() for _ in classes.rows])
        self.row_names, tendencies = [name for name, _ in rows], [code for _, code in rows]
        lowest = terms.lowest_rate()
        self.program = terms.builder.build(tendencies)
        for name, density in densities.items():
            self.program.set(terms.density[name], scenario.domain.masked(density))
        for kinetic in self.kinetic:
            kinetic.start(self.program)
        self.inspector = Inspector(terms.rates)
        if runners := [name for name in self.names if scenario.species[name].runs]:
            values = self.inspector.values(self.densities(), 0.0)
            for stencil in (stencil for name in runners for stencil in terms.movements(name)):
                stencil.check_start(values)
        kinetic_rows = sum(map(len, terms.headings.values())), len(class_rows)
        self.integrator = Integrator(scenario, self.names, self.program, lowest, tolerance, *kinetic_rows)

    def densities(self) -> dict[str, np.ndarray]:
        """Return each density on the grid, as a view that later steps overwrite."""
        return {name: self.program.get(array) for name, array in self.terms.density.items()}

    def set_density(self, name: str, density: np.ndarray) -> None:
        """Set a species' density. Under a kinetic closure, each heading or velocity keeps its share of a cell."""
        self.program.set(self.terms.density[name], density)
        for kinetic in (one for one in self.kinetic if one.name == name):
            kinetic.match_density(self.program)

    def set_velocities(self, velocities: Mapping[str, np.ndarray]) -> None:
        """Set pursuit velocities. Each is an array [axis, faces...], with one more face than cells along each axis.

        Under the kinetic closure it is what `VelocityClasses.snapshot` returns.
        """
        for name, components in velocities.items():
            if name in self.classes:
                self.classes[name].take_over(self.program, components)
                continue
            for array, values in zip(self.terms.velocity[name], components, strict=True):
                self._on_faces(array)[...] = values
                self.program.get(array)[...] = self.scenario.domain.masked(self.program.get(array))
                self.program.fill(array)

    def _on_faces(self, array: Array) -> np.ndarray:
        return self.program.grid.faces(self.program.flat(array))

    def snapshot(self) -> State:
        velocities = {name: np.array([*map(self._on_faces, arrays)]) for name, arrays in self.terms.velocity.items()}
        velocities |= {name: classes.snapshot(self.program) for name, classes in self.classes.items()}
        state: State = {"densities": self.densities(), "velocities": velocities, "stepping": self.integrator.snapshot()}
        state |= {"classes": {name: one.seen.snapshot() for name, one in self.classes.items()}} if self.classes else {}
        return state | (
            {"headings": {one.name: one.snapshot(self.program) for one in self.headings}} if self.headings else {}
        )

    def restore(self, state: State) -> None:
        self.integrator.restore(state["stepping"])
        for name in self.names:
            self.program.set(self.terms.density[name], state["densities"][name])
        self.set_velocities(state["velocities"])
        for headings in self.headings:
            headings.restore(self.program, state["headings"][headings.name])
        for name, classes in self.classes.items():
            classes.seen.restore(state["classes"][name])

    def advance(self, until: float, pause: Pause = carry_on) -> None:
        """Step on to the time `until`, calling `pause` between steps."""
        if not self.row_names:
            return
        try:
            self.integrator.advance(until, pause)
        except Stalled as stall:
            self.inspector.check(self.densities(), self.integrator.t)
            values = self.program.grid.interior(self.program.states[self.program.current, stall.row])
            raise explain_stall(stall.reason, self.row_names[stall.row], self.integrator.t, values) from None
