"""Runs the PDE of a trait scenario."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from continuum.stepping import Stalled
from continuum.stepping.control import FINE, TOO_FAST, Control
from continuum.traits import cohorts
from continuum.traits.parcels import Parcels
from ecomodel.forcing import forcing_time
from ecomodel.runtime.results import Frame
from ecomodel.runtime.runs import Pause, State
from ecomodel.scenario import Scenario
from ecomodel.scenario.limits import MAX_STEPS

_STEPS_BETWEEN_PAUSES = 20_000
_FEWEST_CELLS = 10  # a species whose individuals grow must spread over this many cells to be resolved


class TraitSolution:
    """A `Run` of a trait scenario's PDE, which starts from the given densities and follows them as cohorts."""

    def __init__(self, scenario: Scenario, densities: Mapping[str, np.ndarray], t: float = 0.0) -> None:
        self.scenario, self.t, self._steps = scenario, t, 0
        self._parcels = Parcels(scenario, densities, buffers=4)
        self._parcels.check(t)
        timing, settings = scenario.time, scenario.solver
        longest = min(settings.max_dt or timing.end, forcing_time(scenario) / 4)
        self._control = Control(settings.tolerance, 1e-13 * timing.end, longest, np.zeros((0, 2), int), 0, 0, 0.0, -1)
        self._history = np.array([min(longest, settings.max_dt or 1e-3 * timing.save_every), 1.0, np.inf, 0.0])
        self._reached = {name: np.zeros(scenario.domain.cells) for name in scenario.structured}

    def frame_at(self, t: float, pause: Pause) -> Frame:
        """Run on to time t and return what is saved there, calling `pause` whenever a snapshot could be taken."""
        parcels = self._parcels
        while self.t < t:
            before, arrays = self.t, (parcels.states, parcels.counts, parcels.rates, self._history)
            self.t, tried, status, row = cohorts.advance(
                parcels.program, self._control, *arrays, self.t, t, _STEPS_BETWEEN_PAUSES
            )
            self._steps += tried
            if tried == _STEPS_BETWEEN_PAUSES and (self.t - before) / tried < self.scenario.time.end / MAX_STEPS:
                status = TOO_FAST
            if status == cohorts.NO_ROOM:
                parcels.make_room(2 * parcels.states.shape[3])
            elif status != FINE:
                raise parcels.explain(Stalled(status, row), self.t)
            pause()
        frame = parcels.frame(t)
        for name, reached in self._reached.items():
            np.maximum(reached, frame[name], out=reached)
        return frame

    def findings(self) -> dict[str, Any]:
        """Return attributes for the result: warnings about the grid's resolution, and the number of steps."""
        spans = {name: int((seen > 1e-3 * seen.max()).sum()) for name, seen in self._reached.items()}
        warnings = [
            f"The grid does not resolve {name}, whose sizes span only {cells} cell(s). Run again with domain.cells="
            f"[{4 * self.scenario.domain.size}] or a shorter axis, and see whether the results hold."
            for name, cells in spans.items()
            if 0 < cells < _FEWEST_CELLS and self.scenario.species[name].growth != 0
        ]
        return {"warnings": warnings, "steps_explicit": self._steps}

    def snapshot(self) -> State:
        """Return the cohorts, the step size and the error history, which are needed to resume exactly."""
        return self._parcels.snapshot() | {"t": self.t, "stepping": [self._history, self._steps, self._reached]}

    def restore(self, state: State) -> None:
        """Take up again from what `snapshot` returned."""
        self._parcels.restore(state)
        self.t, (self._history, self._steps, self._reached) = state["t"], state["stepping"]
