"""The building blocks with which a process declares its keys in a scenario file."""

from __future__ import annotations

import math
import numbers
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, model_validator

from ecomodel.errors import ScenarioError, suggestion
from ecomodel.expressions.namespace import Namespace
from ecomodel.habitat.kernels import Kernel


def _formula(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise ValueError(f"must be a number or an expression in quotes, not {value!r}")
    if not -1e300 < value < 1e300 or not math.isfinite(value):  # type: ignore[operator]
        raise ValueError(f"must be a finite number, not {value}")
    return float(value)


ONE_OR_SEVERAL = BeforeValidator(lambda value: value if isinstance(value, list) else [value])
Formula = Annotated[float | str, PlainValidator(_formula)]
Formulas = Annotated[list[Formula], ONE_OR_SEVERAL]


class TomlTable(BaseModel):
    """A table of a scenario file. It refuses any key that it does not declare."""

    model_config = ConfigDict(extra="forbid")


class KernelTable(TomlTable):
    """A kernel's shape and width, or the `name` of one under [kernels]. That name may stand in place of the table."""

    shape: Literal["gaussian", "laplace", "tophat", "power"] = "gaussian"
    sd: Formula | None = None
    radius: Formula | None = None
    exponent: Formula | None = None
    name: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"name": given} if isinstance(given, str) else given

    def read(self, key: str, names: Namespace) -> Kernel:
        """The kernel that this table describes. `key` is where the table stands, for messages."""
        if self.name is not None:
            if self.model_fields_set != {"name"}:
                raise ScenarioError(f"{key}: give either the name of a kernel, or its shape and width")
            if self.name not in names.kernels:
                hint = suggestion(self.name, names.kernels)
                raise ScenarioError(f"{key}: there is no kernel '{self.name}' under [kernels]. {hint}")
            return names.kernels[self.name]
        exponent, axes = names.optional(f"{key}.exponent", self.exponent), names.dimensions
        if self.shape != "power" and exponent is not None:
            raise ScenarioError(f"{key}.exponent: only a power kernel has an exponent")
        if self.shape == "power" and (exponent is None or exponent <= axes + 2):
            raise ScenarioError(
                f"{key}.exponent: a power kernel in {axes}D needs an exponent above {axes + 2} to have an sd"
            )
        return Kernel(self.shape, self._sd(key, names), axes, exponent)

    def _sd(self, key: str, names: Namespace) -> float:
        if self.radius is None:
            if self.sd is None:
                other = ". A tophat may give its radius instead" * (self.shape == "tophat")
                raise ScenarioError(f"{key}.sd: this key is required, but missing{other}")
            return names.number(f"{key}.sd", self.sd)
        if self.shape != "tophat":
            raise ScenarioError(f'{key}.radius: only a kernel with shape = "tophat" has a radius. Others have an sd.')
        if self.sd is not None:
            raise ScenarioError(f"{key}: give a tophat either its radius or its sd, not both")
        return names.number(f"{key}.radius", self.radius) / math.sqrt(names.dimensions + 2)


def require_one_per_axis(key: str, entries: list, axes: int) -> None:
    """Refuse a list that does not have one entry for each axis of the habitat."""
    if len(entries) != axes:
        raise ScenarioError(f"{key}: needs one entry an axis, but has {len(entries)} where domain.length has {axes}")


def describe_kernel(kernel: Kernel) -> str:
    """A kernel's shape and width, in words."""
    exponent = f", exponent {kernel.exponent:g}" if kernel.exponent else ""
    return f"{kernel.shape} kernel with sd {kernel.sd:g}{exponent}"
