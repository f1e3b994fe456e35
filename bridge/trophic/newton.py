"""Solves many small minimisation problems at once.

Starting points, profiles and bootstrap samples come to thousands of problems in a few unknowns. If they went through
scipy.optimize one at a time, the calls would cost far more than the arithmetic.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable

import numpy as np

# A cost function takes points [problem, point, unknown] and those problems' indices. It returns costs [problem, point].
Cost = Callable[[np.ndarray, np.ndarray], np.ndarray]
_DIFFERENCE_STEP, _LONGEST_STEP = 1e-4, 2.0
_LINE_SEARCH_FACTORS = np.array([2, 1, 0.4, 0.1, 0.02, 1e-3, 1e-5])[:, None]


@functools.cache
def _stencil(size: int) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
    unit = np.eye(size)
    diagonals = np.reshape([one + other for one, other in itertools.combinations(unit, 2)], (-1, size))
    return _DIFFERENCE_STEP * np.concatenate([unit, diagonals, -unit, -diagonals]), np.triu_indices(size, 1)


def _derivatives(cost: Cost, x: np.ndarray, value: np.ndarray, which: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each problem's gradient and Hessian at x, by central differences."""
    size = x.shape[1]
    offsets, (rows, columns) = _stencil(size)
    up, down = np.split(cost(x[:, None] + offsets, which), 2, axis=1)
    curvatures = (up + down - 2 * value[:, None]) / _DIFFERENCE_STEP**2
    hessian = curvatures[:, :size, None] * np.eye(size)
    hessian[:, rows, columns] = hessian[:, columns, rows] = (
        curvatures[:, size:] - curvatures[:, rows] - curvatures[:, columns]
    ) / 2
    gradient = (up - down)[:, :size] / (2 * _DIFFERENCE_STEP)
    return np.where(np.isfinite(gradient), gradient, 0), np.where(np.isfinite(hessian), hessian, 0)


def minimise(
    cost: Cost, starts: np.ndarray, bounds: np.ndarray, fixed: np.ndarray | None = None, enough: float = 1e-10
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Run Newton's method from each of many starting points.

    Args:
        cost: The function to minimise. Its unknowns should be of order 1.
        starts: The starting points, as an array [problem, unknown].
        bounds: The lower and then the upper bound of each unknown.
        fixed: Flags [problem, unknown] for the unknowns that must keep their starting values.
        enough: A search stops when a step lowers the cost by no more than this.

    Returns:
        For each problem, the point where it ended, the cost there, and whether it stopped before the limit on steps.
    """
    x, active = np.clip(starts, *bounds), np.arange(len(starts))
    values = cost(x[:, None], active)[:, 0]
    fixed = np.zeros(x.shape, bool) if fixed is None else fixed
    active = active[np.isfinite(values) & ~fixed.all(axis=1)]
    for _ in range(150):
        if not len(active):
            break
        here = x[active]
        with np.errstate(invalid="ignore"):
            gradient, hessian = _derivatives(cost, here, values[active], active)
        free = ~(fixed[active] | ((here <= bounds[0]) & (gradient > 0)) | ((here >= bounds[1]) & (gradient < 0)))
        curvatures, directions = np.linalg.eigh(
            hessian * free[:, None] * free[..., None] + ~free[..., None] * np.eye(x.shape[1])
        )
        along = np.einsum("pij,pi->pj", directions, gradient * free)
        steps = np.clip(-along / np.maximum(np.abs(curvatures), 1e-7), -_LONGEST_STEP, _LONGEST_STEP)
        steps += np.where(curvatures < -1e-3, np.where(along > 0, -0.2, 0.2), 0)  # to move off a saddle
        step = np.einsum("pij,pj->pi", directions, steps) * free
        tried = np.clip(here[:, None] + _LINE_SEARCH_FACTORS * step[:, None], *bounds)
        costs = cost(tried, active)
        best = np.arange(len(active)), costs.argmin(axis=1)
        gain = values[active] - costs[best]
        x[active[gain > 0]], values[active[gain > 0]] = tried[best][gain > 0], costs[best][gain > 0]
        active = active[gain > enough]
    return x, values, ~np.isin(np.arange(len(x)), active)
