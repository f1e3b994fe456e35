"""Compiled loops that advance cohorts along a trait.

Each end of a cohort moves as an animal of that size grows, so growth causes no numerical diffusion.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from continuum.stepping.control import (
    DT,
    FINE,
    MAX_DENSITY,
    NEGATIVE_DENSITY,
    NEGATIVE_RATE,
    NEGATIVE_RATE_TOLERANCE,
    NOT_FINITE,
    Control,
    choose_step,
)
from continuum.traits.program import AMOUNT, BIRTH, DEATH, OLD, YOUNG, RateFunction, evaluate_rates
from ecomodel.runtime.jit import entry_point, inner_loop
from ecomodel.traits.rates import NEGLIGIBLE_ESCAPE

TOO_SMALL, TOO_LARGE, NO_ROOM, TOO_MANY = range(10, 14)  # statuses in addition to those of `stepping.control`
_ALIKE, _TOO_WIDE = 0.3, 1.6  # in cells: cohorts whose ends are this close are merged, and one this wide is halved
_NEGLIGIBLE = 1e-30  # a cohort with no more than this share of the population is dropped


@inner_loop("reassoc", "contract")
def euler_step(
    program: RateFunction,
    species: int,
    given: np.ndarray,
    count: int,
    rates: np.ndarray,
    supply: float,
    h: float,
    out: np.ndarray,
) -> int:
    """Set out = given + h·(rate of change), for the first `count` parcels of one species.

    Births and `supply` join the first parcel. The result is FINE, or a status that says what is wrong with a rate.
    """
    amount, births, lowest = given[AMOUNT][:count], supply, min(supply, 0.0)
    for row in (YOUNG, OLD):
        start, growth, end = given[row][:count], rates[row], out[row]
        for i in range(len(start)):
            end[i] = start[i] + h * growth[i]
    left, fecundity, losses = out[AMOUNT], rates[BIRTH], 0.0
    for i in range(len(amount)):
        births, left[i] = births + amount[i] * fecundity[i], amount[i]
    for row in range(BIRTH, program.rows[species]):
        rate, weight, negative = rates[row], h * (row >= DEATH), 0
        for i in range(len(amount)):
            left[i] -= weight * rate[i] * amount[i]
            losses += rate[i] + rates[YOUNG, i]
            negative += rate[i] < -NEGATIVE_RATE_TOLERANCE
        lowest -= negative
    out[YOUNG, 0], left[0] = given[YOUNG, 0], left[0] + h * births
    if not abs(births) + abs(losses) < 1e300:
        return NOT_FINITE
    return NEGATIVE_RATE if lowest < -NEGATIVE_RATE_TOLERANCE else FINE


@inner_loop()
def _move(parcels: np.ndarray, source: int, target: int) -> None:
    for row in range(3):
        parcels[row, target] = parcels[row, source]


@inner_loop()
def _merge(parcels: np.ndarray, kept: int, other: int) -> None:
    """Merge the parcel `other` into `kept`, preserving their number, their mean size and its variance."""
    total = parcels[AMOUNT, kept] + parcels[AMOUNT, other]
    p, q = parcels[AMOUNT, kept] / total, parcels[AMOUNT, other] / total
    first, second = (parcels[YOUNG, kept] + parcels[OLD, kept]) / 2, (parcels[YOUNG, other] + parcels[OLD, other]) / 2
    squares = p * (parcels[OLD, kept] - first) ** 2 + q * (parcels[OLD, other] - second) ** 2
    middle, half = first + q * (second - first), np.sqrt(squares + 3 * p * q * (first - second) ** 2)
    parcels[YOUNG, kept], parcels[OLD, kept], parcels[AMOUNT, kept] = middle - half, middle + half, total


@inner_loop()
def regroup(program: RateFunction, parcels: np.ndarray, count: int, onward: float) -> int:
    """Split, merge and sort one species' cohorts to keep them about a cell wide, and return their new count.

    The newborns' cohort is closed, and a new one begun, if moving its far end by `onward` would turn it back or take it
    past a cell's width. `parcels` must have room for twice as many cohorts.
    """
    spacing, width = program.spacing, parcels[OLD, 0] - parcels[YOUNG, 0]
    if width * onward < 0 or (width != 0 and abs(width + onward) > 1.05 * spacing):
        _move(parcels, 0, count)
        parcels[OLD, 0], parcels[AMOUNT, 0], count = parcels[YOUNG, 0], 0.0, count + 1
    total = 0.0
    for i in range(1, count):
        low, high = min(parcels[YOUNG, i], parcels[OLD, i]), max(parcels[YOUNG, i], parcels[OLD, i])
        total += parcels[AMOUNT, i]
        if high - low > _TOO_WIDE * spacing:
            parcels[AMOUNT, i] /= 2
            parcels[YOUNG, count], parcels[OLD, count] = (low + high) / 2, high
            parcels[AMOUNT, count], high, count = parcels[AMOUNT, i], (low + high) / 2, count + 1
        parcels[YOUNG, i], parcels[OLD, i] = low, high
    for i in range(2, count):
        low, high, amount, place = parcels[YOUNG, i], parcels[OLD, i], parcels[AMOUNT, i], i
        while place > 1 and parcels[YOUNG, place - 1] + parcels[OLD, place - 1] > low + high:
            _move(parcels, place - 1, place)
            place -= 1
        parcels[YOUNG, place], parcels[OLD, place], parcels[AMOUNT, place] = low, high, amount
    last = 0
    for i in range(1, count):
        apart = max(abs(parcels[YOUNG, i] - parcels[YOUNG, last]), abs(parcels[OLD, i] - parcels[OLD, last]))
        if parcels[AMOUNT, i] <= _NEGLIGIBLE * total:
            continue
        if last and apart < _ALIKE * spacing:
            _merge(parcels, last, i)
        else:
            last += 1
            _move(parcels, i, last)
    return last + 1


@inner_loop("reassoc")
def check_sizes(program: RateFunction, parcels: np.ndarray, count: int, negligible: float) -> Any:
    """Return TOO_SMALL or TOO_LARGE if a cohort has grown out of the trait axis, and otherwise FINE.

    Such a cohort is dropped instead if it holds no more than a `negligible` share of the population.
    """
    young, old, amounts, reach = parcels[YOUNG][:count], parcels[OLD], parcels[AMOUNT], program.length * (1 + 1e-9)
    total, outside, status = 0.0, 0, np.int64(FINE)
    for i in range(len(young)):
        total, outside = total + amounts[i], outside + (abs(young[i] + old[i] - program.length) > reach)
    for i in range(count if outside else 0):
        if abs(young[i] + old[i] - program.length) > reach:
            if amounts[i] > negligible * total:
                status = np.int64(TOO_SMALL if young[i] + old[i] < 0 else TOO_LARGE)
            elif i:
                amounts[i] = 0.0
    return status


@inner_loop("reassoc", "contract")
def _combine(weight: float, base: np.ndarray, parcels: np.ndarray, count: int) -> None:
    """Move the parcels a share `weight` of the way toward `base`, in place."""
    for row in range(3):
        old, new = base[row][:count], parcels[row]
        for i in range(len(old)):
            new[i] += weight * (old[i] - new[i])


@inner_loop("reassoc", "contract")
def _error(
    program: RateFunction, old: np.ndarray, halfway: np.ndarray, new: np.ndarray, count: int
) -> tuple[float, Any]:
    """Return the error of one species' step, as a share of its total and of the axis, and the step's status."""
    total, error, negative = 0.0, 0.0, 0
    for i in range(count):
        moved = abs(new[OLD, i] + old[OLD, i] - 2 * halfway[OLD, i]) / program.length
        error += abs(new[AMOUNT, i] + old[AMOUNT, i] - 2 * halfway[AMOUNT, i]) + moved * abs(new[AMOUNT, i])
        total += max(old[AMOUNT, i], new[AMOUNT, i])
        negative += new[AMOUNT, i] < -1e-280
    if not total + error < MAX_DENSITY:
        return np.inf, np.int64(NOT_FINITE)
    return error / (total + 1e-250), np.int64(NEGATIVE_DENSITY if negative else FINE)


@inner_loop("reassoc", "nnan", "nsz")
def fastest_growth(rates: np.ndarray, count: int) -> float:
    """Return the highest speed at which the far end of any of the first `count` parcels moves along the axis."""
    fastest, growth = 0.0, rates[OLD][:count]
    for i in range(len(growth)):
        fastest = max(fastest, abs(growth[i]))
    return fastest


@entry_point()
def advance(
    program: RateFunction,
    control: Control,
    states: np.ndarray,
    counts: np.ndarray,
    rates: np.ndarray,
    history: np.ndarray,
    t: float,
    until: float,
    attempts: int,
) -> tuple[float, int, Any, Any]:
    """Try up to `attempts` steps of states[0] from t toward `until`, by Shu and Osher's third-order method.

    No step moves a cohort by much more than a cell. `history` holds the step size and error history, and is updated.

    Returns:
        The time reached, the number of steps tried, FINE or the reason for stopping, and the species at fault.
    """
    supply, y, everyone = np.zeros(len(counts)), states[0], range(len(counts))
    for tried in range(attempts):
        if t >= until or 2 * counts.max() + 2 > states.shape[3]:
            return t, tried, np.int64(FINE if t >= until else NO_ROOM), np.int64(0)
        evaluate_rates(program, t, y, counts, rates, supply)
        longest = history[DT]
        for s in everyone:
            longest = min(longest, program.spacing / (fastest_growth(rates[s], counts[s]) + 1e-300))
        pieces = np.ceil((until - t) / max(longest, control.min_dt) * (1 - 1e-9))
        h = (until - t) / pieces
        for s in everyone:
            counts[s] = regroup(program, y[s], counts[s], h * rates[s, OLD, 0])
        error, problem, culprit = 0.0, np.int64(FINE), np.int64(0)
        for stage, (moment, weight) in enumerate(((0.0, 0.0), (1.0, 0.75), (0.5, 1 / 3))):
            evaluate_rates(program, t + moment * h, states[stage], counts, rates, supply)
            for s in everyone:
                new = states[stage + 1, s]
                status = euler_step(program, s, states[stage, s], counts[s], rates[s], supply[s], h, new)
                if status != FINE and stage == 0:
                    return t, tried, status, s
                _combine(weight, y[s], new, counts[s])
        for s in everyone:
            own, status = _error(program, y[s], states[2, s], states[3, s], counts[s])
            if problem == FINE and (own > error or status != FINE):
                error, problem, culprit = own, status, np.int64(s)
        accepted, status = choose_step(control, history, h, error / control.tolerance, problem)
        if status != FINE:
            return t, tried, status, culprit
        if accepted:
            t = until if pieces == 1 else t + h
            for s in everyone:
                _combine(1.0, states[3, s], y[s], counts[s])
                status = check_sizes(program, y[s], counts[s], NEGLIGIBLE_ESCAPE)
                if status != FINE:
                    return t, tried, status, s
    return t, attempts, np.int64(FINE), np.int64(0)


@entry_point()
def measure(
    program: RateFunction, t: float, parcels: np.ndarray, counts: np.ndarray, rates: np.ndarray, cells: int
) -> tuple:
    """Return each species' mean density in each cell, its total, and each rate summed over its individuals."""
    densities, sums = np.zeros((len(counts), cells)), np.zeros(rates.shape[:2])
    totals, supply = np.zeros(len(counts)), np.zeros(len(counts))
    evaluate_rates(program, t, parcels, counts, rates, supply)
    for s in range(len(counts)):
        for i in range(counts[s]):
            amount, young, old = parcels[s, AMOUNT, i], parcels[s, YOUNG, i], parcels[s, OLD, i]
            totals[s] += amount
            for row in range(BIRTH, program.rows[s]):
                sums[s, row] += amount * rates[s, row, i]
            low = min(max(min(young, old) / program.spacing, 0.0), cells - 1e-9)
            high = min(max(max(young, old) / program.spacing, 0.0), cells - 1e-9)
            for cell in range(int(low), int(high) + 1):
                share = (min(high, cell + 1) - max(low, cell)) / (high - low) if int(high) > int(low) else 1.0
                densities[s, cell] += amount * share / program.spacing
    return densities, totals, sums
