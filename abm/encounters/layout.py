"""The arrays on which the compiled events work, and what their rows and columns mean.

Every individual has a slot. A slot's place and species never change: one who jumps or changes class takes a new slot.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numba import types

Index = Any  # A whole number in compiled code. `np.int64(…)` keeps a constant from being compiled as a type of its own.

# A record starts with the place along three axes, and the time at which a predator takes up its search again.
RESUMES, FIRST_FREE_COLUMN = 3, 4
GONE, SEARCHING, PAUSED = range(3)
# A kernel's weights are whole numbers, this one at its centre. So sums are exact, and return to 0 when all have left.
PEAK_WEIGHT = 2.0**40
HIGHEST_RATE = 1e290  # above which a rate counts as not finite

# What an event does.
BEAR, LEAVE, LEAP, CHANGE, HUNT, QUARREL = range(6)
# The columns of `Rulebook.channels`: the action; the species that gains somebody; the entry in the tally; the species
# of the partner, the kernel within which it is met, and the column of the record with the sum over such partners, or
# NONE if they are sensed on the grid; and the kernel by which the individual or its young then move.
ACTION, GAINS, TALLY, PARTNER, RANGE, SUMMED, MOVE = range(7)
# The rows of the values that the formulas give each channel: its rate, the pause that follows, the mean number of
# young, and the density of the partners.
RATE, PAUSE, YOUNG, CROWD = range(4)
# The columns of `Rulebook.sums`.
VIEWER, SOURCE, KERNEL, COLUMN, SEARCHERS_ONLY = range(5)
# The columns of `Rulebook.kernels`.
SHAPE, SCALE, TAIL, EXPONENT, REACH = range(5)
# The columns of `Bins.layout` that follow the number of bins along each axis: where the species' bins start, the most
# slots that any of them holds, and how many slots have joined since they were sorted.
FIRST_BIN, FULLEST, JOINED = range(3, 6)
# The entries of `Pool.counts`: slots in use, marked slots, planned entries taken from the agenda, entries added to it,
# work done, and where a formula failed.
USED, MARKED, TAKEN, ADDED, WORK, FAULTY_SLOT, FAULTY_CHANNEL, FAULTY_ROW = range(8)
# The entries of `Agenda.clock`: the present time, that at which the formulas are evaluated, and the end of the step.
NOW, FORMULA_TIME, END = range(3)

_WHOLE, _REALS = types.int64, types.CPointer(types.float64)
# The two generated functions take: a species, a slot, an extent, t, the records, the length of a column of those, the
# statuses, the coefficients, and where to write. `formulas` writes one slot's values: the rates alone or, if the extent
# is 1, every row. `totals` writes the total rate, or nan if a rate is unsound, of each slot from there to the extent.
FORMULAS_SIGNATURE = types.void(
    _WHOLE, _WHOLE, _WHOLE, types.float64, _REALS, _WHOLE, types.CPointer(types.int8), _REALS, _REALS
)


class Pool(NamedTuple):
    """All the individuals.

    Attributes:
        records: Each slot's place, what it carries and what it senses, as [column, slot].
        species, status: Each slot's species, and whether it is GONE, SEARCHING or PAUSED.
        order: The slot that each member of each population was sorted into. For a slot that joined later, its rank
            among those that joined its bin.
        following: For a slot that joined later, the next such slot in its bin.
        is_marked, marked: The slots whose rates are out of date, as flags and as a list.
        counts: See USED and the names after it.
    """

    records: np.ndarray
    species: np.ndarray
    status: np.ndarray
    order: np.ndarray
    following: np.ndarray
    is_marked: np.ndarray
    marked: np.ndarray
    counts: np.ndarray


class Bins(NamedTuple):
    """A cell list for each species. The bins have nothing to do with the cells of the PDE's grid.

    Attributes:
        axes: How many axes the habitat has.
        origin, length, boundary: The habitat, with three axes. Those that it lacks have hostile edges.
        layout: A row for each species. See FIRST_BIN and the names after it.
        starts: The first sorted slot in each bin. The first axis runs fastest.
        latest: The slot that joined each bin last, or NONE.
    """

    axes: int
    origin: np.ndarray
    length: np.ndarray
    boundary: np.ndarray
    layout: np.ndarray
    starts: np.ndarray
    latest: np.ndarray


class Agenda(NamedTuple):
    """What is to happen next.

    Attributes:
        ceilings: For each slot, the rate of its clock, which is at least its total rate.
        due: When its clock rings. An entry with any other time is out of date.
        planned: The entries that were known before the events began, in their order, as [entry, time or slot].
        added: Those that came later, as a heap.
        clock: See NOW and the names after it.
        stream: The random numbers.
    """

    ceilings: np.ndarray
    due: np.ndarray
    planned: np.ndarray
    added: np.ndarray
    clock: np.ndarray
    stream: np.ndarray


class Rulebook(NamedTuple):
    """A model's events.

    Attributes:
        formulas, totals, coefficients: The addresses of the generated functions, and their constants.
        channels: The kinds of event, as [species, channel, column].
        channel_counts: How many of them each species has.
        sums: A row for each sum over neighbours.
        kernels: A row for each kernel.
        reads: For each row of `sensed`, the species that reads it and the column of the record that takes it.
        sensed: Values on the PDE's grid.
        carried: The columns that hold a place, or anything that some species carries.
        vectors: The first column of each vector that individuals carry, which a wall reflects.
        own_rates: For each species, whether its members are objects, whose rates are entered from outside.
        replaced: The species whose members are put back at a random place when they are eaten, or NONE.
        scale: The individuals per unit of density and volume.
        values: Room for what the formulas give, as [row, channel].
        tallies: The counts of events, as [species, cause]. The last cause is escape.
        leap: Room for a displacement.
    """

    formulas: int
    totals: int
    coefficients: np.ndarray
    channels: np.ndarray
    channel_counts: np.ndarray
    sums: np.ndarray
    kernels: np.ndarray
    reads: np.ndarray
    sensed: np.ndarray
    carried: np.ndarray
    vectors: np.ndarray
    own_rates: np.ndarray
    replaced: int
    scale: float
    values: np.ndarray
    tallies: np.ndarray
    leap: np.ndarray
