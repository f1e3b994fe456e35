"""The base of the exponential and implicit methods. Their steps are few and large, so Python drives them."""

from __future__ import annotations

import abc
import math
from collections.abc import Sequence

import numpy as np

from continuum.stencils import StencilProgram
from continuum.stencils.builder import STATE_BUFFERS
from continuum.stepping.control import DT, FINE, NEGATIVE_RATE, Control, assess_step, choose_step, has_negative_rate
from ecomodel.scenario import Scenario


class GlobalMethod(abc.ABC):
    """A method in which each cell's new value depends on every other cell, and so picks up their round-off.

    That round-off would swamp a nearly empty cell, so such a method is only used while there is none.

    Attributes:
        nearly_empty: The share of a field's peak below which a cell counts as nearly empty.
        fields: A view of the real cells of the program's state buffers, as [buffer, row, cells...].
        evaluations: A count of the evaluations of the rate of change.
    """

    nearly_empty: float

    def __init__(self, scenario: Scenario, names: Sequence[str], program: StencilProgram, control: Control) -> None:
        self.scenario, self.names, self.program, self.control = scenario, list(names), program, control
        self.domain = scenario.domain
        self.fields = program.grid.interior(program.states)
        self.evaluations = 0

    @abc.abstractmethod
    def applies(self) -> bool:
        """Say whether the method can solve this scenario's equations."""

    @abc.abstractmethod
    def overhead(self) -> float:
        """Estimate the nanoseconds that a step takes, apart from evaluating the rate of change."""

    @abc.abstractmethod
    def step(self, t: float, h: float, slope: np.ndarray, new: int, lower: int) -> None:
        """Take a step of length h from time t, where the rate of change is `slope`.

        A third-order result is written into the buffer `new`, and a second-order one into the buffer `lower`.
        """

    def suits_state(self) -> bool:
        """Say whether the method applies, and no cell of the present state is nearly empty."""
        densities = self.fields[self.program.current][: len(self.names)]
        return self.applies() and all(field.min() > self.nearly_empty * field.max() for field in densities)

    def shorten(self, dt: float) -> float:
        """Return the step to take when `dt` is the longest allowed. A method may prefer certain sizes."""
        return dt

    def move(self, increment: np.ndarray, target: int) -> None:
        """Write the present state plus an increment into the buffer `target`, and fill its ghost cells."""
        np.add(self.fields[self.program.current], increment, out=self.fields[target])
        self.program.fill_state(target)

    def slope(self, t: float, source: int, scratch: int = 4) -> np.ndarray:
        """Return the rate of change of the buffer `source` at time t.

        The result is a view of the buffer that lies `scratch` places after the current one.
        """
        target = (self.program.current + scratch) % STATE_BUFFERS
        self.program.run(t, source, target)
        self.evaluations += 1
        return self.fields[target]

    def advance(self, history: np.ndarray, t: float, until: float, attempts: int) -> tuple[float, int, int, int]:
        """Try up to `attempts` steps from t toward `until`, and update the step size and errors in `history`.

        Returns:
            The time reached, the number of steps tried, FINE or the reason for stopping, and the state's row at fault.
        """
        control, program = self.control, self.program
        tried, status, culprit = 0, FINE, 0
        while t < until and tried < attempts and status == FINE:
            pieces = math.ceil((until - t) / self.shorten(history[DT]) * (1 - 1e-9))
            h = (until - t) / pieces
            y = program.current
            new, lower = (y + 1) % STATE_BUFFERS, (y + 2) % STATE_BUFFERS
            slope = self.slope(t, y, scratch=3)
            if has_negative_rate(program.machine.work, control.lowest_slot, control.runs):
                return t, tried, NEGATIVE_RATE, 0
            with np.errstate(all="ignore"):
                self.step(t, h, slope, new, lower)
            error, problem, culprit = assess_step(control, program.states, y, new, lower, lower, (1.0, -1.0, 0.0))
            accepted, status = choose_step(control, history, h, error, problem)
            tried += 1
            if accepted:
                t, program.current = until if pieces == 1 else t + h, new
        return t, tried, status, culprit
