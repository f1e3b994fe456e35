"""The habitat as unbroken lines of cells along each axis, with what lies at their ends."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from continuum.kinetic.kernel import ABSORBS, REFLECTS, WRAPS
from continuum.stencils.padding import padded_grid
from ecomodel.habitat import CLOSED, Domain


def _stretches(domain: Domain, axis: int) -> Iterator[tuple[np.ndarray, bool]]:
    """Yield each line's cells, as indices into the flattened grid, and whether it is a ring."""
    inside, wraps = domain.inside.ravel(), domain.edges[axis].wraps
    for row in np.moveaxis(np.arange(domain.size).reshape(domain.cells), axis, -1).reshape(-1, domain.cells[axis]):
        if inside[row].all():
            yield row, wraps
            continue
        cells = np.roll(row, -int(np.argmin(inside[row]))) if wraps else row
        pieces = np.split(cells, np.flatnonzero(np.diff(inside[cells])) + 1)
        yield from ((piece, False) for piece in pieces if inside[piece[0]])


def line_tables(domain: Domain, name: str, headings: int, crossing: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the tables LINES, CELLS and ENDS of `continuum.kinetic.kernel` for a species.

    `crossing` is the flux of randomly headed runners through a face from one side, over their density and speed.
    """
    edges = {
        (faces.axis, faces.way, cell): (faces.edge, length)
        for faces in domain.outline
        for cell, length in zip(faces.cells.tolist(), faces.lengths.tolist(), strict=True)
    }
    lines, every_cell, ends, start = [], [], [], 0
    for axis in range(domain.dimensions):
        for stretch, ring in _stretches(domain, axis):
            for way in () if ring and len(stretch) == 1 else (1, -1):
                cells = stretch[::way]
                entry, length = edges.get((axis, -way, int(cells[0])), (CLOSED, 1.0))
                far, _ = edges.get((axis, way, int(cells[-1])), (CLOSED, 1.0))
                kinds = [WRAPS if ring else ABSORBS if edge.absorbs else REFLECTS for edge in (entry, far)]
                lines += [axis, way, start, start + len(cells), *kinds]
                ends += [entry.leak * length / crossing, entry.held(name) / headings, far.held(name) / headings]
                every_cell += cells.tolist()
                start += len(cells)
    flat = padded_grid(domain).flat_indices(np.array(every_cell, np.int64))
    return np.array(lines, np.int64), flat, np.array(ends, float)
