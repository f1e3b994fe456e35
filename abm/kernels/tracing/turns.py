"""The turn between two runs.

With the mean cosine ψ, a turn on a line reverses the heading with the chance (1 − ψ)/2. Its angle has the wrapped
Cauchy distribution in the plane, and Henyey and Greenstein's in three dimensions. With ψ = 0 the new heading is random.
"""

from __future__ import annotations

import numpy as np

from abm.kernels.randomness import draw, fill_normals, uniform, unit
from ecomodel.runtime.jit import inlined, on_demand


@inlined()
def _random_angle(stream: np.ndarray) -> tuple[float, float]:
    """The cosine and sine of a uniform angle: twice that of a random point in a half disc."""
    while True:
        a, b = 2 * uniform(stream) - 1, uniform(stream)
        square = a * a + b * b
        if square <= 1:
            return (a * a - b * b) / square, 2 * a * b / square


@on_demand(callable_from_python=True)
def turn(heading: np.ndarray, persistence: float, stream: np.ndarray) -> None:
    """Turn a unit vector in place, by an angle whose mean cosine is the `persistence`."""
    cos, sin = _random_angle(stream) if len(heading) > 1 else (1.0, 0.0)
    _turn_toward(heading, persistence, cos, sin, uniform(stream))


@inlined()
def _angle_of(first: np.float32, second: np.float32) -> tuple[float, float]:
    """The cosine and sine of a uniform angle: twice that of a point whose coordinates are normal numbers."""
    a, b = np.float64(first), np.float64(second)
    a += (a == 0) & (b == 0)  # In single precision, about one pair in 30 million is 0 and so has no angle.
    scale = 1 / (a * a + b * b)
    return (a * a - b * b) * scale, 2 * a * b * scale


@inlined()
def _wrapped_cauchy(p: float, cos: float, sin: float) -> tuple[float, float]:
    """Make a uniform angle into one with the mean cosine p, which is above −1."""
    scale = 1 / (1 + p * p + 2 * p * cos)
    return ((1 + p * p) * cos + 2 * p) * scale, (1 - p * p) * sin * scale


@on_demand()
def turn_listed(
    headings: np.ndarray,
    start: int,
    turners: np.ndarray,
    p: float,
    key: np.uint64,
    normals: np.ndarray,
    work: np.ndarray,
) -> None:
    """Turn headings[axis, start + turners] with the mean cosine p. The `normals` and two rows of `work` are scratch."""
    if len(headings) > 1:
        fill_normals(draw(key, np.int64(0)), normals, 2 * len(turners))
    if len(headings) == 2 and p > -1:
        _turn_in_the_plane(headings[0][start:], headings[1][start:], turners, p, normals, work)
    else:
        _turn_one_by_one(headings, start, turners, p, draw(key, np.int64(1)), normals)


@on_demand("contract")
def _turn_in_the_plane(
    x: np.ndarray, y: np.ndarray, turners: np.ndarray, p: float, normals: np.ndarray, work: np.ndarray
) -> None:
    cosines, sines, others = work[0], work[1], normals[len(turners) :]
    for k in range(len(turners)):
        cos, sin = _angle_of(normals[k], others[k])
        cosines[k], sines[k] = _wrapped_cauchy(p, cos, sin)
    for k in range(len(turners)):
        i, cos, sin = turners[k], cosines[k], sines[k]
        x[i], y[i] = x[i] * cos - y[i] * sin, x[i] * sin + y[i] * cos


@on_demand("contract")
def _turn_one_by_one(
    headings: np.ndarray, start: int, turners: np.ndarray, p: float, key: np.uint64, normals: np.ndarray
) -> None:
    for k in range(len(turners)):
        cos, sin = _angle_of(normals[k], normals[len(turners) + k]) if len(headings) > 1 else (1.0, 0.0)
        _turn_toward(headings[:, start + np.int64(turners[k])], p, cos, sin, unit(draw(key, k)))


@inlined()
def _turn_toward(heading: np.ndarray, p: float, cos: float, sin: float, chance: float) -> None:
    """Make a turn with the mean cosine p, from the cosine and sine of a uniform angle and a uniform `chance`."""
    if len(heading) == 1 or p == -1:
        sign = -1.0 if 2 * chance < 1 - p else 1.0
        for axis in range(len(heading)):
            heading[axis] *= sign
        return
    if len(heading) == 2:
        cos, sin = _wrapped_cauchy(p, cos, sin)
        heading[0], heading[1] = heading[0] * cos - heading[1] * sin, heading[0] * sin + heading[1] * cos
        return
    w = 2 * chance - 1
    along = (w + p) / (1 + p * w) + p * (1 - p * p) * (1 - w * w) / (2 * (1 + p * w) ** 2)
    across, x, y, z = np.sqrt(max(1 - along * along, 0.0)), heading[0], heading[1], heading[2]
    # Draw the new heading about the pole that is further from the old one, and mirror that pole onto the old heading.
    pole = -1.0 if z > 0 else 1.0
    u, v, w = across * cos, across * sin, along * pole
    overlap = (u * x + v * y + w * (z - pole)) / (1 - z * pole)
    u, v, w = u - overlap * x, v - overlap * y, w - overlap * (z - pole)
    scale = 1 / np.sqrt(u * u + v * v + w * w)
    heading[0], heading[1], heading[2] = u * scale, v * scale, w * scale
