"""The species that are fields, and the pursuit velocities, as they advance in time."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from continuum.inspection import Inspector
from continuum.pursuit import velocity_tendency
from continuum.roles import PDE, Roles
from continuum.stencils import Array
from continuum.stepping import Integrator, Stalled, control
from continuum.terms import Terms
from continuum.transport import density_tendency
from ecomodel.courses import Pause, State, carry_on
from ecomodel.errors import RunError
from ecomodel.scenario import Scenario


class Fields:
    def __init__(
        self, scenario: Scenario, densities: Mapping[str, np.ndarray], tolerance: float, roles: Roles = PDE
    ) -> None:
        self.scenario = scenario
        self.terms = terms = Terms(scenario, roles)
        self.names = [name for name in scenario.species if name not in roles.given]
        self.row_names = self.names + [f"the velocity of {name}" for name in terms.velocity for _ in terms.axes]
        tendencies = [density_tendency(terms, name) for name in self.names]
        for name, species in scenario.species.items():
            if species.pursuit and name in terms.velocity:
                tendencies += [velocity_tendency(terms, name, species.pursuit, axis) for axis in terms.axes]
        lowest = terms.lowest_rate()
        self.program = terms.builder.build(tendencies)
        for name, density in densities.items():
            self.program.set(terms.density[name], density)
        self.inspector = Inspector(terms.rates)
        self.integrator = Integrator(scenario, self.names, self.program, lowest, tolerance)

    def densities(self) -> dict[str, np.ndarray]:
        """Views, which later steps overwrite."""
        return {name: self.program.get(array) for name, array in self.terms.density.items()}

    def set_velocities(self, velocities: Mapping[str, np.ndarray]) -> None:
        """Each is an array [axis, faces...], with one more entry along each axis than there are cells."""
        for name, components in velocities.items():
            for array, values in zip(self.terms.velocity[name], components, strict=True):
                self._on_faces(array)[...] = values
                self.program.fill(array)

    def _on_faces(self, array: Array) -> np.ndarray:
        return self.program.grid.faces(self.program.flat(array))

    def snapshot(self) -> State:
        velocities = {name: np.array([*map(self._on_faces, arrays)]) for name, arrays in self.terms.velocity.items()}
        return {"densities": self.densities(), "velocities": velocities, "stepping": self.integrator.snapshot()}

    def restore(self, state: State) -> None:
        self.integrator.restore(state["stepping"])
        for name in self.names:
            self.program.set(self.terms.density[name], state["densities"][name])
        self.set_velocities(state["velocities"])

    def advance(self, until: float, pause: Pause = carry_on) -> None:
        if not self.row_names:
            return
        try:
            self.integrator.advance(until, pause)
        except Stalled as stall:
            self.inspector.check(self.densities(), self.integrator.t)
            raise self._explain(stall) from None

    def _explain(self, stall: Stalled) -> RunError:
        name, t = self.row_names[stall.row], self.integrator.t
        values = self.program.grid.interior(self.program.states[self.program.current, stall.row])
        lowest, highest = float(values.min()), float(np.abs(values).max())
        if stall.reason == control.NEGATIVE_DENSITY and highest < 1e9:
            return RunError(
                f"At t = {t:.6g}, {name} is being driven below zero (its lowest density is {lowest:.3g}). Something "
                f"removes {name} even where there is none: make each response and loss vanish in proportion to it."
            )
        if stall.reason == control.NOT_FINITE or highest > 1e9:
            return RunError(
                f"At t = {t:.6g}, {name} blew up (it had reached {highest:.3g}). Add something that limits it, such "
                "as density-dependent death or diffusion, or stop earlier with time.end."
            )
        return RunError(
            f"At t = {t:.6g}, {name} changes too fast for any workable time step (it ranges from {lowest:.3g} to "
            f"{highest:.3g}). Look for a blow-up, for a rate that divides by a vanishing density, or for a speed or "
            "rate far out of scale with time.end."
        )
