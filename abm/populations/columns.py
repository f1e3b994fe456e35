"""The state of one species' individuals as the columns of an array: making room, placing them and depositing them."""

from __future__ import annotations

import math

import numba
import numpy as np
import sympy as sp

from abm.kernels import alignment, cloud
from abm.motion.stepper import Stepper
from abm.motion.track import Track
from abm.populations.shores.tracer import Tracer
from abm.senses import SensedValues
from continuum.stencils.padding import padded_grid
from ecomodel.errors import RunError
from ecomodel.habitat import Domain
from ecomodel.habitat.borders import INSET
from ecomodel.initial import initial_shapes
from ecomodel.scenario import Scenario


class Overcrowded(RunError):
    """A population passed the limit on its size."""

    def __init__(self, name: str, limit: int) -> None:
        super().__init__(
            f"{name} exploded past {limit:,} individuals. Add density-dependent death, lower agents.scale or time.end, "
            "or, if so many are meant, raise agents.max_individuals."
        )


def scatter_positions(domain: Domain, density: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Draw `count` independent places from a density that is constant in each cell, as [axis, individual]."""
    positions = rng.random((domain.dimensions, count))
    if domain.shape:
        np.clip(positions, INSET, 1 - INSET, out=positions)
    if count:
        cells = np.repeat(np.arange(domain.size), rng.multinomial(count, density.ravel() / density.sum()))
        for axis, index in enumerate(np.unravel_index(cells, domain.cells)):
            positions[axis] += index
            positions[axis] *= domain.spacing[axis]
            positions[axis] += domain.origin[axis]
    return positions


def resampled(available: int, wanted: int, rng: np.random.Generator) -> np.ndarray:
    """Draw `wanted` indices that use each of those available as evenly as the numbers allow."""
    everyone, (whole, rest) = np.arange(available), divmod(wanted, available)
    return np.sort(np.r_[np.repeat(everyone, whole), rng.choice(everyone, rest, replace=False)])


class Columns:
    """Holds the individuals of one species. `abm.populations.arrays.Population` steps them.

    Attributes:
        name: The species.
        count: How many there are.
        sensed: What they sense on the grid.
        tracer: What follows their moves through the habitat, or None if it is a plain box to them.
        track: What follows their runs, or None if they do not run.
    """

    def __init__(
        self, scenario: Scenario, name: str, sensed: SensedValues, limit: int, rng: np.random.Generator
    ) -> None:
        self.name, self.sensed, self.count = name, sensed, 0
        self._scenario, self._limit, self._rng = scenario, limit, rng
        self._supply_shape = scenario.on_grid.factors(scenario.species[name].supply)[0]
        self._grid = padded_grid(scenario.domain)
        self.tracer = Tracer(scenario, name, sensed, rng) if sensed.rows.traced else None
        self.track = Track(scenario, sensed.needs.runs, sensed, rng) if sensed.needs.runs else None
        self._space = self.tracer.space if self.tracer else cloud.space_of(self._grid, scenario.borders)
        self._rows = np.zeros((max(rows.stop for rows in sensed.state.values()), 0))
        self._stepper = Stepper(self._space, sensed, scenario.domain.absorbs)
        self._parts = np.zeros((numba.get_num_threads(), self._grid.size))  # of a deposit, one for each thread
        self._under_way: np.ndarray | None = None  # those to which the present step adds

    def state(self, name: str) -> np.ndarray:
        """Return a view of one named part of everybody's state, as [individual, component]."""
        return self._rows[self.sensed.state[name], : self.count].T

    @property
    def positions(self) -> np.ndarray:
        """A view, [individual, axis]."""
        return self.state("positions")

    @property
    def velocities(self) -> np.ndarray | None:
        """A view of the velocities that they carry, or None if they carry none."""
        return self.state("velocities") if "velocities" in self.sensed.state else None

    def rows_for(self, count: int) -> np.ndarray:
        """Return the array of everybody's state, as [row, individual], with room for at least so many."""
        self._reserve(count, limited=False)
        return self._rows

    def _reserve(self, count: int, first: int = 0, limited: bool = True) -> None:
        """Make room for `count` individuals, of which those from `first` on are about to be stepped."""
        needed = first + math.ceil((count - first) / cloud.CHUNK) * self._stepper.room
        if (limited and count > self._limit) or needed > 4 * self._limit + 1e6:
            raise Overcrowded(self.name, self._limit)
        if needed > self._rows.shape[1]:
            kept = self._rows[:, : self.count + cloud.CHUNK]  # A step that is under way may have filled its last chunk.
            self._rows = np.empty((len(kept), needed * 9 // 8 + 8))  # pages are only taken once they are written
            self._rows[:, : kept.shape[1]] = kept

    def _empty_parts(self) -> np.ndarray:
        parts = self._parts[: 1 if self.count < cloud.THREADS_FROM else None]
        parts.fill(0.0)
        return parts

    def deposit(self, just_stepped: bool = False) -> np.ndarray:
        """Return the number in each cell, as a flat padded array that the next deposit overwrites.

        If they have `just_stepped`, and nothing has moved them since, the step may have counted them already.
        """
        parts, self._under_way = self._under_way, None
        if parts is None or not just_stepped:
            cloud.add_to_parts(self._space, self._rows, self.count, parts := self._empty_parts())
        total = parts[0]
        for part in range(1, len(parts)):
            total += parts[part]
        cloud.fold(total, self._space.ghost_cells)
        return total

    def local_mean_velocity(self) -> np.ndarray:
        """Return the mean velocity round each individual, as [individual, axis]."""
        return alignment.local_mean(self._space, self._rows, self.sensed.rows.velocities, self.count, self._grid.size).T

    def searching(self, t: float) -> np.ndarray:
        """Return 1 for each individual that is searching at time t, and 0 for each that is in a pause."""
        return 1.0 * (self.state("resumes")[:, 0] <= t) if "resumes" in self.sensed.state else np.ones(self.count)

    def deposit_effort(self, feeding: int, t: float) -> np.ndarray:
        """Like `deposit`, for those who are hunting in a feeding entry."""
        return cloud.deposit_loads(self._space, self._rows, self.searching(t), self._grid.size)

    def add(self, density: np.ndarray, count: int) -> None:
        """Add new individuals at rest, drawn from a density.

        If that is the species' initial density or its supply, they follow its formula within each cell too.
        """
        self._reserve(self.count + count)
        new = self._rows[:, self.count : self.count + count]
        new[:] = 0.0
        new[: density.ndim] = scatter_positions(self._scenario.domain, density, count, self._rng)
        if count and (shape := self._shape_behind(density)) is not None:
            self._scenario.on_grid.means(shape).place_within_cells(self._scenario.domain, new, self._rng)
        self.count += count

    def _shape_behind(self, density: np.ndarray) -> sp.Expr | None:
        """Return the formula of place whose cell means are in proportion to a density, if there is one."""
        if np.may_share_memory(density, self.sensed.ahead):  # only the supply is added from what is sensed
            return self._supply_shape
        return initial_shapes(self._scenario, {self.name: density}).get(self.name)

    def take_after(self, positions: np.ndarray, velocities: np.ndarray | None) -> None:
        """Give each individual the place and velocity of one of these, leaving out any that is not in the habitat."""
        domain = self._scenario.domain
        usable = np.flatnonzero(domain.contains(positions)) if domain.shape else np.arange(len(positions))
        if len(usable):
            chosen = usable[resampled(len(usable), self.count, self._rng)]
            self.positions[:] = positions[chosen]
            if (own := self.velocities) is not None and velocities is not None:
                own[:] = velocities[chosen]

    def velocity_spread(self) -> float:
        """Return the rms of a velocity component about its local mean, or nan if these individuals carry none."""
        if self.velocities is None or self.count == 0:
            return math.nan
        return float(np.sqrt(np.mean((self.velocities - self.local_mean_velocity()) ** 2)))

    def shift(self, positions: np.ndarray, moves: np.ndarray, own: np.ndarray | None = None) -> None:
        """Add short moves to positions[individual, axis]. If they are traced, walls turn them and velocities `own`."""
        if self.tracer:
            self.tracer.shift(positions, moves, own)
        else:
            positions += moves
