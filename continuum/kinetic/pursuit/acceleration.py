"""Moving the density from one class of velocity to the next, and widening the range of the classes.

The flux between classes is of third order, and is then scaled so that each cell's momentum changes at exactly the right
rate. So even velocities that all lie between two classes have the right mean, and a false variance of only about the
square of the distance between classes. Unlike that of a first-order flux, it does not pile up as they accelerate.
"""

from __future__ import annotations

import numpy as np

from continuum.kinetic.pursuit.layout import (
    BLOCKS,
    CELLS,
    DRAG,
    DRIVE,
    MASS,
    MEAN,
    ONE,
    SCALE_DOWN,
    SCALE_UP,
    START,
    THREE,
    TINY,
    TWO,
    face_value,
)
from ecomodel.runtime.jit import inlined, inner_loop

_POWER = 32  # An individual crowds the ends of the range by this power of its speed over the top speed.
_CROWDED = 3e-5  # the mean of that at which the top speed rises as fast as those near it accelerate
SCARCE = 1e-3  # Cells with less than this share of the peak density have ever less say in the range.


@inner_loop("contract", "nsz", "nnan")
def moments(f: np.ndarray, step: float, words: np.ndarray, spare: np.ndarray) -> None:
    """Set the spare rows MASS and MEAN to the density and the mean velocity of the classes f, ghost cells included."""
    size, mass, mean = words[CELLS] + 4, spare[MASS], spare[MEAN]
    middle = len(f) // 2
    resting = f[middle][words[START] :]
    for i in range(size):
        mass[i], mean[i] = resting[i], 0.0
    for j in range(1, middle + 1):
        onward, back = f[middle + j][words[START] :], f[middle - j][words[START] :]
        for i in range(size):
            mass[i] += onward[i] + back[i]
            mean[i] += j * step * (onward[i] - back[i])
    for i in range(size):
        mean[i] = max(min(mean[i] / max(mass[i], TINY), middle * step), -middle * step)


@inlined()
def _clouded(below: float, own: float, above: float) -> float:
    return (below + 10 * own + above) * (1 / 12)


@inner_loop()
def blur_mean(words: np.ndarray, spare: np.ndarray) -> None:
    """Replace the row MEAN by what individuals read from the grid: both depositing and reading blur by a cloud."""
    mass, mean, deposited = spare[MASS], spare[MEAN], spare[ONE]
    for i in range(1, words[CELLS] + 3):
        momentum = _clouded(mass[i - 1] * mean[i - 1], mass[i] * mean[i], mass[i + 1] * mean[i + 1])
        deposited[i] = momentum / max(_clouded(mass[i - 1], mass[i], mass[i + 1]), TINY)
    for i in range(2, words[CELLS] + 2):
        mean[i] = _clouded(deposited[i - 1], deposited[i], deposited[i + 1])


@inner_loop("contract", "nsz", "nnan", "reassoc")
def widening(
    f: np.ndarray, density: np.ndarray, pull: np.ndarray, most: float, words: np.ndarray, spare: np.ndarray
) -> float:
    """Return how fast the top speed has to rise for the classes f.

    It is twice the outward pull on the fastest individuals if they crowd the ends of the range, and next to nothing if
    they do not. Friction and alignment take nobody outward. No pull counts for more than `most`.
    """
    cells, first, middle, peak, weight = words[CELLS], words[START] + 2, len(f) // 2, 0.0, spare[ONE]
    density, pull = density[first:], pull[first:]
    for i in range(cells):
        peak = max(peak, density[i])
    crowding, outward, occupied = 0.0, 0.0, 0.0
    for i in range(cells):
        weight[i] = 1 / (abs(density[i]) + SCARCE * peak + TINY)
        occupied += weight[i] * abs(density[i])
    for j in range(middle // 2, middle + 1):
        onward, back, power = f[middle + j][first:], f[middle - j][first:], (j / middle) ** _POWER
        for i in range(cells):
            ahead, behind = power * weight[i] * abs(onward[i]), power * weight[i] * abs(back[i])
            crowding += ahead + behind
            outward += min(abs(pull[i]), most) * (ahead if pull[i] > 0 else behind)
    return 2 * outward / (crowding + _CROWDED * occupied + TINY)


@inner_loop("contract", "nsz", "nnan")
def accelerate(f: np.ndarray, words: np.ndarray, spare: np.ndarray) -> None:
    """Work out the flux from each class to the next one up and down, in the second and third blocks of `spare`.

    Those in the jth class from the middle cross DRIVE − j·DRAG classes in a unit of time. Each block lists the classes
    in the order of its flux, which has yet to be multiplied by SCALE_UP or SCALE_DOWN.
    """
    count, cells, first = len(f), words[CELLS], words[START] + 2
    drive, drag, due, found = spare[DRIVE], spare[DRAG], spare[ONE], spare[TWO]
    for way in range(1, -2, -2):
        block = spare[BLOCKS + (count if way > 0 else 2 * count + 1) :]
        for i in range(cells):  # Nobody enters the range or leaves it.
            block[0, i], block[count, i], due[i], found[i] = 0.0, 0.0, 0.0, 0.0
        for passed in range(count - 1):
            place = way * (passed - count // 2)
            own, leaving = f[count // 2 + place][first:], block[passed + 1]
            for i in range(cells):
                leaving[i] = plain = max(way * (drive[i] - place * drag[i]), 0.0) * max(own[i], 0.0)
                due[i] += plain
        for passed in range(count - 1):  # Each flux takes the place of a value that is no longer needed.
            before, leaving, after = block[passed], block[passed + 1], block[passed + 2]
            for i in range(cells):
                before[i] = value = face_value(before[i], leaving[i], after[i])
                found[i] += value
        scale = spare[SCALE_UP if way > 0 else SCALE_DOWN]
        for i in range(cells):
            scale[i], block[count - 1, i] = due[i] / max(found[i], 1e-300), 0.0
