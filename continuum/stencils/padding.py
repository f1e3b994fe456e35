"""Flat arrays with ghost cells round the grid, and the tables that fill the ghosts.

Every pass is then one loop over a range of the flat array, in any dimension, and boundaries are data rather than
code. An array on the faces of an axis keeps, at a cell's index, the value on that cell's lower face.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ecomodel.habitat.domain import Domain
from ecomodel.habitat.edges import Edge
from ecomodel.habitat.shape import Faces

GHOSTS = 2  # the number of ghost cells at each end of an axis
_CHUNK = 4096  # roughly the number of cells that a thread takes at a time
_THREADS_FROM = 12_000  # a grid with fewer cells than this runs on one thread


class Ghosts(NamedTuple):
    """The rules by which an array continues past the edges. On a periodic axis it always wraps round.

    The rule "even" mirrors the values, "odd" mirrors them with the opposite sign, and "linear" extrapolates them. "even
    face" and "odd face" mirror an array whose values lie on the faces of the cells, and "copied face" repeats the last
    face before the edge.

    Unless the habitat is a plain box, a density is mirrored at every edge, and what crosses there is added separately.

    Attributes:
        reflecting: The rule at a closed wall.
        absorbing: The rule at a hostile edge.
        axis: The one axis that these rules apply to, while the others are "even". None means every axis.
        open: In a habitat that is not a plain box, the rule at an edge or shore that a flow can cross.
    """

    reflecting: str
    absorbing: str
    axis: int | None = None
    open: str = "even"

    def rule_at(self, edge: Edge, axis: int, plain: bool) -> str:
        """Return the rule that fills the ghost cells at one end of an axis, in a `plain` box or another habitat."""
        if edge.wraps:
            return "wrap"
        ghosts = self if self.axis in (None, axis) else EVEN
        if not (edge.absorbs or edge.drains):
            return ghosts.reflecting
        return ghosts.absorbing if plain else ghosts.open


EVEN = Ghosts("even", "even")
DENSITY = Ghosts("even", "odd")  # no flux through a wall; zero at a hostile edge
SMOOTH = Ghosts("even", "linear")


def face(axis: int) -> Ghosts:
    """Return the rules for a velocity on the faces of an axis: zero on a wall, and free where a flow can cross."""
    return Ghosts("odd face", "even face", axis, "copied face")


def sealed(axis: int) -> Ghosts:
    """Return the rules for a density's flux on the faces of an axis. Only a plain box's hostile edge lets it pass."""
    return Ghosts("odd face", "even face", axis, "odd face")


def vector(axis: int) -> Ghosts:
    """Return the rules for the component along `axis` of a vector at the cell centres. A wall reverses it."""
    return Ghosts("odd", "even", axis)


class FillTable(NamedTuple):
    """The assignments that fill an array's ghost cells, to be made in order of k.

    Each is array[cells[k, 0]] = weights[k, 0]·array[cells[k, 1]] + weights[k, 1]·array[cells[k, 2]].
    """

    cells: np.ndarray
    weights: np.ndarray


class PaddedGrid:
    """The layout of a domain's cells and their ghost cells in a flat array.

    Attributes:
        shape: The number of cells along each axis, including the ghosts.
        strides: The distance in the flat array between neighbours along each axis.
        margin: The number of entries at each end that stay zero. Passes read into them from the outermost ghosts.
        size: The length of the flat array.
        origin: The flat index of the first real cell.
        rows: The flat index at which each row of real cells starts.
        runs: The flat indices [run, (start, stop)] of each unbroken stretch of the habitat's cells in a row.
        edges: The flat indices that divide a pass into chunks for the threads.
        fill_table: A cached function that returns the `FillTable` for a `Ghosts`.
    """

    def __init__(self, domain: Domain) -> None:
        self.domain = domain
        self.shape = tuple(cells + 2 * GHOSTS for cells in domain.cells)
        self.strides = tuple(math.prod(self.shape[axis + 1 :]) for axis in range(domain.dimensions))
        self.margin = 2 * self.strides[0] + 8
        self.size = (math.prod(self.shape) + 2 * self.margin) // 16 * 16 + 24  # keeps arrays on different cache sets
        self.origin = self.margin + GHOSTS * sum(self.strides)
        indices = np.ix_(*(np.arange(n) * s for n, s in zip(domain.cells[:-1], self.strides, strict=False)))
        self.rows = np.ravel(self.origin + sum(indices)).astype(np.int64)
        inside = np.zeros(self.size, np.int8)
        self.interior(inside)[...] = domain.inside
        self.runs = np.flatnonzero(np.diff(inside)).astype(np.int64).reshape(-1, 2) + 1
        stop = int(self.rows[-1]) + domain.cells[-1] + self.strides[0]  # through the last upper face
        # The split depends on the grid alone, so the result cannot depend on the number of threads.
        chunks = 2 * math.ceil((stop - self.origin) / (2 * _CHUNK)) if domain.size >= _THREADS_FROM else 1
        self.edges = np.linspace(self.origin, stop, chunks + 1).astype(np.int64)
        self.fill_table = functools.cache(self._fill_table)

    def padded(self, flat: np.ndarray) -> np.ndarray:
        """Return a view of the cells and their ghosts, in the shape of the grid. `flat` may have leading axes."""
        return flat[..., self.margin : self.margin + math.prod(self.shape)].reshape(*flat.shape[:-1], *self.shape)

    def interior(self, flat: np.ndarray) -> np.ndarray:
        """Return a view of the real cells, in the shape of the grid. `flat` may have leading axes."""
        inside: tuple = (..., *[slice(GHOSTS, -GHOSTS)] * len(self.shape))
        return self.padded(flat)[inside]

    def faces(self, flat: np.ndarray) -> np.ndarray:
        """Return a view of the real cells and one more along each axis, which holds the last upper face."""
        return self.padded(flat)[(slice(GHOSTS, 1 - GHOSTS),) * len(self.shape)]

    def flat_indices(self, cells: np.ndarray) -> np.ndarray:
        """Return the places in a flat padded array of cells that are given by their indices in the flattened grid."""
        return self.origin + np.array(self.strides) @ np.array(np.unravel_index(cells, self.domain.cells), np.int64)

    def _shore_faces(self, ghosts: Ghosts, faces: Faces) -> FillTable:
        """Give each face of a shore the value 0 or, where a flow can cross, that of the last face before it."""
        domain, axis, way = self.domain, faces.axis, faces.way
        index, count = np.array(np.unravel_index(faces.cells, domain.cells)), domain.cells[axis]
        line, stride = self.flat_indices(faces.cells) - index[axis] * self.strides[axis], self.strides[axis]
        own, inner = (line + (index[axis] + (side > 0)) % count * stride for side in (way, -way))
        index[axis] -= way
        copied = domain.edges[axis].wraps | ((index[axis] >= 0) & (index[axis] < count))
        index[axis] %= count
        copied &= domain.inside[tuple(index)] & (ghosts.rule_at(faces.edge, axis, False) == "copied face")
        return FillTable(np.column_stack([own, inner * copied, 0 * own]), np.column_stack([copied, 0.0 * own]))

    def _fill_table(self, ghosts: Ghosts) -> FillTable:
        domain, indices = self.domain, self.padded(np.arange(self.size))
        on_faces = domain.outline if domain.shape and ghosts.reflecting.endswith("face") else ()
        shore = [self._shore_faces(ghosts, faces) for faces in on_faces if faces.shore and faces.axis == ghosts.axis]
        cells, weights = [table.cells for table in shore], [table.weights for table in shore]
        for axis, (count, ends) in enumerate(zip(domain.cells, domain.ends, strict=True)):
            lower, upper = (_sources(ghosts.rule_at(end, axis, domain.is_plain), count) for end in ends)
            for ghost, sources in (
                below if below[0] <= 0 else above for below, above in zip(lower, upper, strict=True)
            ):
                planes = [indices.take(GHOSTS + at, axis).ravel() for at in (ghost, *(at for at, _ in sources))]
                unused = 2 - len(sources)  # an unused source reads index 0, in the margin
                cells.append(np.column_stack(planes + [0 * planes[0]] * unused))
                weights.append(np.tile([weight for _, weight in sources] + [0.0] * unused, (len(planes[0]), 1)))
        return FillTable(np.concatenate(cells).astype(np.uint32), np.concatenate(weights))


@functools.lru_cache(maxsize=8)
def padded_grid(domain: Domain) -> PaddedGrid:
    """Return the layout for a domain. It is cached, so callers share its fill tables."""
    return PaddedGrid(domain)


def _sources(rule: str, count: int) -> list[tuple[int, list[tuple[int, float]]]]:
    """List each ghost position on an axis of `count` cells, with the positions and weights that give its value."""
    ghosts = [-1, count, -2, count + 1]
    if rule == "wrap":
        return [(at, [(at % count, 1.0)]) for at in ghosts]
    if rule == "linear" and count > 1:
        inward = {at: 1 if at < 0 else -1 for at in ghosts}
        return [(at, [(at + inward[at], 2.0), (at + 2 * inward[at], -1.0)]) for at in ghosts]
    if rule == "copied face":
        last = [(at, [(inner, 1.0)] * (count > 1)) for at, inner in ((0, 1), (count, count - 1))]
        return last + [(at, [(0 if at < 0 else count, 1.0)]) for at in (-1, count + 1, -2)]
    sign = -1.0 if rule.startswith("odd") else 1.0
    if rule.endswith("face"):
        walls: list[tuple[int, list[tuple[int, float]]]] = [(0, []), (count, [])] if sign < 0 else []
        return walls + [(at, [(-at if at < 0 else 2 * count - at, sign)]) for at in (-1, count + 1, -2)]
    return [(at, [(-1 - at if at < 0 else 2 * count - 1 - at, sign)]) for at in ghosts]
