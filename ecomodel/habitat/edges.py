"""The kinds of edge that a habitat can have. Other code asks an edge what it does, and never tests its name."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Edge:
    """What happens at the two ends of one axis.

    Attributes:
        name: The word for it under `domain.boundary`.
        wraps: Whoever leaves at one end enters at the other.
        reflects: Whoever reaches an end turns back, so nothing flows through it.
        absorbs: Whoever crosses an end is lost, so the density there is 0.
    """

    name: str
    wraps: bool = False
    reflects: bool = False
    absorbs: bool = False

    @property
    def mirror_sign(self) -> int:
        """The sign of a density's mirror image beyond an edge that does not wrap."""
        return -1 if self.absorbs else 1

    @property
    def half_waves(self) -> int:
        """How many half wavelengths of the longest wave fit between the two ends."""
        return 2 if self.wraps else 1


CLOSED = Edge("closed", reflects=True)
PERIODIC = Edge("periodic", wraps=True)
HOSTILE = Edge("hostile", absorbs=True)
EDGES = {edge.name: edge for edge in (CLOSED, PERIODIC, HOSTILE)}
BOUNDARIES = tuple(EDGES)
