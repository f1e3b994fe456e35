"""The turn between two runs.

With the mean cosine ψ, a turn on a line reverses the heading with the chance (1 − ψ)/2. Its angle has the wrapped
Cauchy distribution in the plane, and Henyey and Greenstein's in three dimensions. With ψ = 0 the new heading is random.
"""

from __future__ import annotations

import numpy as np

from abm.kernels.randomness import uniform
from ecomodel.runtime.jit import inlined


@inlined()
def _random_angle(stream: np.ndarray) -> tuple[float, float]:
    """The cosine and sine of a uniform angle: twice that of a random point in a half disc."""
    while True:
        a, b = 2 * uniform(stream) - 1, uniform(stream)
        square = a * a + b * b
        if square <= 1:
            return (a * a - b * b) / square, 2 * a * b / square


@inlined(callable_from_python=True)
def turn(heading: np.ndarray, persistence: float, stream: np.ndarray) -> None:
    """Turn a unit vector in place, by an angle whose mean cosine is the `persistence`."""
    cos, sin = _random_angle(stream) if len(heading) > 1 else (1.0, 0.0)
    turn_toward(heading, persistence, cos, sin, uniform(stream))


@inlined()
def turn_toward(heading: np.ndarray, p: float, cos: float, sin: float, chance: float) -> None:
    """Make a turn with the mean cosine p, from the cosine and sine of a uniform angle and a uniform `chance`."""
    if len(heading) == 1 or p == -1:
        sign = -1.0 if 2 * chance < 1 - p else 1.0
        for axis in range(len(heading)):
            heading[axis] *= sign
        return
    if len(heading) == 2:
        if p != 0:
            scale = 1 / (1 + p * p + 2 * p * cos)
            cos, sin = ((1 + p * p) * cos + 2 * p) * scale, (1 - p * p) * sin * scale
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
