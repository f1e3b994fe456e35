"""A random walk among walls, losing edges and steps in diffusion or preference.

The walk is made along one axis after another. On a line that has one such obstacle it is exact, however long it lasts.
Given where a free walk would end, Lévy's formula gives how much it has touched the obstacle on the way (its local
time). A deadly edge takes whoever has touched it, and a leak takes them in proportion to the contact. Whoever has
touched a step ends on either side in proportion to preference·√D there, which is skew Brownian motion. Where a second
obstacle is near, the walk is cut into pieces that are too short to reach it.

A steady drift can be part of the walk, unless there are steps. A wall then pushes an individual back by as much as the
free walk went past it (Skorokhod's rule), and an outflow is a leak at the speed of the drift.
"""

from __future__ import annotations

import numpy as np

from abm.kernels.cloud import Space
from abm.kernels.ground import DEADLY, NOTHING, OUTFLOW, RESERVOIR, STEP
from abm.kernels.randomness import normal, uniform
from abm.kernels.rows import CELL, DRIFT, MOVE, NONE, PATH_ROWS, PLACE, TURN, SpeciesRows
from abm.kernels.tracing.segments import face_ahead, to_cells, to_coordinates
from ecomodel.habitat.borders import INSET, SAME
from ecomodel.runtime.jit import entry_point, inlined, on_demand

OUT_OF_REACH = 3.0  # standard deviations of a piece of the walk
LOST = 6  # The fate of one that left, unless into a reservoir. That is 2·axis, plus 1 for an upper end.


@inlined()
def _differ(values: np.ndarray, row: int, first: int, second: int) -> bool:
    return row != NONE and abs(values[row, first] - values[row, second]) > SAME * values[row, first]


@inlined()
def _obstacle(
    space: Space, species: SpeciesRows, sensed: np.ndarray, line: int, axis: int, x: float, way: int, reach: float
) -> tuple[float, np.int64, float, np.int64]:
    """The first obstacle within reach of x on a line of cells, whose first has the flat index `line`.

    Returns its distance in cells (or inf), its kind, its leak, and the flat index of the cell behind it.
    """
    count, stride, side = space.cells[axis], np.int64(space.strides[axis]), np.int64(way > 0)
    if not species.by_cells and space.ends[-1, 0] == NOTHING:
        distance, kind = count - x if side else x, np.int64(space.ends[axis, side])
        if kind != NOTHING and distance <= reach:
            return distance, kind, space.ends[axis, 2 + side], np.int64(line)
        return np.inf, np.int64(NOTHING), 0.0, np.int64(line)
    index = np.int64(np.floor(x))
    distance = index + 1 - x if side else x - index
    index = index if 0 <= index < count else index % count
    while distance <= reach:
        at = line + index * stride
        kind, leak = face_ahead(space, at, index, axis, way)
        if kind == NOTHING and species.by_cells:
            behind = at + way * stride
            if _differ(sensed, species.diffusion, at, behind) or _differ(sensed, species.preference, at, behind):
                kind = np.int64(STEP)
        if kind != NOTHING:
            return distance, kind, leak, at + way * stride
        distance, index = distance + 1, index + way
        index = index if 0 <= index < count else index - way * count
    return np.inf, np.int64(NOTHING), 0.0, np.int64(line)


@inlined()
def _between_walls(x: float, move: float, below: float, above: float) -> tuple[float, float]:
    """Where a move ends between walls at these distances, and −1 if it was turned an odd number of times."""
    turn = 1.0
    if abs(move) > 2 * (below + above):
        move -= 2 * (below + above) * np.floor(move / (2 * (below + above)))
    while move > above or move < -below:
        move, turn = 2 * above - move if move > above else -2 * below - move, -turn
    return x + min(max(move, INSET - below), above - INSET), turn


@inlined()
def walks_with_drift(species: SpeciesRows, spread: float) -> bool:
    """Say whether an individual's steering can be part of its walk. If not, it is carried by that first."""
    return not species.by_cells and spread > 0


@inlined()
def _along_a_line(
    space: Space,
    species: SpeciesRows,
    sensed: np.ndarray,
    path: np.ndarray,
    line: int,
    axis: int,
    spread: float,
    duration: float,
    stream: np.ndarray,
) -> np.int64:
    """Walk along one axis, with the path's PLACE in cells. Returns the fate."""
    count, stride, width = space.cells[axis], np.int64(space.strides[axis]), space.length[axis] / space.cells[axis]
    x, z, drift, left = path[PLACE, axis], path[MOVE, axis], path[DRIFT, axis] / width, 1.0
    x = min(max(x, path[CELL, axis] + INSET), path[CELL, axis] + 1 - INSET)
    while True:
        at = line + np.int64(x) * stride
        diffusion = sensed[species.diffusion, at] if species.by_cells else spread * spread / (2 * duration)
        per_root = np.sqrt(2 * duration * left) / width
        sd, share = per_root * np.sqrt(diffusion), 1.0  # in cells; and the share of what is left that this piece takes
        if not sd > 0:
            return np.int64(NONE)
        reach = (OUT_OF_REACH + abs(z)) * sd + abs(drift) * left
        lower = _obstacle(space, species, sensed, line, axis, x, np.int64(-1), reach)
        upper = _obstacle(space, species, sensed, line, axis, x, np.int64(1), reach)
        if max(lower[1], upper[1]) <= (OUTFLOW if drift == 0 else NOTHING):
            x, turn = _between_walls(x, z * sd + drift * left, lower[0], upper[0])
            path[TURN, axis] *= turn
        else:
            way = np.int64(-1 if lower[0] < upper[0] else 1)
            (near, kind, leak, behind), (other, other_kind, _, _) = (lower, upper) if way < 0 else (upper, lower)
            face, second, far_sd, room, far_kind = x + way * near, other / sd, 0.0, np.inf, np.int64(NOTHING)
            if kind == STEP:
                far_sd = per_root * np.sqrt(sensed[species.diffusion, behind])
                far_reach = (reach + near) / sd * far_sd
                room, far_kind, _, _ = _obstacle(space, species, sensed, line, axis, face + way / 2, way, far_reach)
                room += 0.5
                second = min(second, near / sd + room / far_sd)
            # From here on, distances are from the obstacle, in standard deviations of all that is left of the walk.
            start, toward, root = near / sd, way * drift * left / sd, 1.0
            if second < OUT_OF_REACH + abs(toward):
                root = min(2 * second / (OUT_OF_REACH + np.sqrt(OUT_OF_REACH**2 + 4 * abs(toward) * second)), 1.0)
            share, contact = root * root, 0.0
            end = start - way * z * root - toward * share
            path[TURN, axis] *= -1.0 if end < 0 and kind != STEP else 1.0
            if (kind > OUTFLOW or drift != 0) and start * end < 18 * share:
                span = np.sqrt((end - start) ** 2 - 2 * share * np.log(uniform(stream)))
                contact = span - start - abs(end) if drift == 0 else max(span - start - end, 0.0) / 2
                end += contact if drift != 0 else 0.0
            leak = max(way * drift, 0.0) * width / duration if kind == OUTFLOW else leak
            side, limit, limit_kind = -way, near + other, other_kind
            if contact > 0:
                if kind == DEADLY or kind == RESERVOIR:
                    return np.int64(LOST if kind == DEADLY else 2 * axis + (way > 0))
                if leak > 0 and uniform(stream) > np.exp(-leak * contact * sd * width / diffusion):
                    return np.int64(LOST)
                if kind == STEP:
                    here, there = far_sd, sd  # With no preference, each side's weight is 1/√D.
                    if species.preference != NONE:
                        here, there = sensed[species.preference, at] * sd, sensed[species.preference, behind] * far_sd
                    if uniform(stream) * (here + there) < there:
                        side, sd, limit, limit_kind = way, far_sd, room, far_kind
            distance = abs(end) * sd
            if distance > limit and (limit_kind == DEADLY or limit_kind == RESERVOIR):
                return np.int64(LOST if limit_kind == DEADLY else 2 * axis + (side > 0))
            x = face + side * max(min(distance, 2 * limit - distance, limit - INSET), INSET)
        x = x if 0 <= x < count else min(x - count * np.floor(x / count), count - INSET)
        path[PLACE, axis], path[CELL, axis] = x, np.floor(x)
        if share == 1.0:
            return np.int64(NONE)
        left, z = left * (1 - share), normal(stream)


@on_demand(callable_from_python=True)
def wander(
    space: Space,
    species: SpeciesRows,
    sensed: np.ndarray,
    path: np.ndarray,
    spread: float,
    duration: float,
    stream: np.ndarray,
    backward: bool,
) -> np.int64:
    """Take an individual through a random walk.

    Args:
        space: The habitat, with its `ground`.
        species, sensed: Where to find each cell's diffusion and preference, for a species that walks `by_cells`.
        path: As for `carry`, but MOVE has a standard normal number for each axis, and DRIFT any displacement by
            steering that `walks_with_drift` allows.
        spread: For any other species, the standard deviation of the walk along each axis.
        duration: How long the walk lasts.
        stream: Further random numbers.
        backward: Whether to take the axes in the opposite order, which retraces a walk.

    Returns:
        Its fate: NONE if it is still in the habitat, or else LOST or the end whose reservoir took it.
    """
    axes, at, fate = len(space.length), to_cells(space, path), np.int64(NONE)
    for axis in range(axes):
        path[TURN, axis] = 1.0
    for turn in range(axes):
        axis = axes - 1 - turn if backward else turn
        line = at - np.int64(path[CELL, axis]) * np.int64(space.strides[axis])
        fate = _along_a_line(space, species, sensed, path, line, axis, spread, duration, stream)
        if fate != NONE:
            break
        at = line + np.int64(path[CELL, axis]) * np.int64(space.strides[axis])
    to_coordinates(space, path)
    return fate


@entry_point()
def came_from_reservoir(
    space: Space,
    species: SpeciesRows,
    sensed: np.ndarray,
    places: np.ndarray,
    end: int,
    flow: np.ndarray,
    spread: float,
    duration: float,
    stream: np.ndarray,
) -> np.ndarray:
    """Retrace a half step from each of places[axis, place], and say whether it leads back into an end's reservoir.

    `flow` is the displacement by steering in this time, at each place.
    """
    path, came = np.empty((PATH_ROWS, len(places))), np.zeros(places.shape[1], np.bool_)
    edge = space.origin[end // 2] + end % 2 * space.length[end // 2]
    merged, inward = walks_with_drift(species, spread), 1 - 2 * (end % 2)
    for i in range(len(came)):
        for axis in range(len(places)):
            path[PLACE, axis], path[MOVE, axis] = places[axis, i], normal(stream)
            path[DRIFT, axis] = -flow[axis, i] * merged
        fate = wander(space, species, sensed, path, spread, duration, stream, np.bool_(True))
        came[i] = fate == end or (
            fate == NONE and not merged and abs(path[PLACE, end // 2] - edge) < inward * flow[end // 2, i]
        )
    return came
