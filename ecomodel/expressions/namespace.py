"""The names of a scenario: which are allowed, what the parameters come to, and formulas read in their terms."""

from __future__ import annotations

import graphlib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import sympy as sp

from ecomodel.errors import ScenarioError, suggestion
from ecomodel.expressions.evaluation import evaluate
from ecomodel.expressions.parser import NearNames, check_size, parse
from ecomodel.expressions.symbols import names_in, near_symbol, symbol

_LANGUAGE_NAMES = ("t", "fitness", "equilibrium")
# A species becomes a variable of a result, beside these.
RESULT_NAMES = (
    "time",
    "replicate",
    "species",
    "feeding",
    "feeding_predator",
    "feeding_prey",
    "consumption",
    "births",
    "deaths",
    "kills",
    "arrivals",
    "escapes",
    "individuals",
    "velocity_spread",
    "birth_rate",
    "structured",
)
# A result has these variables too, but only if its scenario has transitions.
TRANSITION_NAMES = ("transition", "transition_from", "transition_to", "transitions")
# And these, if it saves positions.
POSITION_NAMES = ("positions", "individual", "axis")


@dataclass(frozen=True)
class Entry:
    """One formula of the model, with the `key` that it stands under. It may be negative only if it is `signed`."""

    key: str
    expression: sp.Expr
    signed: bool


class Namespace:
    """Reads the formulas of one scenario, and remembers each rate that it has read.

    Args:
        parameters: The [parameters] table, whose values are numbers or formulas.
        species: The names of the species.
        axes: The names of the habitat's axes.
        reserved: The names that no species may have, because results use them.
        maps: The formula that each name under [maps] stands for.

    Attributes:
        kernels: Each `Kernel` under [kernels], by name. Those who read them enter them here.

    Each method takes the `key` under which a formula stands, and names it in any error.
    """

    def __init__(
        self,
        parameters: Mapping[str, float | str],
        species: Iterable[str],
        axes: Sequence[str],
        reserved: Sequence[str] = RESULT_NAMES,
        maps: Mapping[str, sp.Expr] | None = None,
    ) -> None:
        self.species, self.dimensions, self._reserved = tuple(species), len(axes), reserved
        self.coordinates = frozenset({"t", *axes})
        self.maps = dict(maps or {})
        self.parameter_names = frozenset({*parameters, *self.maps})  # A map is used like a parameter that varies.
        self.constants: dict[str, float] = {}
        self.varying: dict[str, sp.Expr] = dict(self.maps)
        self.entries: list[Entry] = []
        self.kernels: dict[str, Any] = {}
        self._actors = {f"species.{name}": name for name in self.species}  # whose formulas stand in each table
        for name in parameters:
            self._check_name("parameters", name)
        for name in self.maps:
            if name in parameters or name in self.species:
                kind = "parameter" if name in parameters else "species"
                raise ScenarioError(f"maps.{name}: '{name}' is also a {kind}; rename one of them")
            self._check_name("maps", name)
        for name in self.species:
            self._check_name("species", name)
        self._resolve(parameters)

    def add_kernel(self, name: str, kernel: Any) -> None:
        """Enter a kernel under a name, which near() and any key that takes a kernel can then use."""
        self._check_name("kernels", name)
        self.kernels[name] = kernel

    def _check_name(self, table: str, name: str) -> None:
        if not re.fullmatch(r"[^\W\d]\w{0,63}", name):
            problem = "a name is a letter followed by up to 63 letters, digits or underscores"
        elif name in self.coordinates or name in _LANGUAGE_NAMES:
            problem = f"'{name}' already has a meaning in expressions; choose another name"
        elif table == "species" and name in self.parameter_names:
            problem = f"'{name}' is also a parameter; rename one of them"
        elif table == "species" and (name in self._reserved or name.startswith("_")):
            problem = f"result files keep '{name}' for their own use; choose another name"
        else:
            return
        raise ScenarioError(f"{table}.{name}: {problem}")

    def _resolve(self, parameters: Mapping[str, float | str]) -> None:
        names = self.parameter_names | self.coordinates
        trees = {name: self._parse(f"parameters.{name}", text, names) for name, text in parameters.items()}
        needs = {name: sorted(names_in(tree) & trees.keys()) for name, tree in trees.items()}
        try:
            order = list(graphlib.TopologicalSorter(needs).static_order())
        except graphlib.CycleError as error:
            cycle = error.args[1]
            raise ScenarioError(f"parameters.{cycle[0]}: defined in a circle, {' → '.join(cycle)}") from None
        for name in order:
            key = f"parameters.{name}"
            tree = self._written_out(key, trees[name])
            if names_in(tree) & self.coordinates:
                self.varying[name] = tree
            else:
                self.constants[name] = self._value(key, tree)
        self.constants = {name: self.constants[name] for name in parameters if name in self.constants}

    @staticmethod
    def _parse(
        key: str, formula: float | str, names: frozenset[str], noise: bool = False, near: NearNames | None = None
    ) -> sp.Expr:
        if not isinstance(formula, str):
            return sp.Float(formula) if formula else sp.S.Zero
        try:
            return parse(formula, names, noise, near)
        except ScenarioError as error:
            shown = formula if len(formula) <= 80 else formula[:77] + "..."
            raise ScenarioError(f"{key} = {shown!r}: {error}") from None

    def _written_out(self, key: str, tree: sp.Expr) -> sp.Expr:
        """Replace each parameter that varies in time or place by its formula."""
        if not names_in(tree) & self.varying.keys():
            return tree
        try:
            return check_size(tree.xreplace({symbol(name): formula for name, formula in self.varying.items()}))
        except ScenarioError as error:
            raise ScenarioError(f"{key}: {error}") from None

    def _value(self, key: str, tree: sp.Expr) -> float:
        value = float(evaluate(tree, self.constants))
        if not math.isfinite(value):
            raise ScenarioError(f"{key}: comes to {value}, not a finite number (a division by zero, or an overflow?)")
        return value

    def rate(self, key: str, formula: float | str, *, signed: bool = False, also: Iterable[str] = ()) -> sp.Expr:
        """Read a formula in parameters, species, place, time and the names in `also`."""
        names = self.parameter_names | self.coordinates | {*self.species, *also}
        tree = self._written_out(key, self._parse(key, formula, names, near=(self.species, tuple(self.kernels))))
        if names_in(tree) <= self.constants.keys() and (value := self._value(key, tree)) < 0 and not signed:
            raise ScenarioError(f"{key}: must not be negative, but is {value:g}")
        if (actor := self._actors.get(".".join(key.split(".")[:2]))) and key != f"species.{actor}.supply":
            own = {near_symbol(actor, name): near_symbol(actor, name, own=True) for name in self.kernels}
            tree = tree.xreplace(own)
        self.entries.append(Entry(key, tree, signed))
        return tree

    def initial(self, key: str, formula: float | str) -> sp.Expr:
        """Read an initial density, which may use `equilibrium` and `noise()`."""
        names = self.parameter_names | self.coordinates | {"equilibrium"}
        return self._written_out(key, self._parse(key, formula, names, noise=True))

    def region(self, key: str, formula: float | str) -> sp.Expr:
        """Read a formula of place that does not change, with the values of the parameters written in."""
        tree = self._written_out(key, self._parse(key, formula, self.parameter_names | self.coordinates))
        if "t" in names_in(tree):
            raise ScenarioError(f"{key}: cannot change with time. For habitat that comes and goes, vary a death rate.")
        return tree.xreplace({symbol(name): sp.Float(value) for name, value in self.constants.items()})

    def number(self, key: str, formula: float | str, *, positive: bool = False, signed: bool = False) -> float:
        """Read a formula in constant parameters, which must not be negative unless it is `signed`."""
        tree = self._parse(key, formula, self.parameter_names)
        if moving := sorted(names_in(tree) & self.varying.keys()):
            raise ScenarioError(f"{key}: must be constant, but '{moving[0]}' varies in time or place")
        value = self._value(key, tree)
        if (value < 0 and not signed) or (positive and value == 0):
            raise ScenarioError(f"{key}: must {'be positive' if positive else 'not be negative'}, but is {value:g}")
        return value

    def optional(self, key: str, formula: float | str | None) -> float | None:
        """Read a positive number, if one is given."""
        return None if formula is None else self.number(key, formula, positive=True)

    def count(self, key: str, formula: float | str, limit: int, least: int = 1) -> int:
        """Read a whole number from `least` to `limit`."""
        value = self.number(key, formula)
        if value > limit:
            raise ScenarioError(f"{key}: {value:,.0f} is past the limit of {limit:,}")
        if abs(value - round(value)) > 1e-9 or value < least:
            raise ScenarioError(f"{key}: must be a whole number of at least {least}, but is {value:g}")
        return round(value)

    def actor(self, key: str, name: str) -> str:
        """Like `species_name`, for the species whose individuals go by the other formulas in the key's table."""
        self._actors[key.rpartition(".")[0]] = self.species_name(key, name)
        return name

    def species_name(self, key: str, name: str) -> str:
        """Return `name`, once it is known to be a species."""
        if name not in self.species:
            raise ScenarioError(f"{key}: there is no species '{name}'. {suggestion(name, self.species)}")
        return name
