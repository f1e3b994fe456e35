"""How small waves would grow where the habitat and the densities are held at their values in one place.

That tells the spectral method which waves it may not leave out, however faint they are, and which rates it had better
integrate exactly. The program itself is asked, by finite differences, so every process is covered.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from continuum.spectral.equations import Equations
from continuum.spectral.machine import Machine
from continuum.spectral.modes import Odd

_NUDGE = 1e-5
_DOMINANT = 2.5
_WAVES, _EVEN_PLACES = 14, 3


class _FrozenPlaces:
    """A `Basis` of separate rings of four points. Each holds a mean, and one wave with a wave vector of its own."""

    def __init__(self, vectors: np.ndarray) -> None:
        self.counts: tuple[int, ...] = (len(vectors), 4)
        self.shape: tuple[int, ...] = (len(vectors), 3)
        self.periodic, self.closed = [1], list[int]()
        self._vectors = vectors[:, :, None] * [0.0, 1.0, 0.0]
        self.squares = (self._vectors**2).sum(axis=1)

    def held(self, odd: Odd) -> np.ndarray:
        return np.array([1.0, 1.0, 0.0])

    def derivative(self, axis: int, odd: Odd) -> np.ndarray:
        return 1j * self._vectors[:, axis]


class Damping(NamedTuple):
    """What damps each unknown beyond the linear part of its equation: a `rate`, and a `diffusion`."""

    rate: np.ndarray
    diffusion: np.ndarray


class Response:
    """The equations linearised at a few places: where each density and map is least and greatest, and some others.

    Args:
        equations: The program.
        rows: What `share_arrays` gives for it.
        axes: The axes along which the solution varies.
    """

    def __init__(self, equations: Equations, rows: Mapping[int, int], axes: list[int]) -> None:
        scenario, domain = equations.scenario, equations.scenario.domain
        self._equations, self._unknowns = equations, len(equations.program.unknowns)
        self._sources = [*equations.positive[: len(scenario.species)], *equations.maps]
        shortest = max(np.pi / domain.spacing[axis] for axis in axes)
        longest = min(domain.least_wavenumber(axis) for axis in axes)
        self._wavenumbers = (3 * longest) * (shortest / (3 * longest)) ** np.linspace(0, 1, _WAVES)
        drifts = any(speed != 0 for species in scenario.species.values() for speed in species.drift)
        directions = np.eye(domain.dimensions)[axes if drifts else axes[:1]]
        vectors = directions[:, None] * np.r_[0.0, self._wavenumbers][:, None]
        # The rings are laid out as [place, direction, wave, nudged unknown].
        self._layout = (2 * len(self._sources) + _EVEN_PLACES, *vectors.shape[:2], self._unknowns)
        every = np.broadcast_to(vectors[:, :, None], (*self._layout, domain.dimensions))
        self._machine = Machine(equations, rows, _FrozenPlaces(every.reshape(-1, domain.dimensions)))
        self._linear = self._machine.linear[:, :: self._unknowns, 1].T.reshape(self._layout)
        self._matrices = np.zeros((*self._layout, self._unknowns), complex)

    def linearise(self, solving: Machine, t: float) -> None:
        """Linearise at time t, about the values that another machine has just worked out."""
        machine, species = self._machine, len(self._equations.scenario.species)
        fields = solving.arrays.values[solving.rows_of(self._sources)]
        even = (np.arange(1, _EVEN_PLACES + 1) * 0.381966 % 1 * fields.shape[1]).astype(int)
        held = fields[:, np.concatenate([fields.argmin(axis=1), fields.argmax(axis=1), even])]
        for source, values in zip(self._equations.maps, held[species:], strict=True):
            machine.values(source).reshape(len(values), -1)[...] = values[:, None]
        sizes = np.ones((self._unknowns, held.shape[1]))
        sizes[:species] = held[:species]
        rings = machine.unknowns.reshape(self._unknowns, *self._layout, 3)
        rings[:species, ..., 0] = held[:species, :, None, None, None]
        for row, size in enumerate(sizes):
            rings[row, ..., row, 1] = _NUDGE * size[:, None, None]
        machine.run(t)
        changes = machine.changes[..., 1].reshape(self._unknowns, *self._layout)
        self._matrices = np.nan_to_num(np.moveaxis(changes, 0, -2) / (_NUDGE * sizes.T[:, None, None, None]))

    def damping(self) -> Damping:
        """Return the usual rate at which each unknown damps itself, and a diffusion that keeps any step stable."""
        own = -np.diagonal(self._matrices[:, 0], axis1=-2, axis2=-1).real
        gain = own[:, -1] - own[:, 0]
        diffusion = np.where(np.abs(gain) > 1e-6 * self.fastest_rate(), gain, 0.0) / self._wavenumbers[-1] ** 2
        # What is left to the explicit stages is stable at any step, if it is less than what is integrated exactly.
        stable = np.maximum(diffusion.mean(axis=0), 0.75 * diffusion.max(axis=0))
        # Splitting off a rate that is no faster than those which couple the unknowns would add to the error.
        rate, coupling = own[:, 0].mean(axis=0), self._local_rates() * (1 - np.eye(self._unknowns))
        return Damping(np.where(rate > _DOMINANT * coupling.max(axis=2).mean(axis=0), rate, 0.0), np.maximum(stable, 0))

    def _local_rates(self) -> np.ndarray:
        """Return the rate at which each two unknowns act on each other in a uniform state, as [place, one, other]."""
        local = self._matrices[:, 0, 0]
        return np.sqrt(np.abs(local * np.swapaxes(local, -1, -2)))

    def fastest_rate(self) -> float:
        """Return the greatest rate at which an unknown acts on itself, or two act on each other, in a uniform state."""
        return float(self._local_rates().max())

    def shortest_growing(self, beyond: float, rate: float) -> float:
        """Return a wavenumber past which no wave grows faster than `rate`, or 0 if none does past `beyond`."""
        first = max(int(np.searchsorted(self._wavenumbers, beyond)) - 2, 0)
        matrices = (self._matrices + self._linear[..., None] * np.eye(self._unknowns))[:, :, 1 + first :]
        growth = _leading_growth(matrices)
        # A narrow band may lie between two wavenumbers. A parabola through the three round a peak bounds its height.
        before, here, after = growth[..., :-2], growth[..., 1:-1], growth[..., 2:]
        growth[..., 1:-1] += np.where(here >= np.maximum(before, after), (2 * here - before - after) / 8, 0.0)
        growing = np.flatnonzero((growth > rate).any(axis=(0, 1)))
        return float(self._wavenumbers[min(first + growing[-1] + 1, _WAVES - 1)]) if len(growing) else 0.0


def _leading_growth(matrices: np.ndarray) -> np.ndarray:
    """Return the greatest real part among the eigenvalues of each matrix."""
    if matrices.shape[-1] != 2:
        return np.linalg.eigvals(matrices).real.max(axis=-1)
    a, b, c, d = (matrices[..., row, column] for row in (0, 1) for column in (0, 1))
    return ((a + d) / 2 + np.sqrt(((a - d) / 2) ** 2 + b * c)).real
