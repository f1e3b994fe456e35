"""The habitat, or the range of a trait: a box from 0 along each axis, and the grid of cells on it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ecomodel.expressions import AXES

BOUNDARIES = ("closed", "periodic", "hostile")


@dataclass(frozen=True)
class Domain:
    length: tuple[float, ...]
    cells: tuple[int, ...]
    boundary: tuple[str, ...]
    trait: str | None = None  # what x is, if it is not a place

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
        """Of the habitat. With a trait there is one well-mixed unit of it."""
        return 1.0 if self.trait else math.prod(self.length)

    @property
    def cell_volume(self) -> float:
        return math.prod(self.length) / self.size

    @property
    def description(self) -> str:
        lengths, cells = " × ".join(f"{length:.4g}" for length in self.length), " × ".join(map(str, self.cells))
        if self.trait:
            return f"x is {self.trait}, from 0 to {lengths} in {cells} cells. The habitat is well mixed."
        edges = " and ".join(dict.fromkeys(self.boundary))
        return f"The habitat measures {lengths}, in {cells} cells, with {edges} edges."

    def centres(self, axis: int) -> np.ndarray:
        return (np.arange(self.cells[axis]) + 0.5) * self.spacing[axis]

    def edges(self, axis: int) -> np.ndarray:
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
