"""The events of all the individuals together, one at a time and in their order, while everybody stands still.

After each event, the sums and rates of the neighbours are brought up to date. So the events are exact at any rate and
for any length of step, and nobody is eaten twice. They run on one thread.
"""

from __future__ import annotations

import numpy as np

from abm.encounters import layout as at
from abm.encounters.compiled.agenda import add_entry, take_next
from abm.encounters.compiled.bins import draw_through_clouds, enter_bin
from abm.encounters.compiled.neighbours import ADD, PICK, SUM, mark, visit
from abm.encounters.compiled.prefetching import prefetch_for_planned
from abm.encounters.compiled.rates import evaluate, read_grid, refresh
from abm.encounters.layout import Agenda, Bins, Index, Pool, Rulebook
from abm.kernels.cloud import Space
from abm.kernels.ground import DEADLY, NOTHING
from abm.kernels.moves import confine_along, displacement, misses_habitat
from abm.kernels.randomness import uniform
from abm.kernels.rows import BIRTH, NONE
from ecomodel.runtime.jit import entry_point, inlined

TIME_IS_UP, PAUSE_ENDED = -1, -2
FINISHED, UNFINISHED, NO_ROOM = range(3)
WORK_OF_AN_EVENT = 30  # in pairs looked at
_TRIES, _MOST_TRIES = 30, 1e7  # for a partner on the grid: as a multiple of the tries that it should take, and in all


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
            visit(pool, bins, book.kernels, kernel, slot, viewer, add, column, change)


@inlined(callable_from_python=True)
def enter(pool: Pool, bins: Bins, agenda: Agenda, book: Rulebook, space: Space, species: int) -> None:
    """Bring to life the first free slot, whose place and state have been written into its record."""
    slot, sums, total = pool.counts[at.USED], book.sums, np.int64(SUM)
    pool.counts[at.USED] += 1
    pool.species[slot], pool.status[slot], agenda.ceilings[slot] = species, at.GONE, 0.0
    enter_bin(pool, bins, slot)
    for row in range(len(book.reads)):
        if book.reads[row, 0] == species:
            read_grid(pool, book, space, row, slot)
    for row in range(len(sums)):
        if sums[row, at.VIEWER] == species:
            kernel, source, only = sums[row, at.KERNEL], sums[row, at.SOURCE], sums[row, at.SEARCHERS_ONLY]
            found = visit(pool, bins, book.kernels, kernel, slot, source, total, only, 0.0)
            pool.records[sums[row, at.COLUMN], slot] = found[0]
    paused = pool.records[at.RESUMES, slot] > agenda.clock[at.NOW]
    set_status(pool, bins, book, slot, np.int64(at.PAUSED if paused else at.SEARCHING))
    if paused:
        add_entry(pool, agenda, pool.records[at.RESUMES, slot], -1 - slot)


@inlined()
def _kernel(book: Rulebook, row: int) -> tuple[Index, float, float]:
    if row == NONE:
        return np.int64(0), 0.0, 0.0
    return np.int64(book.kernels[row, at.SHAPE]), book.kernels[row, at.SCALE], book.kernels[row, at.TAIL]


@inlined()
def _copy_and_move(pool: Pool, agenda: Agenda, book: Rulebook, space: Space, slot: int, kernel: int) -> bool:
    """Copy a record into the first free slot, and move it by a kernel. Returns whether it lands in the habitat."""
    records, free, inside = pool.records, pool.counts[at.USED], True
    for column in book.carried:
        records[column, free] = records[column, slot]
    if kernel != NONE:
        shape, scale, tail = _kernel(book, kernel)
        displacement(shape, scale, tail, agenda.stream, book.leap)
        if space.ends[-1, 0] != NOTHING and misses_habitat(space, records[:, slot], book.leap):
            return space.ends[-1, 0] != DEADLY
        for axis in range(len(book.leap)):
            x = records[axis, slot] + book.leap[axis]
            records[axis, free], turn = confine_along(space, axis, x)
            inside &= turn != 0
            for first in book.vectors:
                records[first + axis, free] *= turn
    return inside


@inlined(callable_from_python=True)
def next_actor(pool: Pool, bins: Bins, agenda: Agenda, book: Rulebook, until: float) -> Index:
    """Move on to whatever happens next, and return the slot whose clock rings, PAUSE_ENDED or TIME_IS_UP."""
    while True:
        moment, slot = take_next(pool, agenda, until)
        agenda.clock[at.NOW] = moment
        if moment >= until:
            return np.int64(TIME_IS_UP)
        if slot < 0 and pool.status[-1 - slot] != at.GONE:
            set_status(pool, bins, book, -1 - slot, np.int64(at.SEARCHING))
            return np.int64(PAUSE_ENDED)
        if slot >= 0 and pool.status[slot] != at.GONE and agenda.due[slot] == moment:
            agenda.due[slot] = np.inf
            mark(pool, slot)
            return slot


@inlined(callable_from_python=True)
def choose_channel(pool: Pool, agenda: Agenda, book: Rulebook, slot: int) -> Index:
    """Draw what a slot does when its clock rings, or NONE, and leave the values of its formulas in `book.values`."""
    evaluate(pool, book, agenda.clock[at.FORMULA_TIME], slot, True)
    left, agenda.ceilings[slot] = uniform(agenda.stream) * agenda.ceilings[slot], 0.0
    for channel in range(book.channel_counts[pool.species[slot]]):
        left -= book.values[at.RATE, channel]
        if left < 0:
            return channel
    return np.int64(NONE)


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
        target, pick = uniform(agenda.stream) * pool.records[rule[at.SUMMED], slot], np.int64(PICK)
        return visit(pool, bins, book.kernels, rule[at.RANGE], slot, species, pick, only, target)[1]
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
    species, now, records = np.int64(pool.species[slot]), agenda.clock[at.NOW], pool.records
    rule = book.channels[species, channel]
    if rule[at.PARTNER] != NONE and partner == NONE:
        return True
    action, gains = rule[at.ACTION], rule[at.GAINS]
    lost: Index = np.int64(NONE)
    born, added = action == at.BEAR or action == at.HUNT, 1.0 * (gains != NONE)
    if action == at.HUNT or action == at.QUARREL:
        pause = book.values[at.PAUSE, channel] * (-np.log(uniform(agenda.stream)) if action == at.QUARREL else 1.0)
        if now + pause > now:
            records[at.RESUMES, slot] = now + pause
            set_status(pool, bins, book, slot, np.int64(at.PAUSED))
            add_entry(pool, agenda, now + pause, -1 - slot)
        lost = partner if action == at.HUNT else lost
        added = np.floor(book.values[at.YOUNG, channel] + uniform(agenda.stream)) if added and lost != NONE else 0.0
    elif action != at.BEAR:
        lost = slot
    if lost != NONE:
        book.tallies[pool.species[lost], rule[at.TALLY]] += 1
        set_status(pool, bins, book, lost, np.int64(at.GONE))
    replacements = np.int64(action == at.HUNT and lost != NONE and rule[at.PARTNER] == book.replaced)
    if pool.counts[at.USED] + added + replacements >= len(pool.species):
        return False
    for newcomer in range(np.int64(added) + replacements):
        free = pool.counts[at.USED]
        if newcomer < replacements:
            for column in book.carried:
                records[column, free] = uniform(agenda.stream) * space.length[column] if column < bins.axes else 0.0
            for axis in range(bins.axes):
                records[axis, free] += space.origin[axis]
        else:
            book.tallies[gains, BIRTH] += born
            if not _copy_and_move(pool, agenda, book, space, slot, rule[at.MOVE]):
                book.tallies[gains if born else species, -1] += 1
                continue
            if born:
                records[at.RESUMES, free] = 0.0
        enter(pool, bins, agenda, book, space, book.replaced if newcomer < replacements else gains)
    return True


@inlined(callable_from_python=True)
def can_go_on(pool: Pool, slots: int) -> bool:
    """Say whether no formula has failed, and both the slots in use and the added entries are fewer than so many."""
    return max(pool.counts[at.USED], pool.counts[at.ADDED]) < slots and pool.counts[at.FAULTY_SLOT] == NONE


@entry_point()
def run(pool: Pool, bins: Bins, agenda: Agenda, book: Rulebook, space: Space, slots: int, work: int) -> Index:
    """Let the events happen. It stops UNFINISHED at a fault, or when the slots or the work are used up."""
    while can_go_on(pool, slots) and pool.counts[at.WORK] < work:
        prefetch_for_planned(pool, bins, agenda, book)
        slot = next_actor(pool, bins, agenda, book, agenda.clock[at.END])
        if slot == TIME_IS_UP:
            return FINISHED
        channel = choose_channel(pool, agenda, book, slot) if slot != PAUSE_ENDED else np.int64(NONE)
        if channel != NONE:
            partner = find_partner(pool, bins, agenda, book, space, slot, channel, book.values[at.CROWD, channel])
            if not act(pool, bins, agenda, book, space, slot, channel, partner):
                return NO_ROOM
        refresh(pool, agenda, book)
        pool.counts[at.WORK] += WORK_OF_AN_EVENT
    return UNFINISHED
