"""The kinds of edge that a habitat can have. Other code asks an edge what it does, and never tests its name."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Edge:
    """What happens at one end of an axis, or at a shore.

    Attributes:
        name: The word for it under `domain.boundary`.
        wraps: Whoever leaves at one end enters at the other.
        reflects: Whoever reaches it turns back, so nothing flows through it.
        absorbs: Whoever reaches it is lost, so the density there is 0, or that of a reservoir.
        drains: A flow carries individuals out over it, but their random walk turns back.
        leak: The outward flux is this times the density.
        reservoir: The density at which it holds each species, if it is a reservoir. Any other species is held at 0.
    """

    name: str
    wraps: bool = False
    reflects: bool = False
    absorbs: bool = False
    drains: bool = False
    leak: float = 0.0
    reservoir: tuple[tuple[str, float], ...] | None = None

    @property
    def loses(self) -> bool:
        """Whether individuals can leave the habitat over it."""
        return not (self.wraps or self.reflects)

    @property
    def ends_kernels(self) -> bool:
        """Whether the part of a kernel that lies beyond it is lost. Any other edge mirrors or wraps that part."""
        return self.absorbs and self.reservoir is None

    @property
    def half_waves(self) -> int:
        """How many half wavelengths of the longest wave fit between two such ends."""
        return 2 if self.wraps else 1

    def held(self, species: str) -> float:
        """The density at which an edge that absorbs holds a species."""
        return dict(self.reservoir or ()).get(species, 0.0)

    @property
    def as_written(self) -> str | dict:
        """What stands for it in a scenario."""
        if self.reservoir is not None:
            return {"density": dict(self.reservoir)}
        return {"leak": self.leak} if self.leak else self.name

    @property
    def description(self) -> str:
        if self.reservoir is not None:
            return f"a reservoir ({', '.join(f'{name} = {density:.4g}' for name, density in self.reservoir)})"
        return f"leaky ({self.leak:.4g})" if self.leak else "an outflow" if self.drains else self.name


def leaky(rate: float) -> Edge:
    """Return the edge whose outward flux is `rate` times the density."""
    return Edge("leak", leak=rate) if rate else CLOSED


def reservoir(densities: dict[str, float]) -> Edge:
    """Return the edge that holds the species at these `densities`."""
    return Edge("reservoir", absorbs=True, reservoir=tuple(densities.items()))


CLOSED = Edge("closed", reflects=True)
PERIODIC = Edge("periodic", wraps=True)
HOSTILE = Edge("hostile", absorbs=True)
OUTFLOW = Edge("outflow", drains=True)
# The plain edges. An axis that has one of them at both ends has sines and cosines for its waves.
EDGES = {edge.name: edge for edge in (CLOSED, PERIODIC, HOSTILE)}
OPEN = Edge("open", absorbs=True)  # It stands for any other axis as a whole. Individuals can be lost along each.
