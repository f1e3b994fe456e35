"""The keys and types of a scenario file. What the values mean is in `resolution`."""

from __future__ import annotations

import math
import numbers
import typing
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, ValidationError

from ecomodel.errors import ScenarioError, suggestion


def _formula(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"must be a number or an expression in quotes, not {value!r}")
    if not -1e300 < value < 1e300 or not math.isfinite(value):  # type: ignore[operator]
        raise ValueError(f"must be a finite number, not {value}")
    return float(value)


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


Formula = Annotated[float | str, PlainValidator(_formula)]
Formulas = Annotated[list[Formula], BeforeValidator(_listed)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid")


class KernelTable(Table):
    shape: Literal["gaussian", "laplace", "tophat", "power"] = "gaussian"
    sd: Formula
    exponent: Formula | None = None


class TaxisTable(Table):
    toward: Formula
    sensitivity: Formula


class PursuitTable(Table):
    toward: Formula
    acceleration: Formula
    viscosity: Formula = 0.0
    friction: Formula = 0.0
    closure: Literal["linear", "convective", "momentum"] = "linear"


class JumpsTable(Table):
    rate: Formula
    kernel: KernelTable


class SpeciesTable(Table):
    birth: Formula = 0.0
    death: Formula = 0.0
    supply: Formula = 0.0
    diffusion: Formula = 0.0
    drift: Formulas | None = None
    taxis: Annotated[list[TaxisTable], BeforeValidator(_listed)] = []
    pursuit: PursuitTable | None = None
    jumps: JumpsTable | None = None
    growth: Formula | None = None
    birth_size: Formula | None = None


class FeedingTable(Table):
    predator: str
    prey: str
    response: Formula
    efficiency: Formula
    kernel: KernelTable | None = None


class DomainTable(Table):
    length: Formulas
    cells: Formulas
    boundary: Annotated[list[Literal["closed", "periodic", "hostile"]], BeforeValidator(_listed)] = ["closed"]
    trait: Annotated[str, Field(min_length=1, max_length=80)] | None = None


class EquilibriumTable(Table):
    near: dict[str, Formula] = {}


class TimeTable(Table):
    end: Formula
    save_every: Formula | None = None
    discard: Formula | None = None
    forcing_period: Formula | None = None


class AgentsTable(Table):
    species: Annotated[list[str], BeforeValidator(_listed)] | None = None
    scale: Formula | None = None
    replicates: Formula = 8.0
    dt: Formula | None = None
    velocity: Literal["field", "own"] = "field"
    alignment: Formula = 0.0
    max_individuals: Formula | None = None


class SolverTable(Table):
    tolerance: Formula = 1e-5
    method: Literal["auto", "explicit", "stabilised", "exponential", "implicit"] = "auto"
    max_dt: Formula | None = None


class ScenarioFile(Table):
    title: str = ""
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**63)] | str = 0
    parameters: dict[str, Formula] = {}
    species: Annotated[dict[str, SpeciesTable], Field(min_length=1)]
    feeding: Annotated[list[FeedingTable], BeforeValidator(_listed)] = []
    domain: DomainTable
    initial: dict[str, Formula]
    equilibrium: EquilibriumTable = EquilibriumTable()
    time: TimeTable
    agents: AgentsTable = AgentsTable()
    solver: SolverTable = SolverTable()


def validate(tables: Mapping[str, Any]) -> ScenarioFile:
    try:
        return ScenarioFile.model_validate(tables)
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
    table: type[Table] = ScenarioFile
    parts = iter(location)
    for part in parts:
        if isinstance(part, str):
            annotation = table.model_fields[part].annotation
            if typing.get_origin(annotation) is dict:
                next(parts, None)
            options: list[Any] = [annotation, *typing.get_args(annotation)]
            table = next(option for option in options if hasattr(option, "model_fields"))
    return list(table.model_fields)
