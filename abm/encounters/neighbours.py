"""Finding an individual's neighbours through a cell list.

As in the PDE, a kernel wraps round a periodic axis and is mirrored at a wall. So a neighbour counts once for each of
its images within reach. An individual never counts itself, nor any image of itself.
"""

from __future__ import annotations

import numpy as np

from abm.encounters import layout as at
from abm.encounters.layout import Bins, Index, Pool
from abm.kernels.cloud import CLOSED, HOSTILE, Space
from abm.kernels.moves import confine, displacement
from abm.kernels.randomness import uniform
from abm.kernels.rows import NONE
from ecomodel.habitat.kernels import SHAPES
from ecomodel.runtime.jit import entry_point, inlined, inner_loop

_GAUSSIAN, _LAPLACE, _TOPHAT = (SHAPES.index(shape) for shape in ("gaussian", "laplace", "tophat"))
SUM, PICK, ADD, COUNT = range(4)
_ROUNDER = 2.0**52


@inlined()
def bin_at(bins: Bins, species: int, x: float, y: float, z: float) -> Index:
    """The index of the bin of a species that holds a place."""
    nx, ny, nz = bins.layout[species, 0], bins.layout[species, 1], bins.layout[species, 2]
    i = max(min(np.int64(x * (nx / bins.length[0])), nx - 1), 0)
    j = max(min(np.int64(y * (ny / bins.length[1])), ny - 1), 0)
    k = max(min(np.int64(z * (nz / bins.length[2])), nz - 1), 0)
    return bins.layout[species, at.FIRST_BIN] + i + nx * (j + ny * k)


@entry_point()
def sort_in(
    pool: Pool, bins: Bins, species: int, rows: np.ndarray, count: int, columns: np.ndarray, axes: int, first: int
) -> None:
    """Give a population the slots from `first` on, in the order of its bins. `columns` has the column of each row."""
    low, starts, records, homes = bins.layout[species, at.FIRST_BIN], bins.starts, pool.records, pool.following
    high = low + bins.layout[species, 0] * bins.layout[species, 1] * bins.layout[species, 2]
    starts[low : high + 1] = 0
    bins.latest[low:high] = NONE
    x, y, z, has_y, has_z = rows[0], rows[min(1, axes - 1)], rows[axes - 1], 1.0 * (axes > 1), 1.0 * (axes > 2)
    for i in range(count):
        homes[i] = bin_at(bins, species, x[i], has_y * y[i], has_z * z[i])
    for i in range(count):
        starts[np.uint32(homes[i])] += 1
    running, fullest = first, 0
    for index in range(low, high + 1):
        fullest, running = max(fullest, starts[index]), running + starts[index]
        starts[index] = running
    bins.layout[species, at.FULLEST], bins.layout[species, at.JOINED] = fullest, 0
    for i in range(count - 1, -1, -1):
        home = np.uint32(homes[i])
        starts[home] -= 1
        pool.origin[np.uint32(starts[home])] = i
    records[first : first + count] = 0.0
    origin = pool.origin[first : first + count]
    for row in range(len(rows)):
        given, taken = rows[row], records[first : first + count, columns[row]]
        for slot in range(count):
            taken[slot] = given[np.uint32(origin[slot])]
    pool.species[first : first + count] = species
    pool.status[first : first + count] = at.SEARCHING


@entry_point()
def sort_out(pool: Pool, bins: Bins, species: int, joined: int, rows: np.ndarray, columns: np.ndarray) -> Index:
    """Copy a species' living into its population's `rows`, and return their number. Newcomers start at `joined`."""
    low, count = bins.layout[species, at.FIRST_BIN], 0
    high = low + bins.layout[species, 0] * bins.layout[species, 1] * bins.layout[species, 2]
    living = pool.following
    for first, stop in ((np.int64(bins.starts[low]), np.int64(bins.starts[high])), (joined, pool.counts[at.USED])):
        for slot in range(first, stop):
            living[count] = slot
            count += (pool.status[slot] != at.GONE) & (pool.species[slot] == species)
    for row in range(len(rows)):
        taken, given = rows[row], pool.records[:, columns[row]]
        for i in range(count):
            taken[i] = given[np.uint32(living[i])]
    return count


@inlined()
def enter_bin(pool: Pool, bins: Bins, slot: int) -> None:
    """Add a new slot to its bin."""
    species = pool.species[slot]
    home = bin_at(bins, species, pool.records[slot, 0], pool.records[slot, 1], pool.records[slot, 2])
    pool.following[slot], bins.latest[home] = bins.latest[home], slot
    bins.layout[species, at.JOINED] += 1
    pool.origin[slot] = 1 + (0 if pool.following[slot] == NONE else pool.origin[pool.following[slot]])  # its rank there
    held = bins.starts[home + 1] - bins.starts[home] + pool.origin[slot]
    bins.layout[species, at.FULLEST] = max(bins.layout[species, at.FULLEST], held)


@inlined()
def mark(pool: Pool, slot: int) -> None:
    """Note that a slot's rates are out of date."""
    if not pool.is_marked[slot]:
        pool.is_marked[slot], pool.marked[pool.counts[at.MARKED]] = True, slot
        pool.counts[at.MARKED] += 1


@inlined()
def _span(bins: Bins, species: int, axis: int, x: float, reach: float) -> tuple[Index, Index]:
    """The first and the last bin within reach along an axis, counted on through the images of the habitat."""
    count = bins.layout[species, axis]
    density = count / bins.length[axis]
    low, high = np.floor((x - reach) * density), np.floor((x + reach) * density)
    if bins.boundary[axis] == HOSTILE:
        low, high = max(low, 0.0), min(high, count - 1.0)
    return np.int64(low), np.int64(high)


@inlined()
def _image(bins: Bins, species: int, axis: int, index: int) -> tuple[Index, float, float]:
    """The real bin behind one of those, and the sign and shift that take a place in it to its image."""
    count = bins.layout[species, axis]
    if 0 <= index < count:
        return index, 1.0, 0.0
    tile = index // count
    if bins.boundary[axis] == CLOSED and tile & 1:
        return (tile + 1) * count - 1 - index, -1.0, (tile + 1) * bins.length[axis]
    return index - tile * count, 1.0, tile * bins.length[axis]


@inlined()
def _weight(shape: int, inverse_scale: float, exponent: float, square: float) -> float:
    if shape == _TOPHAT:
        return at.PEAK_WEIGHT
    if shape == _GAUSSIAN:
        profile = np.exp(-0.5 * square * inverse_scale * inverse_scale)
    elif shape == _LAPLACE:
        profile = np.exp(-np.sqrt(square) * inverse_scale)
    else:
        profile = (1 + np.sqrt(square) * inverse_scale) ** -exponent
    return (profile * at.PEAK_WEIGHT + _ROUNDER) - _ROUNDER


@inlined()
def visit(
    pool: Pool,
    bins: Bins,
    kernels: np.ndarray,
    kernel: int,
    slot: int,
    species: int,
    task: int,
    option: int,
    amount: float,
) -> tuple[float, Index]:
    """Go through the members of a species within a kernel's reach of a slot.

    The `task` is one of these:

        SUM    Return the sum of their weights, which is over the searchers alone if `option` is set.
        PICK   Return also the one at which the running sum passes `amount`.
        ADD    Add `amount` times its weight to the column `option` of each, and mark it.
        COUNT  Return only how many slots there would be to look at.
    """
    records, status, total, chosen, seen = pool.records, pool.status, 0.0, np.int64(NONE), np.int64(0)
    shape, inverse_scale = np.int64(kernels[kernel, at.SHAPE]), 1 / kernels[kernel, at.SCALE]
    exponent, reach = kernels[kernel, at.EXPONENT], kernels[kernel, at.REACH]
    x, y, z = records[slot, 0], records[slot, 1], records[slot, 2]
    nx, ny, joined = bins.layout[species, 0], bins.layout[species, 1], bins.layout[species, at.JOINED]
    (x_low, x_high), (y_low, y_high) = _span(bins, species, 0, x, reach), _span(bins, species, 1, y, reach)
    z_low, z_high = _span(bins, species, 2, z, reach)
    for z_index in range(z_low, z_high + 1):
        k, z_sign, z_shift = _image(bins, species, 2, z_index)
        for y_index in range(y_low, y_high + 1):
            j, y_sign, y_shift = _image(bins, species, 1, y_index)
            row, x_index = bins.layout[species, at.FIRST_BIN] + nx * (j + ny * k), x_low
            while x_index <= x_high:  # The bins of one row of one image hold a run of slots.
                i, x_sign, x_shift = _image(bins, species, 0, x_index)
                run = min(x_high - x_index + 1, nx - i if x_sign > 0 else i + 1)
                home, x_index = row + (i if x_sign > 0 else i + 1 - run), x_index + run
                resident, stop = np.int64(bins.starts[home]), np.int64(bins.starts[home + run])
                newcomer, last, seen = np.int64(NONE), home + run if joined else home, seen + stop - resident + 1
                while task != COUNT:
                    if resident < stop:
                        other, resident = np.uint64(resident), resident + 1
                    elif newcomer != NONE:
                        other, newcomer, seen = np.uint64(newcomer), np.int64(pool.following[newcomer]), seen + 1
                    elif home < last:
                        newcomer, home = np.int64(bins.latest[home]), home + 1
                        continue
                    else:
                        break
                    # In this order, the two of a pair find exactly the same distance.
                    dx, dy = (x - x_sign * records[other, 0]) - x_shift, (y - y_sign * records[other, 1]) - y_shift
                    dz = (z - z_sign * records[other, 2]) - z_shift
                    square = dx * dx + dy * dy + dz * dz
                    if square >= reach * reach or status[other] == at.GONE or np.int64(other) == slot:
                        continue
                    weight = _weight(shape, inverse_scale, exponent, square)
                    if task == ADD:
                        records[other, option] += amount * weight
                        mark(pool, np.int64(other))
                    elif weight and (not option or status[other] == at.SEARCHING):
                        chosen = np.int64(other) if task == PICK and total <= amount else chosen
                        total += weight
    pool.counts[at.WORK] += seen
    return float(seen) if task == COUNT else total, chosen


@inner_loop()
def visit_one(
    pool: Pool,
    bins: Bins,
    kernels: np.ndarray,
    kernel: int,
    slot: int,
    species: int,
    task: int,
    option: int,
    amount: float,
) -> tuple[float, Index]:
    """Like `visit`, but compiled once for all of its callers."""
    return visit(pool, bins, kernels, kernel, slot, species, task, option, amount)


@inlined()
def sorted_slots(bins: Bins, species: int) -> tuple[Index, Index]:
    """The range of the slots that a species was sorted into."""
    low, layout = bins.layout[species, at.FIRST_BIN], bins.layout
    high = low + layout[species, 0] * layout[species, 1] * layout[species, 2]
    return np.int64(bins.starts[low]), np.int64(bins.starts[high])


@entry_point()
def sum_all(pool: Pool, bins: Bins, kernels: np.ndarray, sums: np.ndarray) -> None:
    """Work out every sum of every sorted slot."""
    for row in range(len(sums)):
        kernel, source, only = sums[row, at.KERNEL], sums[row, at.SOURCE], sums[row, at.SEARCHERS_ONLY]
        first, stop = sorted_slots(bins, sums[row, at.VIEWER])
        for slot in range(first, stop):
            pool.records[slot, sums[row, at.COLUMN]] = visit(pool, bins, kernels, kernel, slot, source, SUM, only, 0.0)[
                0
            ]


@entry_point()
def work_of_sums(pool: Pool, bins: Bins, kernels: np.ndarray, sums: np.ndarray, samples: int) -> np.ndarray:
    """Estimate, from so many individuals, how many pairs each of those sums would look at."""
    work, none = np.zeros(len(sums)), np.int64(0)
    for row in range(len(sums)):
        first, stop = sorted_slots(bins, sums[row, at.VIEWER])
        for sample in range(samples if stop > first else 0):
            slot = first + (2 * sample + 1) * (stop - first) // (2 * samples)
            found = visit_one(
                pool, bins, kernels, sums[row, at.KERNEL], slot, sums[row, at.SOURCE], none + COUNT, none, 0.0
            )
            work[row] += found[0] * (stop - first) / samples
    return work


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
    for _ in range(tries):
        displacement(kernel[0], kernel[1], kernel[2], stream, leap)
        inside = True
        for axis in range(len(leap)):
            length, cells, edge = space.length[axis], space.cells[axis], space.boundary[axis]
            step, cloud_edge = length / cells, CLOSED if edge == HOSTILE else edge
            x = confine(pool.records[slot, axis] + step * (uniform(stream) - 0.5), length, cloud_edge)[0]
            x, turn = confine((min(np.floor(x / step), cells - 1) + 0.5) * step + leap[axis], length, edge)
            x = (min(np.floor(x / step), cells - 1) + uniform(stream) + uniform(stream) - 0.5) * step
            leap[axis], inside = confine(x, length, cloud_edge)[0], inside and turn != 0
        home = bin_at(bins, species, leap[0], leap[1] if len(leap) > 1 else 0.0, leap[2] if len(leap) > 2 else 0.0)
        other = bins.starts[home] + np.int64(uniform(stream) * bins.layout[species, at.FULLEST])
        if other >= bins.starts[home + 1]:
            rank, other = other - bins.starts[home + 1] + 1, np.int64(bins.latest[home])
            if other == NONE or rank > pool.origin[other]:
                continue
            while pool.origin[other] > rank:
                other = np.int64(pool.following[other])
        if inside and pool.status[other] != at.GONE:
            return other
    return np.int64(NONE)
