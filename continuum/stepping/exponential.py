"""Cox and Matthews' third-order exponential method, with a second-order estimate.

Diffusion, and drift along periodic axes, are integrated exactly where they are the same everywhere, so neither limits
the step. The operator is that of the grid's own differences: this method and the local ones solve the same equations.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numba
import numpy as np
from scipy import fft

from continuum.stencils import Program
from continuum.stencils.builder import STATE_BUFFERS
from continuum.stepping.control import DT, FINE, NEGATIVE_RATE, Control, decide, has_negative_rate, judge
from ecomodel.expressions import evaluate, names_in
from ecomodel.scenario import Scenario

_NEARLY_EMPTY = 1e-6  # of the largest density: below this, transform round-off would matter
_STALE = 0.1  # how far a coefficient that changes with time may move before the operator is made anew


class Exponential:
    def __init__(self, scenario: Scenario, names: Sequence[str], program: Program, control: Control) -> None:
        self.scenario, self.program, self.control = scenario, program, control
        domain = self.domain = scenario.domain
        self.axes = {
            edge: [axis + 1 for axis, kind in enumerate(domain.boundary) if kind == edge] for edge in domain.boundary
        }
        self.formulas = [(scenario.species[name].diffusion, *scenario.species[name].drift) for name in names]
        self.coefficients = self._coefficients(0.0)
        self.varies = any("t" in names_in(*row) for row in self.formulas)
        self._weights = functools.lru_cache(maxsize=3)(self._make_weights)

    def suits_state(self) -> bool:
        states = self.program.states[self.program.current]
        if len(states) > len(self.formulas):  # velocities
            return False
        return all(field.min() > _NEARLY_EMPTY * field.max() for field in self.program.grid.interior(states))

    def _coefficients(self, t: float) -> np.ndarray:
        """For each species D and the drift along each axis; 0 where it is not the same everywhere."""
        values = {**self.scenario.parameters, "t": t}
        return np.array([[evaluate(f, values) if names_in(f) <= values.keys() else 0.0 for f in row] for row in self.formulas])

    def _operator(self) -> np.ndarray:
        domain, total = self.domain, 0.0
        diffusion, *drifts = (column.reshape(-1, *[1] * domain.dimensions) for column in self.coefficients.T)
        for axis, (cells, step, edge) in enumerate(zip(domain.cells, domain.spacing, domain.boundary, strict=True)):
            if edge == "periodic":
                angles = 2 * np.pi * (fft.rfftfreq if axis + 1 == self.axes[edge][-1] else fft.fftfreq)(cells)
            else:
                angles = np.pi * (np.arange(cells) + (edge == "hostile")) / cells
            angle = domain.along(axis, angles)
            total = total + diffusion * 2 * (np.cos(angle) - 1) / step**2
            if edge == "periodic" and drifts[axis].any():
                damping, turning = (1 - np.cos(angle)) ** 2 / 3, np.sin(angle) * (4 - np.cos(angle)) / 3
                total = total - (np.abs(drifts[axis]) * damping + 1j * drifts[axis] * turning) / step
        return np.asarray(total)

    def _make_weights(self, h: float) -> tuple[np.ndarray, ...]:
        operator = self._operator()
        half, (first, second, third) = _phi(h / 2 * operator)[0], _phi(h * operator)
        return operator, h / 2 * half, h * first, h * (4 * second - 8 * third), h * (4 * third - second)

    def _transform(self, values: np.ndarray, back: bool = False) -> np.ndarray:
        workers = numba.get_num_threads() if self.domain.size > 30_000 else 1
        periodic = self.axes.get("periodic")
        if periodic and back:
            values = fft.irfftn(values, [self.domain.cells[axis - 1] for axis in periodic], periodic, workers=workers)
        for edge, forward, inverse in (("closed", fft.dctn, fft.idctn), ("hostile", fft.dstn, fft.idstn)):
            if edge in self.axes:
                values = (inverse if back else forward)(values, axes=self.axes[edge], workers=workers)
        return fft.rfftn(values, axes=periodic, workers=workers) if periodic and not back else values

    def advance(self, memory: np.ndarray, t: float, until: float, attempts: int) -> tuple[float, int, int, int]:
        """Returns the time reached, the steps tried, FINE or the reason for stopping, and the row at fault."""
        control, program = self.control, self.program
        tried, status, culprit = 0, FINE, 0
        while t < until and tried < attempts and status == FINE:
            pieces = math.ceil((until - t) / _rung(memory[DT]) * (1 - 1e-9))
            h = (until - t) / pieces
            y = program.current
            new, lower = (y + 1) % STATE_BUFFERS, (y + 2) % STATE_BUFFERS
            with np.errstate(all="ignore"):
                if not self._step(t, h, y, new, lower):
                    return t, tried, NEGATIVE_RATE, 0
            error, verdict, culprit = judge(control, program.states, y, new, lower, lower, (1.0, -1.0, 0.0))
            accepted, status = decide(control, memory, h, error, verdict)
            tried += 1
            if accepted:
                t, program.current = until if pieces == 1 else t + h, new
        return t, tried, status, culprit

    def _step(self, t: float, h: float, y: int, new: int, lower: int) -> bool:
        """Write the third- and second-order results into two buffers, as increments to keep round-off small."""
        program, control = self.program, self.control
        if self.varies:
            now = self._coefficients(t + h / 2)
            if (np.abs(now - self.coefficients) > _STALE * np.abs(now)).any():
                self.coefficients = now
                self._weights.cache_clear()
        operator, half, whole, middle, last = self._weights(float(f"{h:.12g}"))
        fields = program.grid.interior(program.states)

        def move(increment: np.ndarray, target: int) -> None:
            np.add(fields[y], self._transform(increment, back=True), out=fields[target])
            program.fill_state(target)

        def slope(source: int, time: float) -> np.ndarray:
            program.run(time, source, lower)
            return self._transform(fields[lower])

        start = slope(y, t)
        if has_negative_rate(program.machine.work, control.lowest_slot, control.rows, control.row_length):
            return False
        increment = half * start
        move(increment, new)
        first_defect = slope(new, t + h / 2) - start - operator * increment
        increment = whole * (start + 2 * first_defect)
        move(increment, new)
        second_defect = slope(new, t + h) - start - operator * increment
        increment = whole * start + middle * first_defect
        move(increment + last * second_defect, new)
        move(increment + 2 * last * first_defect, lower)
        return True


def _rung(dt: float) -> float:
    """The step, rounded down to one of a few sizes so that the weights can be reused."""
    return 2 ** (math.floor(3 * math.log2(dt)) / 3)


def _phi(z: np.ndarray) -> list[np.ndarray]:
    """φ1, φ2 and φ3, where φk(z) = Σ z^j/(j + k)!: by recurrence from exp, and by the series near 0."""
    small = np.abs(z) < 0.5
    safe, near = np.where(small, 1, z), z[small]
    values = [np.exp(safe)]
    for k in range(3):
        values.append((values[-1] - 1 / math.factorial(k)) / safe)
    for k in range(1, 4):
        values[k][small] = np.polyval([1 / math.factorial(j + k) for j in range(14, -1, -1)], near)
    return values[1:]
