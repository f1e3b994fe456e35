"""The mean of a formula over the habitat in each cell, where the formula reads maps or the habitat has a shape.

A formula is worked out on the map's own cells, and only then averaged by area. So classes are never blended.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from typing import Any

import numpy as np
import sympy as sp
from scipy import sparse

from ecomodel.expressions import Values, evaluate
from ecomodel.expressions.symbols import MapValue, names_outside_maps
from ecomodel.habitat.cell_means import CellMeans, cell_means
from ecomodel.habitat.domain import Domain
from ecomodel.habitat.maps.raster import Raster
from ecomodel.habitat.shape import nearest_inside

_SLIVER = 1e-6  # of a cell: an overlap this small comes from round-off


def habitat_means(formula: sp.Expr, constants: Values, domain: Domain) -> CellMeans:
    """Average a formula of place over each cell. A cell outside the habitat gets the value of the nearest one in it."""
    shape = domain.shape
    if formula.has(MapValue):
        means = _over_maps(formula, constants, domain)
    else:
        means = cell_means(formula, constants, domain, shape.share if shape else None)
    if shape is None or not means.values.ndim:
        return means
    unused = tuple(axis for axis, count in enumerate(means.values.shape) if count == 1)
    inside = np.asarray(shape.inside.any(axis=unused, keepdims=True))
    boxes = means.boxes.where(inside.flat[means.boxes.cell]) if means.boxes else None
    return dataclasses.replace(means, values=nearest_inside(means.values, inside), boxes=boxes)


@functools.lru_cache(maxsize=16)
def share_within(region: sp.Expr, box: Domain) -> np.ndarray:
    """Return the share of each cell of a box in which a formula that is 1 or 0, and has no parameters, is 1."""
    return np.array(np.broadcast_to(np.clip(habitat_means(region, {}, box).values, 0, 1), box.cells))


def map_grid(raster: Raster, domain: Domain, as_fine: bool = False) -> Domain:
    """Return the box of a map's cells that covers a domain. With `as_fine`, they are cut as small as the domain's."""
    origin, length, cells = list(domain.origin), list(domain.length), list(domain.cells)
    for axis, (start, step) in enumerate(zip(raster.corner, raster.spacing, strict=True)):
        step /= math.ceil(step / domain.spacing[axis] - _SLIVER) if as_fine else 1
        first = math.floor((origin[axis] - start) / step + _SLIVER)
        count = max(math.ceil((domain.far_corner[axis] - start) / step - _SLIVER) - first, 1)
        if count != cells[axis] or abs(count * step - length[axis]) > _SLIVER * step:
            origin[axis], length[axis], cells[axis] = start + first * step, count * step, count
    return dataclasses.replace(domain.box(), origin=tuple(origin), length=tuple(length), cells=tuple(cells))


def overlaps(source: Domain, target: Domain, axis: int) -> sparse.csr_array:
    """Return, along one axis, the share of each cell of the `target` [row] that each cell of the `source` covers."""
    step, count = target.spacing[axis], target.cells[axis]
    faces = (source.faces(axis) - target.origin[axis]) / step
    faces = np.where(np.abs(faces - np.round(faces)) < _SLIVER, np.round(faces), faces)
    cuts = np.union1d(np.clip(faces, 0, count), np.arange(count + 1))
    middles = (cuts[1:] + cuts[:-1]) / 2
    columns = np.clip(np.searchsorted(faces, middles) - 1, 0, source.cells[axis] - 1)
    return sparse.csr_array((np.diff(cuts), (middles.astype(int), columns)), (count, source.cells[axis]))


def along_axis(matrix: Any, values: np.ndarray, axis: int) -> np.ndarray:
    """Multiply each line of `values` along an axis by a matrix."""
    lines = np.moveaxis(values, axis, 0)
    return np.moveaxis((matrix @ lines.reshape(len(lines), -1)).reshape(-1, *lines.shape[1:]), 0, axis)


def by_area(values: np.ndarray, weights: np.ndarray, source: Domain, target: Domain) -> np.ndarray:
    """Return the weighted mean over each cell of the `target` of values on the `source`'s. It is nan with no weight."""
    with np.errstate(invalid="ignore"):
        sums = np.stack(np.broadcast_arrays(np.where(weights > 0, values * weights, 0.0), weights))
        for axis in range(source.dimensions):
            sums = along_axis(overlaps(source, target, axis), sums, axis + 1)
        return sums[0] / sums[1]


def _over_maps(formula: sp.Expr, constants: Values, domain: Domain) -> CellMeans:
    uses_place = not names_outside_maps(formula).isdisjoint(domain.axes)
    fine = map_grid(next(iter(formula.atoms(MapValue))).raster, domain, as_fine=uses_place)
    share = share_within(domain.shape.region, fine) if domain.shape else np.ones(fine.cells)
    if uses_place:
        means = cell_means(formula, constants, fine, share)
    else:
        means = CellMeans(np.asarray(evaluate(formula, {**constants, **fine.places()}), float))
    if fine == domain.box():
        return means
    values = by_area(means.values, share, fine, domain)
    if domain.shape and (lacking := np.isnan(values) & domain.inside).any():  # as on a grid that was split
        values[lacking] = np.broadcast_to(evaluate(formula, {**constants, **domain.places()}), domain.cells)[lacking]
    return CellMeans(values, failed=means.failed)
