"""Moving each class of velocity along the line, by finite volumes.

As far as diffusion keeps central differences positive, they are used. They are linear, so the total density and
momentum are then of second order, however narrow the spread of velocities is. The rest is taken from upwind.

There a narrow spread needs care, since it puts neighbouring cells into different classes. No single class is then
smooth along the line, but the total density and the mean velocity are. So the classes on a face are scaled and shifted
to match those, and if their spread is no more than the grids alone would make, they all cross at that mean velocity.
"""

from __future__ import annotations

import numpy as np

from continuum.kinetic.pursuit.layout import (
    ABSORBS,
    BLOCKS,
    CELLS,
    CLASSES,
    HIDDEN,
    LOWER,
    MASS,
    MEAN,
    ONE,
    PUSH,
    START,
    THREE,
    TINY,
    TWO,
    UPPER,
    UPWIND,
    WRAPS,
    face_value,
)
from ecomodel.runtime.jit import inlined, inner_loop

# The variance of velocities that the grids alone can give one stream, in units of the square of the gap between two
# classes, and of that between the mean velocities of two cells. From three times as much on, all of it counts as real.
_FALSE_FROM_CLASSES, _FALSE_FROM_CELLS = 0.5, 0.1


@inner_loop()
def mirror_ghosts(f: np.ndarray, words: np.ndarray) -> None:
    """Fill the ghost cells of the classes f. Beyond a wall are the mirror images of those who move the other way."""
    count, low, high = len(f), words[START] + 2, words[START] + 1 + words[CELLS]
    for depth in range(0 if words[LOWER] == WRAPS else 2):
        for j in range(count):
            f[j, low - 1 - depth] = f[j if words[LOWER] == ABSORBS else count - 1 - j, low + depth]
            f[j, high + 1 + depth] = f[j if words[UPPER] == ABSORBS else count - 1 - j, high - depth]


@inlined()
def _lesser(one: float, other: float) -> float:
    """Whichever is nearer to 0, or 0 if their signs differ."""
    return max(min(one, other), 0.0) + min(max(one, other), 0.0)


@inlined()
def _match_totals(mass: np.ndarray, mean: np.ndarray, i: int, way: int, found: tuple, step: float) -> tuple:
    """Return the scale of the classes on a face, and the shift and shrinkage with which they cross it.

    `found` has the sums of 1, v and v² over those classes, which come from the cell i. A class crosses at the velocity
    v + shift − shrinkage·v.
    """
    total = max(found[0], TINY)
    centre, before, after = found[1] / total, mean[i] - mean[i - way], mean[i + way] - mean[i]
    false_variance = _FALSE_FROM_CLASSES * step**2 + _FALSE_FROM_CELLS * min(before**2, after**2)
    spread = np.sqrt(min(max(0.5 * ((found[2] / total - centre**2) / false_variance - 1), 0.0), 1.0))
    # One stream has its velocity under Koren's limiter. Several only get back what was withheld from their classes.
    as_one = mean[i] + _lesser(_lesser(before, after), before * (1 / 6) + after * (1 / 3)) - centre
    density = max(5 * mass[i] + 2 * mass[i + way] - mass[i - way], TINY)
    unlimited = mean[i] + (2 * mass[i + way] * after + mass[i - way] * before) / density - centre
    shift = (1 - spread) * (as_one + centre) + spread * _lesser(as_one, unlimited)
    return min(face_value(mass[i - way], mass[i], mass[i + way]) / total, 2.0), shift, 1 - spread


@inner_loop("contract", "nsz", "nnan")
def _from_upwind(f: np.ndarray, way: int, step: float, words: np.ndarray, spare: np.ndarray) -> None:
    """Add the flux of those who cross each face in one direction, and the momentum that their classes do not show."""
    count, faces, at = len(f), words[CELLS] + 1, 1 if way > 0 else 2
    scale, shift, shrinkage, hidden = spare[ONE], spare[TWO], spare[THREE], spare[HIDDEN]
    for k in range(faces):
        scale[k], shift[k], shrinkage[k] = 0.0, 0.0, 0.0
    for j in range(count):
        row, on_face, v = f[j][words[START] :], spare[BLOCKS + 2 * count + j], (j - count // 2) * step
        behind, own, ahead = row[at - way :], row[at:], row[at + way :]
        for k in range(faces):
            on_face[k] = face_value(behind[k], own[k], ahead[k])
        for k in range(faces):  # For now, these three rows hold sums.
            value = on_face[k]
            scale[k], shift[k], shrinkage[k] = scale[k] + value, shift[k] + v * value, shrinkage[k] + v * v * value
    for k in range(faces):
        found = (scale[k], shift[k], shrinkage[k])
        factor, shift[k], shrinkage[k] = _match_totals(spare[MASS], spare[MEAN], k + at, way, found, step)
        scale[k] = way * spare[UPWIND, k] * factor
    for j in range(count):
        on_face, flux, v = spare[BLOCKS + 2 * count + j], spare[BLOCKS + j], (j - count // 2) * step
        for k in range(faces):
            gained = shift[k] - shrinkage[k] * v
            on_face[k] = crossing = on_face[k] * scale[k] * max(way * (v + gained), 0.0)
            hidden[k] += gained * crossing
        for k in range(faces):
            flux[k] += on_face[k]


@inlined()
def _escaping(outward: float, mixing: float) -> float:
    """The flux over a hostile edge for each unit of density, if travel and diffusion balance in the last half cell."""
    speed = abs(outward)
    diffusive = mixing if speed <= 1e-9 * mixing else speed / np.expm1(min(speed / mixing, 500.0))
    return max(outward, 0.0) + (diffusive if mixing > 0 else 0.0)


@inner_loop("contract", "nsz", "nnan")
def travel(
    f: np.ndarray, diffusion: np.ndarray, step: float, spacing: float, words: np.ndarray, spare: np.ndarray
) -> None:
    """Work out each class's flux through each face, in the first block of `spare`. Classes lie `step` apart.

    The row PUSH gets the acceleration by which any momentum that those fluxes do not show is handed on.
    """
    count, cells = len(f), words[CELLS]
    below, above = diffusion[words[START] + 1 :], diffusion[words[START] + 2 :]
    share, hidden, mass, across = spare[UPWIND], spare[HIDDEN], spare[MASS], 1 / spacing
    upwind, limit = False, 2 * across / (words[CLASSES] // 2 * step)
    for k in range(cells + 1):
        share[k], hidden[k] = max(1 - limit * min(below[k], above[k]), 0.0), 0.0
        upwind |= share[k] > 0
    for j in range(count):
        left, right, flux = f[j][words[START] + 1 :], f[j][words[START] + 2 :], spare[BLOCKS + j]
        half = 0.5 * (j - count // 2) * step
        for k in range(cells + 1):
            carried = half * (1 - share[k]) * (left[k] + right[k])
            flux[k] = carried + across * (below[k] * left[k] - above[k] * right[k])
    for way in range(-1, 2 if upwind else -1, 2):
        _from_upwind(f, way, step, words, spare)
    for side in range(2):
        if words[UPPER if side else LOWER] == ABSORBS:
            way, face, cell = 2 * side - 1, side * cells, words[START] + 2 + side * (cells - 1)
            hidden[face] = 0.0
            for j in range(count):
                speed = _escaping(way * (j - count // 2) * step, 2 * across * diffusion[cell])
                spare[BLOCKS + j, face] = way * speed * f[j, cell]
    for k in range(cells + 1):  # A cell that is all but empty cannot take up much momentum.
        hidden[k] *= min(2 * min(mass[k + 1], mass[k + 2]) / max(mass[k + 1], mass[k + 2], TINY), 1.0)
    for i in range(cells):
        spare[PUSH, i] = across * (hidden[i] - hidden[i + 1]) / max(mass[i + 2], TINY)
