"""Which long-run statistics a species has, and what they are called."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from ecomodel.scenario import Scenario


def root(variance: float) -> float:
    """Return the standard deviation for a variance, or 0 if subtracting the noise has left the variance negative."""
    return math.sqrt(max(variance, 0.0))


class Statistic(NamedTuple):
    """The definition of one long-run statistic.

    Attributes:
        label: Its name in a report, to be followed by that of a species or feeding entry.
        series: The variable of `time_series` that is averaged over time.
        unit: The variable whose time mean is the yardstick: a difference is reported as a share of it.
        transform: The function that turns the time mean into the statistic.
    """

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
    "Q": Statistic("Q of", "Q", "Q"),  # this one belongs to a feeding entry, not to a species
}


def statistics_of(scenario: Scenario, name: str) -> dict[str, Statistic]:
    """Return the statistics that apply to the species `name`, by their keys in STATISTICS."""
    with_trait = ("size", "size_sd", "birth_rate") * (name in scenario.structured)
    return {key: STATISTICS[key] for key in ("mean", *(with_trait if scenario.domain.trait else ("sd",)))}


def statistic_columns(scenario: Scenario) -> dict[str, tuple[str, str]]:
    """Map a column heading for each statistic of each species to the statistic's key and the species' name."""
    pairs = [(key, name) for key in STATISTICS for name in scenario.species if key in statistics_of(scenario, name)]
    return {f"{key}_{name}": (key, name) for key, name in pairs}
