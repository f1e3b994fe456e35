"""The cell lists: sorting the populations into the pool by their bins, and handing them back."""

from __future__ import annotations

import numpy as np

from abm.encounters import layout as at
from abm.encounters.layout import Bins, Index, Pool
from abm.kernels.cloud import CHUNK, CLOSED, HOSTILE, Space
from abm.kernels.ground import CUT
from abm.kernels.moves import confine, displacement
from abm.kernels.randomness import uniform
from abm.kernels.rows import NONE
from continuum.stencils.padding import GHOSTS
from ecomodel.runtime.jit import entry_point, inlined, inner_loop


@inlined()
def place_of(pool: Pool, bins: Bins, slot: int) -> tuple[float, float, float]:
    """A slot's place along three axes, with 0 for those that the habitat lacks."""
    records = pool.records
    return records[0, slot], records[1, slot] if bins.axes > 1 else 0.0, records[2, slot] if bins.axes > 2 else 0.0


@inlined()
def bin_at(bins: Bins, species: int, x: float, y: float, z: float) -> Index:
    """The index of the bin of a species that holds a place."""
    nx, ny, nz = bins.layout[species, 0], bins.layout[species, 1], bins.layout[species, 2]
    i = max(min(np.int64((x - bins.origin[0]) * (nx / bins.length[0])), nx - 1), 0)
    j = max(min(np.int64((y - bins.origin[1]) * (ny / bins.length[1])), ny - 1), 0)
    k = max(min(np.int64((z - bins.origin[2]) * (nz / bins.length[2])), nz - 1), 0)
    return bins.layout[species, at.FIRST_BIN] + i + nx * (j + ny * k)


@inlined()
def sorted_slots(bins: Bins, species: int) -> tuple[Index, Index]:
    """The range of the slots that a species was sorted into."""
    low, layout = bins.layout[species, at.FIRST_BIN], bins.layout
    high = low + layout[species, 0] * layout[species, 1] * layout[species, 2]
    return np.int64(bins.starts[low]), np.int64(bins.starts[high])


@entry_point()
def sort_in(
    pool: Pool, bins: Bins, species: int, rows: np.ndarray, count: int, columns: np.ndarray, first: int
) -> None:
    """Give a population the slots from `first` on, in the order of its bins. `columns` has the column of each row."""
    low = bins.layout[species, at.FIRST_BIN]
    high = low + bins.layout[species, 0] * bins.layout[species, 1] * bins.layout[species, 2]
    starts, homes, slots = bins.starts[low : high + 1], pool.following[:count], pool.order[first : first + count]
    starts.fill(0)
    bins.latest[low:high].fill(NONE)
    for start in range(0, count, CHUNK):
        part, ranks = homes[start : start + CHUNK], slots[start:]
        part.fill(0)
        for axis in range(bins.axes - 1, -1, -1):
            x, across = rows[axis][start:], np.int32(bins.layout[species, axis])
            low_end, density, last = bins.origin[axis], across / bins.length[axis], across - 1.0
            for i in range(len(part)):
                part[i] = part[i] * across + np.int32(max(min((x[i] - low_end) * density, last), 0.0))
        for i in range(len(part)):
            home = np.uint32(part[i])
            rank = starts[home]
            ranks[i], starts[home] = rank, rank + 1
    running, fullest = first, 0
    for index in range(len(starts)):
        held = starts[index]
        starts[index], running, fullest = running, running + held, max(fullest, held)
    bins.layout[species, at.FULLEST], bins.layout[species, at.JOINED] = fullest, 0
    second = min(1, len(rows) - 1)  # Two rows at a time are faster than one.
    x, sorted_x, y, sorted_y = rows[0], pool.records[0], rows[second], pool.records[columns[second]]
    for i in range(len(homes)):
        slot = np.uint32(slots[i] + starts[np.uint32(homes[i])])
        slots[i], sorted_x[slot], sorted_y[slot] = slot, x[i], y[i]
    for row in range(2, len(rows)):
        given, taken = rows[row], pool.records[columns[row]]
        for i in range(len(slots)):
            taken[np.uint32(slots[i])] = given[i]
    pool.species[first : first + count].fill(species)
    pool.status[first : first + count].fill(at.SEARCHING)


@entry_point()
def sort_out(pool: Pool, bins: Bins, species: int, joined: int, rows: np.ndarray, columns: np.ndarray) -> Index:
    """Copy a species' living into its population's `rows`, and return their number. Newcomers start at `joined`.

    The rows need room for one more than all who have been in the pool.
    """
    (first, stop), count, status = sorted_slots(bins, species), np.uint64(0), pool.status
    for row in range(0, len(rows), 2):  # Two rows at a time are faster than one.
        other, count = min(row + 1, len(rows) - 1), np.uint64(0)
        given, given_too, taken, taken_too = (
            pool.records[columns[row]],
            pool.records[columns[other]],
            rows[row],
            rows[other],
        )
        for slot in range(np.uint64(first), np.uint64(stop)):
            taken[count], taken_too[count] = given[slot], given_too[slot]
            count += np.uint64(status[slot] != at.GONE)
        for slot in range(joined, pool.counts[at.USED]):
            taken[count], taken_too[count] = given[slot], given_too[slot]
            count += np.uint64((status[slot] != at.GONE) & (pool.species[slot] == species))
    return np.int64(count)


@inlined()
def enter_bin(pool: Pool, bins: Bins, slot: int) -> None:
    """Add a new slot to its bin."""
    species = pool.species[slot]
    x, y, z = place_of(pool, bins, slot)
    home = bin_at(bins, species, x, y, z)
    pool.following[slot], bins.latest[home] = bins.latest[home], slot
    bins.layout[species, at.JOINED] += 1
    pool.order[slot] = 1 + (0 if pool.following[slot] == NONE else pool.order[pool.following[slot]])  # its rank there
    held = bins.starts[home + 1] - bins.starts[home] + pool.order[slot]
    bins.layout[species, at.FULLEST] = max(bins.layout[species, at.FULLEST], held)


@inlined()
def cloud_is_cut(pool: Pool, space: Space, slot: int) -> bool:
    """Say whether a border in the habitat cuts through a slot's cloud, so that it counts in its own cell alone."""
    if not len(space.ground):
        return False
    block = np.int64(space.margin)
    for axis in range(len(space.length)):
        place = (pool.records[axis, slot] - space.origin[axis]) * space.cells[axis] / space.length[axis]
        block += np.int64(place + (GHOSTS - 0.5)) * np.int64(space.strides[axis])
    return space.ground[CUT, block] != 0


@inner_loop()
def draw_through_clouds(
    pool: Pool,
    bins: Bins,
    space: Space,
    kernel: tuple[int, float, float],
    slot: int,
    species: int,
    tries: int,
    stream: np.ndarray,
    leap: np.ndarray,
) -> Index:
    """Draw a member of a species by its weight in what a slot senses on the grid, or give up and return NONE.

    A place is drawn through the slot's cloud, the kernel and the other's cloud, and then one of those in its bin, in a
    way that gives each of them the same chance however full the bin is. The bins must be half a cell wide.
    """
    cloud = 0.0 if cloud_is_cut(pool, space, slot) else 1.0
    for _ in range(tries):
        displacement(kernel[0], kernel[1], kernel[2], stream, leap)
        inside, block, upper = True, np.int64(space.margin), np.int64(0)
        for axis in range(len(leap)):
            length, cells, edge = space.length[axis], space.cells[axis], space.boundary[axis]
            step, cloud_edge = length / cells, CLOSED if edge >= HOSTILE else edge
            x = pool.records[axis, slot] - space.origin[axis]
            x = confine(x + cloud * step * (uniform(stream) - 0.5), length, cloud_edge)[0]
            x, turn = confine((min(np.floor(x / step), cells - 1) + 0.5) * step + leap[axis], length, edge)
            cell = min(np.floor(x / step), cells - 1)
            leap[axis], inside = cell + uniform(stream) + uniform(stream) - 0.5, inside and turn != 0
            block += np.int64(leap[axis] + (GHOSTS - 0.5)) * np.int64(space.strides[axis])
            upper += np.int64(leap[axis] < cell + 0.5) << axis  # The cell is the upper one of the block.
        cut = len(space.ground) > 0 and space.ground[CUT, block] != 0
        for axis in range(len(leap)):
            length, edge = space.length[axis], space.boundary[axis]
            if cut:  # Only those in the cell's own part of this block count in it, and they all do alike.
                leap[axis] = np.floor(leap[axis] + 0.5) + uniform(stream) * (0.5 if (upper >> axis) & 1 else -0.5)
            x = confine(leap[axis] * (length / space.cells[axis]), length, CLOSED if edge >= HOSTILE else edge)[0]
            leap[axis] = space.origin[axis] + x
        home = bin_at(bins, species, leap[0], leap[1] if len(leap) > 1 else 0.0, leap[2] if len(leap) > 2 else 0.0)
        other = bins.starts[home] + np.int64(uniform(stream) * bins.layout[species, at.FULLEST])
        if other >= bins.starts[home + 1]:
            rank, other = other - bins.starts[home + 1] + 1, np.int64(bins.latest[home])
            if other == NONE or rank > pool.order[other]:
                continue
            while pool.order[other] > rank:
                other = np.int64(pool.following[other])
        if inside and pool.status[other] != at.GONE:
            return other
    return np.int64(NONE)
