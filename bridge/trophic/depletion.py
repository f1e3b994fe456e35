"""Computes how many prey are left when those eaten are not replaced.

Each public function returns ln(survivors/initial number). Write z for minus that logarithm. The effort P·T (predators
times duration) that it takes to reach z is the integral of N/rate over z.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import special

_DEEPEST = 60.0  # the z beyond which the prey count as gone
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


def hyperbolic(saturation: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Solve Rogers' equation for a type II response, given saturation = a·h·N and exposure = a·P·T.

    The solution uses Wright's ω(x), which is Lambert's W(eˣ).
    """
    saturation = np.maximum(saturation, 1e-300)
    left = special.wrightomega(np.log(saturation) + saturation - exposure)
    return np.minimum(np.where(left > 1, np.log(np.maximum(left, 1) / saturation), saturation - exposure - left), 0)


def exponential(saturation: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Solve for Ivlev's form, in which exp(a·h·N) − 1 decays at the rate a·P. The arguments are as in `hyperbolic`."""
    start = np.maximum(saturation, 1e-30)
    level = start + np.log(-np.expm1(-start)) - exposure
    return np.minimum(np.where(level < -35, level, np.log(np.logaddexp(0, level))) - np.log(start), 0)


def sigmoid(search: np.ndarray, handling: np.ndarray, q: np.ndarray, effort: np.ndarray) -> np.ndarray:
    """Solve for the response a·N^q/(1 + a·h·N^q).

    The arguments are search = a·N^(q − 1) and handling = h·N, both at the start, and effort = P·T.
    """

    def needed(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spent = z * special.exprel((q - 1) * z) / search - handling * np.expm1(-z)
        return spent, np.exp((q - 1) * z) / search + handling * np.exp(-z)

    return -_invert(needed, effort)


def by_quadrature(per_prey: Callable[[np.ndarray], np.ndarray], effort: np.ndarray, panels: int) -> np.ndarray:
    """Solve for any response, by Gaussian quadrature over z in this many `panels`.

    `per_prey(z)` must return rate/N, for an array z that has one more axis than `effort`.
    """
    shares = np.r_[((np.arange(panels)[:, None] + (_NODES + 1) / 2) / panels).ravel(), 1]
    weights = np.tile(_WEIGHTS, panels) / (2 * panels)

    def needed(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        pace = 1 / np.maximum(per_prey(z[..., None] * shares), 1e-300)
        return z * (pace[..., :-1] @ weights), pace[..., -1]

    return -_invert(needed, effort)


def _invert(needed: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], effort: np.ndarray) -> np.ndarray:
    """Find the z at which a rising function equals `effort`. `needed(z)` returns the function's value and slope.

    This is Newton's method on the logarithm, which copes with exponential growth. It bisects whenever a step would
    leave the bracket.
    """
    z = np.minimum(effort / needed(np.zeros_like(effort))[1], _DEEPEST)
    low, high = np.zeros_like(z), np.full_like(z, _DEEPEST)
    for _ in range(60):
        spent, slope = needed(z)
        low, high = np.where(spent <= effort, z, low), np.where(spent >= effort, z, high)
        aim = z - np.log(spent / effort) * spent / slope
        aim = np.where((aim > high) & (high == _DEEPEST), _DEEPEST, aim)
        z, last = np.where((low <= aim) & (aim <= high), aim, (low + high) / 2), z
        if not (np.abs(z - last) > 1e-9 * z).any():
            break
    return np.where(np.isnan(spent), np.nan, z)
