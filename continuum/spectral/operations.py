"""Carries out a program's operations. This is compiled once, so a new model needs no compiling."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import rocket_fft

from ecomodel.runtime.jit import inner_loop, on_demand

# On amplitudes: transform either way, set to 0, and add a source times a factor for each wave.
TO_POINTS, TO_WAVES, CLEAR, ADD = range(4)
# On values a and b: c0·a + c1·b + c2, a·b, 1/a, √a, the time, and a's first value at every point.
SUM, PRODUCT, RECIPROCAL, ROOT, TIME, SPREAD = range(4, 10)
POWER, EXP, LOG, SIN, COS, TANH, MAXIMUM = range(10, 17)


class Arrays(NamedTuple):
    """A program and its arrays, in the form that compiled code takes.

    The box is always given three axes. Those that the habitat lacks come first, and have one point. A complex number
    takes two places in an array, and each row of amplitudes ends in some spare places that hold 0.

    Attributes:
        steps: Each operation's kind, target and two sources, and then the number of values that it works on. For ADD
            the second source is a row of `factors`. For a transform it has a bit for each axis of sines, and the last
            entry is the place of the first amplitude, since the sine transform has none for the mean.
        coefficients: Each operation's coefficients.
        values: The arrays of values, as [array, point].
        waves: The arrays of amplitudes, with the unknowns first and then their rates of change.
        factors: The factors for each wave.
        scratch: An array of values in the shape of the box.
        shape: The shape of the amplitudes.
        closed, periodic: The axes of each kind. The amplitudes are complex if any is periodic.
    """

    steps: np.ndarray
    coefficients: np.ndarray
    values: np.ndarray
    waves: np.ndarray
    factors: np.ndarray
    scratch: np.ndarray
    shape: tuple[int, int, int]
    closed: np.ndarray
    periodic: np.ndarray


@inner_loop("contract")
def add_product(total: np.ndarray, factors: np.ndarray, amplitudes: np.ndarray, in_pairs: bool) -> None:
    """Add factors·amplitudes to `total`. With `in_pairs`, each two places hold a complex number."""
    if in_pairs:
        for i in range(len(total) // 2):
            a, b, c, d = factors[2 * i], factors[2 * i + 1], amplitudes[2 * i], amplitudes[2 * i + 1]
            total[2 * i] += a * c - b * d
            total[2 * i + 1] += a * d + b * c
    else:
        for i in range(len(total)):
            total[i] += factors[i] * amplitudes[i]


@on_demand()
def _transform(arrays: Arrays, values: np.ndarray, waves: np.ndarray, sines: int, forward: bool) -> None:
    """Transform values into amplitudes, or back. Neither the source nor the spare places are touched."""
    scratch, closed, periodic = arrays.scratch, arrays.closed, arrays.periodic
    points, count = values.reshape(scratch.shape), arrays.shape[0] * arrays.shape[1] * arrays.shape[2]
    if len(periodic):
        spectrum = waves[: 2 * count].view(np.complex128).reshape(arrays.shape)
        middle = scratch if len(closed) else points
        if not forward:
            rocket_fft.c2r(spectrum, middle, periodic, False, 1.0, 1)
        if len(closed):
            _between_walls(closed, points if forward else middle, middle if forward else points, sines, forward)
        if forward:
            rocket_fft.r2c(middle, spectrum, periodic, True, 1.0, 1)
    else:
        middle = waves[:count].reshape(arrays.shape)
        _between_walls(closed, points if forward else middle, middle if forward else points, sines, forward)


@inner_loop()
def _between_walls(axes: np.ndarray, source: np.ndarray, target: np.ndarray, sines: int, forward: bool) -> None:
    for at in range(len(axes)):
        if sines >> axes[at] & 1:
            rocket_fft.dst(target if at else source, target, axes[at : at + 1], 2 if forward else 3, 1.0, False, 1)
        else:
            rocket_fft.dct(target if at else source, target, axes[at : at + 1], 2 if forward else 3, 1.0, False, 1)


@on_demand("contract")
def _pointwise(kind: int, out: np.ndarray, a: np.ndarray, b: np.ndarray, c: np.ndarray, t: float) -> None:
    if kind == SUM:
        first, second, constant = c[0], c[1], c[2]
        for i in range(len(out)):
            out[i] = first * a[i] + second * b[i] + constant
    elif kind == PRODUCT:
        for i in range(len(out)):
            out[i] = a[i] * b[i]
    elif kind == RECIPROCAL:
        for i in range(len(out)):
            out[i] = 1.0 / a[i]
    elif kind in (TIME, SPREAD):
        value = t if kind == TIME else a[0]
        for i in range(len(out)):
            out[i] = value
    else:
        for i in range(len(out)):
            out[i] = _function(kind, a[i], b[i])


@inner_loop()
def _function(kind: int, a: float, b: float) -> float:
    if kind == ROOT:
        return np.sqrt(a)
    if kind == POWER:
        return a**b
    if kind == EXP:
        return np.exp(a)
    if kind == LOG:
        return np.log(a)
    if kind == SIN:
        return np.sin(a)
    if kind == COS:
        return np.cos(a)
    return np.tanh(a) if kind == TANH else max(a, b)


@on_demand(callable_from_python=True)
def carry_out(arrays: Arrays, t: float, count: int) -> None:
    """Carry out the first `count` operations at time t."""
    steps, values, waves = arrays.steps, arrays.values, arrays.waves
    for at in range(count):
        kind, target, first, second, last = steps[at, 0], steps[at, 1], steps[at, 2], steps[at, 3], steps[at, 4]
        if kind <= TO_WAVES:
            forward = kind == TO_WAVES
            row = waves[target if forward else first]
            _transform(arrays, values[first if forward else target], row[last:], second, forward)
        elif kind == CLEAR:
            row = waves[target]
            for i in range(len(row)):
                row[i] = 0.0
        elif kind == ADD:
            add_product(waves[target], arrays.factors[second], waves[first], len(arrays.periodic) > 0)
        else:
            _pointwise(kind, values[target][:last], values[first], values[second], arrays.coefficients[at], t)
