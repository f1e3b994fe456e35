"""The two local methods. Each new value depends on nearby cells only, so empty habitat stays exactly empty.

explicit    the four-stage, third-order strong-stability-preserving method, with a second-order estimate
stabilised  the second-order Runge–Kutta–Chebyshev method of Sommeijer, Shampine and Verwer, whose s stages
            stay stable for a step of 0.65·s² over the fastest decay rate
"""

from __future__ import annotations

import numpy as np

from continuum.stencils.builder import STATE_BUFFERS
from continuum.stencils.runtime import CompiledStencils, run
from continuum.stepping.control import DT, FINE, NEGATIVE_RATE, Control, assess_step, choose_step, has_negative_rate
from ecomodel.runtime.jit import entry_point, on_demand

_MAX_STAGES = 250  # round-off grows with the square of this


@on_demand()
def _chebyshev(stages: int, table: np.ndarray) -> tuple[float, float]:
    """Fill the table's rows with the method's T_j(w0), T_j', T_j'' and b_j, and return w0 and w1."""
    w0 = 1 + 2 / (13 * stages**2)
    table[0, 0], table[1, 0], table[2, 0] = 1.0, 0.0, 0.0
    table[0, 1], table[1, 1], table[2, 1] = w0, 1.0, 0.0
    for j in range(2, stages + 1):
        table[0, j] = 2 * w0 * table[0, j - 1] - table[0, j - 2]
        table[1, j] = 2 * w0 * table[1, j - 1] - table[1, j - 2] + 2 * table[0, j - 1]
        table[2, j] = 2 * w0 * table[2, j - 1] - table[2, j - 2] + 4 * table[1, j - 1]
        table[3, j] = table[2, j] / table[1, j] ** 2
    table[3, 0] = table[3, 1] = table[3, 2]
    return w0, table[1, stages] / table[2, stages]


@entry_point()
def advance(
    machine: CompiledStencils,
    control: Control,
    states: np.ndarray,
    y: int,
    history: np.ndarray,
    t: float,
    until: float,
    attempts: int,
    radius: float,
) -> tuple[float, int, np.int64, np.int64, np.int64, np.int64]:
    """Try up to `attempts` steps of `states[y]` from t toward `until`.

    The method is the stabilised one if the spectral `radius` is above 0, and otherwise the explicit one. `history`
    holds the step size and error history, and is updated.

    Returns:
        The time reached, the buffer that holds the state, the number of steps tried, the number of evaluations, FINE or
        the reason for stopping, and the state's row at fault.
    """
    blend, table = np.zeros(STATE_BUFFERS), np.zeros((4, _MAX_STAGES + 2 if radius > 0 else 0))
    tried, evaluations, status, culprit = np.int64(0), np.int64(0), np.int64(FINE), np.int64(0)
    while t < until and tried < attempts and status == FINE:
        longest = min(history[DT], 0.64 * _MAX_STAGES**2 / radius) if radius > 0 else history[DT]
        pieces = np.ceil((until - t) / longest * (1 - 1e-9))
        h = (until - t) / pieces
        a, b = (y + 1) % STATE_BUFFERS, (y + 2) % STATE_BUFFERS
        stages, w0, w1, opening = 4, 0.0, 0.0, 0.5
        if radius > 0:
            stages = 1 + int(np.sqrt(1 + 1.54 * h * radius))
            w0, w1 = _chebyshev(stages, table)
            opening = table[3, 1] * w1
        run(machine, t, states, y, a, 1.0, opening * h, blend)
        if has_negative_rate(machine.work, control.lowest_slot, control.runs):
            return t, y, tried, evaluations, np.int64(NEGATIVE_RATE), culprit
        if radius > 0:
            older, new, moment = y, a, opening
            for j in range(2, stages + 1):
                target = (y + 2 + j % 3) % STATE_BUFFERS
                mu, nu = 2 * w0 * table[3, j] / table[3, j - 1], -table[3, j] / table[3, j - 2]
                slope = mu * w1 / w0
                restart = -(1 - table[3, j - 1] * table[0, j - 1]) * slope / opening  # h·f(y) = (a − y)/opening
                blend[y] += 1 - mu - nu - restart
                blend[a] += restart
                blend[older] += nu
                run(machine, t + moment * h, states, new, target, 1.0, slope * h, blend)
                blend.fill(0.0)
                older, new, moment = new, target, w1 * table[2, j] / table[1, j]
            b = (y + 2 + (stages + 1) % 3) % STATE_BUFFERS
            run(machine, t + h, states, new, b, 1.0, h, blend)
            weights = (-1.2, 0.4 / opening, 0.4)
            evaluations += 1
        else:
            run(machine, t + h / 2, states, a, b, 1.0, h / 2, blend)
            blend[y] = 2 / 3
            run(machine, t + h, states, b, a, 1.0, h / 6, blend)
            blend[y] = 0.0
            run(machine, t + h / 2, states, a, b, 1.0, h / 2, blend)
            new, weights = b, (0.5, -1.0, 0.0)
        error, problem, culprit = assess_step(control, states, y, new, a, b, weights)
        accepted, status = choose_step(control, history, h, error, problem)
        tried, evaluations = tried + 1, evaluations + stages
        if accepted:
            t, y = until if pieces == 1 else t + h, new
    return t, y, tried, evaluations, status, culprit
