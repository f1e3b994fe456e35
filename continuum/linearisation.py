"""The equations linearised about a uniform state, derived from the model's own processes."""

from __future__ import annotations

import functools
from collections.abc import Mapping
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np
import sympy as sp

from ecomodel.expressions import evaluate, symbol
from ecomodel.processes import Event, Movement, Process, Rates, Registry
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import uniform_values

P = TypeVar("P", bound=Process)
E = TypeVar("E", bound=Event)
M = TypeVar("M", bound=Movement)


class Scales(NamedTuple):
    """The sizes of one process, from which linear theory works out which wavenumbers to search.

    Attributes:
        rates: How fast its own unknowns relax.
        spreads: How fast they diffuse.
        speeds: How fast the waves that it makes travel.
        ranges: The standard deviations of its kernels.
    """

    rates: tuple[float, ...] = ()
    spreads: tuple[float, ...] = ()
    speeds: tuple[float, ...] = ()
    ranges: tuple[float, ...] = ()


class LinearTerm(Generic[P]):
    """One process in the linearised equations. The flows of every event are there already, so each step is optional.

    Attributes:
        options: The options of its kind of process that it supports.
        unknowns: How many unknowns it adds to the densities. `first` is then the index of the first.
    """

    options: ClassVar[tuple[str, ...]] = ()
    unknowns = 0
    first = 0

    def __init__(self, process: P, linear: Linearisation) -> None:
        self.process, self.linear = process, linear

    def non_local_variables(self) -> tuple[sp.Symbol, ...]:
        """The symbols for convolutions that it brings into the rates."""
        return ()

    def prepare(self) -> None:
        """Work out its slopes, and add to the linearisation's coefficients of transport."""

    def extend_chain(self, chain: np.ndarray, wavenumbers: np.ndarray) -> None:
        """Fill in how its non-local variables respond to waves. See `Linearisation.chain`."""

    def add_to_rows(self, rows: np.ndarray, wavenumbers: np.ndarray) -> None:
        """Add any term that those coefficients do not cover to the array [wave, species, variable]."""

    def fill_unknowns(self, matrix: np.ndarray, vectors: np.ndarray, chain: np.ndarray) -> None:
        """Fill in the rows and columns of its own unknowns, in the array [wave, unknown, unknown]."""

    def scales(self) -> Scales:
        return Scales()


class LinearEvent(LinearTerm[E]):
    """The linear term of an event. Young that disperse count as born in place, and then moved by their kernel."""

    def prepare(self) -> None:
        linear = self.linear
        self._dispersing = [
            (linear.names.index(str(flow.adds)), flow.dispersal, linear.slopes(flow.per_volume))
            for flow in self.process.flows()
            if flow.dispersal
        ]
        for row, _, slopes in self._dispersing:
            linear.leaving[row] += slopes

    def add_to_rows(self, rows: np.ndarray, wavenumbers: np.ndarray) -> None:
        for row, kernel, slopes in self._dispersing:
            rows[:, row] += (kernel.transform(wavenumbers) - 1)[:, None] * slopes

    def scales(self) -> Scales:
        return Scales(ranges=tuple(kernel.sd for _, kernel, _ in self._dispersing))


class LinearMovement(LinearTerm[M]):
    """The linear term of a movement. `row` is the index of its species, and `density` is that species' symbol."""

    def __init__(self, process: M, linear: Linearisation) -> None:
        super().__init__(process, linear)
        self.row, self.density = linear.names.index(process.species), symbol(process.species)

    def own_motion(self, vectors: np.ndarray) -> np.ndarray:
        """The rate at which it changes a wave among individuals who do not react to that wave, for each wave vector."""
        return np.zeros(len(vectors))


LINEAR_TERMS: Registry[LinearTerm] = Registry("continuum.processes")


@functools.lru_cache(maxsize=4096)
def _derivatives(formula: sp.Expr, variables: tuple[sp.Symbol, ...]) -> tuple[sp.Expr, ...]:
    return tuple(formula.diff(variable) for variable in variables)


class Linearisation:
    """A small wave exp(λt + ik·x) on a uniform state has λ among the eigenvalues of `matrix(k)`.

    The unknowns are the densities, followed by any that a process adds, such as a pursuit velocity.

    Args:
        scenario: The model.
        state: The densities and, to freeze rates that vary, a place and a time.

    Attributes:
        terms: The handler of each process.
        variables: What the rates depend on: the densities, and then each convolution.
        reaction: The slopes of the events' net change, with a row for each species and a column for each variable.
        diffusion, taxis: Likewise, the coefficients of −k² and of k².
        drift: The coefficients of −ik, as [species, axis, variable].
        leaving: The slopes of the rate at which individuals leave a place by long moves.
        size: The number of unknowns.
    """

    def __init__(self, scenario: Scenario, state: Mapping[str, float]) -> None:
        self.scenario = scenario
        self.rates = rates = Rates(scenario)
        self.names = list(scenario.species)
        self.terms = LINEAR_TERMS.handlers(scenario.processes, "linear theory", self)
        self._values = uniform_values(rates, state)
        self.variables = (*map(symbol, self.names), *(v for term in self.terms for v in term.non_local_variables()))
        self.densities = np.array([self._values[name] for name in self.names], dtype=float)
        self.reaction = np.array([self.slopes(rates.change(name)) for name in self.names])
        self.diffusion, self.taxis, self.leaving = np.zeros((3, *self.reaction.shape))
        self.drift = np.zeros((len(self.names), scenario.domain.dimensions, len(self.variables)))
        self.size = len(self.names)
        for term in self.terms:
            term.first, self.size = self.size, self.size + term.unknowns
            term.prepare()

    def value(self, formula: sp.Expr) -> float:
        """A formula's value at the state."""
        return float(evaluate(formula, self._values))

    def slopes(self, formula: sp.Expr) -> np.ndarray:
        """A formula's derivative with respect to each variable."""
        return np.array([self.value(part) if part != 0 else 0.0 for part in _derivatives(formula, self.variables)])

    @property
    def flows(self) -> bool:
        """Whether any species is carried along, so that the direction of a wave matters."""
        return bool(self.drift.any())

    @functools.cached_property
    def _scales(self) -> Scales:
        every = [term.scales() for term in self.terms]
        return Scales(*(tuple(value for scales in every for value in scales[field]) for field in range(4)))

    @property
    def has_undamped_unknown(self) -> bool:
        """Whether an unknown other than a density keeps any uniform value, as a velocity does without friction."""
        return 0 in self._scales.rates

    def own_motion(self, name: str, vectors: np.ndarray) -> np.ndarray:
        """The rate at which a species' movements change a wave among individuals who do not react to that wave."""
        movements = (term for term in self.terms if isinstance(term, LinearMovement) and term.process.species == name)
        return sum((term.own_motion(vectors) for term in movements), np.zeros(len(vectors), complex))

    def chain(self, wavenumbers: np.ndarray) -> np.ndarray:
        """How each variable responds to a wave in each density: [wave, variable, species]."""
        count = len(self.names)
        chain = np.zeros((len(wavenumbers), len(self.variables), count))
        chain[:, :count] = np.eye(count)
        for term in self.terms:
            term.extend_chain(chain, wavenumbers)
        return chain

    def matrix(self, wave_vectors: np.ndarray, *, flow: bool = True) -> np.ndarray:
        """One matrix for each row of `wave_vectors`. A plain list of wavenumbers points along the first axis.

        With `flow` off, drift is left out and the matrices are real.
        """
        vectors = np.asarray(wave_vectors, dtype=float)
        if vectors.ndim == 1:
            vectors = np.outer(vectors, np.eye(self.scenario.domain.dimensions)[0])
        k, count = np.linalg.norm(vectors, axis=1), len(self.names)
        chain = self.chain(k)
        rows = self.reaction + k[:, None, None] ** 2 * (self.taxis - self.diffusion)
        for term in self.terms:
            term.add_to_rows(rows, k)
        if flow and self.flows:
            rows = rows - 1j * np.einsum("wa,sav->wsv", vectors, self.drift)
        matrix = np.zeros((len(k), self.size, self.size), rows.dtype)
        matrix[:, :count, :count] = rows @ chain
        for term in self.terms:
            term.fill_unknowns(matrix, vectors, chain)
        return matrix

    def eigenvalues(self, wave_vectors: np.ndarray) -> np.ndarray:
        """All λ for each wave, the fastest growing first."""
        values = np.linalg.eigvals(self.matrix(wave_vectors)).astype(complex)
        return np.take_along_axis(values, np.lexsort((-values.imag, -values.real)), axis=1)

    def is_finite(self) -> bool:
        """Whether every rate has a finite slope at the state."""
        return bool(np.isfinite(self.matrix(np.array([0.0, 1.0]))).all())

    @functools.cached_property
    def rate(self) -> float:
        """A rate typical of what happens at one place."""
        local = np.abs(np.stack([self.reaction, self.leaving]) @ self.chain(np.zeros(1))[0]).sum(axis=0)
        return max([float(np.abs(np.linalg.eigvals(local)).max()), *self._scales.rates]) or 1 / self.scenario.time.end

    @functools.cached_property
    def wavenumber_scales(self) -> tuple[float, float]:
        """The least and the greatest wavenumber at which one process takes over from another."""
        local = self.chain(np.zeros(1))[0]
        blocks = (self.diffusion @ local, self.taxis @ local, (self.diffusion - self.taxis) @ local)
        spreads = [*np.abs(np.linalg.eigvals(blocks)).flat, *self._scales.spreads]
        coupling = np.abs(np.stack([self.taxis @ local, self.reaction @ local]))
        spreads.append(float(np.trace(coupling[0] @ coupling[1])) / self.rate)
        spreads = [spread for spread in spreads if spread > max(1e-13 * max(spreads), 1e-100)]
        speeds = [*np.abs(np.linalg.eigvals(np.moveaxis(self.drift @ local, 1, 0))).flat, *self._scales.speeds]
        speeds = [speed for speed in speeds if speed > 1e-20]
        scales = [np.sqrt(self.rate / spread) for spread in spreads] + [self.rate / speed for speed in speeds]
        scales += [speed / spread for speed in speeds for spread in spreads]
        scales += [1 / sd for sd in self._scales.ranges if sd > 1e-100]
        longest = np.pi / max(self.scenario.domain.length)
        scales = np.clip(scales or [longest], 1e-12 * longest, 1e12 * longest).tolist()
        return float(min(scales)), float(max(scales))
