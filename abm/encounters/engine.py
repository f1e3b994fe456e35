"""The events of all the populations of one replicate, between the two halves of each step's movement."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np

from abm.encounters import layout as at
from abm.encounters.channels import pausing_species
from abm.encounters.compiled import bins, events, neighbours, rates
from abm.encounters.plan import Plan, columns_of, reach_of
from abm.encounters.workload import WorkloadWatch
from abm.kernels import cloud
from abm.kernels.rows import NONE
from abm.populations.arrays import Overcrowded, Population
from abm.senses import Senses
from ecomodel.errors import RunError
from ecomodel.runtime.memory import require_memory

_SPARE_SLOTS = 256  # for those who join between two sortings, beyond a quarter of the population
_WORK_AT_A_STRETCH = 10**8  # pairs looked at before Python has a turn, so that a run can be interrupted
_MOST_STRETCHES = 1e5  # in one step
_CROWDED_BIN, _BINS_EACH, _BINS_EACH_IN_CLUMPS = 64, 1, 32


class Encounters:
    """Sorts the populations into one pool, lets their events happen there, and hands them back.

    Nothing is kept from one step to the next but the populations themselves, so their checkpoints are all it needs.

    Args:
        plan: The events.
        senses: What is sensed on the grid.
        populations: The individuals of each species.
        limit: The most individuals that one species may have.
        rng: The replicate's random numbers.
    """

    def __init__(
        self, plan: Plan, senses: Senses, populations: Mapping[str, Population], limit: int, rng: np.random.Generator
    ) -> None:
        self.plan, self.senses, self.populations = plan, senses, [populations[name] for name in plan.names]
        self._limit, self._rng, self._margin = limit, rng, 64
        domain, grid = plan.scenario.domain, senses.program.grid
        self.book, self.space = plan.rulebook(senses.of, grid.size), cloud.space_of(grid, plan.scenario.borders)
        self.first_column, _, self._width = plan.columns(senses.of)
        self._columns = [columns_of(one.sensed, self.first_column) for one in self.populations]
        self._lacking = [np.setdiff1d(self.book.carried, columns).tolist() for columns in self._columns]
        self._pauses, self.workload = bool(pausing_species(plan.scenario)), WorkloadWatch(plan)
        unused = 3 - domain.dimensions
        self._edges = (
            domain.dimensions,
            np.r_[self.space.origin, [0.0] * unused],
            np.r_[self.space.length, [1.0] * unused],
            np.r_[self.space.boundary, [cloud.HOSTILE] * unused].astype(np.int64),
        )
        rules = self.book.channels
        self._met_on_grid = set(rules[rules[..., at.SUMMED] == NONE][:, at.PARTNER].tolist())
        self._finest = [
            min((reach_of(one.kernel) / 2 for one in plan.sums if name in (one.viewer, one.source)), default=math.inf)
            for name in plan.names
        ]
        self._make_room(0)
        self._numbers = {name: np.zeros(0, np.int32) for name in ("starts", "latest")}

    def replace_when_eaten(self, name: str) -> None:
        """From now on, put a new member of a species at a random place whenever a predator in arrays eats one."""
        self.book = self.book._replace(replaced=self.plan.names.index(name))

    def _make_room(self, slots: int) -> None:
        """Make the arrays for so many slots. One event can add an entry to the agenda for each slot and its pause."""
        require_memory(
            slots * (8 * self._width + 70), f"agents.scale: room for {slots:,} individuals", "Lower the scale."
        )
        small, whole = np.zeros((3, slots), np.int8), np.zeros((3, slots), np.int32)
        records, counts = np.zeros((self._width, slots)), np.zeros(at.FAULTY_ROW + 1, np.int64)
        self.pool = at.Pool(records, small[0], small[1], whole[0], whole[1], small[2], whole[2], counts)
        clocks, entries = np.zeros((2, slots)), np.empty((3 * slots, 2))
        self.agenda = at.Agenda(clocks[0], clocks[1], entries[:0], entries, np.zeros(3), np.zeros(1, np.uint64))

    def _whole_numbers(self, name: str, count: int) -> np.ndarray:
        if len(self._numbers[name]) < count:
            self._numbers[name] = np.empty(count * 5 // 4, np.int32)
        return self._numbers[name][:count]

    def _bin_counts(self, row: int, each: int) -> list[int]:
        """Return a species' bins along each axis: half its least reach wide, but at most `each` to an individual."""
        domain = self.plan.scenario.domain
        if row in self._met_on_grid:
            counts = [2 * cells if cells > 1 else 1 for cells in domain.cells]
        else:
            width, most = self._finest[row], each * self.populations[row].count + 64
            while math.prod(counts := [max(int(length / width), 1) for length in domain.length]) > most:
                width *= max((math.prod(counts) / most) ** (1 / domain.dimensions), 1.02)
        return counts + [1] * (3 - len(counts))

    def _sort(self, each: int) -> None:
        layout, total = [], 0
        for row in range(len(self.populations)):
            counts = self._bin_counts(row, each)
            layout.append([*counts, total, 0, 0])
            total += math.prod(counts) + 1
        starts, latest = (self._whole_numbers(name, total) for name in ("starts", "latest"))
        self.bins, first = at.Bins(*self._edges, np.array(layout, np.int64), starts, latest), 0
        for row, (one, columns) in enumerate(zip(self.populations, self._columns, strict=True)):
            bins.sort_in(self.pool, self.bins, row, one.rows_for(one.count), one.count, columns, first)
            for column in self._lacking[row]:
                self.pool.records[column, first : first + one.count] = 0.0
            first += one.count

    def _has_clumps(self) -> bool:
        """Say whether a crowded bin is wider than its species' kernels need."""
        domain = self.plan.scenario.domain
        return any(
            row[at.FULLEST] > _CROWDED_BIN and math.prod(row[:3]) * finest**domain.dimensions < domain.volume / 2
            for row, finest in zip(self.bins.layout.tolist(), self._finest, strict=True)
        )

    def load(self, now: float, formula_time: float, end: float, key: int = 0) -> None:
        """Sort everybody into the pool, work out their rates, and plan whose clocks ring from `now` to the `end`."""
        self.sorted = count = sum(population.count for population in self.populations)
        self.slots = count + count // 4 + _SPARE_SLOTS
        if len(self.pool.species) < self.slots + self._margin:
            self._make_room((self.slots + self._margin) * 9 // 8)
        pool, agenda = self.pool, self.agenda
        pool.is_marked[pool.marked[: pool.counts[at.MARKED]]] = False
        pool.counts.fill(0)
        pool.counts[at.USED], pool.counts[at.FAULTY_SLOT] = count, NONE
        self._sort(_BINS_EACH)
        if self._has_clumps():
            self._sort(_BINS_EACH_IN_CLUMPS)
        agenda.clock[:], agenda.stream[0] = (now, formula_time, end), key
        self.book.tallies.fill(0)
        if self._pauses:
            rates.find_paused(pool, agenda)
        self.workload.check(pool, self.bins, self.book, [one.count for one in self.populations], now)
        neighbours.sum_all(pool, self.bins, self.book.kernels, self.book.sums, tuple(pool.records[: self.bins.axes]))
        rates.set_all_clocks(pool, self.bins, agenda, self.book, self.space)
        self.require_sound_rates()
        jotted, pool.counts[at.ADDED] = agenda.added[: pool.counts[at.ADDED]], 0
        self.agenda = agenda._replace(planned=jotted.take(jotted[:, 0].argsort(), axis=0))

    def store(self) -> None:
        """Hand the living back to the populations that are arrays, and the counts of events to all."""
        for row, (population, columns) in enumerate(zip(self.populations, self._columns, strict=True)):
            population.count_events(self.book.tallies[row])
            if not self.book.own_rates[row]:
                rows = population.rows_for(population.count + int(self.bins.layout[row, at.JOINED]) + 1)
                population.count = bins.sort_out(self.pool, self.bins, row, self.sorted, rows, columns)
                if population.count > self._limit:
                    raise Overcrowded(population.name, self._limit)

    def read_grid(self, ahead: bool) -> None:
        """Take the values that individuals read from the grid: as foreseen for mid-step, or as they stand."""
        for index, (name, _) in enumerate(self.plan.reads):
            sensed = self.senses.of[name]
            row = sensed.details["input", index]
            self.book.sensed[index] = (
                sensed.ahead[row] if ahead else self.senses.program.machine.work[sensed.slots[row]]
            )

    def total_rates(self, t: float) -> np.ndarray:
        """Return the present rate of each kind of event over all the individuals, as [species, channel]."""
        self.read_grid(ahead=False)
        self.load(t, t, t)
        return rates.add_up_rates(self.pool, self.book, t)

    def feeding(self, t: float) -> dict[int, tuple[float, float]]:
        """Measure each feeding entry whose prey are summed over pairs.

        Returns:
            The prey eaten per volume and time, and the mean over the habitat of predators times the prey they sense.
        """
        plan, scenario = self.plan, self.plan.scenario
        meals = {
            int(channel.label[1] or 0): (row, index)
            for row, name in enumerate(plan.names)
            for index, channel in enumerate(plan.channels[name])
            if channel.action == at.HUNT and self.book.channels[row, index, at.SUMMED] != NONE
        }
        totals = self.total_rates(t) if meals else np.zeros(0)
        found, habitat = {}, self.book.scale * scenario.domain.volume
        for entry, (row, index) in meals.items():
            hunters = self.pool.species[: self.sorted] == row
            weights = self.pool.records[self.book.channels[row, index, at.SUMMED], : self.sorted][hunters].sum()
            kernel = plan.meetings[plan.names[row]][scenario.feeding[entry].sensed].kernel
            found[entry] = totals[row, index] / habitat, weights / at.PEAK_WEIGHT * plan.weight_of_one(kernel) / habitat
        return found

    def advance(self, t: float, dt: float) -> None:
        """Let the events between t and t + dt happen."""
        self.read_grid(ahead=True)
        now, status, stretches = t, events.UNFINISHED, 0
        while status != events.FINISHED:
            key, status = int(self._rng.bit_generator.random_raw()), events.NO_ROOM
            while status == events.NO_ROOM:  # The same events are drawn again, with more room for a large brood.
                self.load(now, t + dt / 2, t + dt, key)
                status = self._stretch()
                self._margin *= 8 if status == events.NO_ROOM else 1
                if self._margin > 64 * self._limit + 4096:
                    raise Overcrowded("The young of one kill", self._limit)
            self.require_sound_rates()
            self.store()
            now, stretches = float(self.agenda.clock[at.NOW]), stretches + (self.pool.counts[at.USED] < self.slots)
            if stretches > 2 and stretches * dt > _MOST_STRETCHES * (now - t):
                busiest = self._busiest(now)
                raise RunError(
                    f"At t = {now:.6g}, {busiest} gives so many events that time does not move on. Lower that rate."
                )

    def _busiest(self, now: float) -> str:
        """Return the key of the highest rate."""
        totals = self.total_rates(now)
        row, index = np.unravel_index(np.argmax(totals), totals.shape)
        return self.plan.channels[self.plan.names[row]][index].key

    def _stretch(self) -> int:
        """Let events happen until the time is up, or until the pool is due to be sorted again."""
        work = max(_WORK_AT_A_STRETCH, 10 * int(self.pool.counts[at.WORK]), 100 * self.sorted)
        return events.run(self.pool, self.bins, self.agenda, self.book, self.space, self.slots, work)

    def require_sound_rates(self) -> None:
        """Stop the run if a formula has been negative or undefined for anybody."""
        slot, index, row = self.pool.counts[at.FAULTY_SLOT :].tolist()
        if slot == NONE:
            return
        name, axes = self.plan.names[self.pool.species[slot]], self.plan.scenario.domain.axes
        channel = self.plan.channels[name][index]
        place = ", ".join(f"{axis} = {x:.4g}" for axis, x in zip(axes, self.pool.records[:, slot], strict=False))
        what = ("the rate", "the length of the pause", "the efficiency", "the density")[row]
        raise RunError(
            f"At t = {self.agenda.clock[at.NOW]:.6g}, {what} that goes with {channel.key} is negative or not finite "
            f"for an individual of {name} at {place}. A sum over neighbours can be 0, or far above the mean density: "
            "wrap the formula in max(…, 0), and keep what it divides by away from 0."
        )
