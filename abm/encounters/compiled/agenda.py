"""Who acts next, and whose pause ends next.

Each individual has a ceiling on its total rate, and a clock that rings at random at the rate of that ceiling. When it
rings, the individual acts with the chance rate/ceiling. This thinning is exact. It lets a rate change with every
neighbour that comes or goes, while the clock is only set anew if the rate outgrows its ceiling.

An entry is a time and a slot, or −1 − slot for the end of a pause. Nothing is entered that falls after the step's end.
"""

from __future__ import annotations

import numpy as np

from abm.encounters import layout as at
from abm.encounters.layout import Agenda, Index, Pool
from abm.kernels.randomness import uniform
from ecomodel.runtime.jit import inlined


@inlined()
def jot_down(pool: Pool, agenda: Agenda, moment: float, entry: int) -> None:
    """Add an entry in no order, before the events begin. Those entries are then sorted into `agenda.planned`."""
    place = pool.counts[at.ADDED]
    agenda.added[place, 0], agenda.added[place, 1], pool.counts[at.ADDED] = moment, entry, place + 1


@inlined()
def add_entry(pool: Pool, agenda: Agenda, moment: float, entry: int) -> None:
    """Add an entry while the events are under way."""
    if moment < agenda.clock[at.END]:
        heap, place = agenda.added, pool.counts[at.ADDED]
        pool.counts[at.ADDED] += 1
        while place and heap[(place - 1) >> 1, 0] > moment:
            parent = (place - 1) >> 1
            heap[place, 0], heap[place, 1], place = heap[parent, 0], heap[parent, 1], parent
        heap[place, 0], heap[place, 1] = moment, entry


@inlined()
def set_clock(pool: Pool, agenda: Agenda, slot: int, ceiling: float) -> None:
    """Give a slot a new ceiling, and draw when its clock rings. Any earlier entry of its clock no longer counts."""
    now, chance = agenda.clock[at.NOW], uniform(agenda.stream)
    agenda.ceilings[slot], agenda.due[slot] = ceiling, np.inf
    if chance < ceiling * (agenda.clock[at.END] - now):  # Most clocks do not ring, since 1 − exp(−z) < z.
        agenda.due[slot] = now - np.log1p(-chance) / ceiling
        add_entry(pool, agenda, agenda.due[slot], slot)


@inlined()
def take_next(pool: Pool, agenda: Agenda, before: float) -> tuple[float, Index]:
    """Take out and return the earliest entry. If there is none before the given time, return that time instead."""
    heap, count, taken = agenda.added, pool.counts[at.ADDED], pool.counts[at.TAKEN]
    moment = heap[0, 0] if count else np.inf
    if taken < len(agenda.planned) and agenda.planned[taken, 0] < min(moment, before):
        pool.counts[at.TAKEN] += 1
        return agenda.planned[taken, 0], np.int64(agenda.planned[taken, 1])
    if moment >= before:
        return before, np.int64(0)
    entry, count, place = np.int64(heap[0, 1]), count - 1, 0
    while 2 * place + 1 < count:
        child = 2 * place + 1
        child += heap[child + 1, 0] < heap[child, 0]
        if heap[child, 0] >= heap[count, 0]:
            break
        heap[place, 0], heap[place, 1], place = heap[child, 0], heap[child, 1], child
    heap[place, 0], heap[place, 1], pool.counts[at.ADDED] = heap[count, 0], heap[count, 1], count
    return moment, entry
