"""Moving each class of velocity along the line, by finite volumes.

As far as diffusion keeps central differences positive, they are used. They are linear, so the total density and momentum
are then of second order, however narrow the spread of velocities is. The rest of the flux is taken from upwind.
"""

from __future__ import annotations

import numpy as np

from continuum.kinetic.pursuit.layout import (
    ABSORBS,
    BLOCKS,
    CELLS,
    CLASSES,
    FOUR,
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
    WRAPS,
    face_value,
)
from ecomodel.runtime.jit import inlined, inner_loop


@inner_loop()
def mirror_ghosts(f: np.ndarray, words: np.ndarray) -> None:
    """Fill the ghost cells of the classes f. Beyond a wall are the mirror images of those who move the other way."""
    count, low, high = len(f), words[START] + 2, words[START] + 1 + words[CELLS]
    for depth in range(0 if words[LOWER] == WRAPS else 2):
        for j in range(count):
            f[j, low - 1 - depth] = f[j if words[LOWER] == ABSORBS else count - 1 - j, low + depth]
            f[j, high + 1 + depth] = f[j if words[UPPER] == ABSORBS else count - 1 - j, high - depth]


@inlined()
def _limited(behind: float, own: float, ahead: float) -> float:
    """The mean velocity half a cell onward, under Koren's limiter so that shocks do not ring."""
    before, after = own - behind, ahead - own
    smooth = before * (1 / 6) + after * (1 / 3)
    return own + max(min(before, smooth, after), 0.0) + min(max(before, smooth, after), 0.0)


@inner_loop("contract", "nsz", "nnan")
def _from_upwind(f: np.ndarray, way: int, step: float, words: np.ndarray, spare: np.ndarray) -> None:
    """Add the flux of those who cross each face in one direction, and the momentum that their classes do not show.

    A narrow spread puts neighbouring cells into different classes, so no single class can be interpolated to a face.
    The total density and the mean velocity can. So the classes on a face are scaled and shifted to match those.
    """
    count, faces, at = len(f), words[CELLS] + 1, 1 if way > 0 else 2
    share, scale, shift, hidden = spare[ONE], spare[TWO], spare[THREE], spare[FOUR]
    scale[:faces], shift[:faces] = 0.0, 0.0
    for j in range(count):
        row, on_face, v = f[j][words[START] :], spare[BLOCKS + count + j], (j - count // 2) * step
        behind, own, ahead = row[at - way :], row[at:], row[at + way :]
        for k in range(faces):
            on_face[k] = face_value(behind[k], own[k], ahead[k])
        for k in range(faces):
            scale[k] += on_face[k]
            shift[k] += v * on_face[k]
    mass, mean = spare[MASS], spare[MEAN]
    for k in range(faces):
        i, total = k + at, max(scale[k], TINY)
        shift[k] = _limited(mean[i - way], mean[i], mean[i + way]) - shift[k] / total
        scale[k] = share[k] * min(face_value(mass[i - way], mass[i], mass[i + way]) / total, 2.0)
    for j in range(count):
        on_face, flux, v = spare[BLOCKS + count + j], spare[BLOCKS + j], (j - count // 2) * step
        for k in range(faces):
            on_face[k] *= way * max(way * (v + shift[k]), 0.0) * scale[k]
        for k in range(faces):
            flux[k] += on_face[k]
            hidden[k] += shift[k] * on_face[k]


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

    The row PUSH gets the acceleration that hands on the momentum which those fluxes carry and their classes do not show.
    """
    count, cells = len(f), words[CELLS]
    below, above = diffusion[words[START] + 1 :], diffusion[words[START] + 2 :]
    share, hidden, mass, across = spare[ONE], spare[FOUR], spare[MASS], 1 / spacing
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
