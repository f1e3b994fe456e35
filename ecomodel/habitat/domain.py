"""The habitat, or the range of a trait: a box with a grid of cells on it, and any shape within the box."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ecomodel.expressions import AXES
from ecomodel.habitat.edges import CLOSED, EDGES, HOSTILE, OPEN, Edge
from ecomodel.habitat.shape import Faces, Shape


@dataclasses.dataclass(frozen=True)
class Domain:
    """A habitat, which answers every question about its edges and its cells.

    Attributes:
        length: The extent of its box along each axis.
        cells: The number of grid cells along each axis.
        boundary: For each axis, the name of the plain edge at both its ends, or else its lower and its upper `Edge`.
        trait: What x stands for, if it is not a place.
        well_mixed: Whether the scenario gave no [domain]. The habitat is then a unit volume of one cell.
        origin: The lower corner of the box.
        shape: The part of the box that is habitat, or None if all of it is.
        projection: The projection of its maps, as they give it.
    """

    length: tuple[float, ...]
    cells: tuple[int, ...]
    boundary: tuple[str | tuple[Edge, Edge], ...]
    trait: str | None = None
    well_mixed: bool = False
    origin: tuple[float, ...] = ()
    shape: Shape | None = None
    projection: str = dataclasses.field(default="", compare=False, repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "origin", self.origin or (0.0,) * len(self.cells))

    @functools.cached_property
    def ends(self) -> tuple[tuple[Edge, Edge], ...]:
        """What the lower and the upper end of each axis do."""
        return tuple((EDGES[ends], EDGES[ends]) if isinstance(ends, str) else ends for ends in self.boundary)

    @functools.cached_property
    def edges(self) -> tuple[Edge, ...]:
        """What each axis does as a whole: its plain edge, or else `OPEN`, which absorbs."""
        return tuple(EDGES[ends] if isinstance(ends, str) else OPEN for ends in self.boundary)

    @functools.cached_property
    def is_plain(self) -> bool:
        """Whether it is a whole box, and each axis is closed, periodic or hostile at both ends alike."""
        return self.shape is None and OPEN not in self.edges

    @property
    def absorbs(self) -> bool:
        """Whether individuals can be lost over any edge or shore."""
        return any(edge.absorbs for edge in self.edges) or bool(self.shape and self.shape.shore.loses)

    def box(self) -> Domain:
        """The same box, with all of it as habitat."""
        return dataclasses.replace(self, shape=None)

    def walled(self) -> Domain:
        """The same box, with a wall in place of each edge over which individuals would be lost."""
        walls = tuple((CLOSED if edge.absorbs else edge).name for edge in self.edges)
        return dataclasses.replace(self, boundary=walls, shape=None)

    def unfolded(self) -> Domain:
        """The plain box in which kernels act as they do here.

        An axis that is hostile at one end only is joined to its mirror image at the other, so it is twice as long.
        """
        if self.is_plain:
            return self
        hostile = [sum(end.ends_kernels for end in ends) for ends in self.ends]
        return Domain(
            tuple(length * (2 if count == 1 else 1) for length, count in zip(self.length, hostile, strict=True)),
            tuple(cells * (2 if count == 1 else 1) for cells, count in zip(self.cells, hostile, strict=True)),
            tuple(HOSTILE.name if count else wall for wall, count in zip(self.walled().boundary, hostile, strict=True)),
        )

    @functools.cached_property
    def outline(self) -> tuple[Faces, ...]:
        """The faces where the habitat stops, in groups: those of the shore, and those of each end of the box."""
        found = self.shape.faces(self.spacing, [edge.wraps for edge in self.edges]) if self.shape else []
        numbers = np.arange(self.size).reshape(self.cells)
        for axis, ends in enumerate(self.ends):
            for way, at, end in zip((-1, 1), (0, -1), ends, strict=True):
                cells = numbers.take([at], axis)[self.inside.take([at], axis)]
                found += [] if end.wraps else [Faces(axis, way, end, cells, np.ones(len(cells)), False)]
        return tuple(found)

    def least_wavenumber(self, axis: int) -> float:
        """The wavenumber of the longest wave that fits an axis. Every other one that fits is a multiple of it."""
        return self.edges[axis].half_waves * math.pi / self.length[axis]

    @property
    def ring_sizes(self) -> tuple[int, ...]:
        """After how many cells each axis repeats, once it is mirrored at walls or padded with empty cells."""
        box = self.unfolded()
        return tuple(cells if edge.wraps else 2 * cells for cells, edge in zip(box.cells, box.edges, strict=True))

    @property
    def dimensions(self) -> int:
        return len(self.cells)

    @property
    def axes(self) -> tuple[str, ...]:
        return AXES[: self.dimensions]

    @functools.cached_property
    def spacing(self) -> tuple[float, ...]:
        return tuple(length / cells for length, cells in zip(self.length, self.cells, strict=True))

    @functools.cached_property
    def far_corner(self) -> tuple[float, ...]:
        """The upper corner of the box."""
        return tuple(start + length for start, length in zip(self.origin, self.length, strict=True))

    @property
    def size(self) -> int:
        """The number of cells in the whole box."""
        return math.prod(self.cells)

    @property
    def inside(self) -> np.ndarray:
        """Whether each cell belongs to the habitat."""
        return self.shape.inside if self.shape else np.broadcast_to(True, self.cells)

    @property
    def habitat_cells(self) -> int:
        """The number of cells that belong to the habitat."""
        return self.shape.count if self.shape else self.size

    @property
    def volume(self) -> float:
        """The volume of the habitat. With a trait, the habitat is one well-mixed unit of volume."""
        if self.shape:
            return self.shape.count * self.cell_volume
        return 1.0 if self.trait else math.prod(self.length)

    @property
    def cell_volume(self) -> float:
        return math.prod(self.length) / self.size

    def within(self, fields: np.ndarray) -> np.ndarray:
        """Return the values in the habitat's cells, as [..., cell], from fields [..., cells along each axis]."""
        return fields[..., self.inside] if self.shape else fields.reshape(*fields.shape[: -self.dimensions], -1)

    def mean(self, fields: np.ndarray) -> Any:
        """Return the mean over the habitat of fields [..., cells along each axis]."""
        return self.within(fields).mean(axis=-1) if self.shape else fields.mean(axis=tuple(range(-self.dimensions, 0)))

    def masked(self, fields: np.ndarray, outside: float = 0.0) -> np.ndarray:
        """Return fields with the value `outside` in each cell that is not habitat."""
        return np.where(self.inside, fields, outside) if self.shape else fields

    def cells_of(self, positions: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the index along each axis of the cells nearest to positions[..., axis], which must be finite."""
        indices = np.clip((positions - self.origin) / self.spacing, 0, np.subtract(self.cells, 1)).astype(int)
        return tuple(np.moveaxis(indices, -1, 0))

    def contains(self, positions: np.ndarray) -> np.ndarray:
        """Say of each of positions[..., axis] whether it lies in the habitat."""
        boxed = np.asarray(((positions >= self.origin) & (positions <= self.far_corner)).all(axis=-1))
        return boxed & self.inside[self.cells_of(np.nan_to_num(positions))] if self.shape else boxed

    def holds(self, position: Sequence[float]) -> bool:
        """Like `contains`, and quicker for one position."""
        if not all(low <= x <= high for low, x, high in zip(self.origin, position, self.far_corner, strict=True)):
            return False
        return self.shape is None or bool(self.shape.inside[self.cell_of(position)])

    def cell_of(self, position: Sequence[float]) -> tuple[int, ...]:
        """Return the index along each axis of the cell that holds one position in the box."""
        sides = zip(position, self.origin, self.spacing, self.cells, strict=True)
        return tuple(min(int((x - low) / step), count - 1) for x, low, step, count in sides)

    @property
    def extent(self) -> str:
        """Where the habitat lies, for messages."""
        box = f"from {list(self.origin) if any(self.origin) else 0} to {list(self.far_corner)}"
        return f"{box}, within its shore" if self.shape else box

    @property
    def description(self) -> str:
        if self.well_mixed:
            return "The habitat is well mixed, and has a volume of 1."
        lengths, cells = " × ".join(f"{length:.4g}" for length in self.length), " × ".join(map(str, self.cells))
        if self.trait:
            return f"x is {self.trait}, from 0 to {lengths} in {cells} cells. The habitat is well mixed."
        corner = f" from ({', '.join(f'{start:.8g}' for start in self.origin)})" * any(self.origin)
        text = f"The {'box' if self.shape else 'habitat'} measures {lengths}{corner}, in {cells} cells"
        if OPEN in self.edges:
            for axis, (lower, upper) in zip(self.axes, self.ends, strict=True):
                second = "" if lower == upper else f" below and {upper.description} above"
                text += f". Along {axis} its edge is {lower.description}{second}"
        else:
            text += f", with {' and '.join(dict.fromkeys(edge.name for edge in self.edges))} edges"
        if self.shape:
            text += f". The habitat is {self.shape.count:,} of those cells, and its shore is "
            text += self.shape.shore.description
        return f"{text}."

    def centres(self, axis: int) -> np.ndarray:
        """The coordinates of the cell centres along an axis."""
        return self.origin[axis] + (np.arange(self.cells[axis]) + 0.5) * self.spacing[axis]

    def faces(self, axis: int) -> np.ndarray:
        """The coordinates of the boundaries between cells along an axis, with its two ends."""
        return self.origin[axis] + np.linspace(0, self.length[axis], self.cells[axis] + 1)

    def along(self, axis: int, values: np.ndarray) -> np.ndarray:
        """`values`, one for each cell of an axis, shaped to broadcast over the grid."""
        return values.reshape([-1 if other == axis else 1 for other in range(self.dimensions)])

    def places(self) -> dict[str, np.ndarray]:
        """The coordinates of the cell centres by axis name, shaped to broadcast over the grid."""
        return {name: self.along(axis, self.centres(axis)) for axis, name in enumerate(self.axes)}

    def random_places(self, generator: np.random.Generator, count: int) -> dict[str, np.ndarray]:
        """The coordinates, by axis name, of `count` places that are drawn evenly from the habitat."""
        if not self.shape:
            corners = zip(self.axes, self.origin, self.far_corner, strict=True)
            return {name: generator.uniform(low, high, count) for name, low, high in corners}
        indices = np.unravel_index(generator.choice(np.flatnonzero(self.inside), count), self.cells)
        return {
            name: self.origin[axis] + (indices[axis] + generator.random(count)) * self.spacing[axis]
            for axis, name in enumerate(self.axes)
        }

    def cell_at(self, share: float) -> int:
        """The index in the flattened grid of the cell that lies this share of the way through the habitat's cells."""
        rank = int(share * self.habitat_cells)
        return int(np.flatnonzero(self.inside)[rank]) if self.shape else rank

    def place_of(self, cell: int) -> dict[str, float]:
        """The centre of a cell, given by its index in the flattened grid."""
        indices = np.unravel_index(cell, self.cells)
        return {
            name: float(self.origin[axis] + (indices[axis] + 0.5) * self.spacing[axis])
            for axis, name in enumerate(self.axes)
        }

    def describe_cell(self, cell: int) -> str:
        digits = 8 if any(self.origin) else 4
        return ", ".join(f"{name} = {value:.{digits}g}" for name, value in self.place_of(cell).items())
