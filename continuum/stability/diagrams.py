"""Stability over two parameters: regions, bifurcation curves, and the points where two of them meet."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from continuum.stability.analysis import instabilities
from continuum.stability.dispersion import Dispersion, local_maxima
from continuum.stability.family import Family
from ecomodel.errors import ScenarioError
from ecomodel.runtime.results import Progress
from ecomodel.scenario import Scenario

NO_COEXISTENCE = "no coexistence"
CURVES = ("stability", "Hopf", "transcritical", "Turing", "oscillatory")
_MAX_POINTS = 250_000
# Each point of codimension two, and the two test functions that vanish there.
_POINTS = {
    "Turing-Hopf": ("Turing", "Hopf"),
    "Takens-Bogdanov": ("transcritical", "pair sums"),
    "transcritical-Turing": ("transcritical", "long waves"),
    "Turing-oscillatory": ("Turing", "oscillatory"),
    "Hopf-oscillatory": ("Hopf", "oscillatory"),
}


@dataclass(frozen=True)
class Diagram:
    """The stability of the coexistence equilibrium on a grid of two parameters.

    Arrays are indexed [first parameter, second parameter].

    Attributes:
        axes: The values of each parameter, by its name.
        kinds: At each node, the names of its instabilities joined by " + ", or else "stable", "neutral" or "no
            coexistence".
        growth: The growth rate of the fastest-growing disturbance at each node, or nan where there is no coexistence.
        tests: A test function for each of the curves "stability", "Hopf", "transcritical", "Turing" and "oscillatory".
            It is 0 on its curve, and nan where that curve has no meaning.
        points: The points of codimension two, where two curves meet. Each is a kind, such as "Turing-Hopf", with the
            two parameters' values.
    """

    axes: dict[str, np.ndarray]
    kinds: np.ndarray
    growth: np.ndarray
    tests: dict[str, np.ndarray]
    points: list[tuple[str, dict[str, float]]]

    def to_dict(self) -> dict[str, Any]:
        """Return the diagram for JSON, without the test functions."""
        return {
            "axes": {name: values.tolist() for name, values in self.axes.items()},
            "kinds": self.kinds.tolist(),
            "growth": self.growth.tolist(),
            "points": [{"kind": kind, "at": place} for kind, place in self.points],
        }


def stability_diagram(
    scenario: Scenario, axes: Mapping[str, Sequence[float] | np.ndarray], *, progress: Progress | None = None
) -> Diagram:
    """Map the linear stability of the coexistence equilibrium over two parameters.

    Args:
        scenario: The scenario, which gives all the other values.
        axes: The rising values to try for each of two parameters or dotted keys, by name.
        progress: A function that is called with the share of the grid that is done.

    Returns:
        A `Diagram`, with the instabilities at each node, the bifurcation curves and the points where they meet.

    Raises:
        ScenarioError: Unless there are two axes with at least two rising values each and at most 250,000 nodes in all;
            or if linear theory does not apply to the scenario.
    """
    grid = {name: np.asarray(values, dtype=float) for name, values in axes.items()}
    if len(grid) != 2 or any(len(values) < 2 or not (np.diff(values) > 0).all() for values in grid.values()):
        raise ScenarioError("a diagram needs two different parameters, each with at least two rising values")
    first, second = grid.values()
    shape = (len(first), len(second))
    if math.prod(shape) > _MAX_POINTS:
        raise ScenarioError(f"a diagram of {math.prod(shape):,} points is past the limit of {_MAX_POINTS:,}")
    family = Family(scenario, list(grid))
    kinds, growth = np.full(shape, NO_COEXISTENCE, dtype=object), np.full(shape, np.nan)
    tests = {name: np.full(shape, np.nan) for name in (*CURVES, "pair sums", "long waves")}
    for i, one in enumerate(first):
        for j in range(len(second))[:: -1 if i % 2 else 1]:  # back and forth, so each equilibrium is near the last
            if dispersion := family.at(one, second[j]):
                kinds[i, j], growth[i, j] = " + ".join(sorted(instabilities(dispersion))), dispersion.fastest.growth
                for name, value in _test_functions(dispersion).items():
                    tests[name][i, j] = value
        if progress:
            progress((i + 1) / len(first))
    points = [
        (kind, dict(zip(grid, place.tolist(), strict=True)))
        for kind, pair in _POINTS.items()
        for place in _common_zeros(family, first, second, tests, kind, pair)
    ]
    return Diagram(grid, kinds, growth, {name: tests[name] for name in CURVES}, points)


def _test_functions(dispersion: Dispersion) -> dict[str, float]:
    """Return the value of each test function that has a meaning here. Each changes sign at its bifurcation."""
    tests = {"stability": dispersion.leading[0]}
    if dispersion.scenario.domain.trait:
        return tests
    linear, values = dispersion.linear, dispersion.uniform_eigenvalues / dispersion.linear.rate
    if len(values):
        tests["transcritical"] = np.prod(-values).real
    if len(values) > 1:
        pairs = list(itertools.combinations(values, 2))
        tests["pair sums"] = np.prod([-(one + other) for one, other in pairs]).real
        one, other = min(pairs, key=lambda pair: abs(sum(pair)))
        if (one * other).real > 0:  # otherwise the sum vanishes at a saddle, where nothing happens
            tests["Hopf"] = tests["pair sums"]
    if not dispersion.well_posed or not dispersion.scenario.has_waves:
        return tests
    if waves := [wave for wave in dispersion.peaks if wave.frequency > 1e4 * dispersion.negligible]:
        tests["oscillatory"] = waves[0].growth
    if not linear.flows:

        def singular(k: np.ndarray) -> np.ndarray:
            """Return a determinant that is positive where an odd number of real eigenvalues are positive."""
            return -np.linalg.det(-linear.matrix(k) / linear.rate)

        if peaks := local_maxima(singular, dispersion.wavenumbers, 1e-12):
            tests["Turing"] = singular(np.array(peaks)).max()
        if not dispersion.has_neutral_limit:
            tests["long waves"] = 1e6 * np.diff(singular(np.array([0, dispersion.wavenumbers[0]])))[0]
    return tests


def _common_zeros(
    family: Family,
    first: np.ndarray,
    second: np.ndarray,
    tests: dict[str, np.ndarray],
    kind: str,
    pair: tuple[str, str],
) -> list[np.ndarray]:
    """Find where both test functions in `pair` vanish, starting from each grid cell in which both change sign."""

    def changes(values: np.ndarray) -> np.ndarray:
        corners = np.stack([values[:-1, :-1], values[1:, :-1], values[:-1, 1:], values[1:, 1:]])
        return np.asarray((corners >= 0).any(axis=0) & (corners <= 0).any(axis=0))

    low, high = np.array([first[0], second[0]]), np.array([first[-1], second[-1]])
    zeros: list[np.ndarray] = []
    for i, j in np.argwhere(changes(tests[pair[0]]) & changes(tests[pair[1]]))[:40]:
        corner, size = np.array([first[i], second[j]]), np.array([first[i + 1] - first[i], second[j + 1] - second[j]])

        def both(step: np.ndarray, corner: np.ndarray = corner, size: np.ndarray = size) -> list[float]:
            place = np.nan_to_num(corner + step * size)
            dispersion = family.at(*place) if (low <= place).all() and (place <= high).all() else None
            found = _test_functions(dispersion) if dispersion else {}
            return [found.get(name, 1e3) for name in pair]

        solution = optimize.root(both, [0.5, 0.5], options={"eps": 1e-8, "xtol": 1e-8, "factor": 1, "maxfev": 60})
        place = corner + solution.x * size
        if np.abs(solution.fun).max() > 1e-7 or any((np.abs(place - other) < size).all() for other in zeros):
            continue
        dispersion = family.at(*place)
        zero_count = (np.abs(dispersion.uniform_eigenvalues) < 1e-3 * dispersion.linear.rate).sum() if dispersion else 0
        if kind != "Takens-Bogdanov" or zero_count >= 2:
            zeros.append(place)
    return zeros
