"""Counts on a grid or in quadrats, which stand for an area and not for a point."""

from __future__ import annotations

import json

import numpy as np
import xarray as xr

from continuum.rerun import regridded
from ecomodel.errors import ScenarioError
from ecomodel.habitat.domain import Domain
from ecomodel.runtime.results import scenario_of

_PLACES = {0.5: "centre", 0.0: "lower corner", 1.0: "upper corner"}
_MOST_PER_AXIS = 4096


def find_lattice(positions: np.ndarray, domain: Domain, counted: bool) -> tuple[tuple[int, ...], float] | None:
    """See whether positions[row, axis] mark equal quadrats that tile the habitat's box.

    That takes more evidence for a table of single individuals than for one that is `counted`, since positions are
    often rounded.

    Returns:
        The number of quadrats along each axis, and where a position lies within its quadrat: 0.5 at the centre, 0 or 1
        at a corner. None if there is no such lattice.
    """
    axes = [np.unique(along) for along in ((positions - domain.origin) / domain.length).T]
    if not len(positions) or max(map(len, axes)) > _MOST_PER_AXIS:
        return None
    for offset in _PLACES:
        found = [_quadrats_along(marks, offset, cells) for marks, cells in zip(axes, domain.cells, strict=True)]
        plenty = len(positions) >= 5 * max(found) and bool((np.array(found) <= 4 * np.array(domain.cells)).all())
        if all(found) and (counted or plenty):
            return tuple(found), offset
    return None


def _quadrats_along(marks: np.ndarray, offset: float, cells: int) -> int:
    """Return how many quadrats the distinct coordinates mark along an axis of length 1, or 0 if they mark none."""
    if len(marks) < 2:
        return int(cells == 1)
    gaps = np.diff(marks)
    count = round(1 / gaps[gaps < 1.5 * gaps.min()].mean())
    if not 2 <= count <= _MOST_PER_AXIS:
        return 0
    places = marks * count - offset
    fits = np.abs(places - places.round()).max() < 0.02 and places[0] > -0.5 and places[-1] < count - 0.5
    # A few round numbers could pass for corners by chance, so those must all be there.
    convincing = len(marks) >= min(count, 4) if offset == 0.5 else len(marks) == count >= 3
    return count if fits and convincing else 0


def lattice_text(quadrats: tuple[int, ...], offset: float) -> str:
    """Say how positions on a lattice were read."""
    return f"Took each position as the {_PLACES[offset]} of one of {' × '.join(map(str, quadrats))} quadrats."


def require_compatible(quadrats: tuple[int, ...], domain: Domain) -> None:
    """Refuse a grid whose cells are smaller than the quadrats, unless each quadrat is a whole number of them."""
    coarse = [count < cells for count, cells in zip(quadrats, domain.cells, strict=True)]
    if (np.remainder(domain.cells, quadrats)[coarse] != 0).any() or (domain.shape and any(coarse)):
        need = "in a habitat with a shape, a cell cannot be smaller than" if domain.shape else "must be a multiple of"
        raise ScenarioError(
            f"domain.cells: {need} the {list(quadrats)} quadrats of the data, but is {list(domain.cells)}. "
            f"Try --set 'domain.cells={list(quadrats)}'."
        )


def quadrat_of(positions: np.ndarray, domain: Domain, quadrats: tuple[int, ...], offset: float) -> np.ndarray:
    """Return the flat index of the quadrat of each of positions[row, axis]. A missing position gives 0."""
    places = np.nan_to_num((positions - domain.origin) / domain.length * quadrats + 0.5 - offset)
    return np.ravel_multi_index(tuple(np.clip(places, 0, np.subtract(quadrats, 1)).astype(int).T), quadrats)


def on_cells(result: xr.Dataset, cells: tuple[int, ...]) -> xr.Dataset:
    """Return a result with its densities averaged over another grid of `cells`."""
    scenario = scenario_of(result)
    if cells == scenario.domain.cells:
        return result
    coarse, axes = scenario.with_values({"domain.cells": list(cells)}), scenario.domain.axes
    fields = {name: result[name].transpose(..., *axes) for name in scenario.species if name in result}
    means = {name: (u.dims, regridded(u.values, (*u.shape[: -len(axes)], *cells))) for name, u in fields.items()}
    centres = {name: coarse.domain.centres(axis) for axis, name in enumerate(axes)}
    return result.drop_dims(axes).assign(means).assign_coords(centres).assign_attrs(scenario=coarse.to_toml())


def on_quadrats(result: xr.Dataset) -> xr.Dataset:
    """Return counts that were spread over cells smaller than their quadrats on the quadrats again."""
    cells = scenario_of(result).domain.cells
    quadrats = json.loads(result.attrs.get("quadrats", "null")) or cells
    return on_cells(result, tuple(map(min, quadrats, cells)))
