"""One time step of a population: half a move, sensing and events at mid-step, and the other half of the move.

A chunk of individuals goes through all of that, and onto the grid, while it is in the processor's cache.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from abm.kernels.cloud import CHUNK, Space, add_to_deposit, locate, read
from abm.kernels.events import NO_ROOM, live
from abm.kernels.moves import half_move, steer, steer_newcomers
from abm.kernels.randomness import draw
from abm.kernels.rows import NONE, Scratch, SpeciesRows
from abm.kernels.tracing.chunks import Trail, remember_places, trace_half_move, trace_shifts
from abm.kernels.vectors.exceptions import list_outside
from ecomodel.runtime.jit import inner_loop, on_demand

COUNT, LOGGED, EVENTS = range(3)  # the columns of a chunk's tally. From EVENTS on it has those of a population's.


class Turnover(NamedTuple):
    """What a step needs if it can change the count.

    Attributes:
        work: One thread's copy of a chunk, as [row, individual], with room for its young.
        overflow: Those for whom a chunk has no place after its step, as [chunk, individual, row].
        tallies: For each chunk, its new COUNT or else NO_ROOM, how many events it has LOGGED, and then its EVENTS.
        passes_on: Which causes of events are logged.
        log: Those events, as [chunk, event, column].
    """

    work: np.ndarray
    overflow: np.ndarray
    tallies: np.ndarray
    passes_on: np.ndarray
    log: np.ndarray


@on_demand(callable_from_python=True)
def step_chunks(
    space: Space,
    species: SpeciesRows,
    sensed: np.ndarray,
    rows: np.ndarray,
    job: tuple,
    since: np.ndarray,
    scratch: Scratch,
    trail: Trail | None,
    turnover: Turnover | None,
    deposit: np.ndarray,
    low: int,
    high: int,
) -> None:
    """Step a range of chunks, and add them to the `deposit` unless that is empty.

    `job` is (the first column to step, the count, how many of those were there at the start of the step, how many
    with those who enter from reservoirs in its first half, dt, the diffusion, the random key, whether a rule may have
    moved them past an edge). If the individuals are newcomers, `since` has the time at which each joins. There is a
    `trail` if moves are traced. With a `turnover`, only the chunks whose tally says NO_ROOM are stepped. One that
    outgrows its room is left as it was, and so can be stepped again with more.
    """
    first, everyone, settled, entered, dt, diffusion, step_key, displaced = job
    steered = species.steering != NONE or species.velocities != NONE
    moving = steered or displaced or diffusion > 0 or species.diffusion != NONE
    spread, usual = scratch.spread, np.sqrt((2 if species.walks_only else 1) * diffusion * dt)
    for i in range(len(spread)):
        spread[i] = usual
    for chunk in range(low, high):
        column, key = first + chunk * CHUNK, draw(step_key, chunk)
        count = min(CHUNK, everyone - column)
        state, start, escapes = rows, column, 0
        if turnover is not None:
            if not _take_out(rows, column, count, chunk, scratch.gone, turnover):
                continue
            state, start = turnover.work, 0
        if species.diffusion != NONE and not species.by_cells:
            _read_spread(space, sensed[species.diffusion], state, start, count, dt, scratch)
        if moving and not species.walks_only:
            movers, stream = max(min(count, settled - column), 0), draw(key, np.int64(0))
            if trail is not None:
                escapes += trace_half_move(space, species, sensed, state, start, movers, dt, stream, scratch, trail)
            else:
                escapes += half_move(space, species, state, start, movers, dt, stream, scratch)
        if steered or species.causes != NONE:
            locate(space, state, start, 0, count, scratch.corner, scratch.share)
        if steered:
            if trail is not None:
                remember_places(state, start, count, trail)
            if len(since):
                steer_newcomers(space, species, sensed, state, start, since[column - first :][:count], dt, scratch)
            else:
                steer(space, species, sensed, state, start, count, dt, scratch)
            if trail is not None:
                stream = draw(key, np.int64(3))
                escapes += trace_shifts(space, species, sensed, state, start, count, dt, stream, scratch, trail)
        if turnover is not None:  # noqa: SIM102 - numba drops a branch only if this test stands alone
            if species.causes != NONE:
                tally, residents = turnover.tallies[chunk], max(min(count, entered - column), 0)
                exchange = (since[column - first :], turnover.passes_on, turnover.log[chunk], tally[LOGGED:])
                stream, events = draw(key, np.int64(1)), tally[EVENTS:]
                count = live(space, species, sensed, state, residents, count, dt, stream, scratch, events, exchange)
                if count == NO_ROOM:
                    continue
        if moving:
            stream = draw(key, np.int64(2))
            if trail is not None:
                escapes += trace_half_move(space, species, sensed, state, start, count, dt, stream, scratch, trail)
            else:
                escapes += half_move(space, species, state, start, count, dt, stream, scratch)
        if turnover is not None:
            count = _put_back(rows, column, count, escapes, chunk, scratch, turnover)
        if len(deposit):
            add_to_deposit(space, state, start, start + count, scratch.corner, scratch.share, deposit)


@on_demand()
def _read_spread(
    space: Space, diffusion: np.ndarray, rows: np.ndarray, start: int, count: int, dt: float, scratch: Scratch
) -> None:
    """Read the diffusion before the move, as Itô has it, for ∆(D·density)."""
    spread = scratch.spread[:count]
    locate(space, rows, start, 0, count, scratch.corner, scratch.share)
    read(diffusion, space.strides, scratch.corner, scratch.share, spread)
    for i in range(len(spread)):
        spread[i] = np.sqrt(abs(spread[i]) * dt)


@on_demand()
def _copy_columns(source: np.ndarray, first: int, target: np.ndarray, start: int, count: int) -> None:
    for row in range(len(source)):
        given, copy = source[row][first : first + count], target[row][start:]
        for i in range(len(given)):
            copy[i] = given[i]


@on_demand()
def _take_out(rows: np.ndarray, column: int, size: int, chunk: int, gone: np.ndarray, turnover: Turnover) -> bool:
    """Copy a chunk to be worked on, if it has not been stepped yet, and say whether that is so."""
    tally = turnover.tallies[chunk]
    if tally[COUNT] != NO_ROOM:
        return False
    for entry in range(LOGGED, len(tally)):
        tally[entry] = 0
    for i in range(len(gone)):
        gone[i] = False
    _copy_columns(rows, column, turnover.work, 0, size)
    return True


@on_demand()
def _put_back(
    rows: np.ndarray, column: int, count: int, escapes: int, chunk: int, scratch: Scratch, turnover: Turnover
) -> int:
    """Drop those of a stepped chunk who are gone, put the others back, and return how many they are."""
    work, queue = turnover.work, scratch.queue
    for k in range(list_outside(scratch.gone[:count], -1.0, 1.0, queue) - 1, -1, -1):
        count -= 1
        for row in range(len(work)):
            work[row, queue[k]] = work[row, count]
    _copy_columns(work, 0, rows, column, min(count, CHUNK))
    for i in range(CHUNK, count):
        for row in range(len(work)):
            turnover.overflow[chunk, i - CHUNK, row] = work[row, i]
    turnover.tallies[chunk, COUNT] = count
    turnover.tallies[chunk, -1] += escapes
    return count


@inner_loop(callable_from_python=True)
def close_gaps(rows: np.ndarray, first: int, overflow: np.ndarray, tallies: np.ndarray, tally: np.ndarray) -> int:
    """Make the stepped chunks from the column `first` on into one block, and add their events to `tally`.

    Whoever has no place within the new count fills a gap that another chunk has left. Returns that count, or NO_ROOM
    if a chunk has still to be stepped.
    """
    total = 0
    for chunk in range(len(tallies)):
        if tallies[chunk, COUNT] == NO_ROOM:
            return NO_ROOM
        total += tallies[chunk, COUNT]
    gap = 0
    for chunk in range(len(tallies)):
        for cause in range(len(tally)):
            tally[cause] += tallies[chunk, EVENTS + cause]
        for i in range(max(min(total - chunk * CHUNK, CHUNK), 0), tallies[chunk, COUNT]):
            while gap // CHUNK < len(tallies) and gap % CHUNK < tallies[gap // CHUNK, COUNT]:
                gap = gap // CHUNK * CHUNK + min(tallies[gap // CHUNK, COUNT], CHUNK)
            for row in range(len(rows)):
                rows[row, first + gap] = (
                    rows[row, first + chunk * CHUNK + i] if i < CHUNK else overflow[chunk, i - CHUNK, row]
                )
            gap += 1
    return first + total
