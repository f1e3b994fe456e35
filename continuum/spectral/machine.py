"""Lays out a program's arrays for one set of modes, so that compiled code can carry it out."""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from continuum.spectral import operations
from continuum.spectral.equations import Equations
from continuum.spectral.modes import Odd
from continuum.spectral.operations import Arrays, carry_out
from continuum.spectral.program import Factor, Operation, Source
from ecomodel.habitat.kernels import Kernel


class Basis(Protocol):
    """What a machine needs to know of its waves. See `Modes`."""

    counts: tuple[int, ...]
    shape: tuple[int, ...]
    periodic: list[int]
    closed: list[int]

    @property
    def squares(self) -> np.ndarray: ...

    def held(self, odd: Odd) -> np.ndarray: ...

    def derivative(self, axis: int, odd: Odd) -> np.ndarray: ...


def share_arrays(equations: Equations) -> dict[int, int]:
    """Give each array of values a row in memory. One that is no longer needed hands its row on, to spare the cache."""
    steps = equations.program.operations
    last_use = {source: at for at, step in enumerate(steps) for source in step.sources}
    kept = {*equations.maps, *equations.positive, *equations.kills}
    rows = {source.number: row for row, source in enumerate(equations.maps)}
    free: list[int] = []
    for at, step in enumerate(steps):
        if not step.target.in_waves:
            rows[step.target.number] = free.pop() if free else max(rows.values(), default=-1) + 1
        done = (one for one in dict.fromkeys(step.sources) if not one.in_waves and last_use[one] == at)
        free += [rows[source.number] for source in done if source not in kept]
    return rows


class Machine:
    """Works out the rates of change of a scenario's equations, without their linear part.

    Args:
        equations: The program.
        rows: What `share_arrays` gives for it.
        basis: The waves.

    Attributes:
        arrays: All that compiled code needs.
        linear: The linear part's factor for each unknown and wave.
        unknowns, changes: Views of the amplitudes that are put in, and of those of their rates of change.
        further: A view of a factor for each unknown and wave. The unknown times it is added to its rate of change.
        each_step: How many of the operations give the rates of change.
    """

    def __init__(self, equations: Equations, rows: Mapping[int, int], basis: Basis) -> None:
        self.basis, self._rows, program = basis, rows, equations.program
        self._kernel = functools.cache(self._transform_of)
        unused, count = 3 - len(basis.counts), len(program.unknowns)
        self._places = 2 if basis.periodic else 1
        self._strides = [self._places * math.prod(basis.shape[axis + 1 :]) for axis in range(len(basis.shape))]
        width = self._places * math.prod(basis.shape) + sum(self._strides[axis] for axis in basis.closed)
        sums = [step for step in program.operations if step.kind == operations.ADD]
        factors = np.zeros((count + len(sums), width))
        for row, step in zip(self.shaped(factors)[count:], sums, strict=True):
            row[...] = self._factor(step.factor, step.sources[0]) * basis.held(step.target.odd)
            if step.sources[0] not in program.unknowns:  # The transforms leave it to us to divide by their length.
                row /= math.prod(basis.counts[axis] for axis in basis.periodic + basis.closed) * 2 ** len(basis.closed)
        numbers = iter(range(count, len(factors)))
        steps = [self._step(step, next(numbers) if step.kind == operations.ADD else 0) for step in program.operations]
        coefficients = [(*step.coefficients, 0.0, 0.0, 0.0)[:3] for step in program.operations]
        at = equations.each_step
        steps[at:at] = [(operations.ADD, count + row, row, row, 0) for row in range(count)]
        coefficients[at:at] = [(0.0, 0.0, 0.0)] * count
        self.each_step = at + count
        self.arrays = Arrays(
            np.array(steps, np.int64),
            np.array(coefficients),
            np.zeros((max(rows.values()) + 1, math.prod(basis.counts))),
            np.zeros((program.arrays[True], width)),
            factors,
            np.zeros((1,) * unused + basis.counts),
            (1,) * unused + basis.shape,  # type: ignore[arg-type]
            np.array(basis.closed, np.int64) + unused,
            np.array(basis.periodic, np.int64) + unused,
        )
        waves = self.shaped(self.arrays.waves)
        self.unknowns, self.changes, self.further = (
            waves[:count],
            waves[count : 2 * count],
            self.shaped(factors)[:count],
        )
        self.linear = np.array([*map(self._factor, equations.linear, program.unknowns)])

    def shaped(self, flat: np.ndarray) -> np.ndarray:
        """Return a view of rows of amplitudes [..., place] as [..., wave along each axis]."""
        numbers = flat.view(np.complex128) if self.basis.periodic else flat
        return numbers[..., : math.prod(self.basis.shape)].reshape(*flat.shape[:-1], *self.basis.shape)

    def values(self, source: Source) -> np.ndarray:
        """Return a view of an array's value at each point."""
        return self.arrays.values[self._rows[source.number]]

    def rows_of(self, sources: Sequence[Source]) -> np.ndarray:
        """Return the row of `arrays.values` that holds each of these arrays."""
        return np.array([self._rows[source.number] for source in sources], np.int64)

    def run(self, t: float) -> None:
        """Carry out the whole program at time t."""
        carry_out(self.arrays, t, len(self.arrays.steps))

    def _transform_of(self, kernel: Kernel) -> np.ndarray:
        squares = self.basis.squares
        transform = kernel.transform(np.sqrt(squares))
        return np.where(squares > 0, transform, 1.0)  # It must be exactly 1, or jumps would not keep the total.

    def _factor(self, factor: Factor, source: Source) -> np.ndarray:
        total = np.zeros(self.basis.shape, complex if self.basis.periodic else float)
        for operator, weight in factor:
            odd = source.odd
            part: Any = weight
            for axis in operator.axes:
                part, odd = part * self.basis.derivative(axis, odd), odd ^ {axis}
            total += math.prod(map(self._kernel, operator.kernels), start=part)
        return total * self.basis.held(source.odd)

    def _step(self, step: Operation, factor: int) -> tuple[int, int, int, int, int]:
        target, first, second, *_ = (
            one.number if one.in_waves else self._rows[one.number]
            for one in (step.target, *(step.sources or (step.target,)) * 2)
        )
        if step.kind in (operations.TO_POINTS, operations.TO_WAVES):
            sines = [axis for axis in self.basis.closed if axis in step.target.odd]
            bits = sum(1 << (axis + 3 - len(self.basis.counts)) for axis in sines)
            return step.kind, target, first, bits, sum(self._strides[axis] for axis in sines)
        if step.kind == operations.ADD:
            return step.kind, target, first, factor, 0
        return step.kind, target, first, second, 1 if step.target.uniform else math.prod(self.basis.counts)
