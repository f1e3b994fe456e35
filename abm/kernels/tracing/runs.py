"""Running and turning, in speeds and turning rates that stand still for the while.

Most individuals neither turn nor meet anything, and move all together. So do those who turn in an even habitat, far
from its edges. The others are followed one at a time, by `abm.kernels.tracing.stretches`.
"""

from __future__ import annotations

from typing import Any

import numba
import numpy as np

from abm.kernels.cloud import CHUNK, Space, locate, read
from abm.kernels.ground import CLEARANCE
from abm.kernels.randomness import draw, fill_normals, unit
from abm.kernels.rows import PATH_ROWS, PLACE
from abm.kernels.tracing.stretches import BIAS, HEADING, SPEED, TURNING, Gait, follow
from abm.kernels.tracing.turns import turn, turn_toward
from continuum.stencils.padding import GHOSTS
from ecomodel.runtime.jit import entry_point, inner_loop
from ecomodel.runtime.thread_pool import threads_if_free


@inner_loop("contract", "nnan", "nsz")
def _sense_halfway(
    space: Space, gait: Gait, sensed: np.ndarray, rows: np.ndarray, start: int, count: int, duration: float, work: tuple
) -> None:
    """Give each of a chunk's runners the speed and the rate of turning in the middle of a straight run."""
    values, middle, share, corner, _ = work
    speed, rate, lean, part, zero = (
        values[0][:count],
        values[1][:count],
        values[2][:count],
        values[3][:count],
        np.int64(0),
    )
    if gait.even_speed:
        speed.fill(sensed[gait.sensed + SPEED, gait.any_cell])
    else:
        locate(space, rows, start, zero, count, corner, share)
        read(sensed[gait.sensed + SPEED], space.strides, corner, share, speed)
    if gait.even:
        rate.fill(sensed[gait.sensed + TURNING, gait.any_cell])
        return
    for axis in range(len(middle)):
        x, heading, halfway = rows[axis][start:], rows[gait.headings + axis][start:], middle[axis]
        for i in range(count):
            halfway[i] = x[i] + 0.5 * duration * speed[i] * heading[i]
    locate(space, middle, zero, zero, count, corner, share)
    if not gait.even_speed:
        read(sensed[gait.sensed + SPEED], space.strides, corner, share, speed)
    read(sensed[gait.sensed + TURNING], space.strides, corner, share, rate)
    if gait.biased:
        lean.fill(0.0)
        for axis in range(len(middle)):
            heading = rows[gait.headings + axis][start:]
            read(sensed[gait.sensed + BIAS + axis], space.strides, corner, share, part)
            for i in range(count):
                lean[i] += part[i] * heading[i]
        for i in range(count):
            rate[i] *= max(1 - lean[i], 0.0)


@inner_loop("contract", "nnan", "nsz")
def _run_straight(
    space: Space, gait: Gait, rows: np.ndarray, start: int, count: int, duration: float, key: np.uint64, work: tuple
) -> int:
    """Move those of a chunk who neither turn nor meet anything. Queue the others, and return how many they are."""
    values, _, _, cell, queue = work
    speed, rate, moves, waiting = values[0], values[1], values[2], 0
    longest = 1e300 if gait.even else 1.001 * gait.cell
    for i in range(count):  # The chance of a turn is below rate·duration.
        straight = (unit(draw(key, i)) > rate[i] * duration) & (speed[i] * duration < longest)
        moves[i] = speed[i] * duration if straight else -1.0
    cell.fill(space.margin)
    for axis in range(len(space.length)):
        x, heading = rows[axis][start:], rows[gait.headings + axis][start:]
        low, high, stride = space.origin[axis], space.origin[axis] + space.length[axis], np.uint32(space.strides[axis])
        density, last = space.cells[axis] / space.length[axis], space.cells[axis] - 0.5
        for i in range(count):
            end = x[i] + moves[i] * heading[i]
            moves[i] = moves[i] if (low < end) & (end < high) else -1.0
        for i in range(count if gait.obstacles else 0):
            cell[i] += np.uint32(np.int32(min(max((x[i] - low) * density, 0.0), last)) + GHOSTS) * stride
    for i in range(count if gait.obstacles else 0):
        moves[i] = moves[i] if moves[i] < 0.999 * gait.cell * space.ground[CLEARANCE, cell[i]] else -1.0
    for axis in range(len(space.length)):
        x, heading = rows[axis][start:], rows[gait.headings + axis][start:]
        for i in range(count):
            x[i] += max(moves[i], 0.0) * heading[i]
    for i in range(count):
        queue[waiting] = i
        waiting += moves[i] < 0
    return waiting


@inner_loop("contract")
def _run_in_the_open(
    space: Space,
    gait: Gait,
    rows: np.ndarray,
    start: int,
    waiting: int,
    duration: float,
    key: np.uint64,
    work: tuple,
    normals: np.ndarray,
) -> int:
    """Take the queued runners who cannot reach an edge through their turns, in rounds. Returns how many stay queued."""
    values, _, _, turners, queue = work
    speed, mean_wait, left, chance = values[0, 0], 1 / values[1, 0], values[2], values[3]
    axes, kept, active, chances = len(space.length), 0, 0, draw(key, np.int64(1))
    for k in range(waiting):
        i, clear = queue[k], True
        for axis in range(axes):
            x = rows[axis, start + i] - space.origin[axis]
            clear &= min(x, space.length[axis] - x) > 1.001 * speed * duration
        queue[kept], turners[active], left[active], chance[active] = i, i, duration, unit(draw(chances, i))
        kept, active = kept + 1 - clear, active + clear
    while active:
        key, count, active = draw(key, np.int64(2)), active, 0
        for k in range(count):
            chance[k] = min(-np.log(1 - chance[k]) * mean_wait, left[k])  # which is now the time that it runs
        for axis in range(axes):
            along, way = rows[axis][start:], rows[gait.headings + axis][start:]
            for k in range(count):
                along[turners[k]] += speed * chance[k] * way[turners[k]]
        for k in range(count):
            turners[active], left[active] = turners[k], left[k] - chance[k]
            active += left[active] > 0
        chances, tilts = draw(key, np.int64(0)), draw(key, np.int64(1))
        fill_normals(draw(key, np.int64(3)), normals, 2 * active)
        for k in range(active):
            a, b, heading = (
                np.float64(normals[k]),
                np.float64(normals[active + k]),
                rows[gait.headings : gait.headings + axes, start + turners[k]],
            )
            a += a == 0 and b == 0  # In single precision, about one pair in 30 million is 0 and so has no angle.
            scale, chance[k] = 1 / (a * a + b * b), unit(draw(chances, k))
            turn_toward(heading, gait.persistence, (a * a - b * b) * scale, 2 * a * b * scale, unit(draw(tilts, k)))
    return kept


@inner_loop()
def _give_headings(
    gait: Gait, rows: np.ndarray, start: int, count: int, heading: np.ndarray, stream: np.ndarray
) -> None:
    """Draw a random heading for each of a chunk that has none yet."""
    for column in range(start, start + count):
        if rows[gait.headings, column] != 0:
            continue
        size = 0.0
        for axis in range(len(heading)):
            size, heading[axis] = size + abs(rows[gait.headings + axis, column]), axis == 0
        if size == 0:
            turn(heading, 0.0, stream)
            for axis in range(len(heading)):
                rows[gait.headings + axis, column] = heading[axis]


@entry_point("contract")
def run_chunks(
    space: Space, gait: Gait, sensed: np.ndarray, rows: np.ndarray, job: tuple, own: np.ndarray, low: int, high: int
) -> int:
    """Let a range of chunks run, and return how many runners were lost.

    `job` is (the first column to run, the count, the duration, the random key). If `own` is not empty, it has a
    duration for each of those columns.
    """
    first, everyone, duration, run_key = job
    axes, lost, queue = len(space.length), 0, np.empty(CHUNK + 1, np.int64)
    work = (np.empty((4, CHUNK)), np.empty((axes, CHUNK)), np.empty((axes, CHUNK)), np.empty(CHUNK, np.uint32), queue)
    path, stream = np.empty((PATH_ROWS, axes)), np.empty(1, np.uint64)
    normals = np.empty(2 * CHUNK + 1, np.float32)
    length, cells, boundary, strides, margin, ghost_cells, origin, ends, ground = space
    borders = ground[: len(ground) * gait.obstacles]  # With no rows, reading need not look for any.
    reading = Space(length, cells, boundary, strides, margin, ghost_cells, origin, ends, borders)
    for chunk in range(low, high):
        start, key = first + chunk * CHUNK, draw(run_key, chunk)
        count, chances, stream[0] = min(CHUNK, everyone - start), draw(key, np.int64(1)), draw(key, np.int64(0))
        _give_headings(gait, rows, start, count, path[HEADING], stream)
        if not len(own):
            _sense_halfway(reading, gait, sensed, rows, start, count, duration, work)
            count = _run_straight(space, gait, rows, start, count, duration, chances, work)
            if gait.even and not gait.obstacles:
                count = _run_in_the_open(space, gait, rows, start, count, duration, key, work, normals)
        lost += _follow_queue(
            space, gait, sensed, rows, start, duration, own[chunk * CHUNK :], queue[:count], chances, path, stream
        )
    return lost


@inner_loop("contract")
def _follow_queue(
    space: Space,
    gait: Gait,
    sensed: np.ndarray,
    rows: np.ndarray,
    start: int,
    duration: float,
    own: np.ndarray,
    queue: np.ndarray,
    key: np.uint64,
    path: np.ndarray,
    stream: np.ndarray,
) -> int:
    """Follow a chunk's queued runners, or all if they have their `own` durations. Returns how many are lost."""
    lost = 0
    for k in range(len(queue)):
        i = k if len(own) else queue[k]
        for axis in range(len(space.length)):
            path[PLACE, axis], path[HEADING, axis] = rows[axis, start + i], rows[gait.headings + axis, start + i]
        if follow(space, gait, sensed, path, own[i] if len(own) else duration, unit(draw(key, i)), stream):
            path[HEADING, 0], lost = np.nan, lost + 1
        for axis in range(len(space.length)):
            rows[axis, start + i], rows[gait.headings + axis, start + i] = path[PLACE, axis], path[HEADING, axis]
    return lost


@entry_point(parallel=True)
def _run_in_threads(
    space: Space,
    gait: Gait,
    sensed: np.ndarray,
    rows: np.ndarray,
    job: tuple,
    own: np.ndarray,
    chunks: int,
    lost: np.ndarray,
) -> None:
    # A parallel loop cannot capture a tuple of arrays.
    length, cells, boundary, strides, margin, ghost_cells, origin, ends, ground = space
    for part in numba.prange(len(lost)):
        shared = Space(length, cells, boundary, strides, margin, ghost_cells, origin, ends, ground)
        low, high = np.int64(part) * chunks // len(lost), (np.int64(part) + 1) * chunks // len(lost)
        lost[part] = run_chunks(shared, gait, sensed, rows, job, own, low, high)


def run_in_threads(arguments: tuple[Any, ...], chunks: int) -> int:
    """Like `run_chunks` with these `arguments` up to `own`, for all the chunks, on any threads that are free."""
    lost = np.zeros(numba.get_num_threads(), np.int64)
    with threads_if_free() as free:
        if not free or len(lost) == 1:
            return run_chunks(*arguments, 0, chunks)
        _run_in_threads(*arguments, chunks, lost)
    return int(lost.sum())
