"""Formulas as the grid holds them: averaged over each cell, while time and the densities are left as names."""

from __future__ import annotations

from typing import Any

import numpy as np
import sympy as sp

from ecomodel.expressions import Values, evaluate, names_in, symbol
from ecomodel.expressions import symbols as nodes
from ecomodel.habitat.area_means import habitat_means, map_grid, overlaps
from ecomodel.habitat.cell_means import CellMeans
from ecomodel.habitat.domain import Domain
from ecomodel.habitat.structure import without_numbers

_MOST_BORDERS = 3  # each border between kinds of habitat doubles the length of a formula
_MOST_CLASSES = 32  # the combinations of rasters' values for which a formula is worked out one by one


class GridFormulas:
    """Rewrites formulas so that maps of cell means stand in for all that depends on place.

    A density is taken to be even within a cell. The mean of a formula is then exact if the formula is a sum of maps,
    each times something that does not depend on place. Any other formula is first split at borders such as `x < 5`, so
    that each kind of habitat counts by its share of the cell, and so is it by the classes of any raster. What is left
    gets the mean of each map in place of the map, which is right to second order where the grid resolves it.

    Args:
        domain: The habitat and its grid.
        constants: The values of the parameters.

    Attributes:
        maps: The values of each name that stands for a map, shaped to broadcast over the grid.
    """

    def __init__(self, domain: Domain, constants: Values) -> None:
        self.domain, self.constants = domain, constants
        self.maps: dict[str, np.ndarray] = {}
        self._means: dict[sp.Expr, CellMeans] = {}
        self._names: dict[Any, sp.Symbol] = {}
        self._averaged: dict[sp.Expr, sp.Expr] = {}

    def varies(self, formula: sp.Expr) -> bool:
        """Say whether a formula depends on place."""
        return not names_in(formula).isdisjoint(self.domain.axes)

    def is_map(self, formula: sp.Expr) -> bool:
        """Say whether a formula depends on nothing but place and the parameters."""
        return names_in(formula) <= {*self.domain.axes, *self.constants}

    def means(self, formula: sp.Expr) -> CellMeans:
        """Return the cell means of a map."""
        if formula not in self._means:
            self._means[formula] = habitat_means(formula, self.constants, self.domain)
        return self._means[formula]

    def factors(self, formula: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
        """Split a formula into the product of a map and the rest."""
        parts = sp.Mul.make_args(formula)
        return sp.Mul(*filter(self.is_map, parts)), sp.Mul(*(part for part in parts if not self.is_map(part)))

    def averaged(self, formula: sp.Expr) -> sp.Expr:
        """Return the mean of a formula over a cell, in terms of the names in `maps`."""
        if formula not in self._averaged:
            self._averaged[formula] = self._mean(formula, sp.S.One, ()) if self.varies(formula) else formula
        return self._averaged[formula]

    def harmonic(self, formula: sp.Expr) -> sp.Expr:
        """Return the harmonic mean over a cell if place enters by one factor, and otherwise the ordinary mean."""
        habitat, rest = self.factors(formula)
        if self.varies(rest) or not self.varies(habitat):
            return self.averaged(formula)
        with np.errstate(divide="ignore"):
            return self._named(("harmonic", habitat), 1 / self.means(1 / habitat).values) * rest

    def evaluate(self, formula: sp.Expr, values: Values) -> Any:
        """Return the mean of a formula in each cell, given the `values` of the names that are not constants."""
        averaged = self.averaged(formula)
        return evaluate(averaged, {**self.constants, **self.maps, **values})

    def _named(self, key: Any, values: np.ndarray) -> sp.Symbol:
        if key not in self._names:
            self._names[key] = symbol(f"<map{len(self._names)}>")
            self.maps[self._names[key].name] = values
        return self._names[key]

    def _map(self, formula: sp.Expr, region: tuple[sp.Expr, ...]) -> sp.Expr:
        """The cell mean of a map that counts as 0 wherever one of the tests in `region` fails."""
        formula = _confined(formula, region)
        return self._named(formula, self.means(formula).values) if self.varies(formula) else formula

    def _mean(self, node: sp.Expr, weight: sp.Expr, region: tuple[sp.Expr, ...]) -> sp.Expr:
        """The cell mean of `node` times the map `weight`, within a region."""
        if self.is_map(node):
            return self._map(weight * node, region)
        if not self.varies(node):
            return self._map(weight, region) * node
        parts = sorted(node.args, key=without_numbers)
        maps, mixed = list(filter(self.is_map, parts)), [p for p in parts if self.varies(p) and not self.is_map(p)]
        uniform = node.func(*(p for p in parts if p not in maps + mixed)) if node.is_Add or node.is_Mul else None
        if node.is_Add:
            return sp.Add(*(self._mean(part, weight, region) for part in (sp.Add(*maps), uniform, *mixed) if part != 0))
        if node.is_Mul and len(mixed) < 2:
            return uniform * self._mean(sp.Mul(*mixed), weight * sp.Mul(*maps), region)
        borders = [test for test in node.atoms(nodes.Comparison) if self.is_map(test) and self.varies(test)]
        if rasters := sorted(node.atoms(nodes.MapValue), key=lambda raster: raster.label):
            tested = not node.xreplace(dict.fromkeys(borders, symbol("<test>"))).has(nodes.MapValue)
            split = tested and len(borders) + len(region) <= _MOST_BORDERS  # The borders alone tell the classes apart.
            if not self._blends(rasters[0]):
                borders = [test for test in borders if nodes.names_outside_maps(test) & set(self.domain.axes)]
            elif not split and (classes := self._classes(rasters)):
                return sp.Add(*(self._in_class(node, weight, region, values) for values in classes))
        if not borders or len(region) >= _MOST_BORDERS:
            return self._map(weight, region) * self._with_means(node, region)
        border, sides = min(borders, key=lambda test: (without_numbers(test), str(test))), []
        for holds, test in ((sp.S.One, border), (sp.S.Zero, 1 - border)):
            side = self._mean(_given(node, border, holds), weight, (*region, test))
            sides.append(nodes.Where(self._map(sp.S.One, (*region, test)), side, 0))  # elsewhere it may be undefined
        return sp.Add(*sides)

    def _blends(self, raster: nodes.MapValue) -> bool:
        """Say whether any cell of the grid covers more than one cell of a raster."""
        grid = map_grid(raster.raster, self.domain)
        return any(overlaps(grid, self.domain, axis).nnz > self.domain.cells[axis] for axis in range(2))

    def _classes(self, rasters: list[nodes.MapValue]) -> list[dict[sp.Expr, sp.Expr]]:
        """List the combinations of values that some rasters have, or nothing if those are many."""
        stack = np.stack([one.raster.filled.ravel() for one in rasters], axis=1)
        found: list[dict[sp.Expr, sp.Expr]] = []
        while len(stack) and len(found) < _MOST_CLASSES:
            found.append(dict(zip(rasters, map(sp.Float, stack[0].tolist()), strict=True)))
            stack = stack[(stack != stack[0]).any(axis=1)]
        return [] if len(stack) else found

    def _in_class(
        self, node: sp.Expr, weight: sp.Expr, region: tuple[sp.Expr, ...], values: dict[sp.Expr, sp.Expr]
    ) -> sp.Expr:
        """The part of a cell's mean that comes from where rasters have these values."""
        region = (*region, sp.Mul(*(nodes.Equal(raster, value) for raster, value in values.items())))
        return nodes.Where(self._map(sp.S.One, region), self._mean(node.xreplace(values), weight, region), 0)

    def _with_means(self, node: sp.Expr, region: tuple[sp.Expr, ...]) -> sp.Expr:
        """The formula with each map in it replaced by that map's mean over the cell's part of a region."""
        if not self.varies(node):
            return node
        if self.is_map(node):
            return self._map(node, region) / self._map(sp.S.One, region)
        parts = node.args
        if node.is_Add or node.is_Mul:
            rest = sorted((part for part in parts if not self.is_map(part)), key=without_numbers)
            parts = (node.func(*filter(self.is_map, parts)), *rest)
        return node.func(*(self._with_means(part, region) for part in parts))


def _confined(formula: sp.Expr, region: tuple[sp.Expr, ...]) -> sp.Expr:
    return nodes.Where(sp.Mul(*region), formula, 0) if region else formula


def _given(node: sp.Expr, test: sp.Expr, outcome: sp.Expr) -> sp.Expr:
    """The formula on one side of a border, with each choice that the border settles made."""
    return node.xreplace({test: outcome}).replace(
        lambda part: isinstance(part, nodes.Where) and part.args[0].is_Number,
        lambda choice: choice.args[1 if choice.args[0] else 2],
    )
