"""The equations linearised about a uniform state, derived from the scenario's own formulas."""

from __future__ import annotations

import functools
from collections.abc import Mapping

import numpy as np
import sympy as sp

from ecomodel.expressions import evaluate, symbol
from ecomodel.processes.rates import Rates
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import uniform_values


@functools.lru_cache(maxsize=4096)
def _derivatives(formula: sp.Expr, variables: tuple[sp.Symbol, ...]) -> tuple[sp.Expr, ...]:
    return tuple(formula.diff(variable) for variable in variables)


class Linearisation:
    """A small wave exp(λt + ik·x) on the state has λ among the eigenvalues of `matrix(k)`.

    The unknowns are the densities, then for each pursuing species i·v along k; the velocity across k moves nobody and
    only decays. Each attribute below has a row per species and a column per variable: the densities, then the sensed
    prey and the loss per head of each feeding entry with a kernel.
    """

    def __init__(self, scenario: Scenario, state: Mapping[str, float]) -> None:
        """`state` has the densities and, to freeze rates that vary, a place and a time."""
        self.scenario = scenario
        self.rates = rates = Rates(scenario)
        self.names = list(scenario.species)
        self._values = uniform_values(rates, state)
        self._ranged = [(meal, meal.feeding.kernel) for meal in rates.meals if meal.feeding.kernel]
        nonlocal_symbols = [variable for meal, _ in self._ranged for variable in (meal.sensed, meal.loss)]
        self._variables = (*map(symbol, self.names), *nonlocal_symbols)
        self.densities = np.array([self._values[name] for name in self.names], dtype=float)
        everyone = [(symbol(name), species) for name, species in scenario.species.items()]
        self.reaction = np.array([self.slopes(u * rates.growth(s.name) + s.supply) for u, s in everyone])
        self.diffusion = np.array([self.slopes(u * s.diffusion) for u, s in everyone])
        self.drift = np.array([[self.slopes(u * speed) for speed in s.drift] for u, s in everyone])
        self.jumps = np.array([self.slopes(u * s.jumps.rate if s.jumps else sp.S.Zero) for u, s in everyone])
        self.taxis = np.zeros_like(self.reaction)
        for row, (u, species) in enumerate(everyone):
            for taxis in species.taxis:
                self.taxis[row] += self.value(u * taxis.sensitivity) * self.slopes(
                    rates.cue(species.name, taxis.toward)
                )
        self._pressures = [self.slopes(meal.pressure) for meal, _ in self._ranged]
        self.pursuers = [(row, s, s.pursuit) for row, (_, s) in enumerate(everyone) if s.pursuit]
        self.acceleration = [
            self.value(pursuit.acceleration) * self.slopes(rates.cue(species.name, pursuit.toward))
            for _, species, pursuit in self.pursuers
        ]
        self.size = len(self.names) + len(self.pursuers)

    def value(self, formula: sp.Expr) -> float:
        return float(evaluate(formula, self._values))

    def slopes(self, formula: sp.Expr) -> np.ndarray:
        return np.array([self.value(part) if part != 0 else 0.0 for part in _derivatives(formula, self._variables)])

    @property
    def flows(self) -> bool:
        return bool(self.drift.any())

    def chain(self, wavenumbers: np.ndarray) -> np.ndarray:
        """How each variable responds to a wave in each density: [wave, variable, species]."""
        count = len(self.names)
        chain = np.zeros((len(wavenumbers), len(self._variables), count))
        chain[:, :count] = np.eye(count)
        for index, ((meal, kernel), pressure) in enumerate(zip(self._ranged, self._pressures, strict=True)):
            transform = kernel.transform(wavenumbers)
            chain[:, count + 2 * index, self.names.index(meal.feeding.prey)] = transform
            chain[:, count + 2 * index + 1] = transform[:, None] * (pressure @ chain)
        return chain

    def matrix(self, wave_vectors: np.ndarray, *, flow: bool = True) -> np.ndarray:
        """One matrix for each row of `wave_vectors`; a plain list of wavenumbers points along the first axis."""
        vectors = np.asarray(wave_vectors, dtype=float)
        if vectors.ndim == 1:
            vectors = np.outer(vectors, np.eye(self.scenario.domain.dimensions)[0])
        k, count, flow = np.linalg.norm(vectors, axis=1), len(self.names), flow and self.flows
        chain = self.chain(k)
        spreading = [s.jumps.kernel.transform(k) - 1 if s.jumps else 0 * k for s in self.scenario.species.values()]
        rows = self.reaction + k[:, None, None] ** 2 * (self.taxis - self.diffusion)
        rows = rows + np.transpose(spreading)[:, :, None] * self.jumps
        if flow:
            rows = rows - 1j * np.einsum("wa,sav->wsv", vectors, self.drift)
        matrix = np.zeros((len(k), self.size, self.size), rows.dtype)
        matrix[:, :count, :count] = rows @ chain
        for own, (row, species, pursuit) in enumerate(self.pursuers, count):
            matrix[:, row, own] = -self.densities[row] * k
            matrix[:, own, :count] = -k[:, None] * (self.acceleration[own - count] @ chain)
            matrix[:, own, own] = -self.value(pursuit.friction) - self.value(pursuit.viscosity) * k**2
            if pursuit.closure == "momentum":  # however the animals move, they take their velocity along
                matrix[:, own, own] -= (
                    self.value(species.diffusion) * k**2 + self.value(species.supply) / self.densities[row]
                )
                if species.jumps:
                    matrix[:, own, own] += self.value(species.jumps.rate) * spreading[row]
                if flow:
                    matrix[:, own, own] -= 1j * vectors @ [self.value(speed) for speed in species.drift]
        return matrix

    def eigenvalues(self, wave_vectors: np.ndarray) -> np.ndarray:
        """All λ for each wave, the fastest growing first."""
        values = np.linalg.eigvals(self.matrix(wave_vectors)).astype(complex)
        return np.take_along_axis(values, np.lexsort((-values.imag, -values.real)), axis=1)

    def is_finite(self) -> bool:
        return bool(np.isfinite(self.matrix(np.array([0.0, 1.0]))).all())

    @functools.cached_property
    def rate(self) -> float:
        """A rate typical of what happens at one place."""
        local = np.abs(np.stack([self.reaction, self.jumps]) @ self.chain(np.zeros(1))[0]).sum(axis=0)
        friction = [self.value(pursuit.friction) for _, _, pursuit in self.pursuers]
        return max([float(np.abs(np.linalg.eigvals(local)).max()), *friction]) or 1 / self.scenario.time.end

    @functools.cached_property
    def wavenumber_scales(self) -> tuple[float, float]:
        """The least and the greatest wavenumber at which one process takes over from another."""
        local = self.chain(np.zeros(1))[0]
        blocks = (self.diffusion @ local, self.taxis @ local, (self.diffusion - self.taxis) @ local)
        spreads = [*np.abs(np.linalg.eigvals(blocks)).flat, *(self.value(p.viscosity) for _, _, p in self.pursuers)]
        coupling = np.abs(np.stack([self.taxis @ local, self.reaction @ local]))
        spreads.append(float(np.trace(coupling[0] @ coupling[1])) / self.rate)
        spreads = [spread for spread in spreads if spread > max(1e-13 * max(spreads), 1e-100)]
        speeds = [*np.abs(np.linalg.eigvals(np.moveaxis(self.drift @ local, 1, 0))).flat]
        speeds += [np.sqrt(np.abs(row @ local) @ self.densities) for row in self.acceleration]
        speeds = [speed for speed in speeds if speed > 1e-20]
        kernels = [kernel for _, kernel in self._ranged]
        kernels += [species.jumps.kernel for species in self.scenario.species.values() if species.jumps]
        scales = [np.sqrt(self.rate / spread) for spread in spreads] + [self.rate / speed for speed in speeds]
        scales += [speed / spread for speed in speeds for spread in spreads] + [
            1 / k.sd for k in kernels if k.sd > 1e-100
        ]
        longest = np.pi / max(self.scenario.domain.length)
        scales = np.clip(scales or [longest], 1e-12 * longest, 1e12 * longest).tolist()
        return float(min(scales)), float(max(scales))
