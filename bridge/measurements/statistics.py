"""Which long-run statistics a species has, and what they are called."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from ecomodel.scenario import Scenario


def root(variance: float) -> float:
    """A standard deviation, from a variance that taking off the noise may have left below 0."""
    return math.sqrt(max(variance, 0.0))


class Statistic(NamedTuple):
    """`transform` of the time mean of a `series`. A difference in it is a share of the mean of the series `unit`."""

    label: str
    series: str
    unit: str
    transform: Callable[[float], float] = float


STATISTICS = {
    "mean": Statistic("mean density of", "mean", "mean"),
    "sd": Statistic("spatial sd of", "variance", "mean", root),
    "size": Statistic("mean size of", "size", "size"),
    "size_sd": Statistic("sd of the size of", "size_variance", "size", root),
    "birth_rate": Statistic("birth rate of", "birth_rate", "birth_rate"),
    "Q": Statistic("Q of", "Q", "Q"),  # of a feeding entry
}


def statistics_of(scenario: Scenario, name: str) -> dict[str, Statistic]:
    with_trait = ("size", "size_sd", "birth_rate") * (name in scenario.structured)
    return {key: STATISTICS[key] for key in ("mean", *(with_trait if scenario.domain.trait else ("sd",)))}


def statistic_columns(scenario: Scenario) -> dict[str, tuple[str, str]]:
    """For a table: the heading of each statistic of each species, with its key and the species."""
    pairs = [(key, name) for key in STATISTICS for name in scenario.species if key in statistics_of(scenario, name)]
    return {f"{key}_{name}": (key, name) for key, name in pairs}
