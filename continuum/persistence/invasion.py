"""The growth of a rare population on the solver's own grid, in any habitat, and the error that the grid leaves."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from continuum.persistence.eigenvalue import NotCovered, eigenvalue_by_arnoldi, principal_eigenvalue
from continuum.persistence.equations import RareEquations
from continuum.persistence.in_time import floquet, long_run, settle
from ecomodel.expressions.symbols import MapValue
from ecomodel.forcing import forcing_period
from ecomodel.runtime.runs import State
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import keys_that_vary

EIGENVALUE, FLOQUET, LONG_RUN = "eigenvalue", "Floquet", "long-run mean"
_INSTANT = 1e15  # a rate beyond this is one that has no bound as densities vanish
_FEW, _MOST_DENSE = 200, 2100  # unknowns
_MOST_CELLS = {EIGENVALUE: 150_000, FLOQUET: 20_000, LONG_RUN: 5000}  # in a second grid that is the finer one
_MOST_ON_A_LINE = {EIGENVALUE: 8192, FLOQUET: 512, LONG_RUN: 256}
_ACCURACY = 1e-4  # that a line is refined to, as a share of the growth rate


@dataclass(frozen=True)
class Invasion:
    """How a rare population fares among given residents, on one grid.

    Attributes:
        scenario: The model, with that grid.
        rate: The long-run growth rate. It is −inf if the population is gone in a finite time.
        method: "eigenvalue", "Floquet" or "long-run mean".
        profile: Each class's density on the grid, scaled so that their sum has a mean of 1 over the habitat.
        background: The residents' "densities" and "velocities".
        allee: Whether it declines when rare, but does better in numbers.
        turnover: The rate of events per head, as a mean over the profile.
        period: That of the seasons, if there are any.
        sampling_error: For a long-run mean, the half width of its 95% interval.
        setback: The logarithm of the largest factor by which it shrinks in a bad season.
        reaches_far: Whether a kernel is part of its equations.
    """

    scenario: Scenario
    rate: float
    method: str
    profile: dict[str, np.ndarray] = field(repr=False)
    background: State = field(repr=False)
    allee: bool = False
    turnover: float = 0.0
    period: float | None = None
    sampling_error: float = 0.0
    setback: float = 0.0
    reaches_far: bool = False


def season_of(scenario: Scenario) -> float | None:
    """Return the period with which the rates repeat, or None if they do not change in time."""
    if not (keys := keys_that_vary(scenario, "t")):
        return None
    if period := forcing_period(scenario):
        return period
    raise NotCovered(
        f"{keys[0]} varies in time with no period that can be found. If it has one, give time.forcing_period"
    )


def invade(
    scenario: Scenario, classes: Sequence[str], residents: Sequence[str], *, sign_only: bool = False
) -> Invasion:
    """Work out the growth rate and the profile of a rare population, among residents that have settled without it.

    Args:
        scenario: The model and its habitat.
        classes: The classes that make up the population. Their arrivals from outside must have been taken away.
        residents: The other species that are present.
        sign_only: Whether a bound on the rate will do, if that settles its sign. The profile is then flat.

    Raises:
        NotCovered: If the rate is not defined or cannot be worked out. The message says why.
    """
    period = season_of(scenario)
    timed = scenario.with_values({"time": {"end": 4 * period}}) if period and scenario.time.end < period else scenario
    timed.domain = scenario.domain
    equations = RareEquations(timed, classes)
    settled, time_scale = settle(equations, residents, period)
    method = LONG_RUN if not settled else FLOQUET if period else EIGENVALUE
    state = equations.fields.snapshot()
    background = {"densities": {n: u.copy() for n, u in state["densities"].items()}, "velocities": state["velocities"]}
    times = (np.arange(12) + 0.5) * period / 12 if period else np.zeros(1)
    matrix = equations.matrix(times[0])
    profile, rate, error, setback = np.ones(equations.shape), -math.inf, 0.0, 0.0
    if matrix.diagonal().max() > -_INSTANT:
        if abs(matrix).max() > _INSTANT:
            raise NotCovered("a rate per head has no bound as the population becomes rare")
        equations.require_linear(matrix, times[0])
        gains = matrix.sum(axis=0)  # The growth rate lies between the least and the greatest of these.
        if sign_only and method == EIGENVALUE and not equations.reaches_far and gains.min() * gains.max() > 1e-12:
            rate = float(gains.mean())
        elif method == EIGENVALUE:
            rate, profile = _leading(equations, matrix)
        else:
            if not equations.reaches_far:  # The mean rates give a first guess.
                profile = _leading(equations, sum(map(equations.matrix, times[1:]), matrix) / len(times))[1] + 1e-100
            step = period * math.ceil(time_scale / period) if period else time_scale
            follow, interval = (floquet, period or 0.0) if settled else (long_run, step)
            rate, error, profile, setback = follow(equations, residents, interval, profile)
    profile = profile / profile.sum(axis=0).mean()
    equations.profile = profile
    turnover = np.mean([(profile * [equations.turnover(n, t) for n in classes]).sum(axis=0).mean() for t in times])
    if abs(rate) <= 1e-14 * abs(matrix).max() + 1e-8 * turnover * (method != EIGENVALUE):  # It is round-off.
        rate = error = 0.0
    allee = -math.inf < rate < 0 and any(equations.does_better_in_numbers(profile, t) for t in times[::3])
    on_grid = np.zeros((len(classes), *scenario.domain.cells))
    on_grid[:, scenario.domain.inside] = profile
    return Invasion(
        scenario,
        float(rate) + 0.0,
        method,
        dict(zip(classes, on_grid, strict=True)),
        background,
        allee,
        float(turnover),
        period,
        error,
        setback,
        equations.reaches_far,
    )


def _leading(equations: RareEquations, matrix: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the principal eigenvalue and its profile, given the `matrix` of all but the kernels."""
    size, far = matrix.shape[0], equations.reaches_far
    if far and size <= (_MOST_DENSE if equations.carried else _FEW):
        matrix, far = equations.whole_matrix(), False
    if not far and (equations.carried or size <= 10 * _FEW):
        rate, logs = principal_eigenvalue(matrix, np.zeros(size))
        return rate, np.exp(logs).reshape(equations.shape)

    def from_afar(vector: np.ndarray) -> np.ndarray:  # The solver takes no negative densities.
        parts = [np.maximum(sign * vector, 0) + 1e-6 * np.abs(vector).max() for sign in (1, -1)]
        return (equations.change(parts[0]) - equations.change(parts[1])).ravel() - matrix @ vector

    rate, profile = eigenvalue_by_arnoldi(matrix, from_afar if far else None, check=equations.carried)
    return rate, profile.reshape(equations.shape)


def regridded(scenario: Scenario, factor: float) -> Scenario:
    """Return the scenario with `factor` times as many cells along each axis."""
    domain = scenario.domain
    if factor == 1 or domain.well_mixed:
        return scenario
    if factor > 1 and domain.shape and domain.shape.shore.leak and domain.shape.region.has(MapValue):
        return scenario.with_split_cells(int(factor))  # The steps of a map's shore would be taken for its true length.
    return scenario.with_values({"domain.cells": [math.ceil(factor * cells) for cells in domain.cells]})


def with_grid_error(found: Invasion, residents: Sequence[str]) -> tuple[Invasion, float, Invasion | None]:
    """Estimate a growth rate's error from a second grid. A line is cheap, so it is refined until that error is small.

    Returns:
        The invasion on the grid to report, the estimate of its error, and the invasion on the second grid.
    """
    scenario, domain, classes = found.scenario, found.scenario.domain, tuple(found.profile)
    if domain.size == 1 or math.isinf(found.rate):
        return found, 0.0, None
    gain = 2 if domain.shape or scenario.maps else 4  # the factor by which the error shrinks as the cells are halved
    if domain.dimensions > 1:
        finer = domain.size * 2**domain.dimensions <= _MOST_CELLS[found.method]
        other = invade(regridded(scenario, 2 if finer else 0.5), classes, residents)
        return found, abs(other.rate - found.rate) * (gain if finer else 1) / (gain - 1), other
    most = min(_MOST_ON_A_LINE[found.method], 1024 if found.reaches_far or residents else math.inf)
    if domain.size > most:
        other = invade(regridded(scenario, 0.5), classes, residents)
        return found, abs(other.rate - found.rate) / (gain - 1), other
    # Two grids can agree by chance where a shore or a step lies inside a cell.
    trusted = not (domain.shape or keys_that_vary(scenario, "x"))
    while True:
        other, found = (
            found,
            invade(regridded(scenario, 2 * found.scenario.domain.size / domain.size), classes, residents),
        )
        error = abs(found.rate - other.rate) / (gain - 1)
        small = error <= _ACCURACY * max(abs(found.rate), 0.1 * found.turnover) + found.sampling_error
        if (small and (trusted or found.method != EIGENVALUE)) or 2 * found.scenario.domain.size > most:
            return found, error, other
