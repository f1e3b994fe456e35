"""What needs the solver's time steps: the residents' own state, and growth through seasons or the residents' cycles."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse import linalg

from continuum.persistence.eigenvalue import NotCovered
from continuum.persistence.equations import RareEquations
from ecomodel.errors import RunError
from ecomodel.expressions import names_in
from ecomodel.initial_field import initial_field

_SETTLED = 1e-5  # the rms change of a field over a quarter of the time so far, as a share of its peak
_PATIENCE, _LEAST_PERIODS = 300, 60  # how long residents are followed: in their slowest turnovers, and in periods
_BOUNDLESS = 1e15
_PHASES = 8
_WIDEST_STEP = 8.0  # the most that the rare population's logarithm may change between two rescalings


class Course(NamedTuple):
    """How a rare population grows while its rates change.

    Attributes:
        rate: Its long-run growth rate.
        error: The uncertainty that comes of averaging over a limited time.
        profile: Its profile at the start of a period.
        setback: The logarithm of the largest factor by which it shrinks on the way.
    """

    rate: float
    error: float
    profile: np.ndarray
    setback: float


def settle(equations: RareEquations, residents: Sequence[str], period: float | None) -> tuple[bool, float]:
    """Follow the residents from their initial densities until they rest, or repeat with the `period` of the seasons.

    Those that breed start evenly spread and slightly disturbed, so that they leave a state that is unstable.

    Returns:
        Whether they did, and their slowest time scale. The equations are left at the start of a period.
    """
    scenario, fields = equations.scenario, equations.fields
    for name in residents:
        fields.program.set(fields.terms.density[name], _start(equations, name))
    fields.inspector.check(fields.densities(), 0.0)
    paces = [pace for name in residents if (pace := equations.turnover(name).mean()) > 1e-12]
    scale = 1 / min(paces, default=10 / scenario.time.end)
    if not residents:
        return True, scale
    step, domain = period or 1 / max(paces, default=1 / scale), scenario.domain
    scale = min(scale, 100 * step)
    horizon = max(_PATIENCE * scale, _LEAST_PERIODS * step)
    others = {fields.terms.density[name].slot for name in scenario.species if name not in residents}
    rows = [row for row in range(len(fields.row_names)) if row not in others]

    def state_after(steps: int) -> np.ndarray:
        _advance(equations, steps * step, f"without it, {' and '.join(residents)} cannot be followed")
        return domain.within(fields.program.grid.interior(fields.program.states[fields.program.current, rows]))

    steps, before = 0, state_after(0)
    highest = first = np.abs(before).max(axis=1)
    while steps * step < horizon:
        steps += 2 + steps // 4
        nearly, now = state_after(steps - 1), state_after(steps)
        peaks = np.abs(now).max(axis=1)
        if (peaks > _BOUNDLESS * np.maximum(first, 1)).any():
            raise NotCovered(f"without it, {fields.row_names[rows[int(np.argmax(peaks))]]} grows without bound")
        highest = np.maximum(highest, peaks)
        # A species that is being excluded, or a velocity that dies away, counts as gone once it is a trace.
        sizes = np.maximum(peaks, 1e-3 * highest * (peaks <= np.abs(before).max(axis=1))) + 1e-12 * highest.max()
        if all((np.sqrt(np.mean((now - then) ** 2, axis=1)) <= _SETTLED * sizes).all() for then in (before, nearly)):
            return True, scale
        before = now
    return False, scale


def _start(equations: RareEquations, name: str) -> np.ndarray:
    scenario, domain = equations.scenario, equations.scenario.domain
    known = "equilibrium" not in names_in(scenario.initial[name])
    given = initial_field(scenario, name) if known else domain.masked(np.ones(domain.cells))
    if equations.fields.terms.rates.births(name) == 0:
        return given
    noise = np.random.default_rng(list(scenario.species).index(name)).uniform(-0.01, 0.01, domain.cells)
    return domain.masked((domain.mean(given) or 1e-3) * (1 + noise - domain.mean(noise)))


def _advance(equations: RareEquations, until: float, failure: str) -> None:
    try:
        equations.fields.advance(until)
    except RunError as error:
        raise NotCovered(f"{failure}: {str(error).rstrip('.')}") from None


def _follow(equations: RareEquations, residents: Sequence[str], profile: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Take a profile through these times, and keep it rare. Returns the logarithm of its growth up to each of them."""
    fields, integrator, logs = equations.fields, equations.fields.integrator, [0.0]
    absent = [name for name in equations.scenario.species if name not in (*residents, *equations.classes)]
    for until in times:
        logs.append(logs[-1])
        while integrator.t < until:
            profile = profile / profile.mean()
            pace = abs(equations.change(profile, integrator.t).mean()) + 1e-100
            for name in absent:  # The rare population must not seed them.
                fields.program.set(fields.terms.density[name], np.zeros(()))
            _advance(equations, min(until, integrator.t + _WIDEST_STEP / pace), "it cannot be followed in time")
            profile = equations.profile
            if not 1e-200 < profile.mean() < 1e18:
                raise NotCovered("its growth rate changes too abruptly to be followed")
            logs[-1] += math.log(profile.mean())
    equations.profile = profile / profile.mean()
    return np.array(logs[1:])


def floquet(equations: RareEquations, residents: Sequence[str], period: float, guess: np.ndarray) -> Course:
    """Find the leading multiplier of the map that takes a profile through one period, by Arnoldi's method."""
    program, integrator = equations.program, equations.fields.integrator
    background, times = program.states[program.current].copy(), period * np.arange(1, _PHASES + 1) / _PHASES

    def through_period(profile: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        program.states[program.current], integrator.t = background, 0.0
        return _follow(equations, residents, profile, times), equations.profile

    profile = guess / guess.mean()
    for _ in range(3):
        before, (logs, profile) = profile, through_period(profile)
        # In a flow, even the faintest part of a profile bears on the rest.
        weights = profile + (1e-100 if equations.carried else 0.01) * profile.max()
        if (np.abs(profile - before) / weights).max() < 1e-6 * max(abs(logs[-1]), 1):
            return Course(logs[-1] / period, 0.0, profile, -min(logs.min(), 0))

    def image(relative: np.ndarray) -> np.ndarray:
        start = weights * relative.reshape(weights.shape)
        grown, end = through_period(start)
        return (math.exp(grown[-1] - logs[-1]) * start.mean() * end / weights).ravel()

    base = image(np.ones(weights.size))

    def linear_image(vector: np.ndarray) -> np.ndarray:  # Densities must stay positive, so it is a difference.
        size = 2 * np.abs(vector).max()
        return size * (image(1 + vector / size) - base)

    if weights.size <= 12:
        values, vectors = np.linalg.eig(np.transpose([linear_image(vector) for vector in np.eye(weights.size)]))
    else:
        operator = linalg.LinearOperator((weights.size,) * 2, linear_image, dtype=float)
        try:
            values, vectors = linalg.eigs(operator, 1, which="LR", v0=base, ncv=10, maxiter=60, tol=1e-5)
        except linalg.ArpackError:
            raise NotCovered("the search for its growth rate over a period does not converge") from None
    leading = int(np.argmax(values.real))
    rate = (logs[-1] + math.log(values[leading].real)) / period
    logs, profile = through_period(weights * np.abs(vectors[:, leading]).reshape(weights.shape))
    return Course(rate, 0.0, profile, -min(logs.min(), 0))


def long_run(equations: RareEquations, residents: Sequence[str], step: float, guess: np.ndarray) -> Course:
    """Average the growth over many `step`s of residents that keep changing.

    The weights fade smoothly at both ends, so a cycle that is cut off does no harm. The error is from the spread of
    the same average over four parts of the time.
    """
    times = equations.fields.integrator.t + step * np.arange(1, 5 * _PATIENCE // 4 + _PATIENCE + 1)
    logs = _follow(equations, residents, guess, times)[_PATIENCE // 4 :]
    rates = np.diff(logs) / step

    def mean(part: np.ndarray) -> float:
        share = (np.arange(len(part)) + 0.5) / len(part)
        return float(np.average(part, weights=np.exp(-1 / (share * (1 - share)))))

    error = 1.6 * np.std([mean(part) for part in np.array_split(rates, 4)], ddof=1)  # Student's t for 95%, over √4
    return Course(mean(rates), float(error), equations.profile, float((np.maximum.accumulate(logs) - logs).max()))
