"""The habitat, or the range of a trait: a box from 0 along each axis, and the grid of cells on it."""

from __future__ import annotations

import dataclasses
import functools
import math

import numpy as np

from ecomodel.expressions import AXES
from ecomodel.habitat.edges import CLOSED, EDGES, Edge


@dataclasses.dataclass(frozen=True)
class Domain:
    """A habitat, which answers every question about its edges and its cells.

    Attributes:
        length: Its extent along each axis.
        cells: The number of grid cells along each axis.
        boundary: The name of each axis's kind of edge. `edges` has the edges themselves.
        trait: What x stands for, if it is not a place.
        well_mixed: Whether the scenario gave no [domain]. The habitat is then a unit volume of one cell.
    """

    length: tuple[float, ...]
    cells: tuple[int, ...]
    boundary: tuple[str, ...]
    trait: str | None = None
    well_mixed: bool = False

    @functools.cached_property
    def edges(self) -> tuple[Edge, ...]:
        """What the ends of each axis do."""
        return tuple(EDGES[name] for name in self.boundary)

    @property
    def absorbs(self) -> bool:
        """Whether individuals can be lost over any edge."""
        return any(edge.absorbs for edge in self.edges)

    def walled(self) -> Domain:
        """The same habitat, with a wall in place of each edge over which individuals would be lost."""
        return dataclasses.replace(self, boundary=tuple((CLOSED if edge.absorbs else edge).name for edge in self.edges))

    def least_wavenumber(self, axis: int) -> float:
        """The wavenumber of the longest wave that fits an axis. Every other one that fits is a multiple of it."""
        return self.edges[axis].half_waves * math.pi / self.length[axis]

    @property
    def ring_sizes(self) -> tuple[int, ...]:
        """After how many cells each axis repeats, once it is mirrored at walls or padded with empty cells."""
        return tuple(cells if edge.wraps else 2 * cells for cells, edge in zip(self.cells, self.edges, strict=True))

    @property
    def dimensions(self) -> int:
        return len(self.cells)

    @property
    def axes(self) -> tuple[str, ...]:
        return AXES[: self.dimensions]

    @property
    def spacing(self) -> tuple[float, ...]:
        return tuple(length / cells for length, cells in zip(self.length, self.cells, strict=True))

    @property
    def size(self) -> int:
        """The number of cells in all."""
        return math.prod(self.cells)

    @property
    def volume(self) -> float:
        """The volume of the habitat. With a trait, the habitat is one well-mixed unit of volume."""
        return 1.0 if self.trait else math.prod(self.length)

    @property
    def cell_volume(self) -> float:
        return math.prod(self.length) / self.size

    @property
    def description(self) -> str:
        if self.well_mixed:
            return "The habitat is well mixed, and has a volume of 1."
        lengths, cells = " × ".join(f"{length:.4g}" for length in self.length), " × ".join(map(str, self.cells))
        if self.trait:
            return f"x is {self.trait}, from 0 to {lengths} in {cells} cells. The habitat is well mixed."
        edges = " and ".join(dict.fromkeys(self.boundary))
        return f"The habitat measures {lengths}, in {cells} cells, with {edges} edges."

    def centres(self, axis: int) -> np.ndarray:
        """The coordinates of the cell centres along an axis."""
        return (np.arange(self.cells[axis]) + 0.5) * self.spacing[axis]

    def faces(self, axis: int) -> np.ndarray:
        """The coordinates of the boundaries between cells along an axis, with its two ends."""
        return np.linspace(0, self.length[axis], self.cells[axis] + 1)

    def along(self, axis: int, values: np.ndarray) -> np.ndarray:
        """`values`, one for each cell of an axis, shaped to broadcast over the grid."""
        return values.reshape([-1 if other == axis else 1 for other in range(self.dimensions)])

    def places(self) -> dict[str, np.ndarray]:
        """The coordinates of the cell centres by axis name, shaped to broadcast over the grid."""
        return {name: self.along(axis, self.centres(axis)) for axis, name in enumerate(self.axes)}

    def place_of(self, cell: int) -> dict[str, float]:
        """The centre of a cell, given by its index in the flattened grid."""
        indices = np.unravel_index(cell, self.cells)
        return {name: float((indices[axis] + 0.5) * self.spacing[axis]) for axis, name in enumerate(self.axes)}

    def describe_cell(self, cell: int) -> str:
        return ", ".join(f"{name} = {value:.4g}" for name, value in self.place_of(cell).items())
