"""Finding an individual's neighbours through a cell list.

As in the PDE, a kernel wraps round a periodic axis and is mirrored at a wall. So a neighbour counts once for each of
its images within reach. An individual never counts itself, nor any image of itself.
"""

from __future__ import annotations

import numpy as np

from abm.encounters import layout as at
from abm.encounters.compiled.bins import place_of, sorted_slots
from abm.encounters.compiled.distances import AT_ONCE, squared_distances
from abm.encounters.layout import Bins, Index, Pool
from abm.kernels.cloud import HOSTILE, HOSTILE_ABOVE, HOSTILE_BELOW, PERIODIC
from abm.kernels.rows import NONE
from ecomodel.habitat.kernels import SHAPES
from ecomodel.runtime.jit import entry_point, inlined, inner_loop

_GAUSSIAN, _LAPLACE, _TOPHAT = (SHAPES.index(shape) for shape in ("gaussian", "laplace", "tophat"))
SUM, PICK, ADD, COUNT = range(4)
_BATCH = 256  # distances that are turned into weights together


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
    density, x, edge = count / bins.length[axis], x - bins.origin[axis], bins.boundary[axis]
    low, high = np.floor((x - reach) * density), np.floor((x + reach) * density)
    if edge >= HOSTILE:  # Past a wall at the other end lies one image.
        low = max(low, -1.0 * count if edge == HOSTILE_ABOVE else 0.0)
        high = min(high, (2.0 if edge == HOSTILE_BELOW else 1.0) * count - 1)
    return np.int64(low), np.int64(high)


@inlined()
def _image(bins: Bins, species: int, axis: int, index: int) -> tuple[Index, float, float]:
    """The real bin behind one of those, and the sign and shift that take a place in it to its image."""
    count = bins.layout[species, axis]
    if 0 <= index < count:
        return index, 1.0, 0.0
    tile = index // count
    if bins.boundary[axis] != PERIODIC and tile & 1:
        return (tile + 1) * count - 1 - index, -1.0, (tile + 1) * bins.length[axis] + 2 * bins.origin[axis]
    return index - tile * count, 1.0, tile * bins.length[axis]


@inlined()
def _decay(x: float) -> float:
    """exp(−x) for x up to 16, to 3 parts in 10⁸. It is a polynomial, so that a loop over it vectorises."""
    u = x * (-1 / 64)
    v = u * u
    y = ((1 + u) + v * (1 / 2 + u * (1 / 6))) + v * v * ((1 / 24 + u * (1 / 120)) + v * (1 / 720 + u * (1 / 5040)))
    for _ in range(6):
        y *= y
    return y


@inlined()
def _weight(shape: int, inverse_scale: float, exponent: float, square: float) -> float:
    if shape == _TOPHAT:
        return at.PEAK_WEIGHT
    if shape == _GAUSSIAN:
        profile = _decay(square * (0.5 * inverse_scale * inverse_scale))
    elif shape == _LAPLACE:
        profile = _decay(np.sqrt(square) * inverse_scale)
    else:
        profile = (1 + np.sqrt(square) * inverse_scale) ** -exponent
    return np.floor(profile * at.PEAK_WEIGHT + 0.5)


@inner_loop()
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
    x, y, z = place_of(pool, bins, slot)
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
                    far_x, far_y, far_z = place_of(pool, bins, other)
                    dx, dy = (x - x_sign * far_x) - x_shift, (y - y_sign * far_y) - y_shift
                    dz = (z - z_sign * far_z) - z_shift
                    square = dx * dx + dy * dy + dz * dz
                    if square >= reach * reach or status[other] == at.GONE or np.int64(other) == slot:
                        continue
                    weight = _weight(shape, inverse_scale, exponent, square)
                    if task == ADD:
                        records[option, other] += amount * weight
                        mark(pool, np.int64(other))
                    elif weight and (not option or status[other] == at.SEARCHING):
                        chosen = np.int64(other) if task == PICK and total <= amount else chosen
                        total += weight
    pool.counts[at.WORK] += seen
    return float(seen) if task == COUNT else total, chosen


@inner_loop("reassoc")
def _total(weights: np.ndarray) -> float:
    """The weights are whole numbers, so the order in which they are added makes no difference."""
    total = 0.0
    for i in range(len(weights)):
        total += weights[i]
    return total


@inner_loop()
def _total_weight(shape: int, inverse_scale: float, exponent: float, limit: float, squares: np.ndarray) -> float:
    """Add up the weights at those squared distances that are below a limit. The squares are overwritten."""
    if shape == _GAUSSIAN:
        for i in range(len(squares)):
            squares[i] = _weight(np.int64(_GAUSSIAN), inverse_scale, exponent, squares[i]) * (squares[i] < limit)
    else:
        for i in range(len(squares)):
            squares[i] = _weight(shape, inverse_scale, exponent, squares[i]) if squares[i] < limit else 0.0
    return _total(squares)


@inner_loop()
def _sum_inland(
    pool: Pool, bins: Bins, kernels: np.ndarray, rule: np.ndarray, coordinates: tuple, squares: np.ndarray
) -> Index:
    """Work out one sum for every sorted slot whose reach crosses no edge, to the same result as `visit`.

    Returns how many other slots there are. They are left in `pool.marked`.
    """
    kernel, source, only, axes = rule[at.KERNEL], rule[at.SOURCE], rule[at.SEARCHERS_ONLY], len(coordinates)
    shape, inverse_scale = np.int64(kernels[kernel, at.SHAPE]), 1 / kernels[kernel, at.SCALE]
    exponent, reach = kernels[kernel, at.EXPONENT], kernels[kernel, at.REACH]
    nx, ny, nz = bins.layout[source, 0], bins.layout[source, 1], bins.layout[source, 2]
    per_x, per_y, per_z = nx / bins.length[0], ny / bins.length[1], nz / bins.length[2]
    x0, y0, z0 = bins.origin[0], bins.origin[1], bins.origin[2]
    records, sums, limit = pool.records, pool.records[rule[at.COLUMN]], reach * reach
    starts, status, own_kind = bins.starts[bins.layout[source, at.FIRST_BIN] :], pool.status, rule[at.VIEWER] == source
    (first, stop), left_out, seen = sorted_slots(bins, rule[at.VIEWER]), np.int64(0), np.int64(0)
    for slot in range(np.uint64(first), np.uint64(stop)):
        x, y, z = records[0, slot], records[1, slot] if axes > 1 else 0.0, records[2, slot] if axes > 2 else 0.0
        x_low, x_high = (x - x0 - reach) * per_x, (x - x0 + reach) * per_x
        y_low, y_high = ((y - y0 - reach) * per_y, (y - y0 + reach) * per_y) if axes > 1 else (0.0, 0.0)
        z_low, z_high = ((z - z0 - reach) * per_z, (z - z0 + reach) * per_z) if axes > 2 else (0.0, 0.0)
        if min(x_low, y_low, z_low) < 0 or x_high >= nx or y_high >= ny or z_high >= nz:
            pool.marked[left_out], left_out = slot, left_out + 1
            continue
        total, within, filled = 0.0, np.int64(0), np.int64(0)
        for k in range(np.int64(z_low), np.int64(z_high) + 1):
            for j in range(np.int64(y_low), np.int64(y_high) + 1):
                other = np.int64(starts[np.uint64(nx * (j + ny * k) + np.int64(x_low))])
                end = np.int64(starts[np.uint64(nx * (j + ny * k) + np.int64(x_high) + 1)])
                seen += end - other
                while True:
                    within += squared_distances(coordinates, (x, y, z), other, end, limit, squares, filled)
                    for lane in range(AT_ONCE if only else 0):
                        paused = (status[other + lane] != at.SEARCHING) & (squares[filled + lane] < limit)
                        within, squares[filled + lane] = within - paused, limit if paused else squares[filled + lane]
                    if shape != _TOPHAT:  # for which it is enough to count
                        filled += AT_ONCE
                        if filled == _BATCH:
                            total += _total_weight(shape, inverse_scale, exponent, limit, squares)
                            filled = np.int64(0)
                    other += AT_ONCE
                    if other >= end:
                        break
        if shape == _TOPHAT:
            total = within * at.PEAK_WEIGHT
        elif within:
            total += _total_weight(shape, inverse_scale, exponent, limit, squares[:filled])
        sums[slot] = total - at.PEAK_WEIGHT if own_kind and (not only or status[slot] == at.SEARCHING) else total
    pool.counts[at.WORK] += seen
    return left_out


@entry_point()
def sum_all(pool: Pool, bins: Bins, kernels: np.ndarray, sums: np.ndarray, coordinates: tuple) -> None:
    """Work out every sum of every sorted slot. `coordinates` has the column of the records for each axis."""
    squares = np.empty(_BATCH)
    for rule in sums:
        kernel, source, only = rule[at.KERNEL], rule[at.SOURCE], rule[at.SEARCHERS_ONLY]
        for slot in pool.marked[: _sum_inland(pool, bins, kernels, rule, coordinates, squares)]:
            found = visit(pool, bins, kernels, kernel, np.int64(slot), source, np.int64(SUM), only, 0.0)
            pool.records[rule[at.COLUMN], slot] = found[0]


@entry_point()
def work_of_sums(pool: Pool, bins: Bins, kernels: np.ndarray, sums: np.ndarray, samples: int) -> np.ndarray:
    """Estimate, from so many individuals, how many pairs each of those sums would look at."""
    work, none = np.zeros(len(sums)), np.int64(0)
    for row in range(len(sums)):
        first, stop = sorted_slots(bins, sums[row, at.VIEWER])
        for sample in range(samples if stop > first else 0):
            slot = first + (2 * sample + 1) * (stop - first) // (2 * samples)
            found = visit(
                pool, bins, kernels, sums[row, at.KERNEL], slot, sums[row, at.SOURCE], none + COUNT, none, 0.0
            )
            work[row] += found[0] * (stop - first) / samples
    return work
