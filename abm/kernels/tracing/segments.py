"""Carrying an individual along a straight segment, which turns back at walls."""

from __future__ import annotations

import numpy as np

from abm.kernels.cloud import Space
from abm.kernels.ground import INSIDE, LEAKY, NOTHING, SHORE_LENGTH, WALL, WHOLE_FACE
from abm.kernels.rows import CELL, MOVE, NONE, PATH_ROWS, PLACE, TURN
from continuum.stencils.padding import GHOSTS
from ecomodel.habitat.borders import INSET
from ecomodel.runtime.jit import entry_point, inlined, on_demand

_MOST_FACES = 1_000_000  # that one segment passes


@inlined()
def to_cells(space: Space, path: np.ndarray) -> np.int64:
    """Turn a path's PLACE into cells from the origin, and fill in its CELL. Returns that cell's flat index."""
    at = np.int64(space.margin)
    for axis in range(len(space.length)):
        count = space.cells[axis]
        path[PLACE, axis] = x = min(
            max((path[PLACE, axis] - space.origin[axis]) * count / space.length[axis], 0), count
        )
        path[CELL, axis] = index = min(np.int64(x), count - 1)
        at += (index + GHOSTS) * np.int64(space.strides[axis])
    return at


@inlined()
def to_coordinates(space: Space, path: np.ndarray) -> None:
    """Turn a path's PLACE back into coordinates, which lie strictly within its CELL."""
    for axis in range(len(space.length)):
        x = min(max(path[PLACE, axis], path[CELL, axis] + INSET), path[CELL, axis] + 1 - INSET)
        path[PLACE, axis] = space.origin[axis] + x * space.length[axis] / space.cells[axis]


@inlined()
def face_ahead(space: Space, at: int, index: int, axis: int, way: int) -> tuple[np.int64, float]:
    """The kind of a cell's face in one direction, and its leak. The cell has a flat index, and one along the axis."""
    side, stride = np.int64(way > 0), np.int64(space.strides[axis])
    if not 0 <= index + way < space.cells[axis] and space.ends[axis, side] != NOTHING:
        return np.int64(space.ends[axis, side]), space.ends[axis, 2 + side]
    if space.ground[INSIDE, at + way * stride]:
        return np.int64(NOTHING), 0.0
    length = space.ground[SHORE_LENGTH + axis, at + side * stride] / WHOLE_FACE if space.ends[-1, 2] else 0.0
    return np.int64(space.ends[-1, 0]), space.ends[-1, 2] * length


@on_demand(callable_from_python=True)
def carry(space: Space, path: np.ndarray) -> tuple[np.int64, float, float]:
    """Carry an individual along a segment. It bounces off walls and leaky edges, and passes no cell that is outside.

    Args:
        space: The habitat, with its `ground`.
        path: An array [PATH_ROWS, axis], with the start under PLACE and the displacement under MOVE. It is left with
            the end under PLACE, and under TURN with −1 for each axis along which it was turned back, or else 1.

    Returns:
        The kind of edge over which it left the habitat, or NOTHING. If it left, PLACE is just inside that edge. Then,
        for the caller to decide whether a leak took it: the sum of the leaks of the faces that it bounced off, and that
        sum with each leak multiplied by the distance still to go across its face.
    """
    axes, at, left = len(space.length), to_cells(space, path), 1.0
    exit_kind, leaks, pressed = np.int64(NOTHING), 0.0, 0.0
    for axis in range(axes):
        path[MOVE, axis], path[TURN, axis] = path[MOVE, axis] * space.cells[axis] / space.length[axis], 1.0
    for _ in range(_MOST_FACES):
        first, share = NONE, left
        for axis in range(axes):
            gap = path[CELL, axis] + (path[MOVE, axis] > 0) - path[PLACE, axis]
            if path[MOVE, axis] != 0 and gap / path[MOVE, axis] < share:
                first, share = axis, max(gap / path[MOVE, axis], 0.0)
        for axis in range(axes):
            path[PLACE, axis] += share * path[MOVE, axis]
        if first == NONE:
            break
        left, way, index = left - share, np.int64(1 if path[MOVE, first] > 0 else -1), np.int64(path[CELL, first])
        kind, leak = face_ahead(space, at, index, first, way)
        if kind == NOTHING:
            onward = (index + way) % space.cells[first]
            at += (onward - index) * np.int64(space.strides[first])
            path[CELL, first], path[PLACE, first] = onward, onward + (way < 0)
        elif kind == WALL or kind == LEAKY:
            leaks += leak
            pressed += leak * left * abs(path[MOVE, first]) * space.length[first] / space.cells[first]
            path[MOVE, first], path[TURN, first] = -path[MOVE, first], -path[TURN, first]
        else:
            exit_kind = kind
            break
    to_coordinates(space, path)
    return exit_kind, leaks, pressed


@entry_point()
def carry_each(space: Space, positions: np.ndarray, moves: np.ndarray) -> np.ndarray:
    """Carry each of positions[individual, axis] by its move, as far as the habitat goes. Returns their turns."""
    path, turns = np.empty((PATH_ROWS, len(space.length))), np.empty(positions.shape)
    for i in range(len(positions)):
        for axis in range(len(space.length)):
            path[PLACE, axis], path[MOVE, axis] = positions[i, axis], moves[i, axis]
        carry(space, path)
        for axis in range(len(space.length)):
            positions[i, axis], turns[i, axis] = path[PLACE, axis], path[TURN, axis]
    return turns
