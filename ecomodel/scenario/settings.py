"""How each engine is to run a model. docs/scenarios.md describes every key."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class AgentSettings:
    """The [agents] table. A value of None leaves the choice to the engine, or, for `scale`, rules out simulating."""

    species: tuple[str, ...]
    scale: float | None
    replicates: int
    dt: float | None
    velocity: str
    alignment: float
    max_individuals: int | None
    sensing: str = "grid"
    save_positions: int = 0

    @property
    def by_pairs(self) -> bool:
        """Whether kernels are summed over the individuals themselves, and not over the grid."""
        return self.sensing == "pairs"


@dataclass(frozen=True)
class SolverSettings:
    """The [solver] table."""

    tolerance: float
    method: str
    max_dt: float | None
    grid_check: bool = True
    headings: int | None = None  # of the kinetic closure in the plane; None leaves it to the solver
    velocities: int | None = None  # likewise, the classes of velocity in the kinetic closure of pursuit
