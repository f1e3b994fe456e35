"""Long moves that take no time."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import sympy as sp

from ecomodel.expressions import as_factor
from ecomodel.expressions.namespace import Namespace
from ecomodel.habitat.kernels import Kernel
from ecomodel.processes.base import Movement
from ecomodel.processes.handlers import SPECIES_PROCESSES
from ecomodel.processes.tables import (
    Formula,
    KernelTable,
    TomlTable,
    describe_kernel,
)


class JumpsTable(TomlTable):
    rate: Formula
    kernel: KernelTable


@SPECIES_PROCESSES.register("jumps")
@dataclass(frozen=True)
class Jumps(Movement):
    """Each individual jumps at `rate`, by a displacement that is drawn from the `kernel`."""

    kind = "jumps"
    keys: ClassVar = {"jumps": (JumpsTable | None, None)}

    rate: sp.Expr
    kernel: Kernel

    @classmethod
    def read(cls, species: str, table: Any, names: Namespace) -> Iterator[Self]:
        if table.jumps is not None:
            key = f"species.{species}.jumps"
            kernel = table.jumps.kernel.read(f"{key}.kernel", names)
            yield cls(key, species, names.rate(f"{key}.rate", table.jumps.rate), kernel)

    def equation_term(self) -> str:
        leaving = f"{as_factor(self.rate)}·{self.species}"
        return f"+ Φ[{self.species}]∗({leaving}) − {leaving}"

    def equation_notes(self) -> Iterator[str]:
        yield f"Φ[{self.species}]: {describe_kernel(self.kernel)}"
