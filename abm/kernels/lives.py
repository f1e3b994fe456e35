"""Steps of individuals that grow along a trait. They are parcels of one animal each, beside any that stay cohorts.

Half a step of the expected changes foresees the middle of the step. The rates there then drive growth, and exact
Poisson processes of birth and death in which offspring take part too.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from abm.kernels.randomness import draw, uniform, unit
from continuum.stepping.control import FINE, MAX_DENSITY, NEGATIVE_DENSITY, NOT_FINITE, TOO_FAST
from continuum.traits.cohorts import NO_ROOM, TOO_MANY, check_sizes, euler_step, fastest_growth, regroup
from continuum.traits.program import AMOUNT, BIRTH, DEATH, OLD, YOUNG, RateFunction, evaluate_rates
from ecomodel.runtime.jit import entry_point, inner_loop
from ecomodel.traits.rates import NEGLIGIBLE_ESCAPE

ARRIVALS = 0  # a tally has the rows of the rates, and this one is free
_EVENTS = 0.2  # that a typical individual has in a step
_DRAIN = 0.5  # the most that any cohort loses in a step


class Rules(NamedTuple):
    counted: np.ndarray  # for each species, whether it is made of individuals
    each: float  # the amount of one individual
    limit: int
    longest: float  # step
    shortest: float
    fixed: bool  # whether the longest step is always taken


@inner_loop("reassoc", "nnan", "nsz")
def _total_rates(rates: np.ndarray, first: int, rows: int, out: np.ndarray) -> None:
    out.fill(0.0)
    for row in range(first, rows):
        rate = rates[row]
        for i in range(len(out)):
            out[i] += max(rate[i], 0.0)


@inner_loop("reassoc", "nnan", "nsz")
def _pace(program: RateFunction, amounts: np.ndarray, rates: np.ndarray, loss: np.ndarray, counted: bool) -> float:
    """The steps per unit time that one species asks for. A newborn counts, even while there is none."""
    births = rates[BIRTH]
    total, events, deadliest = 1e-200, 1e-200 * (births[0] + loss[0]), 0.0
    for i in range(len(loss)):
        total, events, deadliest = (
            total + amounts[i],
            events + amounts[i] * (births[i] + loss[i]),
            max(deadliest, loss[i]),
        )
    pace = max(events / total / _EVENTS, fastest_growth(rates, len(loss)) / program.spacing)
    return pace if counted else max(pace, deadliest / _DRAIN)


@inner_loop()
def _live(
    rates: np.ndarray,
    total: float,
    chance: float,
    left: float,
    stream: np.ndarray,
    young: np.ndarray,
    born: int,
    tally: np.ndarray,
) -> tuple[bool, int]:
    """One individual's events in the time that is `left`, the first by `chance`. `rates` are its own, from BIRTH on.

    Returns whether it survives, and how many are now `born`. As far as there is room, `young` gets the time that each
    of those has left.
    """
    while chance < total * left:  # since 1 − exp(−z) < z
        left += np.log1p(-chance) / total
        if left <= 0:
            break
        pick, cause = uniform(stream) * total, 0
        for option in range(len(rates)):
            cause, pick = option if rates[option] > 0 else cause, pick - max(rates[option], 0.0)
            if pick < 0:
                break
        tally[BIRTH + cause] += 1
        if cause or born == len(young):
            return not cause, born
        young[born], born, chance = left, born + 1, uniform(stream)
    return True, born


@inner_loop()
def _step_individuals(
    old: np.ndarray,
    rates: np.ndarray,
    count: int,
    arrival_rate: float,
    each: float,
    dt: float,
    stream: np.ndarray,
    scratch: np.ndarray,
    new: np.ndarray,
    tally: np.ndarray,
) -> int:
    """Returns the count in `new`, or one past its room."""
    room, born, kept, left = new.shape[1], np.int64(0), 1, dt
    young, total, chances, sizes = scratch[0], scratch[1][:count], scratch[2][:count], new[OLD]
    while arrival_rate > 0 and born < room:
        left += np.log(uniform(stream)) / arrival_rate
        if left <= 0:
            break
        young[born], born = left, born + 1
        tally[ARRIVALS] += 1
    _total_rates(rates, np.int64(BIRTH), len(rates), total)
    uniform(stream)
    key, before, growth = draw(stream[0], np.int64(0)), old[OLD], rates[OLD]
    for i in range(count):
        chances[i] = unit(draw(key, i))
    for i in range(1, count):
        sizes[kept], alive = before[i] + dt * growth[i], True
        if chances[i] < total[i] * dt:  # most have nothing happen to them
            alive, born = _live(rates[BIRTH:, i], total[i], chances[i], dt, stream, young, born, tally)
        kept += alive
    child = 0
    while child < born < room and kept < room:
        left, child = young[child], child + 1
        alive, born = _live(rates[BIRTH:, 0], total[0], uniform(stream), left, stream, young, born, tally)
        sizes[kept], kept = old[YOUNG, 0] + left * rates[YOUNG, 0], kept + alive
    sizes[0], same, amounts = old[YOUNG, 0], new[YOUNG][:kept], new[AMOUNT]
    for i in range(len(same)):
        same[i], amounts[i] = sizes[i], each * (i > 0)
    return kept if max(born, kept) < room else room + 1


@inner_loop()
def _from_the_start(old: np.ndarray, middle: np.ndarray, new: np.ndarray, count: int) -> Any:
    """`new` is a step from `middle`: take the same step from `old`. Returns FINE, or what is wrong with the result."""
    status = np.int64(FINE)
    for i in range(count):
        for row in range(3):
            new[row, i] += old[row, i] - middle[row, i]
        if not 0 <= new[AMOUNT, i] < MAX_DENSITY:
            status = np.int64(NEGATIVE_DENSITY if new[AMOUNT, i] < 0 else NOT_FINITE)
    return status


@entry_point()
def advance(
    program: RateFunction,
    rules: Rules,
    states: np.ndarray,
    counts: np.ndarray,
    rates: np.ndarray,
    stream: np.ndarray,
    tallies: np.ndarray,
    clock: np.ndarray,
    until: float,
    steps: int,
) -> tuple[Any, Any]:
    """Step states[0]. `clock` is the time and the sum of the cubed steps. Returns FINE or why not, and the species."""
    y, middle, new, scratch = states[0], states[1], states[2], states[3]
    supply, everyone, room = np.zeros(len(counts)), range(len(counts)), states.shape[3]
    after, tally, draws, nobody = counts.copy(), tallies.copy(), stream.copy(), np.int64(0)
    for _ in range(steps):
        t = clock[0]
        if t >= until:
            break
        evaluate_rates(program, t, y, counts, rates, supply)
        pace, hastiest = 1 / rules.longest, nobody
        for s in range(0 if rules.fixed else len(counts)):
            loss = scratch[s, 0][: counts[s]]
            _total_rates(rates[s], np.int64(DEATH), program.rows[s], loss)
            own = _pace(program, y[s, AMOUNT], rates[s], loss, rules.counted[s])
            if own > pace and (counts[s] > 1 or y[s, AMOUNT, 0] > 0 or supply[s] > 0):
                pace, hastiest = own, np.int64(s)
        if pace * rules.shortest > 1:
            return np.int64(TOO_FAST), hastiest
        pieces = np.ceil((until - t) * pace * (1 - 1e-9))
        dt, regrouped = (until - t) / pieces, False
        for s in everyone:
            if not rules.counted[s] and (counts[s] > 1 or y[s, OLD, 0] != y[s, YOUNG, 0]):
                if 2 * counts[s] + 2 > room:
                    return np.int64(NO_ROOM), s
                counts[s], regrouped = regroup(program, y[s], counts[s], dt * rates[s, OLD, 0]), True
        if regrouped:
            evaluate_rates(program, t, y, counts, rates, supply)
        for s in everyone:
            status = euler_step(program, s, y[s], counts[s], rates[s], supply[s], dt / 2, middle[s])
            if status != FINE:
                return np.int64(status), s
        evaluate_rates(program, t + dt / 2, middle, counts, rates, supply)
        for s in everyone:
            if rules.counted[s]:
                used, each = rates[s][: program.rows[s]], rules.each
                after[s] = _step_individuals(
                    y[s], used, counts[s], supply[s] / each, each, dt, draws, scratch[s], new[s], tally[s]
                )
                if after[s] > min(room, rules.limit + 1):
                    return np.int64(TOO_MANY if min(after[s], room) > rules.limit + 1 else NO_ROOM), s
            else:
                after[s] = counts[s]
                euler_step(program, s, middle[s], counts[s], rates[s], supply[s], dt, new[s])
                fault = _from_the_start(y[s], middle[s], new[s], counts[s])
                if fault != FINE:
                    return fault, s
        clock[0], clock[1], stream[0] = until if pieces == 1 else t + dt, clock[1] + dt**3, draws[0]
        for s in everyone:
            counts[s] = after[s]
            for row in range(3):
                source, target = new[s, row][: after[s]], y[s, row]
                for i in range(len(source)):
                    target[i] = source[i]
            for row in range(tally.shape[1]):
                tallies[s, row] = tally[s, row]
        for s in everyone:
            fault = check_sizes(program, y[s], counts[s], 0.0 if rules.counted[s] else NEGLIGIBLE_ESCAPE)
            if fault != FINE:
                return fault, s
    return np.int64(FINE), nobody
