"""The individuals of one species, as columns of an array."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from abm.kernels import cloud
from abm.kernels.events import NO_ROOM
from abm.kernels.rows import BIRTH, DEATH, KILL, LOGGED_CAUSE, LOGGED_STATE, LOGGED_TIME, NONE
from abm.populations.columns import Columns, Overcrowded, scatter_positions
from abm.populations.counts import EventCounts
from abm.populations.newcomers import Departures, Newcomers
from abm.populations.shores.reservoirs import Reservoirs
from abm.rules import Rule
from abm.senses import SensedValues
from ecomodel.expressions import evaluate, names_in
from ecomodel.processes.events.transition import Transition
from ecomodel.runtime.runs import State
from ecomodel.scenario import Scenario

_NEVER_PAUSED = -1.0
_NO_TIMES = np.zeros(0)


class Population(Columns, EventCounts):
    """The individuals of one species. Their `arrivals` are those who have come by supply, or from a reservoir.

    Attributes:
        deposits_in_step: Whether each step is to put them on the grid too, which saves a pass through the memory.
    """

    deposits_in_step = False

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        sensed: SensedValues,
        movements: Sequence[Rule],
        limit: int,
        rng: np.random.Generator,
    ) -> None:
        Columns.__init__(self, scenario, name, sensed, limit, rng)
        self._movements, self._hunters, self.arrivals = movements, self._rows, 0
        self._displaced = any(rule.acts_itself for rule in movements)
        self._reservoirs = Reservoirs(scenario, name, sensed, self._grid, self._space)
        self._runs_alone, self._have_run = sensed.only_runs and sensed.rows.causes == NONE, 0
        causes = sensed.rows.cause_count
        # The tally has an entry for each cause, then for each transition out of a field, and then for the escapes.
        incoming = [flow.event.index for flow, _ in sensed.from_fields if isinstance(flow.event, Transition)]
        self._transitions = {
            index: at for at, index in enumerate(sensed.leaves_by + incoming, KILL + len(sensed.eaten_in))
        }
        kills = {entry: at for at, entry in enumerate(sensed.eaten_in, KILL)}
        EventCounts.__init__(self, np.zeros(causes + len(incoming) + 1, np.int64), BIRTH, DEATH, kills)
        self._diffusion = None if sensed.rows.diffusion == NONE else 0.0
        if "t" not in names_in(sensed.needs.diffusion):
            self._diffusion = self.uniform_diffusion(0.0)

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

    def snapshot(self) -> State:
        parts = dict.fromkeys(("positions", "velocities", "steering")) | {n: self.state(n) for n in self.sensed.state}
        return parts | {"events": self._tally, "arrivals": self.arrivals}

    def restore(self, state: State) -> None:
        self._reserve(len(state["positions"]))
        self.count, self.arrivals, self._tally = len(state["positions"]), state["arrivals"], state["events"]
        for name in self.sensed.state:
            self.state(name)[:] = state[name]

    def uniform_diffusion(self, t: float) -> float:
        """Return D if it is the same everywhere. If it is not, it is among the sensed values, and this returns 0."""
        if self._diffusion is not None:
            return self._diffusion
        values = {**self._scenario.parameters, "t": t}
        return max(float(evaluate(self.sensed.needs.diffusion, values)), 0.0)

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

    def run_before_events(self, dt: float) -> None:
        """Let runners run for the first half of a step or, if nothing else can befall them, for all of it."""
        self._run(0, dt if self._runs_alone else dt / 2)
        self._have_run = self.count if self._runs_alone else 0

    def run_after_events(self, dt: float) -> None:
        """Let those run for the second half of a step who have not done so."""
        self._run(self._have_run, dt / 2, entering=not self._runs_alone)

    def _run(self, first: int, duration: float, entering: bool = True) -> None:
        """Let the individuals from `first` on run, and any who are `entering` from reservoirs."""
        assert self.track is not None
        before, state = self.count, self.sensed.state
        if "resumes" in state:  # `abm.encounters` copies all else to a newborn, and sets only this to 0.
            newborn = np.flatnonzero(self.state("resumes")[:, 0] == 0)
            self.state("headings")[newborn], self.state("resumes")[newborn] = 0.0, _NEVER_PAUSED
        self.count = self.track.run(self._rows, first, self.count, duration)
        if entering and self.track.has_reservoirs:
            places, headings, times = self.track.entrants(duration)
            self._reserve(everyone := self.count + len(times))
            new = self._rows[:, self.count : everyone]
            new[:] = 0.0
            new[state["positions"]], new[state["headings"]] = places, headings
            new[state.get("resumes", slice(0))] = _NEVER_PAUSED
            self.count = self.track.run(self._rows, self.count, everyone, duration, times)
            before, self.arrivals = before + len(times), self.arrivals + len(times)
        self._tally[-1] += before - self.count

    def advance(self, t: float, dt: float) -> Departures:
        """Take one step at the sensed rates, and return those who bring another population somebody."""
        for rule in self._movements:
            rule.act_on_arrays(self, t, dt)
        settled = self.count
        self._receive_from_reservoirs(t, dt)
        entered = self.count
        self._receive_supply(dt)
        moved_after = self.track or self._reservoirs or self.sensed.rows.walks_only
        self._under_way = self._empty_parts() if self.deposits_in_step and not moved_after else None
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
        """Step the individuals from `first` on. See `abm.kernels.step.step_chunks` for the rest."""
        diffusion, sensed = self.uniform_diffusion(t + dt / 2), self.sensed
        if self._runs_alone or (sensed.rows.walks_only and not diffusion and not self._displaced):
            return {}
        key = np.uint64(self._rng.bit_generator.random_raw())
        job = (first, self.count, *settled, dt, diffusion, key, self._displaced)
        self._reserve(self.count, first)
        self._stepper.begin(math.ceil((self.count - first) / cloud.CHUNK), len(self._tally))
        while (count := self._stepper.step(self._rows, job, since, self._under_way, self._tally)) == NO_ROOM:
            self._stepper.widen()
            self._reserve(self.count, first)
        self.count = count
        if count > self._limit:
            raise Overcrowded(self.name, self._limit)
        return self._read_log() if sensed.destinations else {}

    def _read_log(self) -> Departures:
        """Collect what the chunks have logged, by cause."""
        if (log := self._stepper.logged()) is None:
            return {}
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
