"""The finite volumes: the cost of one evaluation, and the gain from threads."""

import harness
import numba
import numpy as np
from harness import on_threads, side_by_side, timed

from continuum import solve
from continuum.fields import Fields
from ecomodel import Scenario, load
from ecomodel.initial import initial_densities

TURING = load("turing-hopf", {"domain.length": [64, 64], "domain.cells": [256, 256]})


@numba.njit(fastmath=True, error_model="numpy")
def _by_hand(u, v, du, dv, rho_r, rho_d, s, gamma, inverse_square):
    """turing-hopf, on arrays with a ghost cell all round."""
    for field in (u, v):
        field[0], field[-1] = field[-2], field[1]
        field[:, 0], field[:, -1] = field[:, -2], field[:, 1]
    for i in range(1, len(u) - 1):
        u0, u1, u2, v0, v1, v2, out_u, out_v = u[i - 1], u[i], u[i + 1], v[i - 1], v[i], v[i + 1], du[i], dv[i]
        for j in range(len(u1) - 2):
            a, b = u1[j + 1], v1[j + 1]
            eaten = a * b / (gamma + (1 - gamma) * a)
            bend_u = (u0[j + 1] + u2[j + 1] + u1[j] + u1[j + 2] - 4 * a) * inverse_square
            bend_v = (v0[j + 1] + v2[j + 1] + v1[j] + v1[j + 2] - 4 * b) * inverse_square
            out_u[j + 1] = rho_r * (a * (1 - s * a) / (1 - s) - eaten) + rho_d * bend_u
            out_v[j + 1] = eaten - b * b + bend_v


def evaluations(scenario: Scenario, count: int) -> harness.Measure:
    """Nanoseconds per cell."""
    program = Fields(scenario, initial_densities(scenario), 1e-3).program
    return timed(lambda: [program.run(0.0, 0, 1) for _ in range(count)], 1e-9 * count * scenario.domain.size)


def right_hand_side(rounds: int) -> None:
    start, program = initial_densities(TURING), Fields(TURING, initial_densities(TURING), 1e-3).program
    arrays = [np.pad(start[name], 1) for name in "uvuv"]
    arguments = (*arrays, *(TURING.parameters[name] for name in ("rho_r", "rho_d", "s", "gamma")), 16.0)
    _by_hand(*arguments)
    program.run(0.0, 0, 1)
    np.testing.assert_allclose(program.grid.interior(program.states[1, 0]), arrays[2][1:-1, 1:-1], atol=1e-12)
    peer = {"hand-fused numba, 1 thread": timed(lambda: [_by_hand(*arguments) for _ in range(2000)], 2e-6 * 256**2)}
    side_by_side(
        "one evaluation of turing-hopf, 256 x 256, per cell",
        "ns",
        peer | on_threads("ecobridge", evaluations(TURING, 2000)),
        rounds,
    )


def threads(rounds: int) -> None:
    solver = {"method": "finite-volume", "tolerance": 1e-3}
    large = load("pursuit-2d", {"time": {"end": 1, "save_every": 1}, "domain.cells": [512, 512], "solver": solver})
    solve(large)
    side_by_side("pursuit-2d, 512 x 512, to t = 1", "s", on_threads("ecobridge", timed(lambda: solve(large))), rounds)
