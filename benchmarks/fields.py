"""The PDE solver: the time to an error of 1e-3, and the cost of one evaluation.

Each contestant's error is against its own discretisation solved to convergence.
ecobridge's time is that of the whole call of `solve`; no compile time counts.
"""

import functools
import time

import harness
import numba
import numpy as np
import peers
from harness import fastest, on_threads, side_by_side, timed

from continuum import solve
from continuum.fields import Fields
from ecomodel import Scenario, load
from ecomodel.initial import initial_densities

TOLERANCES = tuple(factor * 10.0**-power for power in range(2, 8) for factor in (1, 0.5, 0.2))


def case(name: str, end: float, changes: dict) -> Scenario:
    return load(name, changes | {"time": {"end": end, "save_every": end}})


TURING = case("turing-hopf", 60, {"domain.length": [64, 64], "domain.cells": [256, 256]})
PURSUIT = case("pursuit-2d", 30, {"domain.cells": [128, 128]})
MUSSELS = case("mussels", 200, {"nu": 300, "domain.length": [859.8, 859.8], "domain.cells": [256, 256]})
TAXIS = case("fitness-taxis", 60, {"domain.cells": [800]})


def run_at(scenario: Scenario, tolerance: float) -> harness.Run:
    first = next(iter(scenario.species))
    return lambda: solve(scenario.with_values({"solver.tolerance": tolerance}))[first][-1].values


def ours(scenario: Scenario) -> dict[str, harness.Measure]:
    exact = run_at(scenario, 1e-8)()
    return on_threads(
        *fastest({"ecobridge, tolerance": ((f"{t:.0e}", run_at(scenario, t)) for t in TOLERANCES)}, exact)
    )


def best_of_py_pde(
    scenario: Scenario, equations: dict[str, str], spread: float, solver: str, **options: object
) -> dict:
    """The faster of one solver and Runge-Kutta, which at its stability limit also serves as the exact solution.

    Euler's method wins where stability sets the step. Where accuracy does, it needs steps 4 to 8 times shorter, and
    loses to Adams-Bashforth. Each try takes a minute to compile, so the loser is left out.
    """
    runs = peers.py_pde(scenario, equations, scenario.domain.spacing[0] ** 2 / (4 * spread), **options)
    surest = next(runs("Runge-Kutta"))
    start, exact = time.perf_counter(), surest[1]()
    seconds = time.perf_counter() - start
    name, measure = fastest({f"py-pde, {solver},": runs(solver)}, exact)
    print(f"    tried py-pde, Runge-Kutta, {surest[0]}: {seconds:.3g} s")
    return {name: measure} if measure() < seconds else {f"py-pde, Runge-Kutta, {surest[0]}": timed(surest[1])}


def turing_hopf(rounds: int) -> None:
    eaten = "u*v/(c_gamma + (1 - c_gamma)*u)"
    equations = {
        "u": f"c_rho_r*(u*(1 - c_s*u)/(1 - c_s) - {eaten}) + c_rho_d*laplace(u)",
        "v": f"{eaten} - v**2 + laplace(v)",
    }
    side_by_side(
        "turing-hopf, 256 x 256, to t = 60",
        "s",
        best_of_py_pde(TURING, equations, 1.02, "Adams-Bashforth") | ours(TURING),
        rounds,
    )


def pursuit_2d(rounds: int) -> None:
    equations = {
        "N": "c_r*N*(1 - N/c_K) - c_a*N*P + c_dN*laplace(N)",
        "P": "-d_dx(P*vx) - d_dy(P*vy) + c_dP*laplace(P)",
        "vx": "c_kappa*d_dx(N) + c_dv*laplace(vx)",
        "vy": "c_kappa*d_dy(N) + c_dv*laplace(vy)",
    }
    walls = {"P:d_dx": {"value": 0}, "P:d_dy": {"value": 0}}
    peer = best_of_py_pde(PURSUIT, equations, 0.028, "Adams-Bashforth", bc={"derivative": 0}, bc_ops=walls)
    side_by_side("pursuit-2d, 128 x 128, to t = 30", "s", peer | ours(PURSUIT), rounds)


def mussels(rounds: int) -> None:
    equations = {
        "m": "c_delta*a*m - c_mu*m/(1 + m) + laplace(m)",
        "a": "c_alpha*(1 - a) - a*m + c_beta*d_dx(a) + c_nu*laplace(a)",
    }
    counts = [round(12 * 2 ** (i / 3)) for i in range(20)]
    families = {
        f"NumPy FFT, order {order}, steps": zip(
            counts, map(functools.partial(peers.mussels_by_fft, MUSSELS, order), counts), strict=True
        )
        for order in (4, 2)
    }
    spectral = dict([fastest(families, peers.mussels_by_fft(MUSSELS, 4, 400)())])
    side_by_side(
        "mussels, 256 x 256, diffusion 300, to t = 200",
        "s",
        best_of_py_pde(MUSSELS, equations, 301, "Euler") | spectral | ours(MUSSELS),
        rounds,
    )


def fitness_taxis(rounds: int) -> None:
    """LSODA alone is tried: explicit methods would need millions of evaluations, and BDF takes minutes."""
    settings = [(f"{t:.0e}", peers.fitness_taxis_by_scipy(TAXIS, t)) for t in TOLERANCES]
    peer = dict(
        [fastest({"solve_ivp, banded LSODA, tolerance": settings}, peers.fitness_taxis_by_scipy(TAXIS, 1e-9)())]
    )
    side_by_side("fitness-taxis, 800 cells, to t = 60", "s", peer | ours(TAXIS), rounds)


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
    large = case("pursuit-2d", 1, {"domain.cells": [512, 512]})
    run_at(large, 1e-3)()
    side_by_side("pursuit-2d, 512 x 512, to t = 1", "s", on_threads("ecobridge", timed(run_at(large, 1e-3))), rounds)
