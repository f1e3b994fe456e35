"""The time to the true solution of a smooth problem, with each contestant on its own best grid and step.

The error is the rms distance of the first species at the end from the true one, over the latter's sd. The true solution
is a fine run of `spectral_peers.by_numpy`. Whole calls are timed, without compiling unless it is named.
Each call of ecobridge gets a new scenario, so that it has kept nothing from the call before.
"""

import bisect
import functools
import math
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import peers
import spectral_peers
from harness import Measure, side_by_side, timed
from scipy import fft

from continuum import solve
from ecomodel import Scenario, load

ERRORS = (1e-3, 1e-6)
TOLERANCES = [float(f"{10 ** (-quarter / 4):.1e}") for quarter in range(6, 37)]
STEPS = [round(8 * 2 ** (quarter / 4)) for quarter in range(34)]
Grid = tuple[int, ...]


class Case(NamedTuple):
    scenario: Scenario
    model: Callable
    grids: Sequence[Grid]  # for the spectral peers to choose from
    finest: tuple[Grid, int]  # the grid and the steps of the true solution


def _scenario(name: str, end: float, **starts: object) -> Scenario:
    changes = {f"initial.{species}": formula for species, formula in starts.items()}
    return load(name, changes | {"time": {"end": end, "save_every": end}})


def _ripples(lengths: tuple[float, float], *waves: tuple[int, int]) -> str:
    """A formula for 1 plus some waves that fit a periodic box."""
    terms = (f"cos(2*pi*({a}*x/{lengths[0]} + {b}*y/{lengths[1]}) + {phase})" for phase, (a, b) in enumerate(waves))
    return f"(1 + 0.1*({' + '.join(terms)}))"


_SIZES = (12, 16, 20, 24, 32, 36, 40, 48, 54, 64, 72, 80, 96, 108, 128, 160)
TURING = Case(
    _scenario("turing-hopf", 60, u=_ripples((25.6, 25.6), (4, 0), (2, 3), (2, -4), (1, 1)), v=1),
    spectral_peers.turing_hopf,
    [(n, n) for n in _SIZES[4:13]],
    ((108, 108), 1400),
)
MUSSELS = Case(
    _scenario("mussels", 200, m="0.9*" + _ripples((286.6, 143.3), (4, 0), (3, 1), (1, 2)), a=0.45),
    spectral_peers.mussels,
    [(2 * n, n) for n in _SIZES[:8]],
    ((96, 48), 3000),
)
PURSUIT = Case(
    _scenario("pursuit-2d", 30), spectral_peers.pursuit_2d, [(n, n) for n in (8, *_SIZES[:4])], ((32, 32), 800)
)
TAXIS = Case(_scenario("fitness-taxis", 60), spectral_peers.fitness_taxis, [(n,) for n in _SIZES[7:]], ((256,), 600))


class Truth:
    """The true solution, as values at the centres of any grid's cells or as means over them."""

    def __init__(self, case: Case) -> None:
        values = spectral_peers.by_numpy(case.scenario, case.model, *case.finest)
        self._sd, self._copies = values.std(), 1 if case.scenario.domain.edges[0].wraps else 2
        self._waves = fft.fftn(
            np.pad(values, [(0, n * (self._copies - 1)) for n in values.shape], "symmetric"), norm="forward"
        )

    def error(self, found: np.ndarray, means: bool) -> float:
        true = self._waves
        for fine, cells in zip(self._waves.shape, found.shape, strict=True):
            numbers, ring = fft.fftfreq(fine, 1 / fine), cells * self._copies
            phases = np.outer(numbers, (np.arange(cells) + 0.5) / ring - 0.5 / fine)
            true = np.tensordot(true, np.exp(2j * np.pi * phases) * np.sinc(numbers * means / ring)[:, None], (0, 0))
        return float(np.nan_to_num(np.sqrt(np.mean((found - true.real) ** 2)) / self._sd, nan=math.inf))


def _quickest(
    measure: Callable[..., Measure], error: Callable[..., float], grids: Sequence[Grid], efforts: Sequence, aim: float
) -> tuple[str, Measure]:
    """Find the least effort that meets the aim on each of the first two grids that can, and keep the quicker."""
    found, lowest = [], 0
    for grid in grids:
        before = latest = math.inf
        for at in range(lowest, len(efforts), 3):
            now = error(grid, efforts[at])
            if now <= aim:
                at = bisect.bisect(range(at), False, max(at - 3, 0), key=lambda i: error(grid, efforts[i]) <= aim)
                label = f"{' x '.join(map(str, grid))}, {efforts[at]:g} ({error(grid, efforts[at]):.1e})"
                found.append((min(measure(grid, efforts[at])() for _ in range(2)), label, measure(grid, efforts[at])))
            if now <= aim or 0.8 * before < now < min(1.25 * before, 0.03):  # or the grid sets a floor
                lowest = max(at - 7, 0)
                break
            before, latest = latest, now
        if len(found) == 2:
            break
    assert found, "nothing met the error"
    return min(found, key=lambda entry: entry[0])[1:]


def _peer(run: Callable, truth: Truth, grids: Sequence[Grid], efforts: Sequence, means: bool = False) -> Callable:
    @functools.cache
    def error(grid: Grid, effort: float) -> float:
        with np.errstate(all="ignore"):
            return truth.error(run(grid, effort), means)

    return functools.partial(_quickest, lambda *choice: timed(lambda: run(*choice)), error, grids, efforts)


def _ecobridge(case: Case, truth: Truth) -> Callable:
    """It chooses its own waves, so its grid only sets where the result is given: the usual one, or a coarser one."""

    def posed(grid: Grid, tolerance: float) -> Scenario:
        return case.scenario.with_values({"domain.cells": grid, "solver.tolerance": tolerance})

    @functools.cache
    def error(grid: Grid, tolerance: float) -> float:
        return truth.error(solve(posed(grid, tolerance))[next(iter(case.scenario.species))].values[-1], means=True)

    def measure(grid: Grid, tolerance: float) -> Measure:
        return lambda: timed(functools.partial(solve, posed(grid, tolerance)))()

    cells = case.scenario.domain.cells
    return functools.partial(
        _quickest, measure, error, [tuple(n // by for n in cells) for by in (4, 3, 2, 1)], TOLERANCES
    )


def _with_compiling(measure: Measure) -> Measure:
    """JAX compiles each model and grid afresh in each process. The next call reuses what this one compiles."""

    def afresh() -> float:
        spectral_peers.compiled_by_jax.cache_clear()
        return measure()

    return afresh


def _race(name: str, case: Case, rounds: int, more: Callable[[Truth], dict] = lambda truth: {}) -> None:
    truth = Truth(case)
    entrants = {
        "ecobridge": _ecobridge(case, truth),
        "NumPy": _peer(functools.partial(spectral_peers.by_numpy, case.scenario, case.model), truth, case.grids, STEPS),
        "exponax": _peer(
            functools.partial(spectral_peers.by_exponax, case.scenario, case.model), truth, case.grids, STEPS
        ),
    }
    for aim in ERRORS:
        tuned = {who: tune(aim) for who, tune in (entrants | (more(truth) if aim == ERRORS[0] else {})).items()}
        tuned["exponax with compiling"] = tuned["exponax"][0], _with_compiling(tuned["exponax"][1])
        title = f"{name} to t = {case.scenario.time.end:g}, to an error of {aim:g}: grid, steps or tolerance (error)"
        side_by_side(title, "s", {f"{who}, {label}": measure for who, (label, measure) in tuned.items()}, 3 * rounds)


def turing_hopf(rounds: int) -> None:
    _race("turing-hopf", TURING, rounds)


def mussels(rounds: int) -> None:
    _race("mussels", MUSSELS, rounds)


def pursuit_2d(rounds: int) -> None:
    _race("pursuit-2d", PURSUIT, rounds)


def fitness_taxis(rounds: int) -> None:
    """LSODA, on finite volumes, joins for the larger error. The smaller would need some 20,000 cells."""

    def lsoda(truth: Truth) -> dict:
        run = functools.partial(peers.fitness_taxis_by_scipy, TAXIS.scenario)
        grids = [(n,) for n in (256, 320, 400, 512, 640, 800, 1024, 1280)]
        return {"LSODA": _peer(run, truth, grids, TOLERANCES, means=True)}

    _race("fitness-taxis", TAXIS, rounds, lsoda)


def py_pde(rounds: int) -> None:
    """py-pde is of second order in space and compiles for a minute on each grid, so it gets one run of each case.

    Where that run misses the error of 1e-3, its time is a lower bound. The error of 1e-6 would need 30 times the cells
    along each axis.
    """
    for name, case in (
        ("turing-hopf", TURING),
        ("mussels", MUSSELS),
        ("pursuit-2d", PURSUIT),
        ("fitness-taxis", TAXIS),
    ):
        truth, (label, run) = Truth(case), peers.py_pde(name, case.scenario)
        start, found = time.perf_counter(), run()
        seconds, error = time.perf_counter() - start, truth.error(found, means=False)
        own, measure = _ecobridge(case, truth)(ERRORS[0])
        contestants = {f"py-pde, {label} ({error:.1e})": lambda seconds=seconds: seconds, f"ecobridge, {own}": measure}
        side_by_side(f"{name}, to an error of {ERRORS[0]:g}", "s", contestants, 3 * rounds)
