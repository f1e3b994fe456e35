"""The parts of a resolved scenario. Rates are sympy trees in constant parameters, species, place and time."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from sympy import Expr

from ecomodel.expressions import symbol
from ecomodel.habitat.kernels import Kernel

FITNESS = symbol("fitness")


@dataclass(frozen=True)
class Taxis:
    toward: Expr
    sensitivity: Expr


@dataclass(frozen=True)
class Pursuit:
    toward: Expr
    acceleration: Expr
    viscosity: Expr
    friction: Expr
    closure: str


@dataclass(frozen=True)
class Jumps:
    rate: Expr
    kernel: Kernel


@dataclass(frozen=True)
class Species:
    name: str
    birth: Expr
    death: Expr
    supply: Expr
    diffusion: Expr
    drift: tuple[Expr, ...]  # one entry an axis
    taxis: tuple[Taxis, ...]
    pursuit: Pursuit | None
    jumps: Jumps | None
    growth: Expr  # along a trait
    birth_size: float | None  # None unless it has the trait

    @property
    def drifts(self) -> bool:
        return any(speed != 0 for speed in self.drift)


@dataclass(frozen=True)
class Feeding:
    predator: str
    prey: str
    response: Expr
    efficiency: Expr
    kernel: Kernel | None


@dataclass(frozen=True)
class Entry:
    """One formula of the model, with the key that it stands under."""

    key: str
    expression: Expr
    signed: bool  # whether it may be negative


@dataclass(frozen=True)
class Timing:
    end: float
    save_every: float
    discard: float
    discard_moved: bool = False  # it lay past the end, so the second half of the run is used
    forcing_period: float | None = None  # if it is given, and not left to be read off the formulas

    @property
    def saves(self) -> int:
        return max(1, math.ceil(self.end / self.save_every - 1e-9)) + 1

    def saved_times(self) -> np.ndarray:
        return np.append(np.arange(self.saves - 1) * self.save_every, self.end)


@dataclass(frozen=True)
class AgentSettings:
    species: tuple[str, ...]
    scale: float | None
    replicates: int
    dt: float | None
    velocity: str
    alignment: float
    max_individuals: int | None


@dataclass(frozen=True)
class SolverSettings:
    tolerance: float
    method: str
    max_dt: float | None
