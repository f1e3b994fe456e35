"""Moving the density from one class of velocity to the next, and widening the range of the classes.

The flux between classes is of third order, and limited in such a way that each cell's momentum changes at exactly the
right rate. So even velocities that all lie between two classes have the right mean, and a false variance of only
about the square of the gap between classes. Unlike that of a first-order flux, it does not pile up as they accelerate.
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
    START,
    TINY,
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
    """Work out the net flux from each class to the next one up, in the second block of `spare`.

    Those in the jth class from the middle cross DRIVE − j·DRAG classes in a unit of time.
    """
    count, cells, first = len(f), words[CELLS], words[START] + 2
    drive, drag, plain = spare[DRIVE], spare[DRAG], spare[BLOCKS + 2 * len(f) :]
    for j in range(count):
        own, flux, place = f[j][first:], plain[j + 1], float(j - count // 2)
        for i in range(cells):
            flux[i] = (drive[i] - place * drag[i]) * max(own[i], 0.0)
    for i in range(cells):  # Nobody enters the range or leaves it.
        plain[0, i], plain[count + 1, i], spare[BLOCKS + 2 * count - 1, i] = 0.0, 0.0, 0.0
        plain[1, i], plain[count, i] = max(plain[1, i], 0.0), min(plain[count, i], 0.0)
    for j in range(count - 1):
        a, b, c, d, net = plain[j], plain[j + 1], plain[j + 2], plain[j + 3], spare[BLOCKS + count + j]
        for i in range(cells):
            rising = face_value(max(a[i], 0.0), max(b[i], 0.0), max(c[i], 0.0))
            net[i] = rising - face_value(max(-d[i], 0.0), max(-c[i], 0.0), max(-b[i], 0.0))
