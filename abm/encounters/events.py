"""Gillespie's method for all the individuals together, while they stand still.

After each event, the sums and rates of the neighbours are brought up to date. So the events are exact at any rate and
for any length of step, and nobody is eaten twice. They run on one thread.
"""

from __future__ import annotations

import numpy as np

from abm.encounters import layout as at
from abm.encounters.agenda import add_pause, add_up_all, add_up_changed, draw_slot, end_pause
from abm.encounters.layout import Agenda, Bins, Index, Pool, Rulebook
from abm.encounters.neighbours import ADD, PICK, SUM, draw_through_clouds, enter_bin, mark, sorted_slots, visit_one
from abm.kernels.cloud import Space
from abm.kernels.moves import confine, displacement
from abm.kernels.randomness import uniform
from abm.kernels.rows import BIRTH, NONE
from continuum.stencils.padding import GHOSTS
from continuum.stepping.control import NEGATIVE_RATE_TOLERANCE
from ecomodel.runtime.jit import caller, entry_point, inlined, inner_loop

TIME_IS_UP, PAUSE_ENDED = -1, -2
FINISHED, UNFINISHED, NO_ROOM = range(3)
WORK_OF_AN_EVENT = 30  # in pairs looked at
_TRIES, _MOST_TRIES = 30, 1e7  # for a partner on the grid: as a multiple of the tries that it should take, and in all
_call = caller(at.FORMULAS_SIGNATURE)


@inlined()
def _evaluate(pool: Pool, book: Rulebook, t: float, slot: int, every_row: bool) -> float:
    """Put the values of a slot's formulas into `book.values`, and return its total rate. Notes any that is unsound."""
    species, values, total = np.int64(pool.species[slot]), book.values, 0.0
    record = np.int64(pool.records.ctypes.data) + slot * pool.records.strides[0]
    searching = 1.0 if pool.status[slot] == at.SEARCHING else 0.0
    _call(
        book.address,
        (species, np.int64(every_row), searching, t, record, book.coefficients.ctypes.data, values.ctypes.data),
    )
    for row in range(len(values) if every_row else 1):
        for channel in range(book.channel_counts[species]):
            if not 0.0 <= values[row, channel] < 1e290:
                if not -NEGATIVE_RATE_TOLERANCE <= values[row, channel] < 0.0 and pool.counts[at.FAULTY_SLOT] == NONE:
                    pool.counts[at.FAULTY_SLOT], pool.counts[at.FAULTY_CHANNEL] = slot, channel
                    pool.counts[at.FAULTY_ROW] = row
                values[row, channel] = 0.0
            total += values[row, channel] if row == at.RATE else 0.0
    return total


@entry_point()
def evaluate_slots(pool: Pool, book: Rulebook, t: float, slots: np.ndarray) -> np.ndarray:
    """Return the values of the formulas of these slots, as [slot, row, channel]."""
    found = np.zeros((len(slots), *book.values.shape))
    for k in range(len(slots)):
        _evaluate(pool, book, t, np.int64(slots[k]), True)
        for row in range(len(book.values)):
            for channel in range(book.channel_counts[pool.species[slots[k]]]):
                found[k, row, channel] = book.values[row, channel]
    return found


@inlined()
def _read_grid(pool: Pool, book: Rulebook, space: Space, row: int, slot: int) -> None:
    """Put one of the values on the grid into a slot's record, with the weights of its cloud."""
    total = 0.0
    for corner in range(1 << len(space.length)):
        cell, weight = np.int64(space.margin), 1.0
        for axis in range(len(space.length)):
            place = pool.records[slot, axis] * space.cells[axis] / space.length[axis] + (GHOSTS - 0.5)
            lower, upper = np.int64(place), (corner >> axis) & 1
            cell += (lower + upper) * np.int64(space.strides[axis])
            weight *= place - lower if upper else 1 - (place - lower)
        total += weight * book.sensed[row, cell]
    pool.records[slot, book.reads[row, 1]] = total


@entry_point()
def find_paused(pool: Pool, agenda: Agenda) -> None:
    """Note who among the sorted slots is in a pause."""
    for slot in range(pool.counts[at.USED]):
        if pool.records[slot, at.RESUMES] > agenda.clock[0]:
            pool.status[slot] = at.PAUSED
            add_pause(pool, agenda.paused, slot)


@entry_point()
def rate_all(pool: Pool, bins: Bins, agenda: Agenda, book: Rulebook, space: Space, totals: np.ndarray) -> None:
    """Work out the rates of all the sorted slots from their sums, and add them to `totals[species, channel]`."""
    for row in range(len(book.reads)):
        first, stop = sorted_slots(bins, book.reads[row, 0])
        for slot in range(first, stop):
            _read_grid(pool, book, space, row, slot)
    for species in range(len(bins.layout)):
        first, stop = sorted_slots(bins, species)
        for slot in range(first, stop):
            agenda.tree[slot] = _evaluate(pool, book, agenda.clock[1], slot, False)
            for channel in range(book.channel_counts[species]):
                totals[species, channel] += book.values[at.RATE, channel]
    add_up_all(agenda, pool.counts[at.USED])


@inlined(callable_from_python=True)
def refresh(pool: Pool, agenda: Agenda, book: Rulebook) -> None:
    """Bring the rates of the marked slots up to date. Those of objects must have been entered already."""
    for k in range(pool.counts[at.MARKED]):
        slot = np.int64(pool.marked[k])
        pool.is_marked[slot] = False
        if pool.status[slot] == at.GONE:
            agenda.tree[slot] = 0.0
        elif not book.own_rates[pool.species[slot]]:
            agenda.tree[slot] = _evaluate(pool, book, agenda.clock[1], slot, False)
    add_up_changed(agenda, pool.marked, pool.counts[at.MARKED])
    pool.counts[at.MARKED] = 0


@inlined(callable_from_python=True)
def set_status(pool: Pool, bins: Bins, book: Rulebook, slot: int, status: int) -> None:
    """Change a slot's status, and with it the sums of those who sense it."""
    sums, before, add = book.sums, pool.status[slot], np.int64(ADD)
    pool.status[slot] = status
    mark(pool, slot)
    for row in range(len(sums)):
        if sums[row, at.SEARCHERS_ONLY]:
            change = 1.0 * (status == at.SEARCHING) - 1.0 * (before == at.SEARCHING)
        else:
            change = 1.0 * (status != at.GONE) - 1.0 * (before != at.GONE)
        if change and sums[row, at.SOURCE] == pool.species[slot]:
            kernel, viewer, column = sums[row, at.KERNEL], sums[row, at.VIEWER], sums[row, at.COLUMN]
            visit_one(pool, bins, book.kernels, kernel, slot, viewer, add, column, change)


@inner_loop(callable_from_python=True)
def enter(pool: Pool, bins: Bins, agenda: Agenda, book: Rulebook, space: Space, species: int) -> None:
    """Bring to life the first free slot, whose place and state have been written into its record."""
    slot, sums, total = pool.counts[at.USED], book.sums, np.int64(SUM)
    pool.counts[at.USED] += 1
    pool.species[slot], pool.status[slot] = species, at.GONE
    enter_bin(pool, bins, slot)
    for row in range(len(book.reads)):
        if book.reads[row, 0] == species:
            _read_grid(pool, book, space, row, slot)
    for row in range(len(sums)):
        if sums[row, at.VIEWER] == species:
            kernel, source, only = sums[row, at.KERNEL], sums[row, at.SOURCE], sums[row, at.SEARCHERS_ONLY]
            found = visit_one(pool, bins, book.kernels, kernel, slot, source, total, only, 0.0)
            pool.records[slot, sums[row, at.COLUMN]] = found[0]
    paused = pool.records[slot, at.RESUMES] > agenda.clock[0]
    set_status(pool, bins, book, slot, np.int64(at.PAUSED if paused else at.SEARCHING))
    if paused:
        add_pause(pool, agenda.paused, slot)


@inlined()
def _kernel(book: Rulebook, row: int) -> tuple[Index, float, float]:
    if row == NONE:
        return np.int64(0), 0.0, 0.0
    return np.int64(book.kernels[row, at.SHAPE]), book.kernels[row, at.SCALE], book.kernels[row, at.TAIL]


@inlined()
def _copy_and_move(pool: Pool, agenda: Agenda, book: Rulebook, space: Space, slot: int, kernel: int) -> bool:
    """Copy a record into the first free slot, and move it by a kernel. Returns whether it lands in the habitat."""
    records, free, inside = pool.records, pool.counts[at.USED], True
    for column in range(records.shape[1]):
        records[free, column] = records[slot, column]
    if kernel != NONE:
        shape, scale, tail = _kernel(book, kernel)
        displacement(shape, scale, tail, agenda.stream, book.leap)
        for axis in range(len(book.leap)):
            x = records[slot, axis] + book.leap[axis]
            records[free, axis], turn = confine(x, space.length[axis], space.boundary[axis])
            inside &= turn != 0
            for first in book.vectors:
                records[free, first + axis] *= turn
    return inside


@inlined(callable_from_python=True)
def next_actor(pool: Pool, bins: Bins, agenda: Agenda, book: Rulebook, until: float) -> Index:
    """Move the clock on to whatever happens next, and return the slot that acts, PAUSE_ENDED or TIME_IS_UP."""
    moment = agenda.clock[0] - np.log(uniform(agenda.stream)) / agenda.tree[-1]
    rested = end_pause(pool, agenda.paused, min(moment, until))
    if rested != NONE:
        agenda.clock[0] = pool.records[rested, at.RESUMES]
        if pool.status[rested] != at.GONE:
            set_status(pool, bins, book, rested, np.int64(at.SEARCHING))
        return np.int64(PAUSE_ENDED)
    agenda.clock[0] = min(moment, until)
    return draw_slot(agenda) if moment < until else np.int64(TIME_IS_UP)


@inlined(callable_from_python=True)
def choose_channel(pool: Pool, agenda: Agenda, book: Rulebook, slot: int) -> Index:
    """Draw what a slot does by its rates, and leave the values of its formulas in `book.values`."""
    left, chosen = uniform(agenda.stream) * _evaluate(pool, book, agenda.clock[1], slot, True), np.int64(0)
    for channel in range(book.channel_counts[pool.species[slot]]):
        rate = book.values[at.RATE, channel]
        chosen, left = np.int64(channel) if rate > 0 else chosen, left - rate
        if left < 0:
            break
    return chosen


@inlined(callable_from_python=True)
def find_partner(
    pool: Pool, bins: Bins, agenda: Agenda, book: Rulebook, space: Space, slot: int, channel: int, crowd: float
) -> Index:
    """Draw whom a slot meets, by kernel weight. Returns NONE if that is nobody who can be eaten or quarrelled with."""
    rule = book.channels[pool.species[slot], channel]
    species, only = rule[at.PARTNER], np.int64(rule[at.ACTION] == at.QUARREL)
    if species == NONE:
        return np.int64(NONE)
    if rule[at.SUMMED] != NONE:
        target, pick = uniform(agenda.stream) * pool.records[slot, rule[at.SUMMED]], np.int64(PICK)
        return visit_one(pool, bins, book.kernels, rule[at.RANGE], slot, species, pick, only, target)[1]
    expected = crowd * book.scale  # in a bin
    for axis in range(len(space.length)):
        expected *= space.length[axis] / bins.layout[species, axis]
    tries = np.int64(min(_TRIES * bins.layout[species, at.FULLEST] / (expected + 1e-100), _MOST_TRIES))
    kernel = _kernel(book, rule[at.RANGE])
    other = draw_through_clouds(pool, bins, space, kernel, slot, species, tries, agenda.stream, book.leap)
    return np.int64(NONE) if other == slot or (other != NONE and only and pool.status[other] != at.SEARCHING) else other


@inlined(callable_from_python=True)
def act(
    pool: Pool, bins: Bins, agenda: Agenda, book: Rulebook, space: Space, slot: int, channel: int, partner: int
) -> bool:
    """Carry out the event that `choose_channel` has drawn. Returns whether there was room for its young."""
    species, gone = np.int64(pool.species[slot]), np.int64(at.GONE)
    rule, now, records = book.channels[species, channel], agenda.clock[0], pool.records
    action, gains, young = rule[at.ACTION], rule[at.GAINS], 1.0 * (rule[at.ACTION] == at.BEAR)
    if rule[at.PARTNER] != NONE and partner == NONE:
        return True
    if action == at.HUNT or action == at.QUARREL:
        pause = book.values[at.PAUSE, channel] * (-np.log(uniform(agenda.stream)) if action == at.QUARREL else 1.0)
        if now + pause > now:
            records[slot, at.RESUMES] = now + pause
            set_status(pool, bins, book, slot, np.int64(at.PAUSED))
            add_pause(pool, agenda.paused, slot)
        if action == at.HUNT and partner != NONE:
            book.tallies[rule[at.PARTNER], rule[at.TALLY]] += 1
            set_status(pool, bins, book, partner, gone)
            young = np.floor(book.values[at.YOUNG, channel] + uniform(agenda.stream)) if gains != NONE else 0.0
            if rule[at.PARTNER] == book.replaced:
                records[pool.counts[at.USED]] = 0.0
                for axis in range(len(space.length)):
                    records[pool.counts[at.USED], axis] = uniform(agenda.stream) * space.length[axis]
                enter(pool, bins, agenda, book, space, book.replaced)
    elif action != at.BEAR:
        book.tallies[species, rule[at.TALLY]] += 1
        set_status(pool, bins, book, slot, gone)
        if gains != NONE and _copy_and_move(pool, agenda, book, space, slot, rule[at.MOVE]):
            enter(pool, bins, agenda, book, space, gains)
        elif gains != NONE:
            book.tallies[species, -1] += 1
    if pool.counts[at.USED] + young >= len(records):
        return False
    for _ in range(np.int64(young)):
        book.tallies[gains, BIRTH] += 1
        if _copy_and_move(pool, agenda, book, space, slot, rule[at.MOVE]):
            records[pool.counts[at.USED], at.RESUMES] = 0.0
            enter(pool, bins, agenda, book, space, gains)
        else:
            book.tallies[gains, -1] += 1
    return True


@entry_point()
def run(
    pool: Pool, bins: Bins, agenda: Agenda, book: Rulebook, space: Space, until: float, slots: int, work: int
) -> Index:
    """Let events happen up to a time. It stops UNFINISHED at a fault, or when the slots or the work are used up."""
    while pool.counts[at.USED] < slots and pool.counts[at.WORK] < work and pool.counts[at.FAULTY_SLOT] == NONE:
        slot = next_actor(pool, bins, agenda, book, until)
        if slot == TIME_IS_UP:
            return FINISHED
        if slot != PAUSE_ENDED:
            channel = choose_channel(pool, agenda, book, slot)
            partner = find_partner(pool, bins, agenda, book, space, slot, channel, book.values[at.CROWD, channel])
            if not act(pool, bins, agenda, book, space, slot, channel, partner):
                return NO_ROOM
        refresh(pool, agenda, book)
        pool.counts[at.WORK] += WORK_OF_AN_EVENT
    return UNFINISHED
