"""Intervals for fitted parameters: by profile likelihood, or by bootstrap."""

from __future__ import annotations

import numpy as np
from scipy import special

from bridge.measurements.intervals import CONFIDENCE
from bridge.trophic.newton import minimise
from bridge.trophic.problem import Problem

_CLOSE = 1e-3  # a limit is found when the square root of the deviance is this close to its critical value


def _critical_root(problem: Problem) -> float:
    """Return the square root of the deviance at the ends of a 95% interval.

    When a variance is fitted too, this is the value that is exact for linear regression.
    """
    observed, quantile = problem.observations, (1 + CONFIDENCE) / 2
    if not observed.scatter:
        return float(special.ndtri(quantile))
    freedom = max(observed.count - len(problem.form.parameters), 1)
    return float(np.sqrt(observed.count * np.log1p(special.stdtrit(freedom, quantile) ** 2 / freedom)))


def profile_limits(problem: Problem, best: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Find the profile-likelihood interval of each coordinate, about the optimum `best` whose cost is `least`.

    Each search steps out from the optimum until the likelihood has fallen far enough, and then closes in. The other
    coordinates start on the line through the last two points, which keeps them on a ridge.

    Returns:
        The limits [coordinate, lower or upper], whether the data set each limit, and the best point. If a better point
        than `best` is met, the search stops at once and returns that point, with unfinished limits.
    """
    size, goal = len(best), _critical_root(problem)
    index, side = np.repeat(np.arange(size), 2), np.tile([-1, 1], size)
    own = np.arange(2 * size), index
    reach = np.array([problem.coordinates[i].reach(best[i], way) for i, way in zip(index, side, strict=True)])
    squared = np.array([each.kind == "from zero" for each in problem.coordinates])
    inside, outside = np.tile(best, (2, 2 * size, 1))
    below, above, stride = np.zeros(2 * size), np.full(2 * size, np.nan), np.full(2 * size, 0.1)
    heading, fixed = side[:, None] * np.eye(size)[index], np.eye(size, dtype=bool)[index]
    limits, found, busy = reach.copy(), np.zeros(2 * size, bool), side * (reach - best[index]) > 0
    for _ in range(60):
        if not busy.any():
            break
        bracketed = ~np.isnan(above)
        share = np.clip(np.nan_to_num((goal - below) / (above - below)), 0.02, 0.98)
        onward = inside + heading * np.minimum(stride, side * (reach - inside[own]))[:, None]
        x = np.where(bracketed[:, None], inside + share[:, None] * (outside - inside), onward)
        costs = np.full(2 * size, np.inf)
        x[busy], costs[busy], _ = minimise(problem.cost, x[busy], problem.bounds, fixed[busy], 1e-5)
        x[:, squared] = np.abs(x[:, squared])
        if costs.min() < least - 1e-3:
            return limits.reshape(-1, 2), found.reshape(-1, 2), x[costs.argmin()]
        root = np.sqrt(2 * np.clip(costs - least, 0, 1e4))
        within, beyond = busy & (root < goal), busy & (root >= goal)
        moved = np.maximum(np.abs(x - inside)[own], 1e-12)
        heading[within] = np.clip((x - inside) / moved[:, None], -20, 20)[within]
        stride = np.clip(1.1 * moved * (goal - root) / np.maximum(root - below, 1e-9), 0.02 * moved, 3 * moved)
        inside[within], below[within], outside[beyond] = x[within], root[within], x[beyond]
        above[beyond] = root[beyond]
        narrow = ~np.isnan(above) & (np.abs(outside - inside)[own] < 1e-7)
        closed = busy & ((np.abs(root - goal) < _CLOSE) | narrow)
        limits[closed], found[closed] = x[own][closed], True
        busy &= ~closed & (~np.isnan(above) | (side * (reach - inside[own]) > 1e-9))
    closing = busy & ~np.isnan(above)
    limits[closing], found[closing] = outside[own][closing], True
    return limits.reshape(-1, 2), found.reshape(-1, 2), best


def bootstrap_limits(problem: Problem, best: np.ndarray, samples: int) -> np.ndarray:
    """Return each parameter's percentile interval, from fits to `samples` resamplings of the rows.

    An end of an interval is infinite, or 0, if the fits on that side diverged.
    """
    observed, generator, fitted = problem.observations, np.random.default_rng(0), []
    for size in np.diff(np.r_[0:samples:200, samples]):
        weights = generator.multinomial(observed.count, observed.weights / observed.weights.sum(), size)

        def cost(x: np.ndarray, which: np.ndarray, weights: np.ndarray = weights) -> np.ndarray:
            return (np.minimum(problem.losses(x), 1e250) * weights[which, None]).sum(axis=-1)

        fitted.append(minimise(cost, np.tile(best, (size, 1)), problem.bounds, None, 1e-6)[0])
    limits = []
    for each, start, x in zip(problem.coordinates, best, np.concatenate(fitted).T, strict=True):
        x = np.where(np.abs(x) < 1e-3, 0, np.abs(x)) if each.kind == "from zero" else x
        low, high = np.quantile(x, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2])
        ran_off = [
            abs(end - start) > min(7, abs(each.reach(start, way) - start)) for end, way in ((low, -1), (high, 1))
        ]
        ends = [-np.inf if ran_off[0] and each.kind != "from zero" else low, np.inf if ran_off[1] else high]
        limits.append(each.value(np.array(ends)))
    return np.array(limits)
