"""Finds a wavetrain of a given wavelength, with no guess from the user."""

from __future__ import annotations

import contextlib
import dataclasses
import itertools
import math
from collections.abc import Iterator

import numpy as np
from scipy import optimize

from continuum.stability.dispersion import Dispersion
from continuum.waves.continuation import BranchEnd, Follower, Point
from continuum.waves.equations import require_covered
from continuum.waves.mesh import Mesh
from continuum.waves.profile import WAVELENGTH, Wavetrain
from ecomodel.errors import RunError, ScenarioError
from ecomodel.runtime.threads import one_thread
from ecomodel.scenario import Scenario
from ecomodel.uniform.equilibria import SeveralEquilibria

_FACTORS = (1.3, 1 / 1.3, 2, 1 / 2, 4, 1 / 4, 10, 1 / 10)
_TRIES = 3


class NoWavetrain(RunError):
    """No wavetrain was found. The message gives the reason."""


@one_thread()
def wavetrain(scenario: Scenario, wavelength: float, *, start: tuple[str, float] | None = None) -> Wavetrain:
    """Find the wave of a given length that travels along the first axis without changing its shape.

    Small waves arise where a disturbance of the uniform state neither grows nor decays, and are followed from there:
    from the shortest wavelength that grows or, failing that, along some parameter. If the scenario has no growing wave,
    one is found at nearby values of a parameter and followed back.

    Args:
        scenario: The model. Its rates must not vary with place or time.
        wavelength: The length of one period.
        start: A parameter's name and a value at which waves grow. The wave is then found at that value, and followed
            back to the scenario's own.

    Returns:
        The `Wavetrain`. It need not be stable, which `wave_spectrum` tests.

    Raises:
        ScenarioError: If the wavelength is not positive, `start` names no constant parameter, or the scenario has
            something that wavetrains do not cover.
        RunError: If no such wave can be found. The message gives the reason.
    """
    require_covered(scenario)
    if not 0 < wavelength < math.inf:
        raise ScenarioError(f"wavelength: must be a positive length, not {wavelength:g}")
    if start and start[0] not in scenario.parameters:
        raise ScenarioError(f"start: '{start[0]}' is not a constant parameter of the scenario")
    reasons: list[str] = []
    if not start and (wave := _from_uniform_state(scenario, wavelength, reasons)):
        return wave
    bases = (
        [start]
        if start
        else (found for found in _nearby(scenario) if small_wave_growth(scenario, *found, wavelength) > 0)
    )
    for name, value in itertools.islice(bases, _TRIES):
        goal = scenario.parameters[name]
        if wave := _from_uniform_state(scenario.with_values({name: value}), wavelength, reasons):
            follower, point = Follower(name, abs(value - goal) or 1.0), Point(wave, value)
            try:
                if value != goal:
                    point = _continue_to(
                        follower, follower.set_out(point, 1 if goal > value else -1), point, goal, 3 * follower.span
                    )
                return dataclasses.replace(point.wave, scenario=scenario)
            except BranchEnd as end:
                reasons.insert(0, f"on the branch from {name} = {value:g}, {end}")
    raise NoWavetrain(
        f"No wave of length {wavelength:g} was found: {reasons[0] if reasons else 'no small wave grows near here'}. "
        "Try another wavelength, or start from values at which waves grow, with --start NAME=VALUE."
    )


def _nearby(scenario: Scenario) -> Iterator[tuple[str, float]]:
    """Yield pairs of a parameter and a changed value to try, with the smallest changes first."""
    return ((name, factor * value) for factor in _FACTORS for name, value in scenario.parameters.items() if value)


def small_wave_growth(scenario: Scenario, name: str, value: float, wavelength: float) -> float:
    """Return the growth rate of a small wave of this length, with the parameter `name` set to `value`.

    It is nan if there is then no uniform state to disturb.
    """
    try:
        return float(Dispersion(scenario.with_values({name: value}))(math.tau / wavelength)[0].real)
    except ScenarioError:
        return math.nan


def _from_uniform_state(scenario: Scenario, wavelength: float, reasons: list[str]) -> Wavetrain | None:
    """Follow small waves out from the uniform state to one of this length, or return None.

    If the branch from the shortest growing wave does not get there, the reason is added to `reasons`.
    """
    if not (edge := _edge_of_growth(scenario)):
        return None
    dispersion, k = edge
    try:
        follower = Follower(WAVELENGTH, 1.0)
        return _continue_to(
            follower,
            *_small_waves(follower, dispersion, k, math.tau / k),
            wavelength,
            10 * max(wavelength, math.tau / k),
        ).wave
    except BranchEnd as end:
        reasons.append(f"on the branch from the shortest growing wave, {end}")
    if dispersion(math.tau / wavelength)[0].real <= 0:
        return None
    stable = (found for found in _nearby(scenario) if small_wave_growth(scenario, *found, wavelength) < 0)
    for name, value in itertools.islice(stable, _TRIES):
        goal = scenario.parameters[name]
        onset = optimize.brentq(
            lambda v, name=name: np.nan_to_num(small_wave_growth(scenario, name, v, wavelength)), value, goal
        )
        follower = Follower(name, max(abs(onset - goal), 0.1 * abs(goal)))
        with contextlib.suppress(BranchEnd, ScenarioError):
            small = _small_waves(
                follower, Dispersion(scenario.with_values({name: onset})), math.tau / wavelength, onset
            )
            return dataclasses.replace(_continue_to(follower, *small, goal, 10 * follower.span).wave, scenario=scenario)
    return None


def _edge_of_growth(scenario: Scenario) -> tuple[Dispersion, float] | None:
    """Return the dispersion relation, and the highest wavenumber at which a small wave neither grows nor decays.

    The wave runs along the first axis. The result is None if there is no such wavenumber.
    """
    try:
        dispersion = Dispersion(scenario)
    except SeveralEquilibria:
        raise
    except ScenarioError:
        return None
    k = dispersion.wavenumbers
    growing = dispersion(k).real > dispersion.negligible
    if not len(edges := np.flatnonzero(growing[:-1] & ~growing[1:])):
        return None
    return dispersion, optimize.brentq(lambda at: dispersion(at)[0].real - dispersion.negligible, *k[edges[-1] :][:2])


def _small_waves(follower: Follower, dispersion: Dispersion, k: float, value: float) -> tuple[Point, Point]:
    """Return the first two points of the branch that starts at a wavenumber k that neither grows nor decays."""
    values, vectors = np.linalg.eig(dispersion.linear.matrix(np.array([k]))[0])
    # Without a flow, waves go either way: take the one that goes toward larger x.
    which = np.lexsort((values.imag, -np.round(values.real / dispersion.linear.rate, 8)))[0]
    mesh, level = Mesh(25), dispersion.linear.densities[:, None]
    ripple = (vectors[:, [which]] * np.exp(1j * mesh.phase)).real
    ripple /= np.abs(ripple / level).max()
    points = []
    for height in (0.005, 0.012):
        guess = Wavetrain(dispersion.scenario, math.tau / k, -float(values[which].imag), mesh, level + height * ripple)
        if not (found := follower.correct(Point(guess, value), np.r_[ripple.ravel(), 0, 0])):
            raise BranchEnd("it could not be started")
        points.append(found[0])
    return points[0], points[1]


def _continue_to(follower: Follower, before: Point, point: Point, goal: float, stray: float) -> Point:
    """Return the first point of a branch at which the parameter equals `goal`.

    Raises:
        BranchEnd: If the branch ends first, or gets further than `stray` from the goal.
    """
    last = point
    try:
        for first, last in itertools.chain([(before, point)], follower.walk(before, point)):
            if (first.value - goal) * (last.value - goal) <= 0 and (found := follower.at(first, last, goal)):
                return found
            if abs(last.value - goal) > stray:
                raise BranchEnd("it turns away")
    except BranchEnd as end:
        raise BranchEnd(f"{end}, at {follower.name} = {last.value:.4g}") from None
    raise AssertionError("a walk ends with its reason")
