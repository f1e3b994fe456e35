"""The sums over waves: the covariances of what individuals sense, and their pair correlations."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from bridge.correlations import waves as listing
from bridge.correlations.dynamics import WaveDynamics
from bridge.correlations.estimator import ball_volume, species_pairs
from bridge.correlations.sensing import Sensing
from bridge.correlations.waves import Resolution, Waves
from ecomodel.expressions import symbol
from ecomodel.habitat.kernels import Kernel

GRID, FELT, CARRIER = "on the grid", "as an individual reads it", "the individuals themselves"
_BATCH_VALUES = 1_000_000
_BLUR = 0.01  # As a share of the narrowest kernel's sd.


class Probe(NamedTuple):
    """A variable of the rates, and where it is taken: GRID, FELT or, for a density of individuals, CARRIER."""

    variable: sp.Symbol
    where: str


class Covariances:
    """The covariances of some probes in one place, at a scale of one individual per unit of density and volume.

    Args:
        sensing: The model.
        probes: What the covariances are of.
        lists: The waves to sum over.
    """

    def __init__(self, sensing: Sensing, probes: Iterable[Probe], lists: Sequence[Waves]) -> None:
        self._probes = list(dict.fromkeys(probes))
        self._own, self._all = np.zeros((2, len(self._probes), len(self._probes)))
        for dynamics, covariance in _solved(sensing, lists):
            weights = dynamics.waves.weights
            rows = np.zeros((*dynamics.waves.cloud.shape, len(self._probes), dynamics.size))
            for index, (variable, where) in enumerate(self._probes):
                if where == GRID:
                    rows[:, :1, index] = dynamics.on_grid(variable)
                else:
                    rows[:, :, index] = (
                        dynamics.felt(variable) if where == FELT else dynamics.individuals(variable.name)
                    )
            self._all += np.einsum("w,wmpu,wmqu->pq", weights, rows @ covariance.real[:, None], rows)
            self._own += np.einsum("w,wmpu,wmqu->pq", weights, rows * dynamics.counting, rows)

    def total(self, first: Probe, second: Probe) -> float:
        """Return the whole covariance."""
        return float(self._all[self._probes.index(first), self._probes.index(second)])

    def own(self, first: Probe, second: Probe) -> float:
        """Return the part of it that comes from one and the same individual being in both."""
        return float(self._own[self._probes.index(first), self._probes.index(second)])


def _solved(sensing: Sensing, lists: Sequence[Waves]) -> Iterator[tuple[WaveDynamics, np.ndarray]]:
    for waves in lists:
        step = max(_BATCH_VALUES // (waves.cloud.shape[1] * (sensing.linear.size + 3)) ** 2, 1)
        for start in range(0, len(waves.weights), step):
            dynamics = WaveDynamics(sensing, waves.part(slice(start, start + step)))
            yield dynamics, dynamics.covariance()


def _resolution(sensing: Sensing, fineness: float) -> Resolution:
    domain, kernels = sensing.scenario.domain, sensing.kernels
    lengths = [kernel.sd for kernel in kernels if kernel.sd] + [min(domain.length) / 4]
    lengths += [2 * min(domain.spacing)] * sensing.reads_grid
    directed = tuple(axis for axis in range(domain.dimensions) if sensing.linear.drift[:, axis].any())
    ripple = max((kernel.scale for kernel in kernels if kernel.shape == "tophat"), default=0.0)
    return Resolution(_BLUR * min(lengths), ripple, directed, fineness)


def waves_for_rates(sensing: Sensing, fineness: float) -> list[Waves]:
    """Return the waves that make up what individuals sense."""
    domain, resolution = sensing.scenario.domain, _resolution(sensing, fineness)
    if not sensing.reads_grid:
        return [listing.habitat_waves(domain, resolution, clouded=False)]
    seen = listing.grid_waves(domain, resolution)
    if not sensing.sums_pairs:
        return [seen]
    others = listing.habitat_waves(domain, resolution, False), listing.aliases_apart(domain, seen, resolution, False)
    return [seen, *(listing.beyond_the_grid(domain, waves) for waves in others)]


def habitat_covariance(sensing: Sensing) -> np.ndarray:
    """Return the covariance in time of the species' mean densities over the habitat, at a scale of 1."""
    probes = [Probe(symbol(name), GRID) for name in sensing.state]
    found = Covariances(sensing, probes, [listing.uniform_wave(sensing.scenario.domain)])
    return np.array([[found.total(first, second) for second in probes] for first in probes])


def excess_of_pairs(sensing: Sensing, edges: np.ndarray | None) -> np.ndarray:
    """Return g − 1 at a scale of 1, for each pair of species of individuals, as [pair, ring].

    Args:
        sensing: The model.
        edges: The radii that bound the rings over which it is averaged, or None for the mean over the whole habitat.
    """
    domain, names = sensing.scenario.domain, sensing.counted
    lists, pairs = [listing.uniform_wave(domain)], species_pairs(len(names))
    if edges is not None:
        resolution = _resolution(sensing, 0.5)._replace(blur=edges[1] / 24, ripple=edges[-1])
        lists = [listing.habitat_waves(domain, resolution, sensing.reads_grid)]
        if sensing.reads_grid:
            seen = listing.grid_waves(domain, resolution)
            lists += [seen, listing.aliases_apart(domain, seen, resolution, True)]
    excess = np.zeros((len(pairs), 1 if edges is None else len(edges) - 1))
    for dynamics, covariance in _solved(sensing, lists):
        k, others = np.linalg.norm(dynamics.waves.vectors, axis=2), covariance.real - np.diag(dynamics.counting)
        rings = _ring_means(k, edges, domain.dimensions)
        for row, (first, second) in enumerate(pairs):
            one, other = dynamics.individuals(names[first]), dynamics.individuals(names[second])
            excess[row] += np.einsum("w,wm,wmr->r", dynamics.waves.weights, ((one @ others) * other).sum(axis=2), rings)
    return excess / np.array([[sensing.state[names[first]] * sensing.state[names[second]]] for first, second in pairs])


def _ring_means(k: np.ndarray, edges: np.ndarray | None, dimensions: int) -> np.ndarray:
    """Return the mean of a wave over each ring round its crest."""
    if edges is None:
        return np.ones((*k.shape, 1))
    volumes, unit_ball = ball_volume(edges, dimensions), Kernel("tophat", 1 / math.sqrt(dimensions + 2), dimensions)
    return np.diff(volumes * unit_ball.transform(k[..., None] * edges)) / np.diff(volumes)
