"""Births, deaths, kills and jumps within one step, as exact Poisson processes at the rates read at mid-step."""

from __future__ import annotations

import numpy as np

from abm.kernels.cloud import Space, locate, read
from abm.kernels.moves import jump
from abm.kernels.plan import BIRTH, JUMP, NONE, Plan, Scratch
from abm.kernels.randomness import draw, uniform, unit
from ecomodel.runtime.jit import inner_loop

NO_ROOM = -1


@inner_loop("contract")
def _read_one(table: np.ndarray, row: int, strides: np.ndarray, corner: np.uint32, share: np.ndarray, i: int) -> float:
    axes, one, total = len(strides), np.uint64(1), 0.0
    for line in range(1 << (axes - 1)):
        at, weight = np.uint64(corner), 1.0
        for axis in range(axes - 1):
            upper = (line >> axis) & 1
            at += strides[axis] * np.uint64(upper)
            weight *= share[axis, i] if upper else 1 - share[axis, i]
        total += weight * (table[row, at] * (1 - share[axes - 1, i]) + table[row, at + one] * share[axes - 1, i])
    return total


@inner_loop()
def live(
    space: Space,
    plan: Plan,
    table: np.ndarray,
    rows: np.ndarray,
    start: int,
    residents: int,
    count: int,
    dt: float,
    key: np.uint64,
    scratch: Scratch,
    tally: np.ndarray,
) -> int:
    """Returns the new count, the dead included, or NO_ROOM. Offspring join at the end, and live out the step too.

    Individuals from `residents` on arrive at a random moment of the step.
    """
    corner, share, spread, total, clock, chances, gone, queue, stream, leap = scratch
    strides, stream[0] = space.strides, draw(key, np.int64(0))
    first_key, total_row = draw(key, np.int64(1)), len(table) - 1
    read(table[total_row], strides, corner, share, total[:count])
    for i in range(count):  # most have nothing happen to them, since 1 − exp(−z) < z
        chances[i] = unit(draw(first_key, i)) - total[i] * dt
    waiting = 0
    for i in range(count):
        queue[waiting] = i
        waiting += chances[i] <= 0
    for k in range(waiting):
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
            for option in range(plan.cause_count):
                rate = _read_one(table, plan.causes + option, strides, corner[i], share, i)
                cause, left = option if rate > 0 else cause, left - rate
                if left < 0:
                    break
            tally[cause] += 1
            if cause == BIRTH:
                if present == len(gone):
                    return NO_ROOM
                for row in range(len(rows)):
                    rows[row, start + present] = rows[row, start + i]
                for axis in range(len(share)):
                    share[axis, present] = share[axis, i]
                corner[present], spread[present], total[present], clock[present] = corner[i], spread[i], total[i], now
                queue[waiting], waiting, present = present, waiting + 1, present + 1
            elif cause != JUMP:
                gone[i] = True
            elif jump(space, plan, rows, start + i, stream, leap):
                locate(space, rows, start, i, i + 1, corner, share)
                total[i] = _read_one(table, total_row, strides, corner[i], share, i)
                for axis in range(len(share) if plan.guide_row != NONE else 0):
                    speed = _read_one(table, plan.velocity + axis, strides, corner[i], share, i)
                    rows[plan.guide_row + axis, start + i] = speed
            else:
                gone[i] = True
                tally[-1] += 1
            chance = uniform(stream)
    return present
