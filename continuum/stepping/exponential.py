"""Cox and Matthews' third-order exponential method, with a second-order estimate of its error.

Diffusion, deaths, and drift along periodic axes are integrated exactly wherever their coefficients are the same in
every cell, so they do not limit the step. The linear operator is that of the grid's own differences, so this method and
the local ones solve the same equations.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numba
import numpy as np
from scipy import fft

from continuum.stencils import StencilProgram
from continuum.stepping.control import Control
from continuum.stepping.global_method import GlobalMethod
from ecomodel.expressions import evaluate, names_in
from ecomodel.scenario import Scenario

_STALE = 0.1  # how far a coefficient that changes with time may move before the operator is made anew


class Exponential(GlobalMethod):
    """Takes steps in the space of the grid's modes, where the linear operator is diagonal."""

    nearly_empty = 1e-6

    def __init__(self, scenario: Scenario, names: Sequence[str], program: StencilProgram, control: Control) -> None:
        super().__init__(scenario, names, program, control)
        edges = list(enumerate(self.domain.edges, 1))  # an array's axis 0 is that of the species
        self._fourier_axes = [axis for axis, edge in edges if edge.wraps]
        self._cosine_axes = [axis for axis, edge in edges if edge.reflects]
        self._sine_axes = [axis for axis, edge in edges if edge.absorbs]
        self.formulas = [(one.death, one.diffusion, *one.drift) for one in map(scenario.species.__getitem__, names)]
        self.coefficients = self._coefficients(0.0)
        self.varies = any("t" in names_in(*row) for row in self.formulas)
        self._weights = functools.lru_cache(maxsize=3)(self._make_weights)

    def applies(self) -> bool:
        # The modes must be sines and cosines, and the state must hold densities only, and no velocities.
        return self.domain.is_plain and self.fields.shape[1] == len(self.names)

    def overhead(self) -> float:
        return 200_000 + 60 * self.fields[0].size

    def shorten(self, dt: float) -> float:
        """Round a step down to one of a few sizes, so that the weights can be reused."""
        return dt if dt == self.control.max_dt else 2 ** (math.floor(3 * math.log2(dt)) / 3)

    def _coefficients(self, t: float) -> np.ndarray:
        """Return each species' death rate, diffusivity and drift along each axis, with 0 for any not uniform."""
        values = {**self.scenario.parameters, "t": t}
        return np.array(
            [[evaluate(f, values) if names_in(f) <= values.keys() else 0.0 for f in row] for row in self.formulas]
        )

    def _operator(self) -> np.ndarray:
        """Return the eigenvalue of the linear operator for each species and mode."""
        domain, total = self.domain, 0.0
        death, diffusion, *drifts = (column.reshape(-1, *[1] * domain.dimensions) for column in self.coefficients.T)
        for axis, (cells, step, edge) in enumerate(zip(domain.cells, domain.spacing, domain.edges, strict=True)):
            if edge.wraps:
                angles = 2 * np.pi * (fft.rfftfreq if axis + 1 == self._fourier_axes[-1] else fft.fftfreq)(cells)
            else:
                angles = np.pi * (np.arange(cells) + edge.absorbs) / cells
            angle = domain.along(axis, angles)
            total = total + diffusion * 2 * (np.cos(angle) - 1) / step**2
            if edge.wraps and drifts[axis].any():
                damping, turning = (1 - np.cos(angle)) ** 2 / 3, np.sin(angle) * (4 - np.cos(angle)) / 3
                speed = np.abs(drifts[axis])
                lean = np.minimum(speed * step / (2 * diffusion + 1e-100), 1)
                total = total - (speed * lean * damping + 1j * drifts[axis] * turning) / step
        return np.where(total == 0, 0, total - death)  # the uniform mode is left alone, so totals are conserved

    def _make_weights(self, h: float) -> tuple[np.ndarray, ...]:
        operator = self._operator()
        half, (first, second, third) = _phi(h / 2 * operator)[0], _phi(h * operator)
        return operator, h / 2 * half, h * first, h * (4 * second - 8 * third), h * (4 * third - second)

    def _transform(self, values: np.ndarray, back: bool = False) -> np.ndarray:
        """Transform fields into modes or, with `back`, modes into fields."""
        workers = numba.get_num_threads() if self.domain.size > 30_000 else 1
        periodic = self._fourier_axes
        if periodic and back:
            values = fft.irfftn(values, [self.domain.cells[axis - 1] for axis in periodic], periodic, workers=workers)
        for axes, forward, inverse in (
            (self._cosine_axes, fft.dctn, fft.idctn),
            (self._sine_axes, fft.dstn, fft.idstn),
        ):
            if axes:
                values = (inverse if back else forward)(values, axes=axes, workers=workers)
        return fft.rfftn(values, axes=periodic, workers=workers) if periodic and not back else values

    def step(self, t: float, h: float, slope: np.ndarray, new: int, lower: int) -> None:
        """Take one step. Only increments are transformed, which keeps round-off in proportion to them."""
        if self.varies:
            now = self._coefficients(t + h / 2)
            if (np.abs(now - self.coefficients) > _STALE * np.abs(now)).any():
                self.coefficients = now
                self._weights.cache_clear()
        operator, half, whole, middle, last = self._weights(float(f"{h:.12g}"))
        start = self._transform(slope)

        def defect(increment: np.ndarray, time: float) -> np.ndarray:
            """Return the part of the change in slope that the linear operator does not account for."""
            self.move(self._transform(increment, back=True), new)
            return self._transform(self.slope(time, new)) - start - operator * increment

        first = defect(half * start, t + h / 2)
        second = defect(whole * (start + 2 * first), t + h)
        increment = whole * start + middle * first
        self.move(self._transform(increment + last * second, back=True), new)
        self.move(self._transform(increment + 2 * last * first, back=True), lower)


def _phi(z: np.ndarray) -> list[np.ndarray]:
    """Return φ1, φ2 and φ3, where φk(z) = Σ z^j/(j + k)!, by recurrence from exp or, near 0, by the series."""
    small = np.abs(z) < 0.5
    safe, near = np.where(small, 1, z), z[small]
    values = [np.exp(safe)]
    for k in range(3):
        values.append((values[-1] - 1 / math.factorial(k)) / safe)
    for k in range(1, 4):
        values[k][small] = np.polyval([1 / math.factorial(j + k) for j in range(14, -1, -1)], near)
    return values[1:]
