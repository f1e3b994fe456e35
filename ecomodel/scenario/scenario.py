"""A model, its habitat and how to run it: the one description that every engine starts from."""

from __future__ import annotations

import copy
import unicodedata
from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

import numpy as np
import tomli_w

from ecomodel.expressions import AXES, names_in
from ecomodel.scenario import reading, schema
from ecomodel.scenario.forcing import saved_in_step
from ecomodel.scenario.namespace import Namespace
from ecomodel.scenario.overrides import assign
from ecomodel.traits.checks import check_trait


class Scenario:
    """A checked scenario. The keyword arguments are the keys and tables of a scenario file.

    A scenario does not change; `with_values` gives a changed copy.
    """

    def __init__(self, /, **tables: Any) -> None:
        self._tables = plain_tables(tables)
        file = schema.validate(self._tables)
        axes = len(file.domain.length)
        names = Namespace(file.parameters, file.species, AXES[:axes])
        self.title = file.title
        self.seed = file.seed if isinstance(file.seed, int) else names.count("seed", file.seed, 2**53, least=0)
        self.parameters: Mapping[str, float] = MappingProxyType(names.constants)
        self.varying_parameters = MappingProxyType(names.varying)
        self.domain = reading.domain(file.domain, names)
        self.species = {name: reading.species(name, table, names, axes) for name, table in file.species.items()}
        self.feeding = tuple(reading.feeding(index, table, names, axes) for index, table in enumerate(file.feeding))
        self.initial = reading.initial(file.initial, names)
        self.near = reading.near(file.equilibrium, names)
        self.time = reading.timing(file.time, names)
        self.agents = reading.agents(file.agents, names, self.time.end)
        self.solver = reading.solver(file.solver, names, self.time.end)
        self.entries = tuple(names.entries)
        self.memo: dict[str, Any] = {}  # for what is costly to derive and often asked for
        self.structured = tuple(name for name, species in self.species.items() if species.birth_size is not None)
        check_trait(self, file)
        if file.time.save_every is None:
            self.time = saved_in_step(self)

    def axes_of(self, name: str) -> tuple[str, ...]:
        """Those along which a species' density varies. Beside a trait, a well-mixed species has none."""
        return () if self.domain.trait and name not in self.structured else self.domain.axes

    def shape_of(self, name: str) -> tuple[int, ...]:
        return self.domain.cells[: len(self.axes_of(name))]

    def amount(self, name: str, density: np.ndarray) -> float:
        """How much of a species there is per unit of volume: its mean over space, or its sum over a trait."""
        return float(np.mean(density)) * (self.domain.length[0] if name in self.structured else 1.0)

    def with_values(self, values: Mapping[str, Any] | None = None, /, **more: Any) -> Scenario:
        """A copy with new values for parameters or dotted keys: `with_values({"agents.scale": 1e4}, kappa=0.5)`."""
        tables = self.to_dict()
        for key, value in plain_tables({**(values or {}), **more}).items():
            assign(tables, key, value)
        return Scenario(**tables)

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._tables)

    def to_toml(self) -> str:
        return tomli_w.dumps(self._tables)

    def keys_that_use(self, *names: str) -> list[str]:
        """The keys of the rates that depend on any of `names`."""
        return [entry.key for entry in self.entries if names_in(entry.expression) & set(names)]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self._tables == other._tables

    def __reduce__(self) -> tuple[Any, ...]:
        return _from_tables, (self._tables,)

    def __repr__(self) -> str:
        where = f"by {self.domain.trait}" if self.domain.trait else f"in {self.domain.dimensions}D"
        return f"<Scenario {self.title!r}: {', '.join(self.species)} {where}>"

    def _repr_html_(self) -> str:
        from ecomodel.scenario.markup import scenario_html  # which imports this module

        return scenario_html(self)


def _from_tables(tables: dict[str, Any]) -> Scenario:
    return Scenario(**tables)


def plain_tables(value: Any) -> Any:
    """A copy made of what TOML can hold. None means that a key is left out."""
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
