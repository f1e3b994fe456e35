"""`turing-hopf` on 256 × 256 cells, while its pattern forms: the time to a given error, against py-pde.

Both use the same second-order differences, so they share one exact-in-time solution, and the error is the rms distance
from it over the pattern's standard deviation. Each gets the loosest setting that meets the error. py-pde gets a
compiled right-hand side and the fastest of its compiled solvers, and neither side's compile time counts.
"""

import functools
import time
from collections.abc import Callable

import numpy as np
import pde

from continuum import solve
from ecomodel import load
from ecomodel.initial import initial_densities

TITLE, UNIT = "turing-hopf, 256 x 256, time to an error of 1e-3", "s"
END, ERROR = 60.0, 1e-3
SCENARIO = load(
    "turing-hopf", {"domain.length": [64, 64], "domain.cells": [256, 256], "time": {"end": END, "save_every": END}}
)
Run = Callable[[], tuple[float, np.ndarray]]


def _ecobridge(tolerance: float) -> tuple[float, np.ndarray]:
    scenario, start = SCENARIO.with_values({"solver.tolerance": tolerance}), time.perf_counter()
    prey = solve(scenario).u[-1].values
    return time.perf_counter() - start, prey


@functools.cache
def _exact() -> np.ndarray:
    return _ecobridge(1e-8)[1]


def _error(prey: np.ndarray) -> float:
    return float(np.sqrt(np.mean((prey - _exact()) ** 2)) / _exact().std())


def _py_pde(make_solver: Callable[[pde.PDE], object], dt: float) -> Run:
    start = initial_densities(SCENARIO)
    grid = pde.CartesianGrid([[0, 64]] * 2, [256, 256], periodic=True)
    state = pde.FieldCollection([pde.ScalarField(grid, start[name]) for name in "uv"])
    equations = {
        "u": "rho_r*(u*(1 - s*u)/(1 - s) - u*v/(g + (1 - g)*u)) + rho_d*laplace(u)",
        "v": "u*v/(g + (1 - g)*u) - v**2 + laplace(v)",
    }
    constants = {name: SCENARIO.parameters[name] for name in ("rho_r", "rho_d", "s")} | {
        "g": SCENARIO.parameters["gamma"]
    }
    solver = make_solver(pde.PDE(equations, consts=constants))
    stepper = solver.make_stepper(state, dt)
    stepper(state.copy(), 0.0, 2 * dt)

    def run() -> tuple[float, np.ndarray]:
        field, began = state.copy(), time.perf_counter()
        stepper(field, 0.0, END)
        return time.perf_counter() - began, field[0].data

    return run


def peer() -> tuple[str, Callable[[], float]]:
    """Euler and Adams–Bashforth are stable up to dt = 0.0156 and half that, and Runge–Kutta up to 0.0217."""
    candidates = {
        "Euler, dt = 0.015": (lambda eq: pde.EulerSolver(eq, backend="numba"), 0.015),
        "Adams-Bashforth, dt = 0.0075": (lambda eq: pde.AdamsBashforthSolver(eq, backend="numba"), 0.0075),
        "Runge-Kutta, dt = 0.02": (lambda eq: pde.RungeKuttaSolver(eq, backend="numba"), 0.02),
        "Runge-Kutta, adaptive": (
            lambda eq: pde.RungeKuttaSolver(eq, backend="numba", adaptive=True, tolerance=1e-3),
            0.02,
        ),
    }
    qualified = []
    for name, setting in candidates.items():
        run = _py_pde(*setting)
        seconds, prey = run()
        print(f"py-pde, {name}: {seconds:.3g} s, error {_error(prey):.1e}")
        if _error(prey) <= ERROR:
            qualified.append((seconds, name, run))
    _, name, best = min(qualified, key=lambda entry: entry[0])
    return f"py-pde, {name}", lambda: best()[0]


def ours() -> tuple[str, Callable[[], float]]:
    tolerance = next(
        value for value in (1e-3, 3e-4, 1e-4, 3e-5, 1e-5, 3e-6, 1e-6) if _error(_ecobridge(value)[1]) <= ERROR
    )
    print(f"ecobridge, tolerance {tolerance:g}: error {_error(_ecobridge(tolerance)[1]):.1e}")
    return f"ecobridge, tolerance {tolerance:g}", lambda: _ecobridge(tolerance)[0]
