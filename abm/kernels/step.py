"""One time step of a population: half a move, sensing and events at mid-step, and the other half of the move."""

from __future__ import annotations

import numba
import numpy as np

from abm.kernels.cloud import CHUNK, Space, locate, read
from abm.kernels.events import NO_ROOM, live
from abm.kernels.moves import half_move, steer
from abm.kernels.plan import NONE, Plan, Scratch, new_scratch
from abm.kernels.randomness import draw
from ecomodel.runtime.jit import entry_point, inner_loop


@inner_loop()
def _step_chunk(
    space: Space,
    plan: Plan,
    table: np.ndarray,
    rows: np.ndarray,
    spare: np.ndarray,
    job: tuple,
    chunk: int,
    scratch: Scratch,
    tally: np.ndarray,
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
    corner, share, spread, gone = scratch.corner, scratch.share, scratch.spread, scratch.gone
    spread.fill(np.sqrt(diffusion * dt))
    gone.fill(False)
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


@entry_point()
def step_chunks(
    space: Space,
    plan: Plan,
    table: np.ndarray,
    rows: np.ndarray,
    spare: np.ndarray,
    job: tuple,
    tallies: np.ndarray,
    first: int,
    stop: int,
) -> None:
    """Step a range of chunks. Each gets a row of `tallies`: its new count, then its events.

    `job` is (count, how many of those are not new arrivals, room for each chunk in `spare` or 0 if the count cannot
    change, dt, diffusion, key).
    """
    scratch = new_scratch(len(space.length), max(job[2], CHUNK))
    for chunk in range(first, stop):
        tallies[chunk, 0] = _step_chunk(space, plan, table, rows, spare, job, chunk, scratch, tallies[chunk][1:])


@entry_point(parallel=True)
def step_in_threads(
    space: Space,
    plan: Plan,
    table: np.ndarray,
    rows: np.ndarray,
    spare: np.ndarray,
    job: tuple,
    tallies: np.ndarray,
    threads: int,
) -> None:
    length, cells, boundary, strides, margin, ghost_cells = space  # a parallel loop cannot capture a tuple of arrays
    for part in numba.prange(threads):
        shared = Space(length, cells, boundary, strides, margin, ghost_cells)
        first, stop = np.int64(part) * len(tallies) // threads, (np.int64(part) + 1) * len(tallies) // threads
        step_chunks(shared, plan, table, rows, spare, job, tallies, first, stop)


@inner_loop(callable_from_python=True)
def gather(rows: np.ndarray, spare: np.ndarray, room: int, tallies: np.ndarray, tally: np.ndarray) -> int:
    """Pack the stepped chunks back into `rows`, and add their events to `tally`.

    Returns the new count; or NO_ROOM, with nothing changed, if a chunk outgrew its room.
    """
    for chunk in range(len(tallies)):
        if tallies[chunk, 0] == NO_ROOM:
            return NO_ROOM
    total = 0
    for chunk in range(len(tallies)):
        for row in range(len(rows)):
            kept, packed = spare[row][chunk * room : chunk * room + tallies[chunk, 0]], rows[row][total:]
            for i in range(len(kept)):
                packed[i] = kept[i]
        for cause in range(len(tally)):
            tally[cause] += tallies[chunk, 1 + cause]
        total += tallies[chunk, 0]
    return total
