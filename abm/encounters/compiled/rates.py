"""Each individual's rates, from the generated formulas, and the clocks that go by them."""

from __future__ import annotations

import numpy as np

from abm.encounters import layout as at
from abm.encounters.compiled.agenda import jot_down, set_clock
from abm.encounters.compiled.bins import cloud_is_cut, sorted_slots
from abm.encounters.layout import Agenda, Bins, Pool, Rulebook
from abm.kernels.cloud import CHUNK, Space
from abm.kernels.randomness import uniform
from abm.kernels.rows import NONE
from continuum.stencils.padding import GHOSTS
from continuum.stepping.control import NEGATIVE_RATE_TOLERANCE
from ecomodel.runtime.jit import caller, entry_point, inlined

_HEADROOM = 1.25  # A rate that outgrows its ceiling may well go on rising, so the new ceiling is this much above it.
_ONE, _FOUR = np.uint64(1), np.uint64(4)
_call = caller(at.FORMULAS_SIGNATURE)


@inlined()
def _generated(address: int, pool: Pool, book: Rulebook, t: float, slot: int, extent: int, out: np.ndarray) -> None:
    """Call one of the two generated functions. See FORMULAS_SIGNATURE."""
    records, status, species = pool.records, pool.status.ctypes.data, np.int64(pool.species[slot])
    constants, stride = book.coefficients.ctypes.data, records.shape[1]
    _call(address, (species, slot, extent, t, records.ctypes.data, stride, status, constants, out.ctypes.data))


@inlined()
def evaluate(pool: Pool, book: Rulebook, t: float, slot: int, every_row: bool) -> float:
    """Put the values of a slot's formulas into `book.values`, and return its total rate. Notes any that is unsound."""
    species, values, total = np.int64(pool.species[slot]), book.values, 0.0
    _generated(book.formulas, pool, book, t, slot, np.int64(every_row), values)
    for row in range(len(values) if every_row else 1):
        for channel in range(book.channel_counts[species]):
            if not 0.0 <= values[row, channel] < at.HIGHEST_RATE:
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
        evaluate(pool, book, t, np.int64(slots[k]), True)
        for row in range(len(book.values)):
            for channel in range(book.channel_counts[pool.species[slots[k]]]):
                found[k, row, channel] = book.values[row, channel]
    return found


@inlined()
def read_grid(pool: Pool, book: Rulebook, space: Space, row: int, slot: int) -> None:
    """Put one of the values on the grid into a slot's record, with the weights of its cloud."""
    total, cut = 0.0, cloud_is_cut(pool, space, slot)
    for corner in range(1 << len(space.length)):
        cell, weight = np.int64(space.margin), 1.0
        for axis in range(len(space.length)):
            distance = pool.records[axis, slot] - space.origin[axis]
            place = distance * space.cells[axis] / space.length[axis] + (GHOSTS - 0.5)
            place = np.floor(place + 0.5) if cut else place
            lower, upper = np.int64(place), (corner >> axis) & 1
            cell += (lower + upper) * np.int64(space.strides[axis])
            weight *= place - lower if upper else 1 - (place - lower)
        total += weight * book.sensed[row, cell]
    pool.records[book.reads[row, 1], slot] = total


@entry_point()
def find_paused(pool: Pool, agenda: Agenda) -> None:
    """Note who among the sorted slots is in a pause."""
    resumes, now, end = pool.records[at.RESUMES], agenda.clock[at.NOW], agenda.clock[at.END]
    for slot in range(pool.counts[at.USED]):
        pool.status[slot] = at.PAUSED if resumes[slot] > now else at.SEARCHING
        if (now < resumes[slot]) & (resumes[slot] < end):
            jot_down(pool, agenda, resumes[slot], -1 - slot)


@inlined()
def _sum_of_four(values: np.ndarray, first: np.uint64) -> float:
    return (values[first] + values[first + _ONE]) + (values[first + np.uint64(2)] + values[first + np.uint64(3)])


@entry_point()
def set_all_clocks(pool: Pool, bins: Bins, agenda: Agenda, book: Rulebook, space: Space) -> None:
    """Work out the rates of the sorted slots from their sums, and jot down whose clocks ring. Objects are left out.

    One exponential waiting time runs through one individual's step after another's, until it ends. Since it has no
    memory, each finds it as good as new, and only those whose clocks ring cost a random number.
    """
    for row in range(len(book.reads)):
        first, stop = sorted_slots(bins, book.reads[row, 0])
        for reader in range(first, stop):
            read_grid(pool, book, space, row, reader)
    now, t, ceilings = agenda.clock[at.NOW], agenda.clock[at.FORMULA_TIME], agenda.ceilings
    span, wait = agenda.clock[at.END] - now, -np.log(uniform(agenda.stream))
    for species in range(len(bins.layout)):
        first, stop = sorted_slots(bins, species)
        for start in range(first, first if book.own_rates[species] else stop, CHUNK):
            end = min(start + CHUNK, stop)
            _generated(book.totals, pool, book, t, start, end, ceilings)
            slot = np.uint64(start)
            while slot < np.uint64(end):
                if slot + _FOUR <= np.uint64(end):  # Passing four at a time is faster.
                    expected = span * _sum_of_four(ceilings, slot)
                    if wait >= expected:
                        wait, slot = wait - expected, slot + _FOUR
                        continue
                while slot < np.uint64(end) and wait >= ceilings[slot] * span:
                    wait, slot = wait - ceilings[slot] * span, slot + _ONE
                if slot == np.uint64(end):
                    break
                if np.isnan(ceilings[slot]):
                    ceilings[slot] = evaluate(pool, book, t, np.int64(slot), False)  # which notes the fault
                    continue
                agenda.due[slot] = now + wait / ceilings[slot]
                jot_down(pool, agenda, agenda.due[slot], np.int64(slot))
                wait, slot = -np.log(uniform(agenda.stream)), slot + _ONE


@entry_point()
def add_up_rates(pool: Pool, book: Rulebook, t: float) -> np.ndarray:
    """Return the rate of each kind of event over all the slots, as [species, channel], before any has happened."""
    totals = np.zeros((len(book.channels), book.values.shape[1]))
    for slot in range(pool.counts[at.USED]):
        evaluate(pool, book, t, slot, False)
        for channel in range(book.channel_counts[pool.species[slot]]):
            totals[pool.species[slot], channel] += book.values[at.RATE, channel]
    return totals


@inlined(callable_from_python=True)
def refresh(pool: Pool, agenda: Agenda, book: Rulebook) -> None:
    """Bring the clocks of the marked slots up to date. Objects must have had their rates entered as ceilings."""
    for k in range(pool.counts[at.MARKED]):
        slot = np.int64(pool.marked[k])
        pool.is_marked[slot] = False
        if pool.status[slot] != at.GONE:
            ceiling = agenda.ceilings[slot]
            if not book.own_rates[pool.species[slot]]:
                rate = evaluate(pool, book, agenda.clock[at.FORMULA_TIME], slot, False)
                if rate <= ceiling:
                    continue
                ceiling = rate * _HEADROOM if ceiling else rate
            set_clock(pool, agenda, slot, ceiling)
    pool.counts[at.MARKED] = 0
