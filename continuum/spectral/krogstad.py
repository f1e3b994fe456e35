"""Krogstad's exponential Runge–Kutta method, of fourth order, with control of the step.

The linear part of the equations is integrated exactly, so diffusion and flow do not limit the step.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from continuum.spectral.operations import Arrays, add_product, carry_out
from continuum.stepping.control import MAX_DENSITY, NEGATIVE_RATE_TOLERANCE
from ecomodel.runtime.jit import entry_point, inner_loop, on_demand

# Why stepping stopped. TOO_FEW_WAVES has the axis at fault added to it.
FINE, NEARLY_EMPTY, NEGATIVE_RATE, STALLED, TOO_FEW_WAVES = range(5)
# The indices into the history: the next step's length, the length that the weights are for, a ceiling on the length
# since a step failed, the sum over the steps of how much each changed the fields, and the count of refused steps.
DT, WEIGHED_FOR, CEILING, CHANGE, REFUSED = range(5)
EMPTY = 1e-6  # A place counts as nearly empty below this share of a density's peak.
FAINTEST = 1e-50  # So does every place, if the peak is below this.
WEIGHTS, VECTORS = 13, 6
# The terms of the stages, as (row of the weights, row of the vectors). Each stage's terms end at its entry in _ENDS.
_TERMS = np.array(
    [(0, 0), (1, 1), (0, 0), (2, 1), (3, 2), (4, 0), (5, 1), (6, 3), (4, 0), (7, 1), (8, 2), (8, 3), (9, 4)]
)
_ENDS = np.array([0, 2, 5, 8, 13])
_LINEAR, _MIDDLE_GAIN, _LAST_GAIN = 10, 11, 12


class Stepping(NamedTuple):
    """The state and the settings of the method. Rows of amplitudes are laid out as in `Arrays.waves`.

    Attributes:
        vectors: The unknowns, then the rest of their rate of change at each of the four stages and at the step's end.
        weights: Ten weights of the stages, the linear part, and two weights of the estimates of the error.
        power: How much each amplitude's square counts toward a field's mean square.
        bands: The same for each axis, but 0 for all except the shortest waves along it.
        limits: For each axis, the rms size that those waves may have, as a share of `scales`.
        scales: For each unknown, the size by which the last accurate step judged its shortest waves.
        mirrored: The pairs of places of complex amplitudes that must be each other's conjugates.
        positive: The rows of `Arrays.values` with the densities, and then those with rates that may not be negative.
        densities: How many of the unknowns, from the first, are densities. The rest are velocities.
        history: See the indices above.
        each_step: How many operations give the rate of change.
        tolerance, min_dt, max_dt, velocity_floor: As in `continuum.stepping.control.Control`.
    """

    vectors: np.ndarray
    weights: np.ndarray
    power: np.ndarray
    bands: np.ndarray
    limits: np.ndarray
    scales: np.ndarray
    mirrored: np.ndarray
    positive: np.ndarray
    densities: int
    history: np.ndarray
    each_step: int
    tolerance: float
    min_dt: float
    max_dt: float
    velocity_floor: float


def linear_part(stepping: Stepping) -> np.ndarray:
    """Return a view of the factors of the linear part, as [unknown, place]."""
    return stepping.weights[_LINEAR]


@on_demand("contract")
def _weigh(weights: np.ndarray, power: np.ndarray, h: float, in_pairs: bool) -> None:
    """Work out the weights for a step of length h. They are made of φk(z) = Σ z^j/(j + k)!, for z = h·linear part."""
    places = 2 if in_pairs else 1
    for row in range(weights.shape[1]):
        for i in range(0, weights.shape[2], places):
            z = 0.5 * h * complex(weights[_LINEAR, row, i], weights[_LINEAR, row, i + 1] if in_pairs else 0.0)
            size = z.real**2 + z.imag**2
            if size < 0.04:  # The recurrence from exp would cancel here.
                third = 1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720 + z * (1 / 5040 + z * (1 / 40320 + z * (
                    1 / 362880 + z * (1 / 3628800 + z * (1 / 39916800))))))))  # fmt: skip
                second = 0.5 + z * third
                first = 1 + z * second
                half = 1 + z * first
            else:
                half, inverse = complex(np.exp(z.real) if z.real > -100 else 0.0), z.conjugate() * (1 / size)
                half *= complex(np.cos(z.imag), np.sin(z.imag)) if z.imag else 1 + 0j
                first = (half - 1) * inverse
                second = (first - 1) * inverse
                third = (second - 0.5) * inverse
            # From the functions of half the step follow those of the whole, each times h.
            one, two = 0.5 * h * (half + 1) * first, 0.25 * h * (first * first + 2 * second)
            three = 0.125 * h * (first * second + 2 * third + second)
            middle, last = 2 * two - 4 * three, 4 * three - two
            early = (half, 0.5 * h * first, h * (0.5 * first - second), h * second)
            late = (half * half, one - 2 * two, 2 * two, one - 3 * two + 4 * three, middle, last)
            for which, weight in enumerate(early + late):
                weights[which, row, i + places - 1] = weight.imag
                weights[which, row, i] = weight.real
            for at in range(i, i + places):
                weights[_MIDDLE_GAIN, row, at] = power[at] * (middle.real**2 + middle.imag**2)
                weights[_LAST_GAIN, row, at] = power[at] * (last.real**2 + last.imag**2)


@inner_loop()
def _copy(target: np.ndarray, source: np.ndarray, first: int) -> None:
    """Fill `target` from the rows of `source` that start at the row `first`."""
    for row in range(len(target)):
        to, given = target[row], source[first + row]
        for i in range(len(to)):
            to[i] = given[i]


@inner_loop("nsz", "reassoc", "contract", "nnan", "ninf")
def _extent(values: np.ndarray) -> tuple[float, float, float]:
    """Return the least and the greatest value, and a typical one that leans toward the least."""
    low, high, inverse_squares = 1e300, -1e300, 0.0
    for i in range(len(values)):
        low, high = min(low, values[i]), max(high, values[i])
        inverse_squares += 1 / (values[i] * values[i] + 1e-200)
    return low, high, np.sqrt(len(values) / inverse_squares)


@on_demand("reassoc", "contract")
def _assess(arrays: Arrays, stepping: Stepping) -> tuple[float, float, int]:
    """Judge a step, whose result is in `arrays`.

    One estimate of the error compares the last stage with the result. It is blind to what drives an unknown from
    outside, such as a season, so a second one looks at how the rate of change bends within the step.

    Returns:
        The error as a multiple of what is allowed, the change as a share of the fields' sizes, and FINE or what is
        wrong with the result.
    """
    worst, most, problem, power, vectors = 0.0, 0.0, FINE, stepping.power, stepping.vectors
    for row in range(vectors.shape[1]):
        new, old, gain, bending = arrays.waves[row], vectors[0, row], stepping.weights[_LAST_GAIN, row], 0.0
        a, b, c, d, e = vectors[1, row], vectors[2, row], vectors[3, row], vectors[4, row], vectors[5, row]
        middle_gain, square, change, error, trend = stepping.weights[_MIDDLE_GAIN, row], 0.0, 0.0, 0.0, 1e-300
        for i in range(len(new)):
            square += power[i] * new[i] * new[i]
            change += power[i] * (new[i] - old[i]) ** 2
            error += gain[i] * (e[i] - d[i]) ** 2
            trend += middle_gain[i] * (e[i] - a[i]) ** 2
            bending += middle_gain[i] * (a[i] - b[i] - c[i] + e[i]) ** 2
        if not square + error + bending < MAX_DENSITY**2:
            return np.inf, 0.0, FINE
        change, error = np.sqrt(change), max(np.sqrt(error), np.sqrt(bending) * min(bending / trend, 1.0) / 3)
        size = scale = max(4 * np.sqrt(square), 10 * change)
        floor = stepping.velocity_floor
        if row < stepping.densities:
            low, high, typical = _extent(arrays.values[stepping.positive[row]])
            size, floor = min(max(high - low, 10 * change), abs(new[0])), min(1e-11, stepping.tolerance) * abs(high)
            scale = min(size, typical)
            if problem == FINE and (low < EMPTY * high or high < FAINTEST):
                problem = NEARLY_EMPTY
        worst, most = max(worst, error / (stepping.tolerance * size + floor)), max(most, change / (size + floor))
        if worst <= 1:
            stepping.scales[row] = scale + floor / stepping.tolerance
        for axis in range(len(stepping.bands)):
            band, tail = stepping.bands[axis], 0.0
            for i in range(len(new)):
                tail += band[i] * new[i] * new[i]
            if np.sqrt(tail) > stepping.limits[axis] * stepping.scales[row]:
                problem = TOO_FEW_WAVES + axis
    for at in range(stepping.densities, len(stepping.positive)):
        if problem == FINE and _extent(arrays.values[stepping.positive[at]])[0] < -NEGATIVE_RATE_TOLERANCE:
            problem = NEGATIVE_RATE
    return worst, most, problem


@on_demand()
def _combine(arrays: Arrays, stepping: Stepping, stage: int) -> None:
    """Write a stage's unknowns into `arrays`."""
    for row in range(stepping.vectors.shape[1]):
        total = arrays.waves[row]
        for i in range(len(total)):
            total[i] = 0.0
        for term in range(_ENDS[stage], _ENDS[stage + 1]):
            weights, vector = stepping.weights[_TERMS[term, 0], row], stepping.vectors[_TERMS[term, 1], row]
            add_product(total, weights, vector, len(arrays.periodic) > 0)
        # The transforms do not see a gap between two conjugates, so nothing else would keep it from growing.
        for pair in range(len(stepping.mirrored)):
            one, other = stepping.mirrored[pair, 0], stepping.mirrored[pair, 1]
            total[other], total[other + 1] = total[one], -total[one + 1] if one != other else 0.0


@entry_point()
def advance(
    arrays: Arrays, stepping: Stepping, t: float, until: float, attempts: int, patience: int, afresh: bool
) -> tuple[float, int, int]:
    """Try up to `attempts` steps from t toward `until`, and stop once `patience` steps have been refused.

    `afresh` says that the unknowns or the linear part have been set since the last call. A step that stops the stepping
    is not taken, but its result is left in `arrays`.

    Returns:
        The time reached, the number of steps tried, and FINE or the reason for stopping.
    """
    history, vectors, rows = stepping.history, stepping.vectors, stepping.vectors.shape[1]
    if afresh:
        _copy(arrays.waves[:rows], vectors[0], np.int64(0))
        carry_out(arrays, t, stepping.each_step)
        _copy(vectors[1], arrays.waves, rows)
    for tried in range(attempts):
        if t >= until or history[REFUSED] >= patience:
            return t, tried, FINE
        pieces = np.ceil((until - t) / history[DT] * (1 - 1e-9))
        h = (until - t) / pieces
        if abs(h - history[WEIGHED_FOR]) > 1e-11 * h:
            history[WEIGHED_FOR], afresh = h, True
        if afresh:
            _weigh(stepping.weights, stepping.power, history[WEIGHED_FOR], len(arrays.periodic) > 0)
            afresh = False
        later = until if pieces == 1 else t + h
        for stage in range(4):
            _combine(arrays, stepping, stage)
            carry_out(arrays, t + h / 2 if stage < 2 else later, stepping.each_step)
            _copy(vectors[stage + 2], arrays.waves, rows)
        error, change, problem = _assess(arrays, stepping)
        wish = h * min(5.0, max(0.2, 0.85 * (error + 1e-12) ** -0.25))
        if error > 1:
            history[DT], history[CEILING], history[REFUSED] = wish, 0.9 * h, history[REFUSED] + 1
            if wish < stepping.min_dt:
                return t, tried + 1, STALLED
            continue
        if problem != FINE:
            return t, tried + 1, problem
        _copy(vectors[0], arrays.waves, np.int64(0))
        _copy(vectors[1], arrays.waves, rows)
        t, history[CHANGE], history[CEILING] = later, history[CHANGE] + change, min(1.03 * history[CEILING], 1e300)
        wish = min(wish, history[CEILING], stepping.max_dt)
        # New weights cost a third of a step. A step cut short by a saved time says nothing against a longer one.
        if wish < 0.92 * h or wish > 1.15 * history[DT] or wish == stepping.max_dt:
            history[DT] = wish
    return t, attempts, FINE
