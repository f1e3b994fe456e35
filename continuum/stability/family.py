"""A scenario's equilibrium as some of its values change."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from continuum.stability.dispersion import Dispersion
from continuum.stability.traits import dispersion_of
from ecomodel.errors import ScenarioError
from ecomodel.scenario import Scenario
from ecomodel.uniform.equilibria import NoEquilibrium, SeveralEquilibria, coexistence, describe, follow

_NEARBY = 0.2  # in the logarithm of each density


class Family:
    """Follows a scenario's coexistence equilibrium as the values of `names`, parameters or dotted keys, change."""

    def __init__(self, scenario: Scenario, names: Sequence[str]) -> None:
        self.scenario, self.names = scenario, names
        self._last: dict[str, float] | None = None

    def at(self, *values: float) -> Dispersion | None:
        """Return the dispersion relation with these values for `names`, or None if there is no coexistence.

        The equilibrium of the previous call is followed, as long as it moves only a little.
        """
        scenario = self.scenario.with_values(dict(zip(self.names, values, strict=True)))
        state = follow(scenario, self._last) if self._last else None
        if state and self._last and max(abs(np.log(state[name] / self._last[name])) for name in state) > _NEARBY:
            state = None
        try:
            dispersion = dispersion_of(scenario, state)
        except SeveralEquilibria:
            dispersion = dispersion_of(scenario.with_values({"equilibrium.near": self._own_state(scenario, values)}))
        except NoEquilibrium:
            self._last = None
            return None
        self._last = dispersion.state
        return dispersion

    def _own_state(self, changed: Scenario, values: Sequence[float]) -> dict[str, float]:
        """Return a state that chooses among several equilibria: if possible, that of the original scenario."""
        with contextlib.suppress(ScenarioError):
            return coexistence(self.scenario)
        try:
            return coexistence(changed)
        except SeveralEquilibria as error:
            raise SeveralEquilibria(f"at {describe(dict(zip(self.names, values, strict=True)))}, {error}") from None


def close_in_on_edges(margin: Callable[[float], float], margins: dict[float, float], halvings: int) -> None:
    """Add samples to `margins` toward each end of coexistence, by bisecting `halvings` times.

    `margins` maps rising values of a parameter to `margin(value)`, which is nan where there is no coexistence.
    Stability often changes just before such an end.
    """
    for left, right in itertools.pairwise(list(margins)):
        if math.isnan(margins[left]) != math.isnan(margins[right]):
            inside, outside = (right, left) if math.isnan(margins[left]) else (left, right)
            for _ in range(halvings):
                middle = (inside + outside) / 2
                margins[middle] = margin(middle)
                inside, outside = (inside, middle) if math.isnan(margins[middle]) else (middle, outside)


def recalled(margin: Callable[[float], float], margins: dict[float, float]) -> Callable[[float], float]:
    """Wrap `margin` for a root finder, so that it reuses the samples in `margins` and gives 0 for a new nan.

    If a sample that falls on a root were computed again, round-off could give it the other sign.
    """
    return lambda value: margins[value] if value in margins else float(np.nan_to_num(margin(value)))
