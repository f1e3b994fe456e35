"""Judging a step and choosing the next one, for every method alike."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ecomodel.runtime.jit import inner_loop

NEGATIVE_RATE_TOLERANCE = 1e-9
MAX_DENSITY = 1e100
# Why a run of steps ended.
FINE, NEGATIVE_RATE, NEGATIVE_DENSITY, NOT_FINITE, TOO_FAST = range(5)
# What a method remembers between steps.
DT, LAST_ERROR, CEILING, FORCED = range(4)
_MAX_FORCED = 2000
_LARGE_CHANGE = 1e-3


class Control(NamedTuple):
    tolerance: float
    min_dt: float
    max_dt: float
    rows: np.ndarray
    row_length: int
    densities: int  # how many of the state's rows, from the first, are densities
    velocity_floor: float
    lowest_slot: int  # where the program leaves its lowest rate, or -1


@inner_loop("nnan", "ninf", "nsz", "reassoc")
def _extent(old: np.ndarray, new: np.ndarray, rows: np.ndarray, length: int) -> tuple[float, float, float]:
    low, high, change = 1e300, -1e300, 0.0
    for start in rows:
        before, after = old[start : start + length], new[start:]
        for i in range(len(before)):
            low, high, change = min(low, after[i]), max(high, after[i]), max(change, abs(after[i] - before[i]))
    return low, high, change


@inner_loop("reassoc", "contract", callable_from_python=True)
def assess_step(
    control: Control, states: np.ndarray, old: int, new: int, first: int, second: int, weights: tuple[float, ...]
) -> tuple[float, int, int]:
    """The error of the step from `old` to `new` over its allowance, what is wrong with it, and in which row.

    The error estimate is the sum of `weights` times states[new, first, second] − states[old]. It is weighed against
    a field's range and its change, not just its size, so that a faint pattern on a uniform state is followed too.
    """
    total, worst, culprit, problem = 0.0, -1.0, 0, FINE
    for row in range(states.shape[1]):
        low, high, change = _extent(states[old, row], states[new, row], control.rows, control.row_length)
        amplitude = min(max(high - low, 10 * change), 2 * max(high, -low))
        density = row < control.densities
        floor = max(min(1e-11, control.tolerance) * max(high, -low), 1e-250 if density else control.velocity_floor)
        least = 1e-3 * amplitude if density else amplitude
        squares = 0.0
        for start in control.rows:
            y, a = states[old, row][start : start + control.row_length], states[new, row][start:]
            b, c = states[first, row][start:], states[second, row][start:]
            for i in range(len(y)):
                error = weights[0] * (a[i] - y[i]) + weights[1] * (b[i] - y[i]) + weights[2] * (c[i] - y[i])
                squares += (error / (control.tolerance * min(abs(a[i]) + least, amplitude) + floor)) ** 2
        if not squares < 1e300 or not max(high, -low) < MAX_DENSITY:
            return np.inf, NOT_FINITE, row
        if density and low < -1e-280 and problem != NEGATIVE_DENSITY:
            problem, culprit, worst = NEGATIVE_DENSITY, row, np.inf
        if density and problem == FINE and change > _LARGE_CHANGE * max(high - change, 1.0):
            problem = TOO_FAST  # which only counts if the step is inaccurate and cannot be shortened
        if squares > worst:
            culprit, worst = row, squares
        total = max(total, squares)
    return np.sqrt(total / (len(control.rows) * control.row_length)), problem, culprit


@inner_loop(callable_from_python=True)
def choose_step(control: Control, history: np.ndarray, h: float, error: float, problem: int) -> tuple[bool, int]:
    """Whether to accept a step of length h, and FINE or the reason to give up. Sets the next step in `history`."""
    smallest = h <= control.min_dt * 1.001
    if problem != FINE and (problem != TOO_FAST or (smallest and error > 1)):
        history[CEILING] = 0.8 * h
        history[DT] = max(0.5 * h if problem == NEGATIVE_DENSITY else 0.2 * h, control.min_dt)
        return False, problem if smallest else FINE
    if error > 1 and not smallest:
        history[DT] = max(h * max(0.2, 0.85 * error ** (-1 / 3)), control.min_dt)
        return False, FINE
    # No step is small enough across a jump in a forcing, so the smallest is accepted, but not again and again.
    history[FORCED] = history[FORCED] + 1 if error > 1 else 0
    error = max(error, 1e-6)
    wish = h * min(4.0, max(0.5, 0.9 * error ** (-0.7 / 3) * history[LAST_ERROR] ** (0.3 / 3)))
    if wish > h:  # a step that was cut short to land on a saved time says nothing against the longer one
        wish = max(wish, history[DT])
    history[LAST_ERROR], history[CEILING] = max(error, 0.1), min(history[CEILING] * 1.02, 1e300)
    history[DT] = max(min(wish, history[CEILING], control.max_dt), control.min_dt)
    return True, TOO_FAST if history[FORCED] > _MAX_FORCED else FINE


@inner_loop(callable_from_python=True)
def has_negative_rate(work: np.ndarray, slot: int, rows: np.ndarray, length: int) -> bool:
    found = False
    for start in rows[: len(rows) if slot >= 0 else 0]:
        for value in work[slot][start : start + length]:
            found |= value < -NEGATIVE_RATE_TOLERANCE
    return found
