"""The rate of change of the density in each class of velocity. It is compiled once, for all models and all sizes."""

from __future__ import annotations

import numpy as np

from continuum.kinetic.pursuit.acceleration import accelerate, blur_mean, moments, widening
from continuum.kinetic.pursuit.layout import (
    ABSENT,
    ALIGNMENT,
    AT_REST,
    BLOCKS,
    BLURRED,
    CELLS,
    CLASSES,
    DENSITY,
    DIFFUSION,
    DRAG,
    DRIVE,
    FASTEST,
    FIRST,
    FRICTION,
    GROWTH,
    HEADER,
    MEAN,
    ONE,
    PULL,
    PUSH,
    SOURCES,
    SPACING,
    SPARE,
    SPECIES,
    START,
    TINY,
    TWO,
)
from continuum.kinetic.pursuit.travel import mirror_ghosts, travel
from ecomodel.runtime.jit import inlined, inner_loop

# A class with less than this share of a cell is emptied into the others. Such traces reach far into the tails, where
# alignment and friction cross many classes in a unit of time, and would set the time step.
_TRACE = 1e-10


@inlined()
def _entry(words: np.ndarray, species: int) -> int:
    """Where a species' columns start in the table."""
    return HEADER + species * (SOURCES + words[SPECIES])


@inner_loop()
def _idle_classes(f: np.ndarray, words: np.ndarray) -> int:
    """How many classes at each end of the range are empty, and have an empty class before them too."""
    for j in range(len(f) // 2):
        back, onward, occupied = f[j][words[START] + 2 :], f[len(f) - 1 - j][words[START] + 2 :], False
        for i in range(words[CELLS]):
            occupied |= (back[i] != 0) | (onward[i] != 0)
        if occupied:
            return max(j - 1, 0)
    return len(f) // 2 - 1


@inner_loop("contract", "nsz", "nnan")
def _combine(
    keep: float,
    h: float,
    f: np.ndarray,
    new: np.ndarray,
    growth: np.ndarray,
    across: float,
    words: np.ndarray,
    spare: np.ndarray,
) -> None:
    """Set the classes `new` to keep·f + h·(growth in place, and both kinds of flux in `spare`)."""
    count, cells, first = len(f), words[CELLS], words[START] + 2
    entering, growth = (
        spare[BLOCKS + 2 * count - 1],
        growth[first:],
    )  # No flux leaves the top class or enters the lowest.
    for j in range(count):
        own, result, lower, rising = f[j][first:], new[j][first:], spare[BLOCKS + j], spare[BLOCKS + count + j]
        upper = lower[1:]
        for i in range(cells):
            change = growth[i] * own[i] + across * (lower[i] - upper[i]) + (entering[i] - rising[i])
            result[i] = keep * own[i] + h * change
        entering = rising


@inner_loop("contract", "nsz")
def advance(
    keep: float, h: float, y: np.ndarray, out: np.ndarray, w: np.ndarray, words: np.ndarray, reals: np.ndarray
) -> None:
    """Set each class's row of `out` to keep·y + h·(its rate of change), and the top speed's likewise.

    `words` and `reals` are views of the table.
    """
    count, cells, first, spare = words[CLASSES], words[CELLS], words[START] + 2, w[words[SPARE] :]
    top = y[words[_entry(words, 0) + FIRST] + count, first]
    step, rise, alignment = top / (count // 2), 0.0, reals[ALIGNMENT]
    most = reals[FASTEST] * step  # This bounds a sudden pull for the instant in which the range catches up with it.
    for species in range(words[SPECIES]):
        own = words[_entry(words, species) :]
        f = y[own[FIRST] : own[FIRST] + count]
        rise = max(rise, widening(f, y[own[DENSITY]], w[own[PULL]], most, words, spare))
    for species in range(words[SPECIES]):
        own = words[_entry(words, species) :]
        every, new = y[own[FIRST] : own[FIRST] + count], out[own[FIRST] : own[FIRST] + count + 1]
        idle = _idle_classes(every, words)
        f = every[idle : count - idle]
        for j in range(idle):
            new[j].fill(0.0)
            new[count - 1 - j].fill(0.0)
        mirror_ghosts(f, words)
        moments(f, step, words, spare)
        travel(f, w[own[DIFFUSION]], step, reals[SPACING], words, spare)
        if own[BLURRED]:
            blur_mean(words, spare)
        pull, friction = w[own[PULL]][first:], w[own[FRICTION]][first:]
        for i in range(cells):  # As the classes move apart, individuals fall behind them as if by friction.
            spare[DRIVE, i] = (max(min(pull[i], most), -most) + spare[PUSH, i] + alignment * spare[MEAN, i + 2]) / step
            spare[DRAG, i] = friction[i] + alignment + rise / top
        accelerate(f, words, spare)
        _combine(keep, h, f, new[idle:], w[own[GROWTH]], 1 / reals[SPACING], words, spare)
        resting, arriving = new[count // 2][first:], w[own[AT_REST]][first:]
        for i in range(cells):
            resting[i] += h * arriving[i]
        new[count][first : first + cells] = keep * top + h * rise
        for source in range(words[SPECIES]):
            for j in range(0 if own[SOURCES + source] == ABSENT else count):
                theirs, rate = y[words[_entry(words, source) + FIRST] + j][first:], w[own[SOURCES + source]][first:]
                result = new[j][first:]
                for i in range(cells):
                    result[i] += h * rate[i] * theirs[i]


@inner_loop("contract", "nsz")
def add_up(keep: float, y: np.ndarray, out: np.ndarray, w: np.ndarray, words: np.ndarray) -> None:
    """Make each species' density in `out` the sum over its classes. If `keep` is 0 they are rates, and keep traces."""
    cells, first, spare = words[CELLS], words[START] + 2, w[words[SPARE] :]
    for species in range(words[SPECIES]):
        own = words[_entry(words, species) :]
        total, before, kept, least = out[own[DENSITY]][first:], y[own[DENSITY]][first:], spare[ONE], spare[TWO]
        for i in range(cells):
            total[i], kept[i], least[i] = 0.0, 0.0, max(keep * _TRACE * before[i], TINY)
        for j in range(words[CLASSES]):
            f = out[own[FIRST] + j][first:]
            for i in range(cells):
                value = f[i]
                total[i] += value
                f[i] = value = 0.0 if abs(value) < least[i] else value
                kept[i] += value
        for i in range(cells):
            total[i], kept[i] = (total[i], total[i] / kept[i]) if keep * kept[i] > 0 else (kept[i], 1.0)
        for j in range(words[CLASSES]):
            f = out[own[FIRST] + j][first:]
            for i in range(cells):
                f[i] *= kept[i]
