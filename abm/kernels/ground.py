"""The habitat's edges, shore and borders, as the tables that compiled code reads."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from continuum.stencils import EVEN, PaddedGrid
from continuum.stencils.padding import GHOSTS
from continuum.stencils.runtime import fill
from ecomodel.habitat import Domain, Edge

# What an individual can meet at a cell's face. A STEP is a change in its diffusion or preference.
NOTHING, WALL, OUTFLOW, LEAKY, DEADLY, RESERVOIR, STEP = range(7)
# The rows of the ground. From SHORE_LENGTH on there is one for the lower faces of each axis, in parts of WHOLE_FACE.
INSIDE, CUT, CLEARANCE, SHORE_LENGTH = range(4)
WHOLE_FACE = 255


def _kind(edge: Edge) -> int:
    if edge.absorbs:
        return DEADLY if edge.ends_kernels else RESERVOIR
    return OUTFLOW if edge.drains else LEAKY if edge.leak else WALL if edge.reflects else NOTHING


def ends_of(domain: Domain) -> np.ndarray:
    """Return a row for each axis and one for the shore: the lower kind, the upper kind, and the leak of each."""
    rows = [[*map(_kind, ends), *(end.leak for end in ends)] for ends in domain.ends]
    shore = [_kind(domain.shape.shore)] * 2 + [domain.shape.shore.leak] * 2 if domain.shape else [NOTHING] * 2 + [0] * 2
    return np.array([*rows, shore], float)


def ground_of(grid: PaddedGrid, cut: np.ndarray | None, even: np.ndarray | None) -> np.ndarray:
    """Return what is known of each cell, as [row, flat index]. It has no columns if there is nothing to know.

    Args:
        grid: The layout of the cells.
        cut: The blocks in which an individual counts in its own cell alone, if there are any.
        even: For those whose moves are traced, the cells that are in the habitat and just like all their neighbours.
    """
    domain = grid.domain
    if cut is None and even is None:
        return np.zeros((0, 0), np.uint8)
    ground, inside = np.zeros((SHORE_LENGTH + domain.dimensions, grid.size), np.uint8), np.zeros(grid.size)
    grid.interior(inside)[...] = domain.inside
    fill(inside, *grid.fill_table(EVEN))
    ground[INSIDE] = inside
    if cut is not None:  # A block is filed under its lowest cell.
        grid.padded(ground[CUT])[(slice(GHOSTS - 1, -GHOSTS),) * domain.dimensions] = cut
    if even is not None:  # How many whole cells lie between a cell and anything that an individual could meet.
        middle = (slice(1, -1),) * domain.dimensions
        rimmed = np.zeros(domain.cells, bool)
        rimmed[middle] = even[middle]
        grid.interior(ground[CLEARANCE])[...] = np.minimum(ndimage.distance_transform_cdt(rimmed, "chessboard"), 255)
    for faces in domain.outline if domain.shape and domain.shape.shore.leak else ():
        if faces.shore:
            at = grid.flat_indices(faces.cells) + grid.strides[faces.axis] * (faces.way > 0)
            ground[SHORE_LENGTH + faces.axis, at] = np.round(WHOLE_FACE * faces.lengths)
    return ground
