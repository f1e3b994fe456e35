"""The events within one step, as exact Poisson processes at the rates that are sensed at mid-step."""

from __future__ import annotations

import numpy as np

from abm.kernels.cloud import Space, locate, read
from abm.kernels.moves import confine_along, jump
from abm.kernels.randomness import draw, uniform, unit
from abm.kernels.rows import (
    BIRTH,
    JUMP,
    LOGGED_CAUSE,
    LOGGED_STATE,
    LOGGED_TIME,
    MOVE,
    NONE,
    PLACE,
    Scratch,
    SpeciesRows,
)
from abm.kernels.tracing.chunks import turn_vectors
from abm.kernels.tracing.segments import carry
from abm.kernels.vectors.exceptions import list_outside
from ecomodel.runtime.jit import inner_loop, on_demand

NO_ROOM = -1


@inner_loop("contract")
def _read_one(sensed: np.ndarray, row: int, strides: np.ndarray, corner: np.uint32, share: np.ndarray, i: int) -> float:
    axes, one, total = len(strides), np.uint64(1), 0.0
    for line in range(1 << (axes - 1)):
        at, weight = np.uint64(corner), 1.0
        for axis in range(axes - 1):
            upper = (line >> axis) & 1
            at += strides[axis] * np.uint64(upper)
            weight *= share[axis, i] if upper else 1 - share[axis, i]
        total += weight * (sensed[row, at] * (1 - share[axes - 1, i]) + sensed[row, at + one] * share[axes - 1, i])
    return total


@on_demand("contract")
def _take_to_moment(
    space: Space, species: SpeciesRows, sensed: np.ndarray, entry: np.ndarray, dt: float, scratch: Scratch, i: int
) -> None:
    """Change a logged state from that at mid-step to that at the logged time."""
    axes, state, now, strides = len(space.length), entry[LOGGED_STATE:], entry[LOGGED_TIME], space.strides
    for axis in range(axes):
        speed = 0.0 if species.steering == NONE else state[species.steering + axis]
        if species.velocities != NONE:
            own = state[species.velocities + axis]
            pull = _read_one(sensed, species.acceleration + axis, strides, scratch.corner[i], scratch.share, i)
            friction = _read_one(sensed, species.acceleration + axes, strides, scratch.corner[i], scratch.share, i)
            state[species.velocities + axis], speed = own - (dt - now) * (pull - friction * own), speed + own
        if species.traced:
            scratch.path[PLACE, axis], scratch.path[MOVE, axis] = state[axis], (now - 0.5 * dt) * speed
            continue
        state[axis], turn = confine_along(space, axis, state[axis] + (now - 0.5 * dt) * speed)
        for row in range(axes + axis, species.vector_rows, axes):
            state[row] *= turn
    if species.traced:
        carry(space, scratch.path)
        turn_vectors(species, state, scratch.path)
        for axis in range(axes):
            state[axis] = scratch.path[PLACE, axis]


@on_demand()
def live(
    space: Space,
    species: SpeciesRows,
    sensed: np.ndarray,
    rows: np.ndarray,
    residents: int,
    count: int,
    dt: float,
    key: np.uint64,
    scratch: Scratch,
    tally: np.ndarray,
    exchange: tuple,
) -> int:
    """Let the events of a step happen to a chunk, and return its new count with the dead included, or NO_ROOM.

    Offspring join at the end, and live out the step too. Individuals from `residents` on arrive within the step.
    `exchange` is (the times at which they do, or nothing for random times; whether each cause brings another population
    somebody; the log of such events; and, first in an array, how many it holds).
    """
    since, passes_on, log, logged = exchange
    corner, share, spread, total, clock, _, gone, queue, stream, leap, _ = scratch
    strides, stream[0] = space.strides, draw(key, np.int64(0))
    first_key, total_row, chances = draw(key, np.int64(1)), len(sensed) - 1, clock
    read(sensed[total_row], strides, corner, share, total[:count])
    for i in range(count):  # most have nothing happen to them, since 1 − exp(−z) < z
        chances[i] = unit(draw(first_key, i)) - total[i] * dt
    waiting = list_outside(chances[:count], 0.0, np.inf, queue)
    for k in range(waiting):
        if len(since):
            clock[queue[k]] = since[queue[k]]
        else:
            clock[queue[k]] = uniform(stream) * dt if queue[k] >= residents else 0.0
    k, present = 0, count
    while k < waiting:
        i, k = queue[k], k + 1
        now, chance = clock[i], unit(draw(first_key, i))
        while not gone[i] and chance < total[i] * (dt - now):
            now -= np.log1p(-chance) / total[i]
            if now >= dt:
                break
            left, cause = uniform(stream) * total[i], 0
            for option in range(species.cause_count):
                rate = _read_one(sensed, species.causes + option, strides, corner[i], share, i)
                cause, left = option if rate > 0 else cause, left - rate
                if left < 0:
                    break
            mover = i if cause == JUMP else NONE
            tally[cause] += cause != BIRTH or not passes_on[cause]  # The young's own class counts a birth.
            if passes_on[cause]:
                if logged[0] == len(log):
                    return NO_ROOM
                entry, logged[0], gone[i] = log[logged[0]], logged[0] + 1, cause != BIRTH
                entry[LOGGED_CAUSE], entry[LOGGED_TIME] = cause, now
                for row in range(len(rows)):
                    entry[LOGGED_STATE + row] = rows[row, i]
                _take_to_moment(space, species, sensed, entry, dt, scratch, i)
            elif cause == BIRTH:
                if present == len(gone):
                    return NO_ROOM
                for row in range(len(rows)):
                    rows[row, present] = rows[row, i]
                for axis in range(len(share)):
                    share[axis, present] = share[axis, i]
                    if species.headings != NONE:  # It draws one of its own.
                        rows[species.headings + axis, present] = 0.0
                corner[present], spread[present], total[present], clock[present] = corner[i], spread[i], total[i], now
                mover = present if species.dispersal_scale else NONE
                queue[waiting], waiting, present = present, waiting + 1, present + 1
            elif cause != JUMP:
                gone[i] = True
            if mover != NONE and jump(space, species, rows, mover, stream, leap, mover != i):
                locate(space, rows, 0, mover, mover + 1, corner, share)
                total[mover] = _read_one(sensed, total_row, strides, corner[mover], share, mover)
                for axis in range(len(share) if species.steering != NONE else 0):
                    speed = _read_one(sensed, species.velocity + axis, strides, corner[mover], share, mover)
                    rows[species.steering + axis, mover] = speed
            elif mover != NONE:
                gone[mover] = True
                tally[-1] += 1
            chance = uniform(stream)
    return present
