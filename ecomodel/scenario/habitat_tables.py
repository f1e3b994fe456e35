"""Turns the tables [maps] and [domain] into a habitat."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import sympy as sp

from ecomodel.errors import ScenarioError, suggestion
from ecomodel.expressions import symbols as nodes
from ecomodel.expressions.namespace import Namespace
from ecomodel.habitat import CLOSED, HOSTILE, Domain, Edge
from ecomodel.habitat.area_means import map_grid, share_within
from ecomodel.habitat.edges import EDGES, OUTFLOW, leaky, reservoir
from ecomodel.habitat.maps.files import lined_up
from ecomodel.habitat.maps.raster import Raster, map_formula
from ecomodel.habitat.maps.stored import stored_raster
from ecomodel.habitat.shape import Shape
from ecomodel.processes.tables import require_one_per_axis
from ecomodel.scenario import limits, schema

_WORDS = {**EDGES, OUTFLOW.name: OUTFLOW}
_FURTHEST = 1e9  # cells from 0. Beyond that, a coordinate no longer says where in its cell an individual is.


def dimensions(table: schema.DomainTable | None) -> int:
    """The number of axes that formulas may use."""
    if table is None:
        return 1
    if table.map is not None:
        return 2
    for key in ("length", "cells"):
        if getattr(table, key) is None:
            raise ScenarioError(f"domain.{key}: this key is required, but missing")
    return len(table.length or ())


def rasters(file: schema.ScenarioFile) -> dict[str, Raster]:
    """Each map by name, with that of `domain.map` first."""
    leader = file.domain.map if file.domain else None
    if leader is not None and leader not in file.maps:
        raise ScenarioError(
            f"domain.map: there is no map '{leader}'. Give the name of one under [maps], where NAME = \"file\" enters "
            f"it. {suggestion(leader, file.maps)}"
        )
    if file.maps and dimensions(file.domain) < 2:
        raise ScenarioError(
            f"maps.{next(iter(file.maps))}: a map needs a habitat with the axes x and y. Name it under domain.map, or "
            "give domain.length two numbers."
        )
    order = sorted(file.maps, key=lambda name: name != leader)
    return lined_up({name: stored_raster(name, file.maps[name]) for name in order})


def domain(table: schema.DomainTable | None, names: Namespace, maps: dict[str, Raster]) -> Domain:
    """The habitat. With no table, it is a well-mixed unit of volume."""
    if table is None:
        return Domain((1.0,), (1,), (CLOSED.name,), well_mixed=True)
    for key in ("origin", "map", "inside", "shore") if table.trait else ():
        if getattr(table, key) is not None:
            raise ScenarioError(f"domain.{key}: belongs to a habitat in space, but with domain.trait all is well mixed")
    if table.shore is not None and table.map is None and table.inside is None:
        raise ScenarioError("domain.shore: needs domain.inside or domain.map. For a box's edges, use domain.boundary.")
    shore = CLOSED if table.shore is None else _edge("domain.shore", table.shore, names)
    if not (shore in (CLOSED, HOSTILE) or shore.leak):
        raise ScenarioError(f'domain.shore: is "closed", "hostile" or {{leak = κ}}, and cannot be {shore.description}')
    origin, length, cells = _box(table, names, maps)
    ends = [(shore, shore)] * len(cells) if table.boundary is None else _ends(table.boundary, names)
    boundary = tuple(pair[0].name if pair[0] == pair[1] and pair[0].name in EDGES else pair for pair in ends)
    projection = next((raster.projection for raster in maps.values() if raster.projection), "")
    box = Domain(length, cells, boundary, table.trait, False, origin, None, projection)
    tests = [] if table.inside is None else [nodes.Less(0, names.region("domain.inside", table.inside))]
    require_covering(tests, box)
    if table.map is not None and np.isnan(maps[table.map].values).any():
        tests.append(map_formula(f"known_{table.map}", maps[table.map].known))
    if not tests or (share := share_within(sp.Mul(*tests), box.walled())).min() > 1 - 1e-9:
        return box
    shape = Shape(share, shore, sp.Mul(*tests))
    if not shape.count:
        raise ScenarioError(
            f"domain.{'map' if table.inside is None else 'inside'}: no cell is more than half habitat. The box runs "
            f"{box.extent}: look at the coordinates, or use more cells."
        )
    return dataclasses.replace(box, shape=shape)


def _box(table: schema.DomainTable, names: Namespace, maps: dict[str, Raster]) -> tuple[tuple, tuple, tuple]:
    """Return the origin, the length and the cells."""
    axes = dimensions(table)
    if not 1 <= axes <= 3:
        raise ScenarioError(f"domain.length: needs 1, 2 or 3 axes, but has {axes}")
    if table.trait and axes != 1:
        raise ScenarioError(
            f"domain.length: a trait has one axis, from 0, so give its upper end alone, not {axes} numbers"
        )
    given = {key: entries for key in ("origin", "length", "cells") if (entries := getattr(table, key)) is not None}
    if table.map is not None and (clash := sorted(given.keys() - {"cells"})):
        raise ScenarioError(
            f"domain.{clash[0]}: comes from domain.map, so leave it out. For a part of the map, use domain.inside."
        )
    for key, entries in given.items():
        require_one_per_axis(f"domain.{key}", entries, axes)
    cells = tuple(names.count("domain.cells", count, limits.MAX_CELLS) for count in table.cells or ())
    if math.prod(cells) > limits.MAX_CELLS:
        raise ScenarioError(f"domain.cells: {math.prod(cells):,} cells are past the limit of {limits.MAX_CELLS:,}")
    if table.map is not None:
        return maps[table.map].corner, maps[table.map].length, cells or maps[table.map].values.shape
    lengths = tuple(names.number("domain.length", length, positive=True) for length in given["length"])
    if not all(1e-30 < length < 1e30 for length in lengths):
        raise ScenarioError("domain.length: must lie between 1e-30 and 1e30; change the unit of length")
    origin = tuple(names.number("domain.origin", start, signed=True) for start in table.origin or ())
    if any(abs(start) * count > _FURTHEST * end for start, count, end in zip(origin, cells, lengths, strict=False)):
        raise ScenarioError(f"domain.origin: lies more than {_FURTHEST:g} cells from 0. Measure from a nearer point.")
    return origin, lengths, cells


def _ends(given: Any, names: Namespace) -> list[tuple[Edge, Edge]]:
    """Read `boundary`: one edge for all, or an entry for each axis, which is an edge or a pair."""
    entries, axes = given if isinstance(given, list) else [given], names.dimensions
    if axes == 1 and len(entries) == 2 and not any(isinstance(entry, list) for entry in entries):
        entries = [entries]  # With one axis, two edges can only be its two ends.
    entries = entries * axes if len(entries) == 1 else entries
    require_one_per_axis("domain.boundary", entries, axes)
    found = []
    for axis, entry in enumerate(entries):
        key, pair = f"domain.boundary.{axis}", entry if isinstance(entry, list) else [entry] * 2
        if len(pair) != 2:
            raise ScenarioError(f"{key}: needs one edge, or a pair for the lower and the upper end, not {len(pair)}")
        lower, upper = (_edge(key, end, names) for end in pair)
        if lower.wraps != upper.wraps:
            raise ScenarioError(f"{key}: a periodic axis joins its two ends, so both must be periodic")
        found.append((lower, upper))
    return found


def _edge(key: str, given: Any, names: Namespace) -> Edge:
    tables = "{leak = κ} or {density = {X = value}}"
    if isinstance(given, str):
        if given not in _WORDS:
            hint = suggestion(given, _WORDS)
            raise ScenarioError(f"{key}: {given!r} is not a choice. {hint} An edge may also be {tables}.")
        return _WORDS[given]
    if isinstance(given, dict) and given.keys() == {"leak"}:
        return leaky(_amount(f"{key}.leak", given["leak"], names))
    if isinstance(given, dict) and given.keys() == {"density"} and isinstance(held := given["density"], dict):
        key = f"{key}.density"
        return reservoir({names.species_name(key, name): _amount(f"{key}.{name}", held[name], names) for name in held})
    raise ScenarioError(f"{key}: an edge is one of {', '.join(_WORDS)}, {tables}, not {given!r}")


def _amount(key: str, given: Any, names: Namespace) -> float:
    if isinstance(given, bool) or not isinstance(given, str | int | float):
        raise ScenarioError(f"{key}: must be a number or an expression in quotes, not {given!r}")
    return names.number(key, given)


def _maps_in(formulas: Iterable[sp.Expr]) -> list[nodes.MapValue]:
    return sorted({one for formula in formulas for one in formula.atoms(nodes.MapValue)}, key=lambda one: one.label)


def require_covering(formulas: Iterable[sp.Expr], box: Domain) -> None:
    """Refuse any map in these formulas that does not cover the box."""
    for one in _maps_in(formulas):
        raster = one.raster
        short = np.r_[np.subtract(raster.corner, box.origin[:2]), np.subtract(box.far_corner[:2], raster.far_corner)]
        if short.max() > 0.01 * min(raster.spacing):
            raise ScenarioError(
                f"maps.{one.label}: does not cover the domain, which runs {box.extent}. It has {raster.description}. "
                f'Give domain.map = "{one.label}", or a domain.origin and domain.length within the map.'
            )


def require_data(formulas: Iterable[sp.Expr], habitat: Domain) -> None:
    """Refuse any map in these formulas, or in that of the shape, that lacks a value somewhere in the habitat."""
    formulas = [*formulas, *([habitat.shape.region] if habitat.shape else [])]
    require_covering(formulas, habitat)
    for one in _maps_in(formulas):
        if not np.isnan(one.raster.values).any():
            continue
        grid = map_grid(one.raster, habitat)
        places = grid.places()
        lacking = np.broadcast_to(one.raster.known.at(places["x"], places["y"]) == 0, grid.cells)
        if habitat.shape:
            lacking = lacking & (share_within(habitat.shape.region, grid) > 0.5)
        if count := int(lacking.sum()):
            raise ScenarioError(
                f"maps.{one.label}: has NODATA in {count:,} cell(s) inside the habitat, the first at "
                f"{grid.describe_cell(int(np.argmax(lacking)))}. Fill them in your GIS, or give them a value with "
                f'{one.label} = {{file = "…", missing = 0}}. If they are not habitat, make this the domain.map.'
            )
