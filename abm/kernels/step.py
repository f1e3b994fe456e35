"""One time step of a population: half a move, sensing and events at mid-step, and the other half of the move."""

from __future__ import annotations

from typing import Any

import numba
import numpy as np

from abm.kernels.cloud import CHUNK, Space, locate, read
from abm.kernels.events import NO_ROOM, live
from abm.kernels.moves import half_move, steer, steer_newcomers
from abm.kernels.randomness import draw
from abm.kernels.rows import NONE, Scratch, SpeciesRows, new_scratch
from abm.kernels.tracing.chunks import Trail, new_trail, plan_half_move, plan_shifts, remember_places, trace
from ecomodel.runtime.jit import entry_point, inner_loop
from ecomodel.runtime.thread_pool import threads_if_free


@inner_loop()
def _step_chunk(
    space: Space,
    species: SpeciesRows,
    sensed: np.ndarray,
    rows: np.ndarray,
    spare: np.ndarray,
    job: tuple,
    chunk: int,
    scratch: Scratch,
    trail: Trail | None,
    tally: np.ndarray,
    exchange: tuple,
) -> int:
    """Step one chunk, in its own stretch of `spare` if its count can change. Returns its new count or NO_ROOM."""
    first, everyone, settled, entered, room, dt, diffusion, step_key = job
    start, key, zero = first + chunk * CHUNK, draw(step_key, chunk), np.int64(0)
    count = min(CHUNK, everyone - start)
    movers, residents = max(min(count, settled - start), 0), max(min(count, entered - start), 0)
    if room:
        for row in range(len(rows)):
            given, copy = rows[row][start : start + count], spare[row][chunk * room :]
            for i in range(len(given)):
                copy[i] = given[i]
        rows, start = spare, chunk * room
    corner, share, spread, gone = scratch.corner, scratch.share, scratch.spread, scratch.gone
    spread.fill(np.sqrt((2 if species.walks_only else 1) * diffusion * dt))
    gone.fill(False)
    if species.diffusion != NONE and not species.by_cells:  # read before the move, as Itô has it, for ∆(D·density)
        locate(space, rows, start, zero, count, corner, share)
        read(sensed[species.diffusion], space.strides, corner, share, spread[:count])
        for i in range(count):
            spread[i] = np.sqrt(abs(spread[i]) * dt)
    if trail is not None:
        movers = 0 if species.walks_only else movers
        plan_half_move(species, rows, start, movers, dt, draw(key, zero), scratch, trail)
        tally[-1] += trace(space, species, sensed, rows, start, movers, dt, np.bool_(True), scratch, trail)
    elif not species.walks_only:
        tally[-1] += half_move(space, species, rows, start, movers, dt, draw(key, zero), scratch)
    if species.steering != NONE or species.velocities != NONE or species.causes != NONE:
        locate(space, rows, start, zero, count, corner, share)
        shifted = count * (species.steering != NONE or species.velocities != NONE)
        if trail is not None:
            remember_places(rows, start, shifted, trail)
        if len(exchange[0]):
            steer_newcomers(space, species, sensed, rows, start, exchange[0], dt, scratch)
        else:
            steer(space, species, sensed, rows, start, count, dt, scratch)
        if trail is not None:
            plan_shifts(rows, start, shifted, draw(key, zero + 3), scratch, trail)
            tally[-1] += trace(space, species, sensed, rows, start, shifted, dt, np.bool_(False), scratch, trail)
    if species.causes != NONE:
        events = draw(key, zero + 1)
        count = live(space, species, sensed, rows, start, residents, count, dt, events, scratch, tally, exchange)
        if count == NO_ROOM:
            return count
    if trail is not None:
        plan_half_move(species, rows, start, count, dt, draw(key, zero + 2), scratch, trail)
        tally[-1] += trace(space, species, sensed, rows, start, count, dt, np.bool_(True), scratch, trail)
    else:
        tally[-1] += half_move(space, species, rows, start, count, dt, draw(key, zero + 2), scratch)
    for i in range(count - 1 if room else -1, -1, -1):
        if gone[i]:
            count -= 1
            for row in range(len(rows)):
                rows[row, start + i] = rows[row, start + count]
    return count


@entry_point()
def step_chunks(
    space: Space,
    species: SpeciesRows,
    sensed: np.ndarray,
    rows: np.ndarray,
    spare: np.ndarray,
    job: tuple,
    tallies: np.ndarray,
    since: np.ndarray,
    passes_on: np.ndarray,
    log: np.ndarray,
    traced: bool | None,
    first: int,
    stop: int,
) -> None:
    """Step a range of chunks. Each gets a row of `tallies`: its new count, the length of its log, and then its events.

    `job` is (the first column to step, the count, how many of those were there at the start of the step, how many
    with those who enter from reservoirs in its first half, the room for each chunk in `spare` and in `log` or 0 if the
    count cannot change, dt, the diffusion, the random key). If the columns are newcomers, `since` has the time at which
    each joins. `passes_on` says which causes are logged. `traced` is None unless moves are traced, so that a
    plain box never waits for that code to be compiled.
    """
    room = job[4]
    trail = None if traced is None else new_trail(len(space.length), max(room, CHUNK))
    scratch = new_scratch(len(space.length), max(room, CHUNK))
    for chunk in range(first, stop):
        tally, own_log = tallies[chunk], log[chunk * room : (chunk + 1) * room]
        exchange = (since[chunk * CHUNK : (chunk + 1) * CHUNK], passes_on, own_log, tally[1:2])
        tally[0] = _step_chunk(space, species, sensed, rows, spare, job, chunk, scratch, trail, tally[2:], exchange)


@entry_point(parallel=True)
def _step_in_threads(
    space: Space,
    species: SpeciesRows,
    sensed: np.ndarray,
    rows: np.ndarray,
    spare: np.ndarray,
    job: tuple,
    tallies: np.ndarray,
    since: np.ndarray,
    passes_on: np.ndarray,
    log: np.ndarray,
    traced: bool | None,
    threads: int,
) -> None:
    # A parallel loop cannot capture a tuple of arrays.
    length, cells, boundary, strides, margin, ghost_cells, origin, ends, ground = space
    for part in numba.prange(threads):
        shared = Space(length, cells, boundary, strides, margin, ghost_cells, origin, ends, ground)
        first, stop = np.int64(part) * len(tallies) // threads, (np.int64(part) + 1) * len(tallies) // threads
        step_chunks(shared, species, sensed, rows, spare, job, tallies, since, passes_on, log, traced, first, stop)


def step_in_threads(*arguments: Any) -> None:
    """Step all the chunks, on several threads if those are free.

    The arguments are those of `step_chunks` up to `traced`, and then the number of threads.
    """
    with threads_if_free() as free:
        if free:
            _step_in_threads(*arguments)
        else:
            *shared, tallies, since, passes_on, log, traced, _ = arguments
            step_chunks(*shared, tallies, since, passes_on, log, traced, 0, len(tallies))


@inner_loop(callable_from_python=True)
def gather(rows: np.ndarray, first: int, spare: np.ndarray, room: int, tallies: np.ndarray, tally: np.ndarray) -> int:
    """Pack the stepped chunks back into `rows` from the column `first` on, and add their events to `tally`.

    Returns the new count; or NO_ROOM, with nothing changed, if a chunk outgrew its room.
    """
    for chunk in range(len(tallies)):
        if tallies[chunk, 0] == NO_ROOM:
            return NO_ROOM
    total = first
    for chunk in range(len(tallies)):
        for row in range(len(rows)):
            kept, packed = spare[row][chunk * room : chunk * room + tallies[chunk, 0]], rows[row][total:]
            for i in range(len(kept)):
                packed[i] = kept[i]
        for cause in range(len(tally)):
            tally[cause] += tallies[chunk, 2 + cause]
        total += tallies[chunk, 0]
    return total
