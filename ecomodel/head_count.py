"""How many individuals a scenario starts with. This needs neither Mesa nor the compiler, which are slow to import."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ecomodel.errors import ScenarioError
from ecomodel.runtime.memory import memory_budget, require_memory
from ecomodel.scenario import Scenario, limits

_BYTES_PER_ROW = 24  # an individual's value in its array and in a larger one that takes over, each with room to grow
_BYTES_WITH_A_TRAIT = 200


def head_count(scenario: Scenario, start: Mapping[str, np.ndarray]) -> tuple[dict[str, int], int]:
    """How many individuals of each species there are at first, and how many of one there may ever be."""
    settings = scenario.agents
    if not settings.species:
        raise ScenarioError("agents.species: is empty. Name the species that are made of individuals.")
    if settings.scale is None:
        raise ScenarioError("agents.scale: missing. Give the number of individuals per unit of density and volume.")
    expected = {
        name: settings.scale * scenario.domain.volume * scenario.amount(name, start[name]) for name in settings.species
    }
    total, allowed = sum(expected.values()), settings.max_individuals or limits.MAX_INDIVIDUALS
    if max(expected.values()) > allowed or total > limits.MAX_INDIVIDUALS:
        raise ScenarioError(f"agents.scale: {total:,.0f} individuals are past the limit of {allowed:,}")
    each = _BYTES_PER_ROW * scenario.domain.dimensions * (3 if settings.velocity == "own" else 2)
    each += _BYTES_PER_ROW * scenario.domain.dimensions * any(scenario.species[name].runs for name in settings.species)
    each = _BYTES_WITH_A_TRAIT if scenario.domain.trait else each
    require_memory(each * total, f"agents.scale: {total:,.0f} individuals", "Lower the scale.")
    affordable = min(allowed, memory_budget() / each / len(expected))
    limit = settings.max_individuals or int(max(min(max(5e6, 20 * total), affordable), *expected.values()) + 1)
    return {name: round(count) for name, count in expected.items()}, limit
