"""One time step of a population: half a move, sensing and events at mid-step, and the other half of the move."""

from __future__ import annotations

import numba
import numpy as np

from abm.kernels.cloud import CHUNK, THREADS_FROM, Space, locate, read
from abm.kernels.events import NO_ROOM, live
from abm.kernels.moves import half_move, steer
from abm.kernels.plan import NONE, Plan, Scratch
from abm.kernels.randomness import draw


@numba.njit(cache=True, error_model="numpy")
def _step_chunk(
    space: Space, plan: Plan, table: np.ndarray, rows: np.ndarray, spare: np.ndarray, job: tuple, chunk: int, tally: np.ndarray
) -> int:
    """Step one chunk, in its own stretch of `spare` if its count can change. Returns its new count or NO_ROOM."""
    everyone, settled, room, dt, diffusion, step_key = job
    start, key, zero = chunk * CHUNK, draw(step_key, chunk), np.int64(0)
    count = min(CHUNK, everyone - start)
    residents = max(min(count, settled - start), 0)
    if room:
        for row in range(len(rows)):
            given, copy = rows[row][start : start + count], spare[row][chunk * room :]
            for i in range(len(given)):
                copy[i] = given[i]
        rows, start = spare, chunk * room
    size = max(room, CHUNK)
    corner, share, gone = np.empty(size, np.uint32), np.empty((len(space.length), size)), np.zeros(size, np.bool_)
    spread = np.full(size, np.sqrt(diffusion * dt))
    scratch = Scratch(corner, share, spread, np.empty(size), np.empty(size), np.empty(size + 1, np.float32), gone)
    if plan.diffusion != NONE:  # read before the move, as Itô has it, which gives ∆(D·density)
        locate(space, rows, start, zero, count, corner, share)
        read(table[plan.diffusion], space.strides, corner, share, spread[:count])
        for i in range(count):
            spread[i] = np.sqrt(abs(spread[i]) * dt)
    tally[-1] += half_move(space, plan, rows, start, residents, dt, draw(key, zero), scratch)
    if plan.guide_row != NONE or plan.own_row != NONE or plan.causes != NONE:
        locate(space, rows, start, zero, count, corner, share)
        steer(space, plan, table, rows, start, count, dt, scratch)
    if plan.causes != NONE:
        count = live(space, plan, table, rows, start, residents, count, dt, draw(key, zero + 1), scratch, tally)
        if count == NO_ROOM:
            return count
    tally[-1] += half_move(space, plan, rows, start, count, dt, draw(key, zero + 2), scratch)
    for i in range(count - 1 if room else -1, -1, -1):
        if gone[i]:
            count -= 1
            for row in range(len(rows)):
                rows[row, start + i] = rows[row, start + count]
    return count


@numba.njit(cache=True, parallel=True)
def _step_chunks(
    space: Space, plan: Plan, table: np.ndarray, rows: np.ndarray, spare: np.ndarray, job: tuple, counts: np.ndarray, tallies: np.ndarray
) -> None:
    length, cells, boundary, strides, margin, ghost_cells = space  # a parallel loop cannot capture these arrays' tuple
    for chunk in numba.prange(len(counts)):
        shared = Space(length, cells, boundary, strides, margin, ghost_cells)
        counts[chunk] = _step_chunk(shared, plan, table, rows, spare, job, np.int64(chunk), tallies[chunk])


@numba.njit(cache=True)
def step(space: Space, plan: Plan, table: np.ndarray, rows: np.ndarray, spare: np.ndarray, job: tuple, tally: np.ndarray) -> int:
    """Returns the new count; or NO_ROOM, with nothing changed, if a chunk outgrew its room.

    `job` is (count, how many of those are not new arrivals, room for each chunk in `spare` or 0 if the count cannot
    change, dt, diffusion, key). `rows` has as many columns as `spare`. Events are added to `tally`.
    """
    room = job[2]
    counts = np.zeros(-(-job[0] // CHUNK), np.int64)
    tallies = np.zeros((len(counts), len(tally) + 8), np.int64)[:, : len(tally)]  # a cache line apart
    if job[0] >= THREADS_FROM:
        _step_chunks(space, plan, table, rows, spare, job, counts, tallies)
    else:
        for chunk in range(len(counts)):
            counts[chunk] = _step_chunk(space, plan, table, rows, spare, job, chunk, tallies[chunk])
    for count in counts:
        if count == NO_ROOM:
            return NO_ROOM
    total = 0
    for chunk, count in enumerate(counts):
        for row in range(len(rows) if room else 0):
            kept, packed = spare[row][chunk * room : chunk * room + count], rows[row][total:]
            for i in range(len(kept)):
                packed[i] = kept[i]
        for cause in range(len(tally)):
            tally[cause] += tallies[chunk, cause]
        total += count
    return total
