"""Who is where, for the Mesa agents that ask for their neighbours."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from abm.individual import Individual, Neighbour
from ecomodel.habitat import Domain


def seen_from(place: Sequence[float], domain: Domain, species: str, position: Any, agent: Any) -> Neighbour:
    """Describe an individual as it is seen from a place."""
    gaps = (abs(mine - theirs) for mine, theirs in zip(place, position, strict=True))
    sides = zip(gaps, domain.length, domain.edges, strict=True)
    distance = math.hypot(*(min(gap, length - gap) if edge.wraps else gap for gap, length, edge in sides))
    return Neighbour(species, [float(x) for x in position], distance, agent)


class Census:
    """Searches the populations as they stood when somebody first asked. Make a new one once they have moved."""

    def __init__(self, domain: Domain, populations: Mapping[str, Any]) -> None:
        self._domain, self._populations = domain, populations
        self._taken: dict[str, tuple[KDTree, list[Individual] | None]] = {}

    def _tree(self, positions: Any) -> KDTree:
        domain = self._domain
        periods = np.multiply(domain.length, [edge.wraps for edge in domain.edges])
        places = np.array(positions, float).reshape(-1, domain.dimensions) - domain.origin
        return KDTree(np.where((places >= periods) & (periods > 0), 0.0, places), boxsize=periods)

    def _candidates(self, place: list[float], radius: float, name: str) -> Iterator[tuple[Any, Individual | None]]:
        """Yield the position and the agent of at least everybody of a species who is within the radius."""
        if name not in self._taken:
            population = self._populations[name]
            members = list(population.members) if hasattr(population, "members") else None
            places = population.positions if members is None else [member.position for member in members]
            self._taken[name] = self._tree(places), members
        tree, members = self._taken[name]
        for index in tree.query_ball_point(np.subtract(place, self._domain.origin), radius, return_sorted=True):
            yield tree.data[index] + self._domain.origin, None if members is None else members[index]

    def around(self, member: Individual, radius: float, species: str | None) -> list[Neighbour]:
        """Return the others within a radius of a member, nearest first."""
        found = [
            seen_from(member.position, self._domain, name, agent.position if agent else position, agent)
            for name in ([species] if species else self._populations)
            for position, agent in self._candidates(member.position, radius, name)
            if agent is None or (agent is not member and agent.alive and agent.species == name)
        ]
        return sorted((one for one in found if one.distance <= radius), key=lambda one: one.distance)
