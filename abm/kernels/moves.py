"""Moving individuals, and what the edges of the domain do to them."""

from __future__ import annotations

import numpy as np

from abm.kernels.cloud import CLOSED, HOSTILE, HOSTILE_BELOW, PERIODIC, Space, read
from abm.kernels.ground import DEADLY, INSIDE, NOTHING
from abm.kernels.randomness import draw, fill_normals, gamma, normal, uniform, unit
from abm.kernels.rows import NONE, Scratch, SpeciesRows
from abm.kernels.vectors.exceptions import list_outside
from continuum.stencils.padding import GHOSTS
from ecomodel.habitat.kernels import SHAPES
from ecomodel.runtime.jit import inlined, inner_loop, on_demand

_GAUSSIAN, _TOPHAT, _POWER = (SHAPES.index(shape) for shape in ("gaussian", "tophat", "power"))


@inner_loop(callable_from_python=True)
def confine(x: float, length: float, boundary: int) -> tuple[float, float]:
    """Where a distance from the origin ends up, and the factor for a velocity: −1 if reflected, and 0 if lost."""
    if boundary >= HOSTILE:
        turn = 1.0
        if boundary != HOSTILE and (x > length if boundary == HOSTILE_BELOW else x < 0.0):
            x, turn = 2 * length - x if x > length else -x, -1.0
        return min(max(x, 0.0), length), turn if 0.0 < x < length else 0.0
    period = length if boundary == PERIODIC else 2 * length
    x -= period * np.floor(x / period)
    if not 0.0 <= x < period:  # -1e-17 + period rounds to period
        x = 0.0 if boundary == PERIODIC else min(abs(x), period)
    return (period - x, -1.0) if boundary == CLOSED and x > length else (x, 1.0)


@inlined()
def confine_along(space: Space, axis: int, x: float) -> tuple[float, float]:
    """Like `confine`, for a coordinate."""
    distance, turn = confine(x - space.origin[axis], space.length[axis], space.boundary[axis])
    return space.origin[axis] + distance, turn


@on_demand()
def misses_habitat(space: Space, place: np.ndarray, leap: np.ndarray) -> bool:
    """Say whether a long move would end within the box, but outside the habitat's shape."""
    cell = np.int64(space.margin)
    for axis in range(len(leap)):
        x, turn = confine(place[axis] + leap[axis] - space.origin[axis], space.length[axis], space.boundary[axis])
        if turn == 0:
            return False
        index = min(np.int64(x * space.cells[axis] / space.length[axis]), space.cells[axis] - 1)
        cell += (index + GHOSTS) * np.int64(space.strides[axis])
    return not space.ground[INSIDE, cell]


@inner_loop()
def _place(space: Space, species: SpeciesRows, rows: np.ndarray, column: int, axis: int, x: float) -> bool:
    """Put an individual at x along an axis, as far as the edges allow. Returns whether it is still in the domain."""
    rows[axis, column], turn = confine_along(space, axis, x)
    for row in range(len(space.length) + axis, species.vector_rows, len(space.length)):
        rows[row, column] *= turn
    return turn != 0


@on_demand("contract")
def half_move(
    space: Space,
    species: SpeciesRows,
    rows: np.ndarray,
    start: int,
    count: int,
    dt: float,
    key: np.uint64,
    scratch: Scratch,
) -> int:
    """Half a step of drift and random walk in a plain box. Returns how many were lost over a hostile edge."""
    escapes, spread, noise, queue = 0, scratch.spread, scratch.noise, scratch.queue
    for axis in range(len(space.length)):
        x = rows[axis][start : start + count]
        if species.velocities != NONE:
            _add_multiple(x, 0.5 * dt, rows[species.velocities + axis][start:])
        fill_normals(draw(key, 2 * axis), noise, count)
        time, steering = (
            (0.0, spread) if species.steering == NONE else (0.5 * dt, rows[species.steering + axis][start:])
        )
        for i in range(len(x)):
            x[i] = x[i] + time * steering[i] + spread[i] * noise[i]
        low, high = space.origin[axis], space.origin[axis] + space.length[axis]
        if space.boundary[axis] == HOSTILE:
            escapes += _lose_strays(x, low, high, draw(key, 2 * axis + 1), scratch)
        else:
            # This is `_place` for many. To pass that its arguments would take longer than all the rest of the move.
            for k in range(list_outside(x, low, high, queue)):
                distance, turn = confine(x[queue[k]] - low, space.length[axis], space.boundary[axis])
                x[queue[k]] = low + distance
                for row in range(len(space.length) + axis, species.vector_rows, len(space.length)):
                    rows[row, start + queue[k]] *= turn
    return escapes


@on_demand("contract")
def _add_multiple(x: np.ndarray, factor: float, values: np.ndarray) -> None:
    for i in range(len(x)):
        x[i] += factor * values[i]


@on_demand("contract")
def _lose_strays(x: np.ndarray, low: float, high: float, key: np.uint64, scratch: Scratch) -> int:
    """Mark as gone those whose walk to x has touched a hostile end, and return how many they are."""
    escapes, spread, gone = 0, scratch.spread, scratch.gone
    for i in range(len(x)):
        # A walk that ends inside may have been outside on the way: the chance is that of a Brownian bridge.
        before = x[i] - spread[i] * scratch.noise[i]
        reach = 2 * min((before - low) * (x[i] - low), (high - before) * (high - x[i])) / spread[i] ** 2
        strayed = reach < 40 and unit(draw(key, i)) < np.exp(-reach)
        if (strayed or not low < x[i] < high) and not gone[i]:
            gone[i], escapes = True, escapes + 1
    return escapes


@on_demand("contract")
def steer(
    space: Space,
    species: SpeciesRows,
    sensed: np.ndarray,
    rows: np.ndarray,
    start: int,
    count: int,
    dt: float,
    scratch: Scratch,
) -> None:
    """At mid-step, sense the velocity and accelerate. Correct the first half step, which used the previous velocity."""
    axes, value = len(space.length), scratch.value[:count]
    for axis in range(axes if species.steering != NONE else 0):
        x, steering = rows[axis][start:], rows[species.steering + axis][start:]
        read(sensed[species.velocity + axis], space.strides, scratch.corner, scratch.share, value)
        for i in range(len(value)):
            x[i] += 0.5 * dt * (value[i] - steering[i])
            steering[i] = value[i]
    if species.velocities != NONE:
        _accelerate(space, species, sensed, rows, start, count, dt, scratch)


@on_demand("contract")
def _accelerate(
    space: Space,
    species: SpeciesRows,
    sensed: np.ndarray,
    rows: np.ndarray,
    start: int,
    count: int,
    dt: float,
    scratch: Scratch,
) -> None:
    axes, pull, friction = len(space.length), scratch.value[:count], scratch.clock[:count]
    read(sensed[species.acceleration + axes], space.strides, scratch.corner, scratch.share, friction)
    for axis in range(axes):
        own = rows[species.velocities + axis][start:]
        read(sensed[species.acceleration + axis], space.strides, scratch.corner, scratch.share, pull)
        for i in range(len(pull)):
            own[i] += dt * (pull[i] - friction[i] * own[i]) / (1 + 0.5 * dt * friction[i])


@on_demand("contract")
def steer_newcomers(
    space: Space,
    species: SpeciesRows,
    sensed: np.ndarray,
    rows: np.ndarray,
    start: int,
    since: np.ndarray,
    dt: float,
    scratch: Scratch,
) -> None:
    """Like `steer`, for those who join at the times `since`. Put each where its new velocity has it at mid-step."""
    axes, value, friction = len(space.length), scratch.value[: len(since)], scratch.clock[: len(since)]
    for axis in range(axes):
        x = rows[axis][start:]
        if species.steering != NONE:
            read(sensed[species.velocity + axis], space.strides, scratch.corner, scratch.share, value)
            for i in range(len(since)):
                x[i] += (0.5 * dt - since[i]) * value[i]
                rows[species.steering + axis, start + i] = value[i]
        if species.velocities != NONE:
            own = rows[species.velocities + axis][start:]
            read(sensed[species.acceleration + axes], space.strides, scratch.corner, scratch.share, friction)
            read(sensed[species.acceleration + axis], space.strides, scratch.corner, scratch.share, value)
            for i in range(len(since)):
                left = dt - since[i]
                own[i] += left * (value[i] - friction[i] * own[i]) / (1 + 0.5 * left * friction[i])
                x[i] += (0.5 * dt - since[i]) * own[i]


@on_demand(callable_from_python=True)
def displacement(shape: int, scale: float, tail: float, stream: np.ndarray, out: np.ndarray) -> None:
    """One draw from a kernel, as `ecomodel.habitat.kernels.Kernel` defines it."""
    squares = 0.0
    for axis in range(len(out)):
        out[axis] = normal(stream)
        squares += out[axis] ** 2
    if shape == _TOPHAT:
        scale *= uniform(stream) ** (1 / len(out)) / np.sqrt(squares)
    elif shape != _GAUSSIAN:
        scale *= gamma(stream, float(len(out))) / np.sqrt(squares)
        if shape == _POWER:
            scale /= gamma(stream, tail)
    for axis in range(len(out)):
        out[axis] *= scale


@on_demand()
def jump(
    space: Space,
    species: SpeciesRows,
    rows: np.ndarray,
    column: int,
    stream: np.ndarray,
    leap: np.ndarray,
    newborn: bool,
) -> bool:
    """Make one jump, or disperse a `newborn`, and return whether the individual is still in the habitat.

    It passes over any ground. If it would land outside, it is lost where the shore is hostile, and otherwise stays.
    """
    if newborn:
        displacement(species.dispersal_shape, species.dispersal_scale, species.dispersal_tail, stream, leap)
    else:
        displacement(species.jump_shape, species.jump_scale, species.jump_tail, stream, leap)
    if space.ends[-1, 0] != NOTHING and misses_habitat(space, rows[:, column], leap):
        return space.ends[-1, 0] != DEADLY
    inside = True
    for axis in range(len(leap)):
        inside &= _place(space, species, rows, column, axis, rows[axis, column] + leap[axis])
    return inside
