"""Solves for the free parameters: roughly by least squares, and then without bias by instrumental variables.

Least squares alone is biased where censuses have errors. It gains by smoothing away the noise in a window's first
census, and so finds too much diffusion. The second stage asks instead that the residuals be uncorrelated with the
effect of each parameter on a forecast that starts one census earlier, which shares no noise with them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize

from bridge.calibration.parameters import FreeParameters
from bridge.calibration.residuals import Residuals
from ecomodel.errors import RunError, ScenarioError

Function = Callable[[np.ndarray], np.ndarray]
_STEP = 0.02  # of a coordinate, in derivatives by differences
_PULL = 0.01  # toward the start in the first stage, which keeps in place what the data say nothing about
_NO_EFFECT, _SAME_EFFECT = 1e-4, 5e-3  # Smaller effects, and differences between effects, are the solver's own noise.
_MOST_ROUNDS, _SETTLED = 4, 0.25  # Instruments are made anew while a coordinate moves by more than this.


@dataclass(frozen=True)
class Solution:
    """The solved estimating equations. Arrays over the data are [window, species and cells], and are weighted.

    Attributes:
        coordinates: The coordinates of all the free parameters.
        solved: The indices of those that were solved for. The others have no effect of their own, and stay as they are.
        tangled: Groups of indices whose effects cancel exactly. A group of one has no effect at all.
        instruments, slopes: For each solved parameter, its instrument and its effect on the forecasts.
        residuals: The residuals at the solution.
        weigh: Weights other residuals in the same way.
        converged: Whether the search came to rest, and not against values at which the PDE cannot be run.
    """

    coordinates: np.ndarray
    solved: list[int]
    tangled: list[list[int]]
    instruments: np.ndarray
    slopes: np.ndarray
    residuals: np.ndarray
    weigh: Function
    converged: bool


class _Evaluations:
    """A function of coordinates that remembers its last values, and gives None where the PDE cannot be run."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self._known: dict[bytes, np.ndarray | None] = {}
        self._failures: list[np.ndarray] = []

    def __call__(self, x: np.ndarray) -> np.ndarray | None:
        if (key := x.tobytes()) not in self._known:
            self._known = dict(list(self._known.items())[-len(x) - 3 :])
            try:
                with np.errstate(all="ignore"):
                    found = self._function(x)
                self._known[key] = found if np.isfinite(found).all() else None
            except (ScenarioError, RunError):
                self._known[key] = None
                self._failures.append(x)
        return self._known[key]

    def fails_near(self, x: np.ndarray) -> bool:
        return any(np.abs(x - failure).max() < 2 * _STEP for failure in self._failures)

    def at(self, x: np.ndarray) -> np.ndarray:
        if (found := self(x)) is None:
            raise RunError("The PDE broke down at the values that the search had reached. Try other starting values.")
        return found

    def slope(self, x: np.ndarray, index: int, lower: float, central: bool = False) -> np.ndarray:
        """Return the derivative along one coordinate, from whichever sides the PDE can be run on."""
        step = _STEP * (np.arange(len(x)) == index)
        above = self(x + step)
        below = self(x - step) if (central or above is None) and x[index] - _STEP > lower else None
        if above is not None and below is not None:
            return (above - below) / (2 * _STEP)
        if above is not None:
            return (above - self.at(x)) / _STEP
        return (self.at(x) - below) / _STEP if below is not None else 0 * self.at(x)


def solve_for(free: FreeParameters, residuals: Residuals) -> Solution:
    """Estimate the free parameters from the residuals of the windows that are fitted."""
    values = free.values(_least_squares(free, residuals))
    free.rescale(values)
    x = free.coordinates(values)
    misses = _Evaluations(lambda at: residuals.of(free.scenario_with(free.values(at))))
    for _ in range(_MOST_ROUNDS):
        solution = _with_instruments(free, residuals, misses, x)
        moved, x = np.abs(solution.coordinates - x).max(), solution.coordinates
        if moved < _SETTLED:
            break
    return solution


def _least_squares(free: FreeParameters, residuals: Residuals) -> np.ndarray:
    censuses, start = residuals.censuses, free.coordinates(free.start)
    change = residuals.last - residuals.first
    weights = residuals.weights(censuses.smooth(residuals.first + residuals.last, residuals.typical_width) / 2, change)
    weights = weights / max(np.linalg.norm(weights * censuses.smooth(change, residuals.typical_width)), 1e-9)

    def weighted(x: np.ndarray) -> np.ndarray:
        smoothed = censuses.smooth(residuals.of(free.scenario_with(free.values(x))), residuals.typical_width)
        return np.r_[(weights * smoothed)[residuals.windows.fitted].ravel(), _PULL * (x - start)]

    misses = _Evaluations(weighted)
    failed = np.full_like(misses.at(start), np.inf)
    return _minimise(
        lambda x: failed if (found := misses(x)) is None else found,
        lambda x: np.column_stack([misses.slope(x, index, low) for index, low in enumerate(free.lower)]),
        start,
        free.lower,
        tolerance=3e-3,
    )[0]


def _minimise(
    function: Function, jacobian: Function, start: np.ndarray, lower: np.ndarray, tolerance: float
) -> tuple[np.ndarray, bool]:
    """Minimise a sum of squares until the coordinates move by less than `tolerance`, and say whether they did."""
    # scipy measures its first step and its tolerance against the size of x, so let that be 1.
    shift = start - 1 / np.sqrt(len(start))
    found = optimize.least_squares(
        lambda x: function(start if np.allclose(x + shift, start, 0, 1e-12) else x + shift),
        start - shift,
        lambda x: jacobian(start if np.allclose(x + shift, start, 0, 1e-12) else x + shift),
        (lower - shift, np.inf),
        xtol=tolerance,
        ftol=tolerance / 3,
        gtol=1e-12,
        max_nfev=40,
    )
    return (start if np.allclose(found.x + shift, start, 0, 1e-12) else found.x + shift), found.status > 0


def _with_instruments(free: FreeParameters, residuals: Residuals, misses: _Evaluations, x: np.ndarray) -> Solution:
    """Make the instruments at the coordinates `x`, and solve the estimating equations that they give."""
    censuses = residuals.censuses
    starts = residuals.foreseen_starts(free.scenario_with(free.values(x)))
    foreseen = _Evaluations(
        lambda at: residuals.observer.observe(
            residuals.run(residuals.forecaster(free.scenario_with(free.values(at))), starts)
        )
    )
    weights = residuals.weights((foreseen.at(x) + residuals.observer.observe(starts)) / 2, misses.at(x))

    def weigh(fields: np.ndarray) -> np.ndarray:
        return (weights * censuses.smooth(fields, residuals.typical_width)).reshape(len(fields), -1)

    effects = np.array([weigh(foreseen.slope(x, index, low, central=True)) for index, low in enumerate(free.lower)])
    change = np.linalg.norm(weigh(censuses.smooth(residuals.last - residuals.first, residuals.typical_width)))
    solved, tangled = _separable(effects.reshape(len(x), -1), _NO_EFFECT * change)
    instruments = effects[solved]
    if not solved:
        return Solution(x, [], tangled, instruments, instruments, weigh(misses.at(x)), weigh, True)
    basis = linalg.qr(instruments.reshape(len(solved), -1).T, mode="economic")[0].T / max(change, 1e-9)
    slopes_at, slopes = np.full(len(solved), np.inf), instruments

    def whole(part: np.ndarray) -> np.ndarray:
        found = x.copy()
        found[solved] = part
        return found

    def equations(part: np.ndarray) -> np.ndarray:
        return np.full(len(part), np.inf) if (found := misses(whole(part))) is None else basis @ weigh(found).ravel()

    def jacobian(part: np.ndarray) -> np.ndarray:
        nonlocal slopes_at, slopes
        if np.abs(part - slopes_at).max() > 0.05:  # Nearer than that, the old slopes will do.
            slopes_at = part
            slopes = -np.array([weigh(misses.slope(whole(part), index, free.lower[index])) for index in solved])
        return -basis @ slopes.reshape(len(solved), -1).T

    part, converged = _minimise(equations, jacobian, x[solved], free.lower[solved], tolerance=2e-4)
    converged = converged and not misses.fails_near(whole(part))
    return Solution(whole(part), solved, tangled, instruments, slopes, weigh(misses.at(whole(part))), weigh, converged)


def _separable(effects: np.ndarray, least: float) -> tuple[list[int], list[list[int]]]:
    """Return the parameters whose effects [parameter, value] are independent, and the groups whose effects are not."""
    sizes = np.linalg.norm(effects, axis=1)
    solved: list[int] = []
    groups = [{index} for index in np.flatnonzero(sizes <= least).tolist()]
    for index in np.flatnonzero(sizes > least).tolist():
        own, earlier = effects[index] / sizes[index], (effects[solved] / sizes[solved, None]).T
        shares = np.linalg.lstsq(earlier, own)[0] if solved else np.zeros(0)
        if np.linalg.norm(own - earlier @ shares) > _SAME_EFFECT:
            solved.append(index)
            continue
        group = {index} | {other for other, share in zip(solved, shares, strict=True) if abs(share) > 10 * _SAME_EFFECT}
        groups = [*(old for old in groups if not old & group), group.union(*(old for old in groups if old & group))]
    return solved, [sorted(group) for group in groups]
