"""A model, its habitat and how to run it: the one description that every engine starts from."""

from __future__ import annotations

import copy
import dataclasses
import functools
import unicodedata
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np

from ecomodel.expressions.symbols import MapValue
from ecomodel.forcing import saved_in_step
from ecomodel.habitat.borders import cut_blocks, sharp_changes, steps_in
from ecomodel.habitat.grid_formulas import GridFormulas
from ecomodel.habitat.maps.stored import as_toml, by_content, store_maps
from ecomodel.processes import Model
from ecomodel.processes.movements.diffusion import Diffusion
from ecomodel.scenario import habitat_tables, reading, schema
from ecomodel.scenario.checks import check_habitat
from ecomodel.scenario.markup import scenario_html
from ecomodel.scenario.overrides import assign


class Scenario(Model):
    """A checked scenario. It does not change; `with_values` gives a changed copy.

    Args:
        **tables: The keys and tables of a scenario file, as docs/scenarios.md lists them.

    Attributes:
        title, seed: As given.
        parameters: The value of each constant parameter. `varying_parameters` has the formulas of the others.
        species: Each species by name, in the order of the file.
        processes: Every event and movement. `feeding` and `transitions` pick out those two kinds.
        domain: The habitat and its grid.
        maps: Each `Raster` under [maps], by name. The scenario keeps their values, and no longer needs their files.
        folder: Where the path of a map that is given later starts from: the folder of the scenario's file.
        initial: The formula of each species' density at t = 0.
        near: The densities that pick one of several equilibria.
        time, agents, solver: The tables of those names, with their defaults filled in.

    Raises:
        ScenarioError: A key or a value is wrong. The message names the key and the cause.
    """

    folder: Path | None = None

    def __init__(self, /, **tables: Any) -> None:
        self._tables = plain_tables(tables)
        store_maps(self._tables)
        file = schema.validate(self._tables)
        self.maps = habitat_tables.rasters(file)
        names = reading.namespace(file, self.maps)
        self.title = file.title
        self.seed = file.seed if isinstance(file.seed, int) else names.count("seed", file.seed, 2**53, least=0)
        self.parameters = MappingProxyType(names.constants)
        self.varying_parameters = MappingProxyType({k: v for k, v in names.varying.items() if k not in self.maps})
        self.domain = habitat_tables.domain(file.domain, names, self.maps)
        self.species = {name: reading.species(name, table, names) for name, table in file.species.items()}
        self.processes = reading.processes(file, self.species, names)
        self.initial = reading.initial(file.initial, names)
        self.near = reading.near(file.equilibrium, names)
        self.time = reading.timing(file.time, names)
        self.agents = reading.agents(file.agents, names, self.time.end)
        self.solver = reading.solver(file.solver, names, self.time.end)
        self.entries = tuple(names.entries)
        self.memo: dict[str, Any] = {}  # Keeps what is costly to derive and often asked for.
        habitat_tables.require_data(
            [*(entry.expression for entry in self.entries), *self.initial.values()], self.domain
        )
        check_habitat(self, self.initial, self.agents, self.solver)
        if file.time.save_every is None:
            self.time = saved_in_step(self)

    @functools.cached_property
    def on_grid(self) -> GridFormulas:
        """Averages formulas over the cells of the grid, and keeps the means."""
        return GridFormulas(self.domain, self.parameters)

    def steps_in_walk(self, name: str) -> list[np.ndarray]:
        """Return fields that differ between cells wherever a species' diffusion or preference has a step."""
        walks = () if self.domain.trait else self.species[name].of_kind(Diffusion)
        return [values for walk in walks for one in walk.formulas for values in sharp_changes(one, self.on_grid)]

    @functools.cached_property
    def borders(self) -> np.ndarray | None:
        """The blocks that a shore, a map or a step in a random walk cuts through, or None. See `habitat.borders`."""
        fields = [values for name in self.species for values in self.steps_in_walk(name)]
        mapped = [entry.expression for entry in self.entries if entry.expression.has(MapValue)]
        fields += [values for formula in mapped for values in steps_in(formula, self.on_grid)]
        return cut_blocks(self.domain, fields) if fields or self.domain.shape else None

    def with_split_cells(self, parts: int) -> Scenario:
        """Make a copy with each cell cut into so many `parts` along each axis. A shape keeps its present outline."""
        finer = self.with_values({"domain.cells": [parts * cells for cells in self.domain.cells]})
        if self.domain.shape:
            finer.domain = dataclasses.replace(finer.domain, shape=self.domain.shape.split(parts))
        return finer

    def with_values(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Scenario:
        """Make a copy with some values changed: `with_values({"agents.scale": 1e4}, kappa=0.5)`.

        Args:
            values: New values by parameter name or dotted key. A value of None removes a dotted key.
            **more: Further new values, by parameter name.

        Returns:
            The changed scenario, checked afresh.
        """
        tables = self.to_dict()
        for key, value in plain_tables({**(values or {}), **more}).items():
            assign(tables, key, value)
        return scenario_from(tables, self.folder)

    def to_dict(self) -> dict[str, Any]:
        """Return a copy of the tables as they were given, with no defaults filled in and with each map read in."""
        return copy.deepcopy(self._tables)

    def feeding_tables(self) -> list[dict[str, Any]]:
        """Return a copy of the [[feeding]] entries as they were given, in a list even if one stood alone."""
        given = self.to_dict().get("feeding", [])
        return given if isinstance(given, list) else [given]

    def to_toml(self) -> str:
        """Return the text of a scenario file that describes this scenario."""
        return as_toml(self._tables)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and by_content(self._tables) == by_content(other._tables)

    def __reduce__(self) -> tuple[Any, ...]:
        return scenario_from, (self._tables, self.folder)

    def __repr__(self) -> str:
        where = f"by {self.domain.trait}" if self.domain.trait else f"in {self.domain.dimensions}D"
        where = "well mixed" if self.domain.well_mixed else where
        return f"<Scenario {self.title!r}: {', '.join(self.species)} {where}>"

    def _repr_html_(self) -> str:
        return scenario_html(self, self.title, self.varying_parameters)


def scenario_from(tables: dict[str, Any], folder: Path | None = None) -> Scenario:
    """Return the scenario of these tables, in which the paths of maps start from a `folder`."""
    tables = plain_tables(tables)
    store_maps(tables, folder)
    scenario = Scenario(**tables)
    scenario.folder = folder
    return scenario


_from_tables = scenario_from  # Pickles of earlier releases ask for this name.


def plain_tables(value: Any) -> Any:
    """Copy a value into the types that TOML can hold. A key whose value is None is left out, unless it is dotted."""
    if isinstance(value, Mapping):
        return {
            plain_tables(str(key)): plain_tables(item)
            for key, item in value.items()
            if item is not None or "." in str(key)
        }
    if isinstance(value, np.ndarray | np.generic):
        return plain_tables(value.tolist())
    if isinstance(value, list | tuple):
        return [plain_tables(item) for item in value]
    return unicodedata.normalize("NFC", value) if isinstance(value, str) else value
