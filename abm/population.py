"""The individuals of one species, as columns of an array."""

from __future__ import annotations

import math

import numba
import numpy as np

from abm.kernels import alignment, cloud, step
from abm.kernels.events import NO_ROOM
from abm.kernels.plan import BIRTH, DEATH, KILL, NONE, Plan
from abm.senses import Table
from continuum.stencils.padding import padded_grid
from ecomodel.errors import RunError
from ecomodel.expressions import evaluate, names_in
from ecomodel.habitat.domain import Domain
from ecomodel.runtime.runs import State
from ecomodel.scenario import Scenario

BYTES_PER_ROW = 24  # an individual's value in its array and in the spare one, each with room to grow


class Overcrowded(RunError):
    """A population passed the limit on its size."""

    def __init__(self, name: str, limit: int) -> None:
        super().__init__(
            f"{name} exploded past {limit:,} individuals. Add density-dependent death, lower agents.scale or time.end, "
            "or, if so many are meant, raise agents.max_individuals."
        )


def scatter_positions(domain: Domain, density: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """`count` independent draws from a density that is constant in each cell: [axis, individual]."""
    positions = rng.random((domain.dimensions, count))
    if count:
        cells = np.repeat(np.arange(domain.size), rng.multinomial(count, density.ravel() / density.sum()))
        for axis, index in enumerate(np.unravel_index(cells, domain.cells)):
            positions[axis] += index
            positions[axis] *= domain.spacing[axis]
    return positions


def resampled(available: int, wanted: int, rng: np.random.Generator) -> np.ndarray:
    """Indices that use each of those available as evenly as the numbers allow."""
    everyone, (whole, rest) = np.arange(available), divmod(wanted, available)
    return np.sort(np.r_[np.repeat(everyone, whole), rng.choice(everyone, rest, replace=False)])


def compile_kernels() -> None:
    """Compile the loops that every population needs, or load them from the cache, by running them on nobody."""
    space, rows = cloud.space_of(padded_grid(Domain((1.0,), (1,), ("closed",)))), np.zeros((1, 0))
    plan, job = Plan(NONE, NONE, NONE, NONE, NONE, NONE, 0, 0, 0.0, 0.0), (0, 0, 0, 0.0, 0.0, np.uint64(0))
    step.step_chunks(space, plan, rows, rows, rows, job, np.zeros((0, 1), np.int64), 0, 0)
    cloud.deposit_range(space, rows, 0, 0, np.zeros(100))


class Population:
    """`count` individuals, with their `positions` and, if they carry them, their `velocities`."""

    def __init__(self, scenario: Scenario, name: str, table: Table, limit: int, rng: np.random.Generator) -> None:
        self.name = name
        self.count = 0
        self.arrivals = 0
        self._scenario, self._table, self._limit, self._rng = scenario, table, limit, rng
        self._grid = padded_grid(scenario.domain)
        self._space = cloud.space_of(self._grid)
        plan, axes = table.plan, scenario.domain.dimensions
        self._rows = self._spare = np.zeros((max(0, plan.guide_row, plan.own_row) + axes, 0))
        self._parts = np.zeros((numba.get_num_threads(), self._grid.size))
        self._tally = np.zeros(plan.cause_count + 1, np.int64)
        self._room = cloud.CHUNK * 5 // 4 if plan.causes != NONE or "hostile" in scenario.domain.boundary else 0
        self._diffusion = None if plan.diffusion == NONE else 0.0
        if "t" not in names_in(scenario.species[name].diffusion):
            self._diffusion = self.uniform_diffusion(0.0)

    @property
    def positions(self) -> np.ndarray:
        """A view, [individual, axis]."""
        return self._rows[: self._scenario.domain.dimensions, : self.count].T

    @property
    def velocities(self) -> np.ndarray | None:
        first = self._table.plan.own_row
        return None if first == NONE else self._rows[first : first + self._scenario.domain.dimensions, : self.count].T

    @property
    def births(self) -> int:
        return int(self._tally[BIRTH])

    @property
    def deaths(self) -> int:
        """Other than kills and escapes."""
        return int(self._tally[DEATH])

    @property
    def escapes(self) -> int:
        return int(self._tally[-1])

    @property
    def kills(self) -> dict[int, int]:
        """How many were killed, for each feeding entry with this species as prey."""
        return dict(zip(self._table.eaten_in, self._tally[KILL:-1].tolist(), strict=True))

    def add(self, density: np.ndarray, count: int) -> None:
        """New individuals at rest, drawn from a density."""
        self._reserve(self.count + count)
        new = self._rows[:, self.count : self.count + count]
        new[:] = 0.0
        new[: density.ndim] = scatter_positions(self._scenario.domain, density, count, self._rng)
        self.count += count

    def take_after(self, positions: np.ndarray, velocities: np.ndarray | None) -> None:
        """Give each individual the place and velocity of one of these."""
        if len(positions):
            chosen = resampled(len(positions), self.count, self._rng)
            self.positions[:] = positions[chosen]
            if (own := self.velocities) is not None and velocities is not None:
                own[:] = velocities[chosen]

    def _columns(self) -> dict[str, np.ndarray | None]:
        first, axes = self._table.plan.guide_row, self._scenario.domain.dimensions
        steering = None if first == NONE else self._rows[first : first + axes, : self.count].T
        return {"positions": self.positions, "velocities": self.velocities, "steering": steering}

    def snapshot(self) -> State:
        return self._columns() | {"events": self._tally, "arrivals": self.arrivals}

    def restore(self, state: State) -> None:
        self._reserve(len(state["positions"]))
        self.count, self.arrivals, self._tally = len(state["positions"]), state["arrivals"], state["events"]
        for name, column in self._columns().items():
            if column is not None:
                column[:] = state[name]

    def _reserve(self, count: int) -> None:
        needed = math.ceil(count / cloud.CHUNK) * max(self._room, cloud.CHUNK)
        if count > self._limit or needed > 4 * self._limit + 1e6:
            raise Overcrowded(self.name, self._limit)
        if needed > self._rows.shape[1]:
            kept, self._spare = self._rows[:, : self.count], self._spare[:, :0].copy()
            self._rows = np.empty((len(kept), needed * 9 // 8 + 8))  # pages are only taken once they are written
            self._rows[:, : self.count] = kept
            self._spare = np.empty((len(kept), self._rows.shape[1] if self._room else 0))

    def deposit(self) -> np.ndarray:
        """The number in each cell, as a flat padded array that the next deposit overwrites."""
        total = self._parts[0]
        if self.count < cloud.THREADS_FROM + self._grid.size:
            cloud.deposit_range(self._space, self._rows, 0, self.count, total)
        else:
            cloud.deposit_in_threads(self._space, self._rows, self.count, self._parts)
            for part in self._parts[1:]:
                total += part
        return total

    def local_mean_velocity(self) -> np.ndarray:
        """[individual, axis]"""
        return alignment.local_mean(self._space, self._rows, self._table.plan.own_row, self.count, self._grid.size).T

    def uniform_diffusion(self, t: float) -> float:
        """D if it is the same everywhere; if not, it is in the table and this is 0."""
        if self._diffusion is not None:
            return self._diffusion
        values = {**self._scenario.parameters, "t": t}
        return max(float(evaluate(self._scenario.species[self.name].diffusion, values)), 0.0)

    def velocity_spread(self) -> float:
        """The rms of a velocity component about its local mean; nan if these individuals carry none."""
        if self.velocities is None or self.count == 0:
            return math.nan
        return float(np.sqrt(np.mean((self.velocities - self.local_mean_velocity()) ** 2)))

    def _receive_supply(self, dt: float) -> None:
        scenario, table = self._scenario, self._table
        if table.supply != NONE:
            supply = self._grid.interior(table.ahead[table.supply])
            expected = supply.sum() * scenario.domain.cell_volume * (scenario.agents.scale or 0) * dt
            count = int(self._rng.poisson(min(expected, 2 * self._limit + 100)))
            self.add(supply, count)
            self.arrivals += count

    def advance(self, t: float, dt: float) -> None:
        """One step, at the rates in the species' table."""
        scenario, table, settled = self._scenario, self._table, self.count
        if scenario.agents.alignment and (velocities := self.velocities) is not None:
            velocities -= math.expm1(-scenario.agents.alignment * dt) * (self.local_mean_velocity() - velocities)
        self._receive_supply(dt)
        diffusion = self.uniform_diffusion(t + dt / 2)
        key = np.uint64(self._rng.bit_generator.random_raw())
        while True:
            self._reserve(self.count)
            tallies = np.zeros((math.ceil(self.count / cloud.CHUNK), 1 + len(self._tally)), np.int64)
            job = (self.count, settled, self._room, dt, diffusion, key)
            arguments = (self._space, table.plan, table.ahead, self._rows, self._spare, job, tallies)
            if self.count < cloud.THREADS_FROM:
                step.step_chunks(*arguments, 0, len(tallies))
            else:
                step.step_in_threads(*arguments, len(self._parts))
            if not self._room:
                return
            count = step.gather(self._rows, self._spare, self._room, tallies, self._tally)
            if count != NO_ROOM:
                break
            self._room *= 2
        self.count = count
        if count > self._limit:
            raise Overcrowded(self.name, self._limit)
