"""Solves by the spectral method for as long as the solution is smooth, and from then on by finite volumes."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from continuum.fields import Fields
from continuum.roles import PDE, Roles
from continuum.spectral.fields import SpectralFields
from continuum.spectral.scope import NotSmooth
from continuum.stepping.integrator import METHODS
from ecomodel.errors import RunError, ScenarioError
from ecomodel.runtime.results import Frame
from ecomodel.runtime.runs import Pause, State, carry_on
from ecomodel.scenario import Scenario

_USE_AUTO = 'With solver.method = "auto", finite volumes take over where the spectral method cannot go.'


class SmoothFirst:
    """The fields of a run of the PDE, under whichever method `solver.method` and their smoothness call for.

    Finite volumes take over from the last saved time, since its densities are known to be sound. They also find and
    explain whatever is wrong with a model, so the spectral method only has to give up.

    Args:
        scenario: The model.
        densities: Each species' density on the grid at the start.
        velocities: Those of pursuers that do not start at rest.
        roles: Which parts of the model are left to individuals.
        t: The time of the start.
        obstacle: What the caller already knows against the spectral method, if anything.
        checked: Whether the rates are already known to be sound at the start.

    Attributes:
        spectral: The run by the spectral method, while it lasts.
        volumes: The run by finite volumes, once it has begun.
    """

    def __init__(
        self,
        scenario: Scenario,
        densities: Mapping[str, np.ndarray],
        velocities: Mapping[str, np.ndarray] | None = None,
        roles: Roles = PDE,
        t: float = 0.0,
        obstacle: str = "",
        checked: bool = False,
    ) -> None:
        self.scenario, self._roles, self._start = scenario, roles, (t, densities, velocities or {})
        self.spectral: SpectralFields | None = None
        self.volumes: Fields | None = None
        self._saved: State | None = None  # the spectral run at the last saved time after the start
        self._record: dict[str, Any] = {}  # what the spectral run had done when it gave up
        if any(np.any(components) for components in self._start[2].values()):
            obstacle = "the pursuers start in motion"
        try:
            if scenario.solver.method in ("auto", "spectral") and roles == PDE:
                if obstacle:
                    raise NotSmooth(obstacle)
                self.spectral = SpectralFields(scenario, densities, t)
                return
        except NotSmooth as reason:
            self._record = {"not_spectral": str(reason)}
        volumes = self._begin_volumes(*self._start)
        if not checked:
            volumes.inspector.check(densities, t)
        if self._record and scenario.solver.method == "spectral":
            raise ScenarioError(
                f"solver.method: the spectral method does not suit this scenario: {self._record['not_spectral']}. "
                f"{_USE_AUTO}"
            )

    def _begin_volumes(
        self, t: float, densities: Mapping[str, np.ndarray], velocities: Mapping[str, np.ndarray]
    ) -> Fields:
        self.spectral, self.volumes = (
            None,
            Fields(self.scenario, densities, self.scenario.solver.tolerance, self._roles),
        )
        self.volumes.set_velocities(velocities)
        self.volumes.integrator.t = t
        return self.volumes

    def frame_at(self, t: float, pause: Pause = carry_on) -> Frame:
        """Run on to time t, and return each density and the `consumption` there."""
        if spectral := self.spectral:
            try:
                return self._spectral_frame(spectral, t, pause)
            except NotSmooth as reason:
                if self.scenario.solver.method == "spectral":
                    raise RunError(
                        f"At t = {spectral.t:.6g}, the spectral method cannot go on: {reason}. {_USE_AUTO}"
                    ) from None
                self._hand_over(spectral, str(reason))
        assert self.volumes
        self.volumes.advance(t, pause)
        densities = self.volumes.densities()
        return {**densities, "consumption": self.volumes.inspector.consumption(densities, t)}

    def _spectral_frame(self, spectral: SpectralFields, t: float, pause: Pause) -> Frame:
        if t == self._start[0]:
            return {**self._start[1], "consumption": spectral.consumption()}
        spectral.advance(t, pause)
        densities = spectral.densities()
        if not all(density.min() > 0 for density in densities.values()):
            raise NotSmooth("part of the habitat is nearly empty")
        self._saved = spectral.snapshot()
        return {**densities, "consumption": spectral.consumption()}

    def _hand_over(self, spectral: SpectralFields, reason: str) -> None:
        self._record = {"not_spectral": f"at t = {spectral.t:.6g}, {reason}"}
        if self._saved is None:
            self._begin_volumes(*self._start)
            return
        spectral.restore(self._saved)
        self._record |= _work_of(spectral)
        self._begin_volumes(spectral.t, spectral.densities(), spectral.velocities())

    def findings(self) -> dict[str, Any]:
        """Return the attributes that say how the result was reached. docs/formats.md lists them."""
        found = {f"steps_{method}": 0 for method in (*METHODS, "spectral")}
        found |= _work_of(self.spectral) if self.spectral else self._record
        found["evaluations"] = 4 * found["steps_spectral"]
        if self.volumes:
            found |= {f"steps_{method}": count for method, count in self.volumes.integrator.steps.items()}
            found["evaluations"] += self.volumes.integrator.evaluations
        return found

    def snapshot(self) -> State:
        """Return all that decides the rest of the run."""
        if spectral := self.spectral:
            state = {"t": spectral.t, "densities": spectral.densities(), "velocities": spectral.velocities()}
            return state | {"waves": spectral.snapshot(), "saved_waves": self._saved}
        assert self.volumes
        return self.volumes.snapshot() | {"t": self.volumes.integrator.t, "before_volumes": self._record}

    def restore(self, state: State) -> None:
        """Go back to a snapshot. One from a release without the spectral method goes on by finite volumes."""
        if "waves" in state:
            self.spectral, self.volumes = self.spectral or SpectralFields(self.scenario, self._start[1]), None
            self.spectral.restore(state["waves"])
            self._saved = state["saved_waves"]
        else:
            (self.volumes or self._begin_volumes(*self._start)).restore(state)
            self._record = state.get("before_volumes", {})


def _work_of(spectral: SpectralFields) -> dict[str, Any]:
    points = " × ".join(map(str, spectral.most_points))
    work = {"steps_spectral": spectral.steps, "spectral_until": spectral.t, "spectral_points": points}
    return work | {"spectral_limited": int(spectral.limited)}
