"""A scenario's equations for a profile u(kx − ωt), and for small disturbances of it."""

from __future__ import annotations

import functools
from collections.abc import Iterator

import numpy as np
import sympy as sp

from continuum.waves.mesh import Mesh
from ecomodel.errors import ScenarioError
from ecomodel.expressions import evaluate, symbol
from ecomodel.processes import LOCAL_EVENTS, PAUSES, Rates, require_handled
from ecomodel.scenario import Scenario
from ecomodel.uniform.conservation import conserved_totals
from ecomodel.uniform.states import require_extent, require_uniform

_convolution = functools.lru_cache(maxsize=6)(Mesh.convolution)


def require_covered(scenario: Scenario) -> None:
    """Refuse a scenario whose wavetrains these equations do not describe."""
    require_extent(scenario, "a wavetrain")
    require_uniform(scenario, "a wavetrain")
    require_handled(scenario.processes, "a wavetrain", (*LOCAL_EVENTS, *PAUSES, "diffusion", "drift", "jumps"))
    for name, species in scenario.species.items():
        if any(speed != 0 for speed in species.drift[1:]):
            raise ScenarioError(f"species.{name}.drift: a wavetrain does not cover drift across the wave, only along x")
    if len(conserved_totals(scenario)):
        raise ScenarioError("wavetrains do not cover a model that conserves a species or a total")


@functools.lru_cache(maxsize=1024)
def _slope(formula: sp.Expr, name: str) -> sp.Expr:
    return formula.diff(symbol(name))


class Equations:
    """Each species changes by a sum of linear operators, each acting on a local formula of the densities."""

    def __init__(self, scenario: Scenario, mesh: Mesh, k: float) -> None:
        self.scenario, self.mesh, self.k = scenario, mesh, k
        self._rates = Rates(scenario)

    def _terms(self, shift: float = 0.0, across: float = 0.0) -> Iterator[tuple[int, np.ndarray | None, sp.Expr]]:
        """The species' row, the operator (None for the identity), and the formula."""
        mesh, k, one = self.mesh, self.k, np.eye(self.mesh.size)
        first, second = k * mesh.derivative, k**2 * mesh.second_derivative - across**2 * one
        if shift:
            first, second = first + 1j * k * shift * one, second + 2j * k * shift * first - (k * shift) ** 2 * one
        for row, (name, species) in enumerate(self.scenario.species.items()):
            u = symbol(name)
            yield row, None, self._rates.change(name)
            yield row, second, u * species.diffusion
            yield row, -first, u * species.drift[0]
            if species.jumps:
                yield row, _convolution(mesh, species.jumps.kernel, k, shift, across) - one, u * species.jumps.rate

    def _value(self, formula: sp.Expr, profile: np.ndarray) -> np.ndarray:
        values = {**self.scenario.parameters, **dict(zip(self.scenario.species, profile, strict=True))}
        return np.broadcast_to(evaluate(formula, values), self.mesh.size)

    def residual(self, profile: np.ndarray, frequency: float) -> np.ndarray:
        """The rate of change in the frame of the wave: [species, point]."""
        change = frequency * profile @ self.mesh.derivative.T
        for row, operator, formula in self._terms():
            change[row] += (
                self._value(formula, profile) if operator is None else operator @ self._value(formula, profile)
            )
        return change

    def linearised(self, profile: np.ndarray, frequency: float, shift: float = 0.0, across: float = 0.0) -> np.ndarray:
        """For a disturbance that turns by 2π·shift in each period, and has the wavenumber `across` along the crests."""
        count, size = profile.shape
        matrix = np.zeros((count, size, count, size), complex if shift else float)
        moving = frequency * (self.mesh.derivative + (1j * shift * np.eye(size) if shift else 0))
        for row in range(count):
            matrix[row, :, row] = moving
        for row, operator, formula in self._terms(shift, across):
            for column, name in enumerate(self.scenario.species):
                if (slope := _slope(formula, name)) != 0:
                    values = self._value(slope, profile)
                    matrix[row, :, column] += np.diag(values) if operator is None else operator * values
        return matrix.reshape(count * size, count * size)
