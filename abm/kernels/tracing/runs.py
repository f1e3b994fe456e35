"""Running and turning, in speeds and turning rates that stand still for the while.

Most individuals neither turn nor meet anything, and move all together. Those who turn go on together too, in rounds of
one straight stretch each. Whoever comes near an edge or a border, or would cross more than a cell of an uneven habitat,
is followed alone by `abm.kernels.tracing.stretches`. In an even box that loses nobody, there is no need for that: a
stretch that ends outside is folded back in.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from abm.kernels.cloud import CHUNK, Space, locate, read
from abm.kernels.ground import CLEARANCE
from abm.kernels.moves import confine
from abm.kernels.randomness import draw, exponential, unit
from abm.kernels.rows import PATH_ROWS, PLACE
from abm.kernels.tracing.stretches import BIAS, HEADING, SPEED, TURNING, Gait, follow
from abm.kernels.tracing.turns import turn, turn_listed
from abm.kernels.vectors.exceptions import list_outside
from continuum.stencils.padding import GHOSTS
from ecomodel.runtime.jit import inlined, on_demand

# The rows of `Batch.values`. WAIT is the time to the next turn, in mean times between turns.
_SPEED, _RATE, _DISTANCE, _TIME, _LEFT, _WAIT, _LEAN, _PART = range(8)
_HELD_BACK = -1.0  # in place of a distance


class Batch(NamedTuple):
    """One chunk's working arrays, with an entry for each runner that is under way."""

    values: np.ndarray
    state: np.ndarray  # a copy of their rows, of which the places and headings are filled in
    middle: np.ndarray
    share: np.ndarray
    corner: np.ndarray
    columns: np.ndarray  # where they are in the population's array, from the start of the chunk
    queue: np.ndarray
    normals: np.ndarray
    path: np.ndarray
    stream: np.ndarray


def new_batch(axes: int, gait: Gait) -> Batch:
    """Return the working arrays for one thread."""
    return Batch(
        np.zeros((_PART + 1, CHUNK + 8)),
        np.zeros((gait.headings + axes, CHUNK + 8)),
        np.zeros((axes, CHUNK)),
        np.zeros((axes, CHUNK)),
        np.zeros(CHUNK, np.uint32),
        np.zeros(CHUNK, np.uint64),
        np.zeros(CHUNK, np.int64),
        np.zeros(2 * CHUNK + 1, np.float32),
        np.zeros((PATH_ROWS, axes)),
        np.zeros(1, np.uint64),
    )


@inlined()
def _for_reading(space: Space, gait: Gait) -> Space:
    """Leave out the ground if it has no borders, so that reading need not look for any."""
    length, cells, boundary, strides, margin, ghost_cells, origin, ends, ground = space
    borders = ground[: len(ground) * gait.obstacles]
    return Space(length, cells, boundary, strides, margin, ghost_cells, origin, ends, borders)


@on_demand(callable_from_python=True)
def run_chunks(
    space: Space,
    gait: Gait,
    sensed: np.ndarray,
    rows: np.ndarray,
    job: tuple,
    own: np.ndarray,
    batch: Batch,
    low: int,
    high: int,
) -> int:
    """Let a range of chunks run, and return how many runners were lost.

    `job` is (the first column to run, the count, the duration, the random key). If `own` is not empty, it has a
    duration for each of those columns.
    """
    first, everyone, duration, run_key = job
    values, lost = batch.values, 0
    speed, rate, distance, time, chance = values[_SPEED], values[_RATE], values[_DISTANCE], values[_TIME], values[_LEAN]
    for i in range(CHUNK):  # These stand unless they are uneven.
        speed[i], rate[i] = sensed[gait.sensed + SPEED, gait.any_cell], sensed[gait.sensed + TURNING, gait.any_cell]
    for chunk in range(low, high):
        start, key = first + chunk * CHUNK, draw(run_key, chunk)
        count, chances, batch.stream[0] = min(CHUNK, everyone - start), draw(key, np.int64(1)), draw(key, np.int64(0))
        _give_headings(gait, rows, start, count, batch)
        if not gait.even:
            for i in range(count):
                time[i] = duration
            if not gait.even_speed:
                locate(_for_reading(space, gait), rows, start, 0, count, batch.corner, batch.share)
                read(sensed[gait.sensed + SPEED], space.strides, batch.corner, batch.share, speed[:count])
            _sense_halfway(space, gait, sensed, rows, start, count, batch)
        exposure = np.inf if len(own) else duration  # Those with times of their own all go into the rounds.
        for i in range(count):  # The chance of a turn is below rate·duration.
            chance[i] = unit(draw(chances, i))
            distance[i] = speed[i] * duration if chance[i] > rate[i] * exposure else _HELD_BACK
        if gait.folds:
            _run_and_fold(space, gait, rows, start, distance[:count], batch.queue)
        else:
            _run_straight(space, gait, rows, start, count, batch)
        count = list_outside(distance[:count], _HELD_BACK, np.inf, batch.queue)
        for k in range(count):
            held = np.uint64(batch.queue[k])
            batch.columns[k], values[_WAIT, k] = held, chance[held]
            values[_LEFT, k] = own[chunk * CHUNK + batch.queue[k]] if len(own) else duration
        while count:
            key = draw(key, np.int64(2))
            if gait.folds:
                _fold_to_turns(space, gait, rows, start, batch.columns[:count], values)
            else:
                lost += _run_to_turns(space, gait, sensed, rows, start, count, batch)
            count = _turn_and_go_on(gait, rows, start, count, key, batch)
    return lost


@on_demand()
def _give_headings(gait: Gait, rows: np.ndarray, start: int, count: int, batch: Batch) -> None:
    """Draw a random heading for each of a chunk that has none yet."""
    sizes, along, heading = batch.values[_PART][:count], rows[gait.headings][start:], batch.path[HEADING]
    for i in range(len(sizes)):
        sizes[i] = abs(along[i])
    for k in range(list_outside(sizes, 0.0, np.inf, batch.queue)):
        column, size = start + batch.queue[k], 0.0
        for axis in range(len(heading)):
            size, heading[axis] = size + abs(rows[gait.headings + axis, column]), axis == 0
        if size == 0:
            turn(heading, 0.0, batch.stream)
            for axis in range(len(heading)):
                rows[gait.headings + axis, column] = heading[axis]


@on_demand("contract")
def _sense(
    space: Space, gait: Gait, sensed: np.ndarray, rows: np.ndarray, start: int, count: int, batch: Batch
) -> None:
    """Read the speeds and the rates of turning of those who have been located, and whose headings are in `rows`."""
    corner, share, values = batch.corner, batch.share, batch.values
    rate, lean, part = values[_RATE][:count], values[_LEAN], values[_PART][:count]
    if not gait.even_speed:
        read(sensed[gait.sensed + SPEED], space.strides, corner, share, values[_SPEED][:count])
    read(sensed[gait.sensed + TURNING], space.strides, corner, share, rate)
    if gait.biased:
        for axis in range(len(share)):
            heading = rows[gait.headings + axis][start:]
            read(sensed[gait.sensed + BIAS + axis], space.strides, corner, share, part)
            for i in range(len(part)):
                lean[i] = (lean[i] if axis else 0.0) + part[i] * heading[i]
        for i in range(len(rate)):
            rate[i] *= 1 - lean[i] if lean[i] < 1 else 0.0


@on_demand("contract")
def _sense_halfway(
    space: Space, gait: Gait, sensed: np.ndarray, rows: np.ndarray, start: int, count: int, batch: Batch
) -> None:
    """Read them in the middle of a stretch that has the speed and the time which are in the batch."""
    speed, time = batch.values[_SPEED][:count], batch.values[_TIME]
    for axis in range(len(batch.middle)):
        x, heading, halfway = rows[axis][start:], rows[gait.headings + axis][start:], batch.middle[axis]
        for i in range(len(speed)):
            halfway[i] = x[i] + 0.5 * time[i] * speed[i] * heading[i]
    locate(_for_reading(space, gait), batch.middle, 0, 0, count, batch.corner, batch.share)
    _sense(space, gait, sensed, rows, start, count, batch)


@on_demand("contract")
def _run_and_fold(
    space: Space, gait: Gait, rows: np.ndarray, start: int, distance: np.ndarray, queue: np.ndarray
) -> None:
    """Move each by its distance unless it is held back, and fold those who pass an edge back into the box."""
    for axis in range(len(space.length)):
        x, heading = rows[axis][start : start + len(distance)], rows[gait.headings + axis][start:]
        for i in range(len(x)):
            x[i] += (distance[i] if distance[i] > 0 else 0.0) * heading[i]
        low, length = space.origin[axis], space.length[axis]
        for k in range(list_outside(x, low, low + length, queue)):
            within, factor = confine(x[queue[k]] - low, length, space.boundary[axis])
            x[queue[k]] = low + within
            heading[queue[k]] *= factor


@on_demand("contract")
def _fold_to_turns(
    space: Space, gait: Gait, rows: np.ndarray, start: int, columns: np.ndarray, values: np.ndarray
) -> None:
    """Like `_run_to_turns`, for a gait that `folds`."""
    speed, rate, time, left, wait = values[_SPEED, 0], values[_RATE, 0], values[_TIME], values[_LEFT], values[_WAIT]
    for k in range(len(columns)):
        until_turn = exponential(wait[k])
        time[k] = until_turn * (1 / rate) if rate * left[k] > until_turn else left[k]
    for axis in range(len(space.length)):
        x, heading = rows[axis][start:], rows[gait.headings + axis][start:]
        low, length = space.origin[axis], space.length[axis]
        for k in range(len(columns)):
            i = columns[k]
            end = x[i] + speed * time[k] * heading[i]
            if (end <= low) | (end >= low + length):
                within, factor = confine(end - low, length, space.boundary[axis])
                end, heading[i] = low + within, factor * heading[i]
            x[i] = end


@on_demand("contract")
def _run_straight(space: Space, gait: Gait, rows: np.ndarray, start: int, count: int, batch: Batch) -> None:
    """Move each by its distance, unless it is held back. So is anybody who could meet something on the way."""
    distance, longest = batch.values[_DISTANCE][:count], np.inf if gait.even else 1.001 * gait.cell
    for axis in range(len(space.length)):
        x, heading = rows[axis][start:], rows[gait.headings + axis][start:]
        low, high = space.origin[axis], space.origin[axis] + space.length[axis]
        for i in range(len(distance)):
            end = x[i] + distance[i] * heading[i]
            distance[i] = distance[i] if (low < end) & (end < high) & (distance[i] < longest) else _HELD_BACK
    if gait.obstacles:
        _hold_back_near_obstacles(space, gait, rows, start, distance, batch.corner)
    for axis in range(len(space.length)):
        x, heading = rows[axis][start:], rows[gait.headings + axis][start:]
        for i in range(len(distance)):
            x[i] += (distance[i] if distance[i] > 0 else 0.0) * heading[i]


@on_demand("contract", "nnan", "nsz")
def _hold_back_near_obstacles(
    space: Space, gait: Gait, rows: np.ndarray, start: int, distance: np.ndarray, cell: np.ndarray
) -> None:
    cell.fill(space.margin)
    for axis in range(len(space.length)):
        x, low, stride = rows[axis][start:], space.origin[axis], np.uint32(space.strides[axis])
        density, last = space.cells[axis] / space.length[axis], space.cells[axis] - 0.5
        for i in range(len(distance)):
            cell[i] += np.uint32(np.int32(min(max((x[i] - low) * density, 0.0), last)) + GHOSTS) * stride
    for i in range(len(distance)):
        distance[i] = distance[i] if distance[i] < 0.999 * gait.cell * space.ground[CLEARANCE, cell[i]] else _HELD_BACK


@on_demand("contract")
def _run_to_turns(
    space: Space, gait: Gait, sensed: np.ndarray, rows: np.ndarray, start: int, count: int, batch: Batch
) -> int:
    """Take the batch to their next turns, or through all the time that they have left. Returns how many are lost.

    Their waits come as uniform numbers.
    """
    values, state, columns, axes, lost = batch.values, batch.state, batch.columns[:count], len(space.length), 0
    speed, rate, distance, time = values[_SPEED], values[_RATE], values[_DISTANCE][:count], values[_TIME]
    left, wait = values[_LEFT], values[_WAIT]
    for part in range(2 * axes):
        row = part if part < axes else gait.headings + part - axes
        given, copy = rows[row][start:], state[row]
        for k in range(len(columns)):
            copy[k] = given[columns[k]]
    for k in range(len(columns)):
        wait[k] = exponential(wait[k])
    if not gait.even:
        locate(_for_reading(space, gait), state, 0, 0, count, batch.corner, batch.share)
        _sense(space, gait, sensed, state, 0, count, batch)
    for middle in range(1 if gait.even else 2):
        if middle:
            _sense_halfway(space, gait, sensed, state, 0, count, batch)
        for k in range(len(distance)):
            time[k] = wait[k] / rate[k] if rate[k] * left[k] > wait[k] else left[k]
            distance[k] = speed[k] * time[k]
    _run_straight(space, gait, state, 0, count, batch)
    for axis in range(axes):
        x, moved = rows[axis][start:], state[axis]
        for k in range(len(columns)):
            x[columns[k]] = moved[k]
    for held in range(list_outside(distance, _HELD_BACK, np.inf, batch.queue)):
        k = batch.queue[held]
        column, time[k] = start + np.int64(columns[k]), left[k]
        lost += _follow_alone(space, gait, sensed, rows, column, left[k], wait[k], batch.path, batch.stream)
    return lost


@on_demand()
def _turn_and_go_on(gait: Gait, rows: np.ndarray, start: int, count: int, key: np.uint64, batch: Batch) -> int:
    """Keep in the batch those who have time left, turn them, and draw for their waits. Returns how many they are."""
    values, columns, kept = batch.values, batch.columns, np.uint64(0)
    left, time, wait, chances = values[_LEFT], values[_TIME][:count], values[_WAIT], draw(key, np.int64(0))
    for k in range(len(time)):
        rest = left[k] - time[k]
        columns[kept], left[kept] = columns[k], rest
        kept += np.uint64(rest > 0)
    turners, headings = columns[:kept], rows[gait.headings : gait.headings + len(batch.middle)]
    turn_listed(headings, start, turners, gait.persistence, draw(key, np.int64(1)), batch.normals, values[_LEAN:])
    for k in range(len(turners)):
        wait[k] = unit(draw(chances, k))
    return len(turners)


@on_demand("contract")
def _follow_alone(
    space: Space,
    gait: Gait,
    sensed: np.ndarray,
    rows: np.ndarray,
    column: int,
    left: float,
    wait: float,
    path: np.ndarray,
    stream: np.ndarray,
) -> bool:
    """Follow one runner through the time that it has left, and say whether it is lost."""
    for axis in range(len(space.length)):
        path[PLACE, axis], path[HEADING, axis] = rows[axis, column], rows[gait.headings + axis, column]
    lost = follow(space, gait, sensed, path, left, wait, stream)
    for axis in range(len(space.length)):
        rows[axis, column], rows[gait.headings + axis, column] = path[PLACE, axis], path[HEADING, axis]
    if lost:
        rows[gait.headings, column] = np.nan
    return lost
