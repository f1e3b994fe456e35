"""The traced moves of `abm.kernels.tracing`, for Python to make one at a time."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from abm.kernels.cloud import space_of
from abm.kernels.ground import CLEARANCE, NOTHING
from abm.kernels.rows import DRIFT, MOVE, NONE, PATH_ROWS, PLACE, TURN
from abm.kernels.tracing.chunks import LEAD, SLOPE
from abm.kernels.tracing.segments import carry, carry_each
from abm.kernels.tracing.walks import OUT_OF_REACH, wander
from abm.populations.dispersal import landings
from abm.senses import SensedValues
from continuum.stencils.padding import padded_grid
from ecomodel.expressions import names_in
from ecomodel.habitat.borders import cut_blocks, over_neighbours
from ecomodel.scenario import Scenario

Vector = Sequence[float]
Outcome = tuple[list[float], Vector, bool]  # where it ends, −1 along each axis on which it turned, and whether it left


def _even_cells(scenario: Scenario, name: str, by_cells: bool) -> np.ndarray:
    """Flag the cells from which a species can meet no shore, and no step in its walk, short of passing a whole cell."""
    species, grid, fields = scenario.species[name], scenario.on_grid, []
    formulas = [species.diffusion, 1 / species.diffusion] if by_cells else []
    if by_cells and species.preference is not None:
        formulas = [species.preference, 1 / (species.diffusion * species.preference)]
    for formula in formulas:
        place, rest = grid.factors(formula)
        if not names_in(rest) <= {"t", *scenario.parameters}:  # Its steps come and go.
            return np.zeros(scenario.domain.cells, bool)
        fields.append(grid.means(place).values)
    return ~over_neighbours(cut_blocks(scenario.domain, fields), np.logical_or)


class Tracer:
    """Follows the moves of one species through the habitat.

    Attributes:
        space: The habitat, with all that the compiled code needs in order to trace this species.
        by_cells: Whether its walk takes each cell's own diffusion and preference.
    """

    def __init__(self, scenario: Scenario, name: str, sensed: SensedValues, rng: np.random.Generator) -> None:
        self._domain, self._sensed, self._rng, self._grid = scenario.domain, sensed, rng, padded_grid(scenario.domain)
        self.by_cells = sensed.rows.by_cells
        self.space = space_of(self._grid, scenario.borders, _even_cells(scenario, name, self.by_cells))
        self._clearance = self._grid.interior(self.space.ground[CLEARANCE])
        self._path, self._straight = (
            np.zeros((PATH_ROWS, scenario.domain.dimensions)),
            [1.0] * scenario.domain.dimensions,
        )

    def shift(self, positions: np.ndarray, moves: np.ndarray, own: np.ndarray | None) -> None:
        """Carry positions[individual, axis] in place, as far as the habitat goes, and turn the velocities `own`."""
        places = np.array(positions, order="C")
        turns = carry_each(self.space, places, np.ascontiguousarray(moves))
        positions[...] = places
        if own is not None:
            own *= turns

    def _is_clear(self, cell: tuple[int, ...], reach: Vector) -> bool:
        room = self._clearance[cell]
        return all(1.001 * abs(length) <= room * step for length, step in zip(reach, self._domain.spacing, strict=True))

    def carry(self, position: Vector, move: Vector, diffusion: float) -> Outcome:
        """Carry one individual along a segment. The less its `diffusion`, the surer it is to be lost to a leak."""
        if self._is_clear(self._domain.cell_of(position), move):
            return [x + step for x, step in zip(position, move, strict=True)], self._straight, False
        self._path[PLACE], self._path[MOVE] = position, move
        exit_kind, _, pressed = carry(self.space, self._path)
        leaks = pressed > 0 and 2 * pressed > diffusion * self._rng.exponential()
        return self._path[PLACE].tolist(), self._path[TURN].tolist(), exit_kind != NOTHING or leaks

    def walk(self, position: Vector, normals: Vector, drift: Vector, spread: float, diffusion: float) -> Outcome:
        """Take one individual through a random walk that has the standard deviation `spread` where D is `diffusion`."""
        rows, cell, duration = self._sensed.rows, self._domain.cell_of(position), spread**2 / (2 * (diffusion or 1.0))
        if rows.by_cells and diffusion:
            spread = math.sqrt(2 * duration * self._grid.interior(self._sensed.ahead[rows.diffusion])[cell])
        reach = [
            abs(v) + spread * max(OUT_OF_REACH, LEAD + SLOPE * abs(z)) for v, z in zip(drift, normals, strict=True)
        ]
        if self._is_clear(cell, reach):
            return [x + v + spread * z for x, v, z in zip(position, drift, normals, strict=True)], self._straight, False
        self._path[PLACE], self._path[MOVE], self._path[DRIFT] = position, normals, drift
        stream = np.array([self._rng.bit_generator.random_raw()], np.uint64)
        rows = rows if diffusion else rows._replace(by_cells=False)
        fate = wander(self.space, rows, self._sensed.ahead, self._path, spread, duration, stream, False)
        return self._path[PLACE].tolist(), self._path[TURN].tolist(), fate != NONE

    def leap(self, position: Vector, move: Vector) -> Outcome:
        """Make one long move, which passes over any ground."""
        (place,), (turned,), (inside,) = landings(np.array([position], float), np.array([move], float), self._domain)
        return place.tolist() if inside else list(position), (1.0 - 2 * turned).tolist(), not inside
