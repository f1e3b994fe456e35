"""Where the habitat changes abruptly from one cell to the next: at a shore, between a map's cells, or at a step.

A block is the space between the centres of neighbouring cells, two along each axis. An individual's cloud is shared
among the cells of the block that it is in. If a border runs through the block, the cloud would blur it, so there the
individual counts in its own cell alone.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Iterator

import numpy as np
import sympy as sp

from ecomodel.expressions import symbols as nodes
from ecomodel.habitat.domain import Domain
from ecomodel.habitat.grid_formulas import GridFormulas

SAME = 1e-9  # the relative difference within which two cells' values differ by round-off alone
INSET = 1e-6  # of a cell: how far from a face an individual is put at least, so that round-off cannot take it across
_STEEP = 0.25  # a change by this share of a formula's highest value, from one cell to the next, is as good as a step


def over_neighbours(values: np.ndarray, combine: np.ufunc, but: int | None = None) -> np.ndarray:
    """Combine each pair of neighbours along every axis in turn, `but` one. That leaves one fewer along each."""
    for axis in (axis for axis in range(values.ndim) if axis != but):
        lines = np.moveaxis(values, axis, 0)
        values = np.moveaxis(combine(lines[1:], lines[:-1]), 0, axis)
    return values


def _in_blocks(domain: Domain, values: np.ndarray, combine: np.ufunc) -> np.ndarray:
    values = np.broadcast_to(values, domain.cells)
    for axis, (count, edge) in enumerate(zip(domain.cells, domain.edges, strict=True)):
        values = values.take(np.arange(-1, count + 1), axis, mode="wrap" if edge.wraps else "clip")
    return over_neighbours(values, combine)


def cut_blocks(domain: Domain, fields: Iterable[np.ndarray]) -> np.ndarray:
    """Flag each block that has a cell outside the habitat, or in which any of the `fields` is not even.

    There is one more block than cells along each axis: block j lies between the cells j − 1 and j.
    """
    cut = _in_blocks(domain, ~domain.inside, np.logical_or)
    for values in fields:
        low, high = (_in_blocks(domain, values, extreme) for extreme in (np.minimum, np.maximum))
        cut |= ~np.isclose(low, high, SAME, 0)
    return cut


def blurred_share(cut: np.ndarray, axis: int, way: int) -> np.ndarray:
    """Return the share of each cell's lower (`way` −1) or upper (1) face along an axis that clouds reach across."""
    blocks = 1.0 * ~cut.take(np.arange(cut.shape[axis] - 1) + (way > 0), axis)
    return over_neighbours(blocks, np.add, but=axis) / 2 ** (cut.ndim - 1)


def steps_in(formula: sp.Expr, grid: GridFormulas) -> Iterator[np.ndarray]:
    """Yield fields that differ between two cells wherever a formula has a step in place between them."""
    if not grid.varies(formula):
        return
    if grid.is_map(formula) and isinstance(formula, nodes.Comparison | nodes.Floor | nodes.MapValue):
        yield grid.means(formula).values
        return
    if grid.is_map(formula) and isinstance(formula, nodes.Modulo):
        yield grid.means(nodes.Floor(formula.args[0] / formula.args[1])).values
    for part in formula.args:
        yield from steps_in(part, grid)


def sharp_changes(formula: sp.Expr, grid: GridFormulas) -> list[np.ndarray]:
    """List the fields of `steps_in` that are not even, and the formula's own if it is too steep for the grid."""
    found = [values for values in steps_in(formula, grid) if np.ptp(values) > SAME * np.abs(values).max()]
    habitat = grid.factors(formula)[0]
    if not found and grid.varies(habitat):
        values = np.nan_to_num(grid.means(habitat).values, posinf=0, neginf=0)
        changes = (np.abs(np.diff(values, axis=axis)).max(initial=0) for axis in range(values.ndim))
        found += [values] * bool(functools.reduce(max, changes) > _STEEP * np.abs(values).max())
    return found
