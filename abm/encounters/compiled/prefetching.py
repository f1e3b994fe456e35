"""Asks for the memory that the next few events will read. This changes no result.

Events fall at random places, so in a large pool each would otherwise spend most of its time waiting for memory.
"""

from __future__ import annotations

import numpy as np

from abm.encounters import layout as at
from abm.encounters.compiled.bins import bin_at, place_of
from abm.encounters.layout import Agenda, Bins, Index, Pool, Rulebook
from ecomodel.runtime.jit import inlined, prefetch

_LARGE_POOL = 30_000
_AHEAD = 2  # events between asking for a value and needing it, as the address of the next one


@inlined()
def _slot_ahead(pool: Pool, agenda: Agenda, events: int) -> Index:
    entry = np.int64(agenda.planned[pool.counts[at.TAKEN] + events, 1])
    return max(entry, -1 - entry)


@inlined()
def prefetch_for_planned(pool: Pool, bins: Bins, agenda: Agenda, book: Rulebook) -> None:
    """Ask for the record of one who is to act, the bins round one who acts sooner, and those in the bins of a third."""
    if pool.counts[at.USED] < _LARGE_POOL or pool.counts[at.TAKEN] + 3 * _AHEAD >= len(agenda.planned):
        return
    slot, stride = _slot_ahead(pool, agenda, 3 * _AHEAD), pool.records.shape[1]
    for column in book.carried:
        prefetch(pool.records, column * stride + slot)
    prefetch(agenda.ceilings, slot)
    prefetch(agenda.due, slot)
    prefetch(pool.status, slot)
    prefetch(pool.species, slot)
    prefetch(pool.is_marked, slot)
    for stage in (2, 1):
        slot = _slot_ahead(pool, agenda, stage * _AHEAD)
        x, y, z = place_of(pool, bins, slot)
        for rule in book.sums:
            viewing = rule[at.VIEWER] == pool.species[slot]
            if not viewing and rule[at.SOURCE] != pool.species[slot]:
                continue
            others, reach = rule[at.SOURCE if viewing else at.VIEWER], book.kernels[rule[at.KERNEL], at.REACH]
            if viewing:
                prefetch(pool.records, rule[at.COLUMN] * stride + slot)
            for side in (-reach, reach):
                home = bin_at(bins, others, x, y + side, z)
                if stage == 2:
                    prefetch(bins.starts, home)
                    prefetch(bins.latest, home)
                    continue
                resident = np.int64(bins.starts[home])
                for axis in range(bins.axes):
                    prefetch(pool.records, axis * stride + resident)
                prefetch(pool.status, resident)
                if not viewing:
                    prefetch(pool.records, rule[at.COLUMN] * stride + resident)
                    prefetch(agenda.ceilings, resident)
