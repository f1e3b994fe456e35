"""Following one runner, in stretches that end at a turn or, near an edge or a border, at the next face of a cell.

Each stretch takes the speed and turning rate of its middle. So turns fall at their exact times, and a step in either
rate is met exactly.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from abm.kernels.cloud import Space
from abm.kernels.ground import CLEARANCE, CUT, NOTHING
from abm.kernels.randomness import uniform
from abm.kernels.rows import DRIFT, MOVE, PLACE, TURN
from abm.kernels.tracing.segments import carry
from abm.kernels.tracing.turns import turn
from continuum.stencils.padding import GHOSTS
from ecomodel.habitat.borders import INSET
from ecomodel.runtime.jit import inlined, on_demand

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
        folds: Whether it is `even` in a box whose edges only reflect or wrap, so that a run can be folded back into it.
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
    folds: bool


@on_demand("contract")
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


@on_demand(callable_from_python=True)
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
def follow(
    space: Space, gait: Gait, sensed: np.ndarray, path: np.ndarray, left: float, wait: float, stream: np.ndarray
) -> bool:
    """Follow one runner for the time that is `left`, and return whether it is lost.

    Its first turn comes after `wait` mean times between turns.
    """
    speed, rate = sensed[gait.sensed + SPEED, gait.any_cell], sensed[gait.sensed + TURNING, gait.any_cell]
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
