"""The building blocks with which a process declares its keys in a scenario file."""

from __future__ import annotations

import math
import numbers
from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator

from ecomodel.errors import ScenarioError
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
    shape: Literal["gaussian", "laplace", "tophat", "power"] = "gaussian"
    sd: Formula
    exponent: Formula | None = None

    def read(self, key: str, names: Namespace) -> Kernel:
        """The kernel that this table describes. `key` is where the table stands, for messages."""
        exponent, axes = names.optional(f"{key}.exponent", self.exponent), names.dimensions
        if self.shape != "power" and exponent is not None:
            raise ScenarioError(f"{key}.exponent: only a power kernel has an exponent")
        if self.shape == "power" and (exponent is None or exponent <= axes + 2):
            raise ScenarioError(
                f"{key}.exponent: a power kernel in {axes}D needs an exponent above {axes + 2} to have an sd"
            )
        return Kernel(self.shape, names.number(f"{key}.sd", self.sd), axes, exponent)


def require_one_per_axis(key: str, entries: list, axes: int) -> None:
    """Refuse a list that does not have one entry for each axis of the habitat."""
    if len(entries) != axes:
        raise ScenarioError(f"{key}: needs one entry an axis, but has {len(entries)} where domain.length has {axes}")


def describe_kernel(kernel: Kernel) -> str:
    """A kernel's shape and width, in words."""
    exponent = f", exponent {kernel.exponent:g}" if kernel.exponent else ""
    return f"{kernel.shape} kernel with sd {kernel.sd:g}{exponent}"
