"""The keys and types of a scenario file. Each process declares its own, and `reading` says what the values mean."""

from __future__ import annotations

import functools
import typing
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationError, create_model

from ecomodel.errors import ScenarioError, suggestion
from ecomodel.processes import Process
from ecomodel.processes.events.feeding import FeedingTable
from ecomodel.processes.events.transition import TransitionTable
from ecomodel.processes.handlers import SPECIES_PROCESSES
from ecomodel.processes.tables import ONE_OR_SEVERAL, Formula, Formulas, KernelTable, TomlTable

# The order in which terms are added up decides their round-off, and so the exact course of a seeded run.
_FIRST_KINDS = ("birth", "death", "supply", "diffusion", "drift", "taxis", "pursuit", "jumps")


def species_kinds() -> tuple[type[Process], ...]:
    """The kinds of process that are written under [species.X], in the order in which a model lists them."""
    kinds = SPECIES_PROCESSES.classes
    return tuple(kinds[kind] for kind in (*_FIRST_KINDS, *sorted(kinds.keys() - set(_FIRST_KINDS))))


class DomainTable(TomlTable):
    length: Formulas | None = None  # Without a map, `length` and `cells` are required.
    cells: Formulas | None = None
    origin: Formulas | None = None
    map: str | None = None
    inside: Formula | None = None
    boundary: Any = None  # `habitat_tables` checks the edges.
    shore: Any = None
    trait: Annotated[str, Field(min_length=1, max_length=80)] | None = None


class EquilibriumTable(TomlTable):
    near: dict[str, Formula] = {}


class TimeTable(TomlTable):
    end: Formula
    save_every: Formula | None = None
    discard: Formula | None = None
    forcing_period: Formula | None = None


class AgentsTable(TomlTable):
    species: Annotated[list[str], ONE_OR_SEVERAL] | None = None
    scale: Formula | None = None
    replicates: Formula = 8.0
    dt: Formula | None = None
    velocity: Literal["field", "own"] = "field"
    alignment: Formula = 0.0
    max_individuals: Formula | None = None
    sensing: Literal["grid", "pairs"] = "grid"
    save_positions: Formula = 0.0


class SolverTable(TomlTable):
    tolerance: Formula = 1e-5
    method: Literal["auto", "spectral", "finite-volume", "explicit", "stabilised", "exponential", "implicit"] = "auto"
    max_dt: Formula | None = None
    headings: Formula | None = None
    velocities: Formula | None = None
    grid_check: Annotated[bool, Field(strict=True)] = True


class ScenarioFile(TomlTable):
    title: str = ""
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] | str = 0
    parameters: dict[str, Formula] = {}
    kernels: dict[str, KernelTable] = {}
    maps: dict[str, dict[str, Any]] = {}
    species: dict[str, Any]  # `_file_with` gives each of these tables the keys of every kind of process.
    feeding: Annotated[list[FeedingTable], ONE_OR_SEVERAL] = []
    transition: Annotated[list[TransitionTable], ONE_OR_SEVERAL] = []
    domain: DomainTable | None = None
    initial: dict[str, Formula]
    equilibrium: EquilibriumTable = EquilibriumTable()
    time: TimeTable
    agents: AgentsTable = AgentsTable()
    solver: SolverTable = SolverTable()


@functools.cache
def _file_with(*kinds: Any) -> type[ScenarioFile]:
    keys: dict[str, Any] = {key: field for kind in kinds for key, field in kind.keys.items()}
    table = create_model("SpeciesTable", __base__=TomlTable, birth_size=(Formula | None, None), **keys)
    tables = Annotated[dict[str, table], Field(min_length=1)]  # type: ignore[valid-type]
    return create_model("ScenarioFile", __base__=ScenarioFile, species=(tables, ...))


def _file_model() -> type[ScenarioFile]:
    """The layout of a scenario file, with the keys of every kind of process that is known by now."""
    kinds: tuple[Any, ...] = species_kinds()
    return _file_with(*kinds)


def validate(tables: Mapping[str, Any]) -> ScenarioFile:
    """Check the keys and types of a scenario's tables. Raises `ScenarioError` with the first few problems."""
    try:
        return _file_model().model_validate(tables)
    except ValidationError as error:
        # A misspelt key is also a missing one: say the useful thing first.
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise ScenarioError("\n".join(dict.fromkeys(_describe(problem) for problem in problems[:5]))) from None


def _describe(problem: Any) -> str:
    location, kind = problem["loc"], problem["type"]
    key = ".".join(str(part) for part in location)
    if location[0] == "seed":
        return "seed: must be a whole number from 0 to 2^63 − 1"
    if kind == "extra_forbidden":
        return f"{key}: unknown key. {suggestion(str(location[-1]), _keys_at(location[:-1]))}"
    if kind == "missing":
        return f"{key}: this key is required, but missing"
    if kind == "literal_error":
        choices = problem["ctx"]["expected"].replace(" or ", ", ").replace("'", "").split(", ")
        return f"{key}: {problem['input']!r} is not a choice. {suggestion(str(problem['input']), choices)}"
    if kind in ("model_type", "dict_type"):
        return f"{key}: must be a table of keys and values, not {problem['input']!r}"
    return f"{key}: {problem['msg'].removeprefix('Value error, ')}"


def _keys_at(location: tuple[str | int, ...]) -> list[str]:
    """The keys of the table at a place in the file. Species names and list positions on the way are passed over."""
    table: type[TomlTable] = _file_model()
    parts = iter(location)
    for part in parts:
        if isinstance(part, str):
            annotation = table.model_fields[part].annotation
            if typing.get_origin(annotation) is dict:
                next(parts, None)
            options: list[Any] = [annotation, *typing.get_args(annotation)]
            table = next(option for option in options if hasattr(option, "model_fields"))
    return [field.alias or name for name, field in table.model_fields.items()]
