"""Other ways to solve the same PDEs. Each gives runs for `harness.fastest`, with nothing left to compile."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np
import pde
from harness import Run
from scipy import fft, integrate

from ecomodel import Scenario
from ecomodel.initial import initial_densities


def py_pde(
    scenario: Scenario, equations: Mapping[str, str], limit: float, **options: object
) -> Callable[..., Iterator]:
    """Gives a function from a solver's name to its runs. `limit` is the longest stable step of Euler's method."""
    domain, start = scenario.domain, initial_densities(scenario)
    bounds = [[0, length] for length in domain.length]
    grid = pde.CartesianGrid(bounds, domain.cells, periodic=domain.boundary[0] == "periodic")
    state = pde.FieldCollection([pde.ScalarField(grid, start.get(name, 0.0)) for name in equations])
    constants = {f"c_{name}": value for name, value in scenario.parameters.items()}
    equation = pde.PDE(dict(equations), consts=constants, **options)
    solvers = {
        "Euler": (pde.EulerSolver, 0.97),
        "Adams-Bashforth": (pde.AdamsBashforthSolver, 0.48),
        "Runge-Kutta": (pde.RungeKuttaSolver, 1.33),
    }

    def runs(name: str) -> Iterator[tuple[str, Run]]:
        kind, share = solvers[name]
        for shorter in (1, 2, 4, 8):
            dt = scenario.time.end / np.ceil(scenario.time.end / (share * limit / shorter))
            stepper = kind(equation, backend="numba").make_stepper(state, dt)
            stepper(state.copy(), 0.0, 2 * dt)

            def run(stepper: Callable = stepper) -> np.ndarray:
                stepper(field := state.copy(), 0.0, scenario.time.end)
                return field[0].data

            yield f"dt = {dt:.3g}", run

    return runs


def mussels_by_fft(scenario: Scenario, order: int, steps: int) -> Run:
    """Cox and Matthews' exponential Runge-Kutta method of order 2 or 4, spectral in space. Its set-up is not timed."""
    p, domain, h = scenario.parameters, scenario.domain, scenario.time.end / steps
    kx, ky = (
        2 * np.pi * f(n, d) for f, n, d in zip((fft.fftfreq, fft.rfftfreq), domain.cells, domain.spacing, strict=True)
    )
    square = kx[:, None] ** 2 + ky**2
    z = h * np.array([-square + 0j, -p["alpha"] - p["nu"] * square + 1j * p["beta"] * kx[:, None]])
    circle = z[..., None] + np.exp(2j * np.pi * (np.arange(16) + 0.5) / 16)  # means over it do not cancel near 0
    e = np.exp(circle)
    whole, half, middle = np.exp(z), np.exp(z / 2), h * ((np.exp(circle / 2) - 1) / circle).mean(-1)
    phi1, phi2, phi3 = (
        h * part.mean(-1)
        for part in ((e - 1) / circle, (e - 1 - circle) / circle**2, (e - 1 - circle - circle**2 / 2) / circle**3)
    )
    first, inner, last = phi1 - 3 * phi2 + 4 * phi3, 2 * phi2 - 4 * phi3, 4 * phi3 - phi2
    start = np.array(list(initial_densities(scenario).values()))

    def rest(state: np.ndarray) -> np.ndarray:
        m, a = np.fft.irfft2(state)
        eaten = a * m
        return np.fft.rfft2([p["delta"] * eaten - p["mu"] * m / (1 + m), p["alpha"] - eaten])

    def run() -> np.ndarray:
        y = np.fft.rfft2(start)
        for _ in range(steps):
            n = rest(y)
            if order == 2:
                a = whole * y + phi1 * n
                y = a + phi2 * (rest(a) - n)
                continue
            decayed = half * y
            na = rest(a := decayed + middle * n)
            nb = rest(decayed + middle * na)
            y = whole * y + first * n + inner * (na + nb) + last * rest(half * a + middle * (2 * nb - n))
        return np.fft.irfft2(y[0])

    return run


def fitness_taxis_by_scipy(scenario: Scenario, tolerance: float) -> Run:
    """Central finite volumes and cosine transforms. LSODA is told that the stiff part is banded."""
    p, cells, step = scenario.parameters, scenario.domain.size, scenario.domain.spacing[0]
    kernel = np.exp(-((np.pi * np.arange(cells) / scenario.domain.length[0] * p["sigma"]) ** 2) / 2)
    spread, pull = (
        np.array([[p[name]] for name in names]) / step**2 for names in (("Du", "Dv"), ("gamma_u", "gamma_v"))
    )
    flux, start = np.zeros((2, cells + 1)), np.array(list(initial_densities(scenario).values()))

    def slope(_: float, state: np.ndarray) -> np.ndarray:
        y = state.reshape(cells, 2).T
        sensed = fft.idct(kernel * fft.dct(y[0]))
        loss = fft.idct(kernel * fft.dct(y[1] / (1 + sensed)))
        fitness = np.array(
            [p["r"] * (1 - y[0] / p["K"]) - p["a"] * loss, p["a"] * sensed / (1 + sensed) - 1 - p["c"] * y[1]]
        )
        flux[:, 1:-1] = pull * np.diff(fitness) * (y[:, 1:] + y[:, :-1]) / 2 - spread * np.diff(y)
        return (y * fitness - np.diff(flux)).T.ravel()

    def run() -> np.ndarray:
        span = (0, scenario.time.end)
        found = integrate.solve_ivp(
            slope, span, start.T.ravel(), "LSODA", span[1:], rtol=tolerance, atol=tolerance, lband=2, uband=2
        )
        return found.y[::2, -1]

    return run
