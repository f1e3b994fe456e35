"""The individuals of one species, as columns of an array."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numba
import numpy as np
import sympy as sp

from abm.kernels import alignment, cloud, step
from abm.kernels.events import NO_ROOM
from abm.kernels.rows import BIRTH, DEATH, KILL, LOGGED_CAUSE, LOGGED_STATE, LOGGED_TIME, NONE, SpeciesRows
from abm.populations.counts import EventCounts
from abm.populations.newcomers import Departures, Newcomers
from abm.populations.shores.reservoirs import Reservoirs
from abm.populations.shores.tracer import Tracer
from abm.rules import Rule
from abm.senses import SensedValues
from continuum.stencils.padding import padded_grid
from ecomodel.errors import RunError
from ecomodel.expressions import evaluate, names_in
from ecomodel.habitat import CLOSED, Domain
from ecomodel.habitat.borders import INSET
from ecomodel.initial import initial_shapes
from ecomodel.processes.events.transition import Transition
from ecomodel.runtime.runs import State
from ecomodel.scenario import Scenario

BYTES_PER_ROW = 24  # an individual's value in its array and in the spare one, each with room to grow
_NO_TIMES = np.zeros(0)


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


def compile_kernels() -> None:
    """Compile the loops that every population needs, or load them from the cache, by running them on nobody."""
    space, rows = cloud.space_of(padded_grid(Domain((1.0,), (1,), (CLOSED.name,)))), np.zeros((1, 0))
    job, tallies = (0, 0, 0, 0, 0, 0.0, 0.0, np.uint64(0)), np.zeros((0, 2), np.int64)
    step.step_chunks(
        space, SpeciesRows(), rows, rows, rows, job, tallies, _NO_TIMES, np.zeros(0, bool), rows, None, 0, 0
    )
    cloud.deposit_range(space, rows, 0, 0, np.zeros(100))


class Population(EventCounts):
    """The individuals of one species.

    Attributes:
        name: The species.
        count: How many there are.
        arrivals: How many have come by supply, or from a reservoir.
        sensed: What they sense on the grid.
        tracer: What follows their moves through the habitat, or None if it is a plain box to them.
    """

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        sensed: SensedValues,
        movements: Sequence[Rule],
        limit: int,
        rng: np.random.Generator,
    ) -> None:
        self.name, self.sensed = name, sensed
        self.count = self.arrivals = 0
        self._scenario, self._movements, self._limit, self._rng = scenario, movements, limit, rng
        self._supply_shape = scenario.on_grid.factors(scenario.species[name].supply)[0]
        self._grid = padded_grid(scenario.domain)
        self.tracer = Tracer(scenario, name, sensed, rng) if sensed.rows.traced else None
        self._space = self.tracer.space if self.tracer else cloud.space_of(self._grid, scenario.borders)
        self._reservoirs = Reservoirs(scenario, name, sensed, self._grid, self._space)
        self._rows = self._spare = self._hunters = np.zeros((max(rows.stop for rows in sensed.state.values()), 0))
        self._parts = np.zeros((numba.get_num_threads(), self._grid.size))
        causes = sensed.rows.cause_count
        # The tally has an entry for each cause, then for each transition out of a field, and then for the escapes.
        incoming = [flow.event.index for flow, _ in sensed.from_fields if isinstance(flow.event, Transition)]
        self._transitions = {
            index: at for at, index in enumerate(sensed.leaves_by + incoming, KILL + len(sensed.eaten_in))
        }
        kills = {entry: at for at, entry in enumerate(sensed.eaten_in, KILL)}
        super().__init__(np.zeros(causes + len(incoming) + 1, np.int64), BIRTH, DEATH, kills)
        self._passes_on = np.array([cause in sensed.destinations for cause in range(causes)])
        self._log = np.zeros((0, LOGGED_STATE + len(self._rows)))
        self._room = cloud.CHUNK * 5 // 4 if sensed.rows.causes != NONE or scenario.domain.absorbs else 0
        self._diffusion = None if sensed.rows.diffusion == NONE else 0.0
        if "t" not in names_in(sensed.needs.diffusion):
            self._diffusion = self.uniform_diffusion(0.0)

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

    @property
    def escapes(self) -> int:
        """How many were lost over an edge."""
        return int(self._tally[-1])

    @property
    def transitions(self) -> dict[int, int]:
        """How many changed class, for each transition out of this species, and each into it from a field."""
        return {index: int(self._tally[at]) for index, at in self._transitions.items()}

    def count_births(self, count: int, lost: int = 0) -> None:
        """Enter births that the population's own step did not make. Of those, `lost` landed past a hostile edge."""
        self._tally[BIRTH] += count
        self._tally[-1] += lost

    def count_events(self, tally: np.ndarray) -> None:
        """Enter events that its own step did not make: the count of each cause, and last that of the escapes."""
        causes = self.sensed.rows.cause_count
        self._tally[:causes] += tally[:causes]
        self._tally[-1] += tally[-1]

    def rows_for(self, count: int) -> np.ndarray:
        """Return the array of everybody's state, as [row, individual], with room for at least so many."""
        self._reserve(count, limited=False)
        return self._rows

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

    def snapshot(self) -> State:
        parts = dict.fromkeys(("positions", "velocities", "steering")) | {n: self.state(n) for n in self.sensed.state}
        return parts | {"events": self._tally, "arrivals": self.arrivals}

    def restore(self, state: State) -> None:
        self._reserve(len(state["positions"]))
        self.count, self.arrivals, self._tally = len(state["positions"]), state["arrivals"], state["events"]
        for name in self.sensed.state:
            self.state(name)[:] = state[name]

    def _reserve(self, count: int, first: int = 0, limited: bool = True) -> None:
        """Make room for `count` individuals, of which those from `first` on are about to be stepped."""
        needed = first + math.ceil((count - first) / cloud.CHUNK) * max(self._room, cloud.CHUNK)
        if (limited and count > self._limit) or needed > 4 * self._limit + 1e6:
            raise Overcrowded(self.name, self._limit)
        if needed > self._rows.shape[1]:
            kept, self._spare = self._rows[:, : self.count], self._spare[:, :0].copy()
            self._rows = np.empty((len(kept), needed * 9 // 8 + 8))  # pages are only taken once they are written
            self._rows[:, : self.count] = kept
            self._spare = np.empty((len(kept), self._rows.shape[1] if self._room else 0))
            if self.sensed.destinations:
                self._log = np.empty((self._rows.shape[1], self._log.shape[1]))

    def deposit(self) -> np.ndarray:
        """Return the number in each cell, as a flat padded array that the next deposit overwrites."""
        total = self._parts[0]
        if self.count < cloud.THREADS_FROM + self._grid.size:
            cloud.deposit_range(self._space, self._rows, 0, self.count, total)
        else:
            cloud.deposit_in_threads(self._space, self._rows, self.count, self._parts)
            for part in self._parts[1:]:
                total += part
        return total

    def local_mean_velocity(self) -> np.ndarray:
        """Return the mean velocity round each individual, as [individual, axis]."""
        return alignment.local_mean(self._space, self._rows, self.sensed.rows.velocities, self.count, self._grid.size).T

    def uniform_diffusion(self, t: float) -> float:
        """Return D if it is the same everywhere. If it is not, it is among the sensed values, and this returns 0."""
        if self._diffusion is not None:
            return self._diffusion
        values = {**self._scenario.parameters, "t": t}
        return max(float(evaluate(self.sensed.needs.diffusion, values)), 0.0)

    def velocity_spread(self) -> float:
        """Return the rms of a velocity component about its local mean, or nan if these individuals carry none."""
        if self.velocities is None or self.count == 0:
            return math.nan
        return float(np.sqrt(np.mean((self.velocities - self.local_mean_velocity()) ** 2)))

    def _draw_arrivals(self, row: int, dt: float) -> tuple[np.ndarray, int]:
        """Return a sensed rate per volume on the real cells, and a Poisson number of arrivals at that rate."""
        rate, scenario = self._grid.interior(self.sensed.ahead[row]), self._scenario
        expected = rate.sum() * scenario.domain.cell_volume * (scenario.agents.scale or 0) * dt
        return rate, int(self._rng.poisson(min(expected, 2 * self._limit + 100)))

    def _receive_supply(self, dt: float) -> None:
        if self.sensed.supply != NONE:
            supply, count = self._draw_arrivals(self.sensed.supply, dt)
            self.add(supply, count)
            self.arrivals += count

    def _receive_from_reservoirs(self, t: float, dt: float) -> None:
        """Add those who enter in one half of the step from t to t + dt, where they are at the end of that half."""
        if not self._reservoirs:
            return
        places = self._reservoirs.entrants(self.uniform_diffusion(t + dt / 2), dt / 2, self._rng)
        self._reserve(self.count + places.shape[1])
        new, rows = self._rows[:, self.count : self.count + places.shape[1]], self.sensed.rows
        new[:] = 0.0
        new[: len(places)] = places
        for axis in range(len(places) if rows.steering != NONE else 0):
            velocity = self._grid.interior(self.sensed.ahead[rows.velocity + axis])
            new[rows.steering + axis] = velocity[self._scenario.domain.cells_of(places.T)]
        self.count, self.arrivals = self.count + places.shape[1], self.arrivals + places.shape[1]

    def shift(self, positions: np.ndarray, moves: np.ndarray, own: np.ndarray | None = None) -> None:
        """Add short moves to positions[individual, axis]. If they are traced, walls turn them and velocities `own`."""
        if self.tracer:
            self.tracer.shift(positions, moves, own)
        else:
            positions += moves

    def draw_from_fields(self, dt: float) -> list[Newcomers]:
        """Draw and count those who come out of a field in this step, by birth or by a change of class."""
        groups = []
        for flow, row in self.sensed.from_fields:
            rate, count = self._draw_arrivals(row, dt)
            if self.count + count > self._limit:
                raise Overcrowded(self.name, self._limit)
            positions = scatter_positions(self._scenario.domain, rate, count, self._rng).T
            groups.append(Newcomers(dt * self._rng.random(count), {"positions": positions}))
            self._tally[self._transitions[flow.event.index] if isinstance(flow.event, Transition) else BIRTH] += count
        return groups

    def advance(self, t: float, dt: float) -> Departures:
        """Take one step at the sensed rates, and return those who bring another population somebody."""
        for rule in self._movements:
            rule.act_on_arrays(self, t, dt)
        settled = self.count
        self._receive_from_reservoirs(t, dt)
        entered = self.count
        self._receive_supply(dt)
        departures = self._step(0, (settled, entered), _NO_TIMES, t, dt)
        self._receive_from_reservoirs(t, dt)
        return departures

    def admit(self, groups: Sequence[Newcomers], t: float, dt: float) -> Departures:
        """Add newcomers, and take them alone through the rest of the step that began at t. Returns as `advance` does.

        They keep each part of their state that this species has too.
        """
        first, since = self.count, np.concatenate([group.times for group in groups])
        if not len(since):
            return {}
        self._reserve(first + len(since), first)
        for group in groups:
            new = self._rows[:, self.count : self.count + len(group.times)]
            for name, rows in self.sensed.state.items():
                new[rows] = group.state[name].T if name in group.state else 0.0
            self.count += len(group.times)
        return self._step(first, (first, first), since, t, dt)

    def _step(self, first: int, settled: tuple[int, int], since: np.ndarray, t: float, dt: float) -> Departures:
        """Step the individuals from `first` on. See `step.step_chunks` for the rest."""
        diffusion, sensed = self.uniform_diffusion(t + dt / 2), self.sensed
        if sensed.rows.walks_only and not diffusion:
            return {}
        key, traced = np.uint64(self._rng.bit_generator.random_raw()), sensed.rows.traced or None
        while True:
            self._reserve(self.count, first)
            tallies = np.zeros((math.ceil((self.count - first) / cloud.CHUNK), 2 + len(self._tally)), np.int64)
            job = (first, self.count, *settled, self._room, dt, diffusion, key)
            arguments = (self._space, sensed.rows, sensed.ahead, self._rows, self._spare, job, tallies)
            if self.count - first < cloud.THREADS_FROM:
                step.step_chunks(*arguments, since, self._passes_on, self._log, traced, 0, len(tallies))
            else:
                step.step_in_threads(*arguments, since, self._passes_on, self._log, traced, len(self._parts))
            if not self._room:
                return {}
            count = step.gather(self._rows, first, self._spare, self._room, tallies, self._tally)
            if count != NO_ROOM:
                break
            self._room *= 2
        self.count = count
        if count > self._limit:
            raise Overcrowded(self.name, self._limit)
        return self._read_log(tallies[:, 1].tolist()) if sensed.destinations else {}

    def _read_log(self, lengths: list[int]) -> Departures:
        """Collect what the chunks have logged, by cause."""
        if not any(lengths):
            return {}
        log = np.concatenate([self._log[chunk * self._room :][:length] for chunk, length in enumerate(lengths)])
        departures = {}
        for cause in self.sensed.destinations:
            if len(entries := log[log[:, LOGGED_CAUSE] == cause]):
                state = {name: entries[:, LOGGED_STATE:][:, rows] for name, rows in self.sensed.state.items()}
                departures[cause] = Newcomers(entries[:, LOGGED_TIME], state)
        return departures

    def remember_hunters(self) -> None:
        """Keep everybody's state at the start of a step, so that the kills of that step can be traced to them."""
        self._hunters = self._rows[:, : self.count].copy()

    def hunters(self, feeding: int) -> tuple[np.ndarray, np.ndarray]:
        """Return their positions as [axis, hunter], and how hard each hunts in a feeding entry."""
        return self._hunters[self.sensed.state["positions"]], np.ones(self._hunters.shape[1])

    def _hunters_at(
        self, dt: float, times: np.ndarray, hunters: np.ndarray, cells: np.ndarray
    ) -> dict[str, np.ndarray]:
        """Return the state of hunters at the times of their kills.

        They were drawn by the risks at mid-step, so their remembered positions stand for those at mid-step.
        """
        sensed, axes = self.sensed, self._scenario.domain.dimensions
        state = {name: self._hunters[rows, hunters].T for name, rows in sensed.state.items()}
        if (own := state.get("velocities")) is not None:
            pulls = sensed.ahead[sensed.rows.acceleration : sensed.rows.acceleration + axes + 1, cells].T
            own += times[:, None] * (pulls[:, :axes] - pulls[:, axes:] * own)
        for name in ("steering", "velocities"):
            if name in state:
                self.shift(state["positions"], (times - dt / 2)[:, None] * state[name], own)
        return state

    def young_of_kills(
        self,
        feeding: int,
        dt: float,
        times: np.ndarray,
        hunters: np.ndarray,
        cells: np.ndarray,
        means: np.ndarray,
        chances: np.ndarray,
        victims: Newcomers,
    ) -> Newcomers:
        """Return the young of kills that were traced to remembered hunters.

        Args:
            feeding: The feeding entry.
            dt: The length of the step.
            times: For each kill, its time within the step.
            hunters: The hunter that made it.
            cells: The cell of the padded grid in which that hunter was found.
            means: The mean number of young that it makes.
            chances: A uniform random number, which rounds that mean up or down.
            victims: Those who were killed.
        """
        each = np.repeat(np.arange(len(times)), np.floor(means + chances).astype(int))
        return Newcomers(times[each], self._hunters_at(dt, times[each], hunters[each], cells[each]))
