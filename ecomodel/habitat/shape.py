"""A habitat that does not fill its box: which cells belong to it, and what its shore does."""

from __future__ import annotations

import functools
import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy import ndimage

from ecomodel.habitat.edges import Edge

_HALF = 0.5 + 1e-6  # A tie counts as outside, so that a barrier which straddles two cells is kept.
_NOTICEABLE = 0.02  # of a cell


class Faces(NamedTuple):
    """The faces of one edge or shore that look in one direction.

    Attributes:
        axis: The axis that they lie across.
        way: 1 if the outside is toward larger coordinates, and −1 if toward smaller ones.
        edge: What they do.
        cells: The habitat's cell behind each, as an index into the flattened grid.
        lengths: The true length of shore for each unit of a face's length. It is below 1 where steps stand for a slant.
        shore: Whether they are part of the shore, and not an end of the box.
    """

    axis: int
    way: int
    edge: Edge
    cells: np.ndarray
    lengths: np.ndarray
    shore: bool


class Shape:
    """The cells that are more than half habitat.

    Args:
        share: The share of each cell that is habitat.
        shore: What the edge of the habitat does.
        region: A formula of place that is 1 in the habitat and 0 outside.
        grain: How many cells wide the steps of its shore are.

    Attributes:
        inside: Whether each cell belongs to the habitat.
    """

    def __init__(self, share: np.ndarray, shore: Edge, region: sp.Expr, grain: int = 1) -> None:
        self.share, self.shore, self.region, self._grain = share, shore, region, grain
        self.inside = share > _HALF
        self.inside.flags.writeable = False
        self._identity = (hashlib.sha256(share.round(6).tobytes()).hexdigest(), share.shape, shore)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Shape) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    def __repr__(self) -> str:
        return f"<Shape of {self.count} cells, {self.shore.description}>"

    @functools.cached_property
    def count(self) -> int:
        """The number of cells in the habitat."""
        return int(self.inside.sum())

    def split(self, parts: int) -> Shape:
        """Return the very same habitat on a grid that has each cell cut into so many `parts` along each axis."""
        return Shape(
            np.kron(self.share, np.ones([parts] * self.share.ndim)), self.shore, self.region, self._grain * parts
        )

    def unseen(self) -> np.ndarray:
        """Flag the cells that hold a strip of land or of habitat which neither they nor their neighbours show."""
        rim = ["constant" if count > 2 else "nearest" for count in self.inside.shape]  # A shore may follow the box.
        alike = ndimage.minimum_filter(self.inside, 3, mode=rim) == ndimage.maximum_filter(self.inside, 3)
        return alike & (np.abs(self.share - self.inside) > _NOTICEABLE)

    def faces(self, spacing: Sequence[float], wraps: Sequence[bool]) -> list[Faces]:
        """List the faces of the shore, given each axis's cell width and whether it is periodic.

        Steps make a slanting shore too long, by up to √2 in 2D. The slant at each face is read off the smoothed shares.
        """
        modes, axes = ["wrap" if periodic else "nearest" for periodic in wraps], range(self.inside.ndim)
        slopes = [
            ndimage.gaussian_filter(self.share, self._grain, [int(at == axis) for at in axes], mode=modes)
            / spacing[axis]
            for axis in (axes if self.shore.leak else ())
        ]
        found = []
        for axis in axes:
            for way in (-1, 1):
                beyond = np.arange(self.inside.shape[axis]) + way
                beyond = (
                    np.arange(self.inside.size)
                    .reshape(self.inside.shape)
                    .take(beyond, axis, mode="wrap" if wraps[axis] else "clip")
                )
                cells = np.flatnonzero(self.inside & ~self.inside.flat[beyond])
                lengths = np.ones(len(cells))
                if slopes:
                    normal = np.abs([slope.flat[cells] + slope.flat[beyond.flat[cells]] for slope in slopes])
                    normal[axis] += 1e-9 / spacing[axis]
                    lengths = np.linalg.norm(normal, axis=0) / normal.sum(axis=0)
                found.append(Faces(axis, way, self.shore, cells, lengths, True))
        return found


def nearest_inside(values: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Return `values` with each cell that is not `inside` given the value of the nearest one that is."""
    if inside.all():
        return values
    return values[tuple(ndimage.distance_transform_edt(~inside, return_distances=False, return_indices=True))]
