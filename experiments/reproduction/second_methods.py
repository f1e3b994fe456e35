"""Plain solvers for single models, which share no code with the engines. They test a value that does not hold."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

import numba
import numpy as np

from experiments.reproduction.checks import Measured

_DAPHNIA = ("K", "mu", "f", "T", "half_saturation", "growth_rate", "largest", "mature", "intake", "fecundity")
_PURSUIT = ("r", "K", "a", "P0", "kappa", "dN", "dP", "dv")
_BIRTH_LENGTH = 0.6
_TRACE = 1e-100  # keeps densities from underflowing, which is slow


def to_fine_grid(value_on: Callable[[int], float], cells: int) -> Measured:
    """Extrapolate a first-order method from `cells` cells, and twice and four times as many, to infinitely many."""
    coarse, middle, fine = (value_on(cells * factor) for factor in (1, 2, 4))
    best = (8 * fine - 6 * middle + coarse) / 3
    return Measured(best, 0.0, "grid", abs(best - (2 * fine - middle)))


def upwind_daphnia(parameters: Mapping[str, float], cells: int, end: float, every: float) -> np.ndarray:
    """Solve the catalogue's Daphnia model by upwind differences on a fixed grid of lengths.

    Args:
        parameters: The model's parameters.
        cells: The number of cells, a multiple of 350, so that birth and maturity fall between two of them.
        end: The last time.
        every: The time between samples.

    Returns:
        Two rows, the algae and the birth rate, at the times 0, `every`, …
    """
    values = np.array([parameters[name] for name in _DAPHNIA], float)
    steps = math.ceil(every * parameters["growth_rate"] * 350) * cells // 350  # nobody crosses a whole cell in a step
    return _upwind(values, cells, round(end / every), steps, every / steps)


@numba.njit(fastmath=True)
def _upwind(values: np.ndarray, cells: int, samples: int, steps: int, dt: float) -> np.ndarray:
    capacity, death, forcing, period, half, growth, largest, mature, intake, fecundity = values
    width = largest / cells
    x, newborn, adult = (np.arange(cells) + 0.5) * width, round(_BIRTH_LENGTH / width), round(mature / width)
    density, algae = 25 * np.exp(-2 * (x - _BIRTH_LENGTH)) * (x > _BIRTH_LENGTH) * (x < 2), 0.25
    flux, found, surfaces = np.zeros(cells + 1), np.zeros((2, samples + 1)), x**2 * width
    for step in range(samples * steps + 1):
        fed, young, breeding = algae / (half + algae), 0.0, 0.0
        for cell in range(adult):
            young += density[cell] * surfaces[cell]
        for cell in range(adult, cells):
            breeding += density[cell] * surfaces[cell]
        births = fecundity * fed * breeding
        if step % steps == 0:
            found[0, step // steps], found[1, step // steps] = algae, births
        for cell in range(cells - 1):
            speed = growth * (largest * fed - (cell + 1) * width)
            flux[cell + 1] = max(speed, 0.0) * density[cell] + min(speed, 0.0) * density[cell + 1]
        for cell in range(cells):
            density[cell] += dt * ((flux[cell] - flux[cell + 1]) / width - death * density[cell]) + _TRACE
        density[newborn] += dt * births / width
        regrowth = 0.5 * (1 + forcing * math.sin(2 * math.pi * step * dt / period))
        algae += dt * (regrowth * algae * (1 - algae / capacity) - intake * fed * (young + breeding))
    return found


def central_pursuit(parameters: Mapping[str, float], cells: int, end: float, every: float) -> np.ndarray:
    """Solve the catalogue's pursuit model with the momentum closure, by central differences and the midpoint rule.

    Args:
        parameters: The model's parameters.
        cells: The number of cells on the line of length π.
        end: The last time.
        every: The time between samples.

    Returns:
        Q at the times 0, `every`, …
    """
    values = np.array([parameters[name] for name in _PURSUIT], float)
    steps = math.ceil(every * 2.5 * max(parameters["dN"], parameters["dP"]) * (cells / math.pi) ** 2)
    return _central(values, cells, round(end / every), steps, every / steps)


@numba.njit(fastmath=True)
def _central(values: np.ndarray, cells: int, samples: int, steps: int, dt: float) -> np.ndarray:
    """The rows of the state are the prey, the predators and their momentum, with a mirror cell at each end."""
    r, capacity, attack, mean, kappa, prey_spread, spread, viscosity = values
    width, state, found = math.pi / cells, np.zeros((3, cells + 2)), np.zeros(samples + 1)
    state[0] = capacity * max(1 - attack * mean / r, 0.2) * (1 + 0.2 * np.cos((np.arange(cells + 2) - 0.5) * width))
    state[1] = mean
    halfway, v, slope, curve = state.copy(), np.zeros(cells + 2), 0.5 / width, 1 / width**2
    for step in range(samples * steps + 1):
        if step % steps == 0:
            found[step // steps] = attack * (state[0, 1:-1] * state[1, 1:-1]).sum() / state[0, 1:-1].sum()
        for now, new, span in ((state, halfway, dt / 2), (halfway, state, dt)):
            n, p, j = now[0], now[1], now[2]
            for i in range(cells + 2):
                v[i] = j[i] / p[i]
            for left in range(cells):
                i, right = left + 1, left + 2
                prey = n[i] * (r - r * n[i] / capacity - attack * p[i])
                prey += prey_spread * (n[left] - 2 * n[i] + n[right]) * curve
                predators = spread * (p[left] - 2 * p[i] + p[right]) * curve - (j[right] - j[left]) * slope
                push = (kappa * p[i] * (n[right] - n[left]) - j[right] * v[right] + j[left] * v[left]) * slope
                shear = (p[right] + p[i]) * (v[right] - v[i]) - (p[i] + p[left]) * (v[i] - v[left])
                push += (spread * (j[left] - 2 * j[i] + j[right]) + viscosity * shear / 2) * curve
                new[0, i] = state[0, i] + span * prey
                new[1, i] = state[1, i] + span * predators
                new[2, i] = state[2, i] + span * push
            for row, sign in enumerate((1, 1, -1)):
                new[row, 0], new[row, -1] = sign * new[row, 1], sign * new[row, -2]
    return found


def spreading_speed(alpha: float, beta: float, amplitude: float, wavenumber: float, way: int) -> Measured:
    """Return the velocity of one edge of a disturbance of a plane wave of the complex Ginzburg–Landau equation.

    A disturbance that falls off as exp(−η·way·x) grows at most at some rate s(η), so its edge cannot outrun s(η)/η. The
    least of those bounds is found by a direct search, with no saddle points.
    """

    def search(count: int) -> float:
        decay, k = np.linspace(0, 0.6, count)[1:, None], np.linspace(-1.5, 1.5, 5 * count)
        nu, square = 1j * k - way * decay, amplitude**2
        own, mirrored = (
            (1 + sign * 1j * beta) * (nu**2 + sign * 2j * wavenumber * nu) - (1 + sign * 1j * alpha) * square
            for sign in (1, -1)
        )
        root = np.sqrt((own - mirrored) ** 2 / 4 + (1 + alpha**2) * square**2)
        return way * float((((own + mirrored) / 2 + root).real.max(axis=1) / decay[:, 0]).min())

    rough, fine = search(301), search(601)
    return Measured(fine, abs(fine - rough), "search")
