"""Moving a chunk of individuals whose moves are traced. Most are far from any obstacle, and move all together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from abm.kernels.cloud import Space
from abm.kernels.ground import CLEARANCE, NOTHING, OUTFLOW
from abm.kernels.randomness import draw, fill_normals, uniform
from abm.kernels.rows import DRIFT, MOVE, NONE, PLACE, TURN, Scratch, SpeciesRows
from abm.kernels.tracing.segments import carry
from abm.kernels.tracing.walks import OUT_OF_REACH, walks_with_drift, wander
from continuum.stencils.padding import GHOSTS
from ecomodel.runtime.jit import inlined, on_demand

# A walk of z standard deviations has a chance under 1e-5 of touching what lies LEAD + SLOPE·|z| of them away.
LEAD, SLOPE = 2.2, 0.8


class Trail(NamedTuple):
    """One chunk's working arrays for tracing: each individual's flat `cell`, and [axis, individual] for the others."""

    cell: np.ndarray
    flow: np.ndarray  # the displacement by its velocities
    normals: np.ndarray


def new_trail(axes: int, size: int) -> Trail:
    """Return the working arrays for a chunk of at most `size` individuals."""
    return Trail(np.zeros(size, np.uint32), np.zeros((axes, size)), np.zeros((axes, size + 1), np.float32))


@inlined()
def turn_vectors(species: SpeciesRows, state: np.ndarray, path: np.ndarray) -> None:
    """Reverse what an individual carries along each axis on which it bounced. Its steering belongs to the place."""
    axes = path.shape[1]
    for row in range(axes if species.steering == NONE else 2 * axes, species.vector_rows):
        state[row] *= path[TURN, row % axes]


@on_demand("contract", "nnan", "nsz")
def _near_obstacles(
    space: Space,
    species: SpeciesRows,
    sensed: np.ndarray,
    rows: np.ndarray,
    start: int,
    count: int,
    duration: float,
    walking: bool,
    scratch: Scratch,
    trail: Trail,
) -> int:
    """Move those who can meet nothing, queue the others, and return how many those are."""
    cell, need, spread, queue = trail.cell[:count], scratch.value[:count], scratch.spread, scratch.queue
    cell.fill(space.margin)
    for axis in range(len(space.length)):
        x, stride, density = rows[axis][start:], np.uint32(space.strides[axis]), space.cells[axis] / space.length[axis]
        offset, last = GHOSTS - space.origin[axis] * density, space.cells[axis] + GHOSTS - 0.5
        for i in range(count):
            cell[i] += np.uint32(np.int32(min(max(x[i] * density + offset, GHOSTS), last))) * stride
    for i in range(count if species.by_cells else 0):
        spread[i] = np.sqrt(2 * duration * sensed[species.diffusion, cell[i]])
    # Whether it matters what a walk touches, and not only where it ends.
    touching = species.by_cells or species.steering != NONE
    for row in range(len(space.ends)):
        touching |= max(space.ends[row, 0], space.ends[row, 1]) > OUTFLOW
    least, lead, slope = (OUT_OF_REACH, LEAD, SLOPE) if touching else (0.0, 0.0, 1.0)
    need.fill(0.0)
    for axis in range(len(space.length)):
        flow, z, density = trail.flow[axis], trail.normals[axis], space.cells[axis] / space.length[axis]
        for i in range(count):
            walk = walking * spread[i] * max(least, lead + slope * abs(z[i]))
            need[i] = max(need[i], (abs(flow[i]) + walk) * density)
    waiting, clearance = 0, space.ground[CLEARANCE]
    for i in range(count):
        near = need[i] * 1.001 > clearance[cell[i]]
        queue[waiting], need[i] = i, 0.0 if near else 1.0
        waiting += near
    for axis in range(len(space.length)):
        x, flow, z = rows[axis][start:], trail.flow[axis], trail.normals[axis]
        for i in range(count):
            x[i] += need[i] * (flow[i] + walking * spread[i] * z[i])
    return waiting


@on_demand()
def _trace(
    space: Space,
    species: SpeciesRows,
    sensed: np.ndarray,
    rows: np.ndarray,
    start: int,
    count: int,
    dt: float,
    walking: bool,
    scratch: Scratch,
    trail: Trail,
) -> int:
    """Carry everybody by the trail's flow, and then let them walk if they are `walking`. Returns how many left."""
    axes, path, stream, escapes = len(space.length), scratch.path, scratch.stream, 0
    duration = dt if species.walks_only else 0.5 * dt
    for k in range(_near_obstacles(space, species, sensed, rows, start, count, duration, walking, scratch, trail)):
        i = scratch.queue[k]
        if scratch.gone[i]:
            continue
        state, spread, flowing, lost = rows[:, start + i], scratch.spread[i], False, False
        merged = walking and species.steering != NONE and walks_with_drift(species, spread)
        for axis in range(axes):
            path[DRIFT, axis] = duration * state[species.steering + axis] if merged else 0.0
            path[PLACE, axis], path[MOVE, axis] = state[axis], trail.flow[axis, i] - path[DRIFT, axis]
            flowing |= path[MOVE, axis] != 0
        if flowing:
            exit_kind, _, pressed = carry(space, path)
            # Being pressed against a leak is contact too, so that one takes all who reach it without any diffusion.
            lost = exit_kind != NOTHING or (
                pressed > 0 and uniform(stream) > np.exp(-4 * duration * pressed / spread**2)
            )
            turn_vectors(species, state, path)
        if walking and not lost:
            for axis in range(axes):
                path[MOVE, axis] = trail.normals[axis, i]
            lost = wander(space, species, sensed, path, spread, duration, stream, False) != NONE
            turn_vectors(species, state, path)
        for axis in range(axes):
            state[axis] = path[PLACE, axis]
        scratch.gone[i], escapes = lost, escapes + lost
    return escapes


@on_demand()
def trace_half_move(
    space: Space,
    species: SpeciesRows,
    sensed: np.ndarray,
    rows: np.ndarray,
    start: int,
    count: int,
    dt: float,
    key: np.uint64,
    scratch: Scratch,
    trail: Trail,
) -> int:
    """Half a step of drift and random walk. Returns how many left the habitat."""
    scratch.stream[0] = draw(key, np.int64(1))
    for axis in range(len(trail.flow)):
        fill_normals(draw(key, 2 * axis), trail.normals[axis], count)
        flow = trail.flow[axis][:count]
        flow.fill(0.0)
        for first in (species.steering, species.velocities):
            velocity = rows[first + axis][start:]
            for i in range(count if first != NONE else 0):
                flow[i] += 0.5 * dt * velocity[i]
    return _trace(space, species, sensed, rows, start, count, dt, True, scratch, trail)


@on_demand()
def remember_places(rows: np.ndarray, start: int, count: int, trail: Trail) -> None:
    """Note where everybody is, before something shifts them with no regard for the habitat."""
    for axis in range(len(trail.flow)):
        x, kept = rows[axis][start:], trail.flow[axis]
        for i in range(count):
            kept[i] = x[i]


@on_demand()
def trace_shifts(
    space: Space,
    species: SpeciesRows,
    sensed: np.ndarray,
    rows: np.ndarray,
    start: int,
    count: int,
    dt: float,
    key: np.uint64,
    scratch: Scratch,
    trail: Trail,
) -> int:
    """Take back each shift since `remember_places`, and trace it. Returns how many left the habitat."""
    scratch.stream[0] = key
    for axis in range(len(trail.flow)):
        x, flow = rows[axis][start:], trail.flow[axis]
        for i in range(count):
            x[i], flow[i] = flow[i], x[i] - flow[i]
    return _trace(space, species, sensed, rows, start, count, dt, False, scratch, trail)
