"""A model's events and movements on a grid, as sparse matrices.

The grid is one of finite volumes. Fluxes are exponentially fitted (Scharfetter and Gummel), which is of second order,
and keeps every rate of exchange between cells positive however fast the flow.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse, special

from continuum.persistence.eigenvalue import NotCovered
from ecomodel.expressions import evaluate
from ecomodel.processes import Rates
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import keys_that_vary, uniform_values

RARE = 1e-30  # a density that crowds nobody, and yet is far above that which stands for an absent species
TRACE = 1e-20  # a rate below this comes only from those two densities not being 0
_SAMPLES_PER_CELL = (1, 256, 8, 3)  # along each axis, by the number of axes along which the rates vary
Densities = Mapping[str, Any]


class Grid:
    """The habitat in `cells` cells along each axis. An axis with one cell is left out: nothing moves along it.

    Rates are averaged over many places in each cell, so a feature narrower than a cell still counts. A species that
    is not among the densities given to a method is absent.
    """

    def __init__(self, scenario: Scenario, cells: Sequence[int]) -> None:
        self.scenario, self.domain, self.rates = scenario, scenario.domain, Rates(scenario)
        self.cells, self.size = tuple(cells), math.prod(cells)
        self.axes = [axis for axis, count in enumerate(cells) if count > 1]
        self.spacing = [length / count for length, count in zip(self.domain.length, cells, strict=True)]
        uneven = [axis for axis in self.axes if keys_that_vary(scenario, self.domain.axes[axis])]
        self._samples = [1] * len(cells)
        for axis in uneven:
            self._samples[axis] = max(_SAMPLES_PER_CELL[len(uneven)], -(-2 * self.domain.cells[axis] // cells[axis]))

    def _values(self, densities: Densities, samples: Sequence[int]) -> dict[str, Any]:
        """Return the value of every name, in arrays with the axes (cell, sample within it) for each axis in space."""
        state: dict[str, Any] = dict.fromkeys(self.scenario.species, 0.0)
        for name, density in densities.items():
            state[name] = np.reshape(density, [n for c in self.cells for n in (c, 1)]) if np.ndim(density) else density
        for axis, (name, count) in enumerate(zip(self.domain.axes, samples, strict=True)):
            shape = [1, 1] * axis + [self.cells[axis], count] + [1, 1] * (len(samples) - axis - 1)
            places = (np.arange(self.cells[axis] * count) + 0.5) * self.spacing[axis] / count
            state[name] = self.domain.origin[axis] + places.reshape(shape)
        return uniform_values(self.rates, state)

    def _cell_means(self, values: Any) -> np.ndarray:
        means = np.mean(values, axis=tuple(range(1, np.ndim(values), 2)))
        if not np.isfinite(means).all():
            raise NotCovered("a rate is not finite where a species is rare or absent")
        return np.broadcast_to(means, self.cells)

    def mean(self, formula: sp.Expr, densities: Densities) -> np.ndarray:
        """Return a formula's mean over each cell."""
        return self._cell_means(evaluate(formula, self._values(densities, self._samples)))

    def change(self, names: Sequence[str], densities: Densities) -> np.ndarray:
        """Return the rate at which events change each of these species, as an array [species, cell]."""
        values = self._values(densities, self._samples)
        return np.array([self._cell_means(evaluate(self.rates.change(name), values)).ravel() for name in names])

    def rates_when_rare(self, names: Sequence[str], residents: Densities) -> np.ndarray:
        """Return what one rare individual of each class adds to each class, as an array [to, from, cell]."""
        rates = np.stack([self.change(names, {**residents, name: RARE}) / RARE for name in names], axis=1)
        return np.where(np.abs(rates) > TRACE, rates, 0.0)

    def diffusion(self, name: str, densities: Densities) -> np.ndarray:
        """Return a species' diffusion coefficient in each cell. It is the harmonic mean, since D·density is smooth."""
        values = evaluate(self.scenario.species[name].diffusion, self._values(densities, self._samples))
        harmonic = 1 / self._cell_means(1 / np.maximum(values, RARE**2))
        return np.where(harmonic > RARE, harmonic, 0.0)

    def velocity(self, name: str, densities: Densities, axis: int) -> np.ndarray:
        """Return a species' velocity from drift and taxis at the faces of an axis, ends included, with it first."""
        species, wraps = self.scenario.species[name], self.domain.edges[axis].wraps

        def padded(formula: sp.Expr) -> np.ndarray:
            values = np.moveaxis(self.mean(formula, densities), axis, 0)
            widths = [(1, 1)] + [(0, 0)] * (values.ndim - 1)
            return np.pad(values, widths, "wrap") if wraps else np.pad(values, widths, "reflect", reflect_type="odd")

        def at_faces(formula: sp.Expr) -> np.ndarray:
            values = padded(formula)
            return (values[1:] + values[:-1]) / 2

        velocity = at_faces(species.drift[axis])
        for taxis in species.taxis:
            slope = np.diff(padded(self.rates.cue(name, taxis.toward)), axis=0) / self.spacing[axis]
            velocity = velocity + at_faces(taxis.sensitivity) * slope
        return velocity

    def movement(self, name: str, densities: Densities) -> sparse.csr_array:
        """Return the matrix by which diffusion, drift and taxis change a species' density in each cell."""
        coefficient, matrix = self.diffusion(name, densities), sparse.csr_array((self.size, self.size))
        for axis in self.axes:
            edge, step = self.domain.edges[axis], self.spacing[axis]
            own, cell = (np.moveaxis(a, axis, 0) for a in (coefficient, np.arange(self.size).reshape(self.cells)))
            velocity = self.velocity(name, densities, axis)
            for way, end, outward in ((1, -1, velocity[1:]), (-1, 0, -velocity[:-1])):
                leaving = _crossing_speed(own, (own + np.roll(own, -way, 0)) / 2, outward, step) / step
                arriving = leaving.copy()
                if not edge.wraps:
                    arriving[end] = 0
                    leaving[end] = edge.absorbs * _crossing_speed(own[end], own[end], outward[end], step / 2) / step
                for rates, target in ((arriving, np.roll(cell, -way, 0)), (-leaving, cell)):
                    matrix += sparse.csr_array((rates.ravel(), (target.ravel(), cell.ravel())), matrix.shape)
        return matrix

    def matrix(self, names: Sequence[str], densities: Densities, local: np.ndarray) -> sparse.csr_array:
        """Join these species' movements with `local` rates [to, from, cell], in one matrix over (species, cell)."""
        events = sparse.block_array([[sparse.diags_array(rates) for rates in row] for row in local])
        return sparse.csr_array(events + sparse.block_diag([self.movement(name, densities) for name in names]))

    def refine(self, coarse: np.ndarray) -> np.ndarray:
        """Interpolate values [species, cell] from the grid that has half as many cells along each axis in use."""
        values = coarse.reshape(-1, *(max(count // 2, 1) for count in self.cells))
        for axis in self.axes:
            line = np.moveaxis(values, axis + 1, 0)
            wide, fine = np.concatenate([line[:1], line, line[-1:]]), np.repeat(line, 2, axis=0)
            fine[::2], fine[1::2] = 0.75 * line + 0.25 * wide[:-2], 0.75 * line + 0.25 * wide[2:]
            values = np.moveaxis(fine, 0, axis + 1)
        return values.reshape(len(coarse), -1)


def _crossing_speed(own: np.ndarray, at_face: np.ndarray, outward: np.ndarray, distance: float) -> np.ndarray:
    """Return the flux out of a cell per unit of its density, toward an empty place at this `distance`.

    `own` and `at_face` are the diffusion coefficients in the cell and at the face, and `outward` is the velocity there.
    """
    mixing = np.where(at_face > 0, at_face, 1.0)
    fitted = own / distance / special.exprel(np.minimum(-outward * distance / mixing, 600))
    return np.where(at_face > 0, fitted, np.maximum(outward, 0))
