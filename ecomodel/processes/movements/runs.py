"""Straight runs at a finite speed, with turns in between."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Self

import sympy as sp

from ecomodel.errors import ScenarioError
from ecomodel.expressions import as_factor, evaluate, names_in, readable
from ecomodel.expressions.namespace import Namespace
from ecomodel.processes.base import MovementWithClosure
from ecomodel.processes.handlers import SPECIES_PROCESSES
from ecomodel.processes.movements.diffusion import Diffusion
from ecomodel.processes.movements.taxis import Taxis
from ecomodel.processes.tables import Formula, TomlTable


class RunsTable(TomlTable):
    speed: Formula
    turning: Formula
    persistence: Formula = 0.0
    toward: Formula | None = None
    bias: Formula | None = None
    closure: Literal["diffusion", "kinetic"] = "diffusion"


@SPECIES_PROCESSES.register("runs")
@dataclass(frozen=True)
class Runs(MovementWithClosure):
    """Individuals run straight at `speed`, and turn at the rate `turning`·max(0, 1 − `bias`·heading·∇`toward`).

    Attributes:
        persistence: The mean cosine of a turn.
        closure: Whether the PDE is that of the "diffusion" limit, or the "kinetic" one over place and heading.
        walk: The random walk of the diffusion limit, or None if they never turn and so have none.
        taxis: The taxis of that limit, or None if they have no bias.
        diffusivity: The value of that walk's coefficient, if it is constant.
    """

    kind = "runs"
    keys: ClassVar = {"runs": (RunsTable | None, None)}

    speed: sp.Expr
    turning: sp.Expr
    persistence: float
    toward: sp.Expr
    bias: sp.Expr
    closure: str
    walk: Diffusion | None
    taxis: Taxis | None
    diffusivity: float | None

    @classmethod
    def read(cls, species: str, table: Any, names: Namespace) -> Iterator[Self]:
        if (given := table.runs) is None:
            return
        key, axes = f"species.{species}.runs", names.dimensions
        speed, turning = names.rate(f"{key}.speed", given.speed), names.rate(f"{key}.turning", given.turning)
        persistence = names.number(f"{key}.persistence", given.persistence, signed=True)
        if not -1 <= persistence < 1:
            raise ScenarioError(
                f"{key}.persistence: is the mean cosine of a turn, so it must be at least −1 and below 1, but is "
                f"{persistence:g}. For runs that never bend, set turning = 0."
            )
        toward, bias = _read_cue(key, given, names)

        def constant(formula: sp.Expr) -> float | None:
            return float(evaluate(formula, names.constants)) if names_in(formula) <= names.constants.keys() else None

        if constant(speed) == 0:
            return
        walk = None
        if constant(turning) != 0:
            varies = [not names_in(formula) <= {"t", *names.constants} for formula in (speed, turning)]
            preference = 1 / speed if varies[0] else sp.S.One if varies[1] else None
            walk = Diffusion(key, species, speed**2 / (axes * turning * (1 - (persistence or 0))), preference)
        taxis = None if bias == 0 else Taxis(key, species, toward, speed * bias / axes)
        diffusivity = constant(walk.coefficient) if walk else None
        yield cls(key, species, speed, turning, persistence, toward, bias, given.closure, walk, taxis, diffusivity)

    def cues(self) -> tuple[sp.Expr, ...]:
        return (self.toward,) if self.taxis else ()

    def equation_term(self) -> str:
        if self.is_kinetic or not self.walk:
            return f"− ∇·({as_factor(self.speed)}·∫e·f[{self.species}] de)"
        return " ".join(part.equation_term() for part in (self.walk, self.taxis) if part)

    def equation_notes(self) -> Iterator[str]:
        name, rate = self.species, as_factor(self.turning)
        if self.taxis:
            rate += f"·max(0, 1 − {as_factor(self.bias)}·e·∇({as_factor(self.toward, name)}))"
        yield (
            f"{name} runs at the speed {readable(self.speed)} along its heading e, and turns at the rate {rate}, by an "
            f"angle with the mean cosine {self.persistence:g}"
        )
        if self.is_kinetic or not self.walk:
            yield f"f[{name}]: the density of {name} over place and heading. Newcomers take a random heading"
            return
        value = "" if self.diffusivity is None else f" = {self.diffusivity:.4g}"
        parts = [f"diffusion = {readable(self.walk.coefficient)}{value}"]
        if self.walk.preference is not None:
            parts.append(f"preference = {readable(self.walk.preference)}")
        if self.taxis:
            parts.append(
                f"taxis toward {as_factor(self.toward, name)}, sensitivity = {readable(self.taxis.sensitivity)}"
            )
        yield f"The diffusion closure of the runs of {name}: {'; '.join(parts)}"


def _read_cue(key: str, given: RunsTable, names: Namespace) -> tuple[sp.Expr, sp.Expr]:
    """Return `toward` and `bias`, which are both 0 if the runs follow no cue."""
    if given.toward is None and given.bias is None:
        return sp.S.Zero, sp.S.Zero
    if given.toward is None or given.bias is None:
        missing = "toward" if given.toward is None else "bias"
        raise ScenarioError(f"{key}.{missing}: missing. Runs that follow a cue need both toward and bias.")
    toward = names.rate(f"{key}.toward", given.toward, signed=True, also=["fitness"])
    return toward, names.rate(f"{key}.bias", given.bias, signed=True)
