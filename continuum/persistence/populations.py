"""Which classes make up one population, and which species are kept present by others."""

from __future__ import annotations

import itertools
from collections.abc import Collection

import numpy as np

from continuum.persistence.eigenvalue import NotCovered
from continuum.persistence.grid import RARE
from ecomodel.expressions import evaluate
from ecomodel.forcing import forcing_period
from ecomodel.processes import Rates
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import uniform_values

_PLACES = 20_000
_MOST_LINKED = 10


class Populations:
    """Divides a model's species into populations: the smallest sets of classes that, once gone, stay gone.

    Juveniles and adults are one population, and so are the exposed and the infectious. A species with a supply from
    outside or a reservoir belongs to none.

    Attributes:
        groups: The classes of each population.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._names, self._rates, domain = list(scenario.species), Rates(scenario), scenario.domain
        self._inflows = {name: self._rates.inflow(name) for name in self._names}
        generator, count = np.random.default_rng(0), _PLACES if any(f != 0 for f in self._inflows.values()) else 1
        self._densities = {name: np.exp(generator.normal(0, 3, count)) for name in self._names}
        self._places = domain.random_places(generator, count)
        self._places["t"] = generator.uniform(0, forcing_period(scenario) or scenario.time.end, count)
        self._held = {name for name in self._names for ends in domain.ends for end in ends if end.held(name)}
        self.groups: list[tuple[str, ...]] = []
        left = self._names
        while found := self._smallest_closed_sets(left):  # later rounds find those that live off the earlier ones
            self.groups += found
            left = [name for name in left if not any(name in group for group in found)]

    def _gains(self, name: str, present: Collection[str]) -> bool:
        """Say whether a species gains individuals anywhere when only those `present` are there."""
        if name in self._held or self._inflows[name] == 0:
            return name in self._held
        state = {other: self._densities[other] if other in present else 0.0 for other in self._names}
        return bool(np.any(evaluate(self._inflows[name], uniform_values(self._rates, state | self._places)) > RARE))

    def _smallest_closed_sets(self, names: list[str]) -> list[tuple[str, ...]]:
        found: list[tuple[str, ...]] = []
        free = [name for name in names if not self._gains(name, ())]
        for size in range(1, len(free) + 1):
            if size > 2 and len(free) > _MOST_LINKED:
                raise NotCovered(f"more than {_MOST_LINKED} classes are linked")
            for group in itertools.combinations(free, size):
                if set(group) <= set(free) and not any(self._gains(name, set(names) - set(group)) for name in group):
                    found.append(group)
                    free = [name for name in free if name not in group]
        return found

    def sustained_by(self, present: Collection[str]) -> tuple[str, ...]:
        """Return the species `present`, and all that they or a supply from outside keep adding to."""
        while added := [name for name in self._names if name not in present and self._gains(name, present)]:
            present = [*present, *added]
        return tuple(name for name in self._names if name in present)
