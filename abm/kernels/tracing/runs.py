"""Running and turning, in speeds and turning rates that stand still for the while.

Most individuals neither turn nor meet anything, and move all together. The others are followed one at a time, in
stretches that end at a turn or, near an edge or a border, at the next face of a cell. Each stretch takes the speed and
turning rate of its middle. So turns fall at their exact times, and a step in either rate is met exactly.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numba
import numpy as np

from abm.kernels.cloud import CHUNK, Space, locate, read
from abm.kernels.ground import CLEARANCE, CUT, NOTHING
from abm.kernels.randomness import draw, uniform, unit
from abm.kernels.rows import DRIFT, MOVE, PATH_ROWS, PLACE, TURN
from abm.kernels.tracing.segments import carry
from abm.kernels.tracing.turns import turn
from continuum.stencils.padding import GHOSTS
from ecomodel.habitat.borders import INSET
from ecomodel.runtime.jit import entry_point, inlined, inner_loop
from ecomodel.runtime.thread_pool import threads_if_free

HEADING = DRIFT  # the row of a path that holds a runner's heading
SPEED, TURNING, BIAS = range(3)  # the sensed rows from `Gait.sensed` on. The bias has one for each axis.


class Gait(NamedTuple):
    """How one species runs.

    Attributes:
        headings: The first row of an individual's heading. It is 0 until one is drawn, and nan once it is lost.
        sensed: The first of the sensed rows: SPEED, TURNING and, if it is `biased`, bias·∇(toward).
        even_speed, even: Whether its speed is the same everywhere, and whether its rate of turning is too.
        any_cell: The flat index of a cell in the habitat.
        obstacles: Whether the habitat has a shore or borders within the box.
        cell: The least width of a cell.
        persistence: The mean cosine of a turn.
        crossing: The flux of randomly headed runners through a face from one side, over their density and speed.
    """

    headings: int
    sensed: int
    biased: bool
    even_speed: bool
    even: bool
    any_cell: int
    obstacles: bool
    cell: float
    persistence: float
    crossing: float


@inlined()
def _sense(space: Space, gait: Gait, sensed: np.ndarray, path: np.ndarray, ahead: float) -> tuple[float, float]:
    """The speed and the rate of turning at a distance ahead of a runner, read through its cloud."""
    axes, corner, shares = len(space.length), np.int64(space.margin), path[MOVE]
    for axis in range(axes):
        x = path[PLACE, axis] + ahead * path[HEADING, axis] - space.origin[axis]
        at = min(max(x * space.cells[axis] / space.length[axis], 0.0), space.cells[axis]) + (GHOSTS - 0.5)
        shares[axis] = at - np.int64(at)
        corner += np.int64(at) * np.int64(space.strides[axis])
    for axis in range(axes if gait.obstacles and space.ground[CUT, corner] else 0):
        shares[axis] = 1.0 if shares[axis] >= 0.5 else 0.0
    speed = turning = lean = 0.0
    for k in range(1 << axes):
        cell, weight = corner, 1.0
        for axis in range(axes):
            upper = (k >> axis) & 1
            cell += upper * np.int64(space.strides[axis])
            weight *= shares[axis] if upper else 1 - shares[axis]
        speed += weight * sensed[gait.sensed + SPEED, cell]
        turning += weight * sensed[gait.sensed + TURNING, cell]
        for axis in range(axes if gait.biased else 0):
            lean += weight * sensed[gait.sensed + BIAS + axis, cell] * path[HEADING, axis]
    return speed, turning * max(1 - lean, 0.0)


@inlined(callable_from_python=True)
def room_ahead(space: Space, gait: Gait, path: np.ndarray) -> tuple[float, bool]:
    """The longest stretch that a runner may take from its PLACE, and whether it leads just past a cell's face."""
    axes, room, cell = len(space.length), np.inf, np.int64(space.margin)
    for axis in range(axes):
        x = path[PLACE, axis] - space.origin[axis]
        room = min(room, x, space.length[axis] - x)
        if gait.obstacles:
            index: Any = min(max(np.int64(x * space.cells[axis] / space.length[axis]), 0), space.cells[axis] - 1)
            cell += (index + GHOSTS) * np.int64(space.strides[axis])
    room = 0.999 * (space.ground[CLEARANCE, cell] * gait.cell if gait.obstacles else room)
    if room > 0.5 * gait.cell:
        return room if gait.even else min(room, gait.cell), False
    room = np.inf
    for axis in range(axes):
        width, way = space.length[axis] / space.cells[axis], path[HEADING, axis]
        x = min(max((path[PLACE, axis] - space.origin[axis]) / width, 0.0), space.cells[axis])
        within = x - min(np.int64(x), space.cells[axis] - 1)
        room = min(room, ((1 - within if way > 0 else within) + 2 * INSET) * width / abs(way))
    return room, True


@inner_loop(callable_from_python=True)
def run_past_face(space: Space, gait: Gait, path: np.ndarray, distance: float, speed: float, chance: float) -> bool:
    """Take a runner along a stretch that may meet an edge, and return whether it is lost there.

    A wall reflects its heading. A leak takes it if the uniform number `chance` is below the share that makes the
    outward flux the leak times the density.
    """
    for axis in range(len(space.length)):
        path[MOVE, axis] = distance * path[HEADING, axis]
    exit_kind, leak, _ = carry(space, path)
    for axis in range(len(space.length)):
        path[HEADING, axis] *= path[TURN, axis]
    return exit_kind != NOTHING or chance * (gait.crossing * speed + leak / 2) < leak


@inlined()
def _follow(
    space: Space, gait: Gait, sensed: np.ndarray, path: np.ndarray, left: float, chance: float, stream: np.ndarray
) -> bool:
    """Follow one runner for the time that is `left`, to its first turn by `chance`. Returns whether it is lost."""
    speed, rate = sensed[gait.sensed + SPEED, gait.any_cell], sensed[gait.sensed + TURNING, gait.any_cell]
    wait = -np.log(1 - chance)  # until its next turn, in mean times between turns
    room, at_face = 0.0, False
    while True:
        if not gait.even or at_face or room <= speed * left:  # Otherwise there is still room for all that is left.
            room, at_face = room_ahead(space, gait, path)
        if not gait.even:
            speed, rate = _sense(space, gait, sensed, path, 0.0)
            speed, rate = _sense(space, gait, sensed, path, 0.5 * min(room, speed * min(left, wait / rate)))
        until_turn = wait / rate if rate * left > wait else np.inf
        time = min(left, until_turn)
        time = room / speed if speed * time > room else time
        if not at_face:
            for axis in range(len(space.length)):
                path[PLACE, axis] += speed * time * path[HEADING, axis]
        elif run_past_face(space, gait, path, speed * time, speed, uniform(stream)):
            return True
        if time == left:
            return False
        room, left, wait = room - speed * time, left - time, max(wait - rate * time, 1e-300)
        if time == until_turn:
            turn(path[HEADING], gait.persistence, stream)
            wait = uniform(stream)  # Mostly there is no further turn, which is known without the logarithm.
            wait = np.inf if gait.even and wait > rate * left else -np.log(1 - wait)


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
        if _follow(space, gait, sensed, path, own[i] if len(own) else duration, unit(draw(key, i)), stream):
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
