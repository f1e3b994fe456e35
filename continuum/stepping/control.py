"""Estimates a time step's error and chooses the next step, in the same way for every method."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ecomodel.runtime.jit import inner_loop, on_demand

NEGATIVE_RATE_TOLERANCE = 1e-9
MAX_DENSITY = 1e100
# The status of a step: FINE, or what went wrong.
FINE, NEGATIVE_RATE, NEGATIVE_DENSITY, NOT_FINITE, TOO_FAST = range(5)
# The indices into a method's step size and error history: the next step size, the last error, a ceiling on the step
# size since a step failed, and the number of steps in a row that were accepted only because none can be shorter.
DT, LAST_ERROR, CEILING, FORCED = range(4)
_MAX_FORCED = 2000
_LARGE_CHANGE = 1e-3


class Control(NamedTuple):
    """The settings of the error control, and the layout of the state that it inspects.

    Attributes:
        tolerance: The relative error that is allowed in one step.
        min_dt: The shortest step.
        max_dt: The longest step.
        runs: The stretches of the flat array that are habitat, as [run, (start, stop)].
        cells: The number of cells in them all.
        densities: How many of the state's fields, from the first, are densities. The rest are velocities.
        velocity_floor: The error in a velocity that is always allowed.
        lowest_slot: The work array in which the program leaves the lowest of its rates in each cell, or −1 if there is
            none.
        classes: How many fields, from the last, are classes of velocity. Most are nearly empty, so only their sign is
            checked. The error is judged by their sum, which is among the densities.
    """

    tolerance: float
    min_dt: float
    max_dt: float
    runs: np.ndarray
    cells: int
    densities: int
    velocity_floor: float
    lowest_slot: int
    classes: int = 0


@inner_loop("nnan", "ninf", "nsz", "reassoc")
def _extent(old: np.ndarray, new: np.ndarray, runs: np.ndarray) -> tuple[float, float, float]:
    """Return the lowest and the highest value of the new field, and its largest change from the old one."""
    low, high, change = 1e300, -1e300, 0.0
    for run in range(len(runs)):
        before, after = old[runs[run, 0] : runs[run, 1]], new[runs[run, 0] :]
        for i in range(len(before)):
            low, high, change = min(low, after[i]), max(high, after[i]), max(change, abs(after[i] - before[i]))
    return low, high, change


@on_demand("reassoc", "contract", callable_from_python=True)
def assess_step(
    control: Control, states: np.ndarray, old: int, new: int, first: int, second: int, weights: tuple[float, ...]
) -> tuple[float, int, int]:
    """Estimate the error of the step from the buffer `old` to the buffer `new`, and check the new state.

    The error estimate is the sum of `weights` times states[new, first, second] − states[old]. It is weighed against a
    field's range and its change, not just its size, so that a faint pattern on a uniform state is followed too.

    Returns:
        The error as a multiple of what is allowed, FINE or the problem that was found, and the state's row at fault.
    """
    total, worst, culprit, problem = 0.0, -1.0, 0, FINE
    for row in range(states.shape[1]):
        low, high, change = _extent(states[old, row], states[new, row], control.runs)
        if row >= states.shape[1] - control.classes:
            if low < -1e-280 and problem != NEGATIVE_DENSITY:
                problem, culprit, worst = NEGATIVE_DENSITY, row, np.inf
            continue
        amplitude = min(max(high - low, 10 * change), 2 * max(high, -low))
        density = row < control.densities
        floor = max(min(1e-11, control.tolerance) * max(high, -low), 1e-250 if density else control.velocity_floor)
        least = 1e-3 * amplitude if density else amplitude
        squares = 0.0
        for run in range(len(control.runs)):
            start = control.runs[run, 0]
            y, a = states[old, row][start : control.runs[run, 1]], states[new, row][start:]
            b, c = states[first, row][start:], states[second, row][start:]
            for i in range(len(y)):
                error = weights[0] * (a[i] - y[i]) + weights[1] * (b[i] - y[i]) + weights[2] * (c[i] - y[i])
                squares += (error / (control.tolerance * min(abs(a[i]) + least, amplitude) + floor)) ** 2
        if not squares < 1e300 or not max(high, -low) < MAX_DENSITY:
            return np.inf, NOT_FINITE, row
        if density and low < -1e-280 and problem != NEGATIVE_DENSITY:
            problem, culprit, worst = NEGATIVE_DENSITY, row, np.inf
        if density and problem == FINE and change > _LARGE_CHANGE * max(high - change, 1.0):
            problem = TOO_FAST  # this only matters if the step is inaccurate and cannot be shortened
        if squares > worst:
            culprit, worst = row, squares
        total = max(total, squares)
    return np.sqrt(total / control.cells), problem, culprit


@on_demand(callable_from_python=True)
def choose_step(control: Control, history: np.ndarray, h: float, error: float, problem: int) -> tuple[bool, int]:
    """Decide whether to accept a step of length h, and write the size of the next step into `history`.

    `error` and `problem` are as `assess_step` returns them.

    Returns:
        Whether the step is accepted, and FINE or the reason to give up.
    """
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


@on_demand(callable_from_python=True)
def has_negative_rate(work: np.ndarray, slot: int, runs: np.ndarray) -> bool:
    """Say whether any cell of the `runs` in `work[slot]` is negative past round-off. A slot of −1 gives False."""
    found = False
    for run in range(len(runs) if slot >= 0 else 0):
        for value in work[slot][runs[run, 0] : runs[run, 1]]:
            found |= value < -NEGATIVE_RATE_TOLERANCE
    return found
