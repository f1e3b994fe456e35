"""The benchmark's models on grids of second order: in py-pde, and under scipy's LSODA."""

from collections.abc import Callable

import numpy as np
from scipy import fft, integrate, ndimage

from ecomodel import Scenario
from ecomodel.expressions import evaluate

_EATEN = "u*v/(c_gamma + (1 - c_gamma)*u)"
# Each case's equations and cells, and the greatest diffusion, which sets the longest stable step.
_FOR_PY_PDE = {
    "turing-hopf": (
        {
            "u": f"c_rho_r*(u*(1 - c_s*u)/(1 - c_s) - {_EATEN}) + c_rho_d*laplace(u)",
            "v": f"{_EATEN} - v**2 + laplace(v)",
        },
        (192, 192),
        1.02,
    ),
    "mussels": (
        {
            "m": "c_delta*a*m - c_mu*m/(1 + m) + laplace(m)",
            "a": "c_alpha*(1 - a) - a*m + c_beta*d_dx(a) + c_nu*laplace(a)",
        },
        (192, 96),
        101,
    ),
    "pursuit-2d": (
        {
            "N": "c_r*N*(1 - N/c_K) - c_a*N*P + c_dN*laplace(N)",
            "P": "-d_dx(P*vx) - d_dy(P*vy) + c_dP*laplace(P)",
            "vx": "c_kappa*d_dx(N) + c_dv*laplace(vx)",
            "vy": "c_kappa*d_dy(N) + c_dv*laplace(vy)",
        },
        (128, 128),
        0.028,
    ),
}


def _start(scenario: Scenario, cells: tuple[int, ...]) -> dict[str, np.ndarray]:
    centres = ((np.arange(n) + 0.5) * length / n for n, length in zip(cells, scenario.domain.length, strict=True))
    values = {**scenario.parameters, **dict(zip("xy", np.ix_(*centres), strict=False))}
    return {name: evaluate(formula, values) * np.ones(cells) for name, formula in scenario.initial.items()}


def py_pde(name: str, scenario: Scenario) -> tuple[str, Callable[[], np.ndarray]]:
    """Return a label, and a run with nothing left to compile that gives the first species at the end.

    Euler's method is py-pde's quickest where stability sets the step, and it takes the longest stable one. The waves of
    pursuit would grow under it, and get Runge-Kutta.
    """
    import pde

    if name == "fitness-taxis":
        return _fitness_taxis_by_py_pde(scenario, 512)
    (equations, cells, diffusion), domain, end = _FOR_PY_PDE[name], scenario.domain, scenario.time.end
    grid = pde.CartesianGrid([[0, length] for length in domain.length], cells, periodic=domain.edges[0].wraps)
    start = _start(scenario, cells)
    state = pde.FieldCollection([pde.ScalarField(grid, start.get(field, 0.0)) for field in equations])
    kind, share, edges = pde.EulerSolver, 0.97, {}
    if name == "pursuit-2d":
        walls = {"P:d_dx": {"value": 0}, "P:d_dy": {"value": 0}}
        kind, share, edges = pde.RungeKuttaSolver, 1.33, {"bc": {"derivative": 0}, "bc_ops": walls}
    equation = pde.PDE(equations, consts={f"c_{key}": value for key, value in scenario.parameters.items()}, **edges)
    dt = end / np.ceil(end * 4 * diffusion / (share * grid.discretization[0] ** 2))
    stepper = kind(equation, backend="numba").make_stepper(state, dt)
    stepper(state.copy(), 0.0, 2 * dt)

    def run() -> np.ndarray:
        stepper(field := state.copy(), 0.0, end)
        return field[0].data

    return f"{cells[0]} x {cells[1]}, {kind.name}", run


def _fitness_taxis_by_py_pde(scenario: Scenario, cells: int) -> tuple[str, Callable[[], np.ndarray]]:
    """Its equations cannot hold a convolution, so this is a class of its own, under the stiff solver that it wraps."""
    import pde

    p, grid = scenario.parameters, pde.CartesianGrid([[0, scenario.domain.length[0]]], cells)
    width, wall = p["sigma"] / grid.discretization[0], {"derivative": 0}

    class FitnessTaxis(pde.PDEBase):
        def evolution_rate(self, state, t=0):
            u, v = state
            sensed = ndimage.gaussian_filter1d(u.data, width, truncate=5)
            loss = ndimage.gaussian_filter1d(p["a"] * v.data / (1 + sensed), width, truncate=5)
            fitness = p["r"] * (1 - u / p["K"]) - loss, -p["c"] * v + (p["a"] * sensed / (1 + sensed) - 1)
            changes = []
            for density, growth, name in zip(state, fitness, "uv", strict=True):
                taxis = density * growth.laplace(wall) + density.gradient(wall).dot(growth.gradient(wall))
                changes.append(density * growth + p[f"D{name}"] * density.laplace(wall) - p[f"gamma_{name}"] * taxis)
            return pde.FieldCollection(changes)

    state = pde.FieldCollection([pde.ScalarField(grid, values) for values in _start(scenario, (cells,)).values()])
    FitnessTaxis().evolution_rate(state)
    options = {"solver": "scipy", "method": "BDF", "backend": "numpy", "tracker": None}
    return f"{cells}, BDF", lambda: FitnessTaxis().solve(state, scenario.time.end, **options)[0].data


def fitness_taxis_by_scipy(scenario: Scenario, grid: tuple[int], tolerance: float) -> np.ndarray:
    """Central finite volumes and cosine transforms. LSODA is told that the stiff part is banded."""
    p, (cells,) = scenario.parameters, grid
    step = scenario.domain.length[0] / cells
    kernel = np.exp(-((np.pi * np.arange(cells) / scenario.domain.length[0] * p["sigma"]) ** 2) / 2)
    spread, pull = (
        np.array([[p[name]] for name in names]) / step**2 for names in (("Du", "Dv"), ("gamma_u", "gamma_v"))
    )
    flux, start = np.zeros((2, cells + 1)), np.array(list(_start(scenario, grid).values()))

    def slope(_: float, state: np.ndarray) -> np.ndarray:
        y = state.reshape(cells, 2).T
        sensed = fft.idct(kernel * fft.dct(y[0]))
        loss = fft.idct(kernel * fft.dct(y[1] / (1 + sensed)))
        fitness = np.array(
            [p["r"] * (1 - y[0] / p["K"]) - p["a"] * loss, p["a"] * sensed / (1 + sensed) - 1 - p["c"] * y[1]]
        )
        flux[:, 1:-1] = pull * np.diff(fitness) * (y[:, 1:] + y[:, :-1]) / 2 - spread * np.diff(y)
        return (y * fitness - np.diff(flux)).T.ravel()

    span, tolerances = (0, scenario.time.end), {"rtol": tolerance, "atol": tolerance}
    return integrate.solve_ivp(slope, span, start.T.ravel(), "LSODA", span[1:], lband=2, uband=2, **tolerances).y[
        ::2, -1
    ]
