"""The densities at t = 0, which both engines and all replicates share."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ecomodel.errors import ScenarioError
from ecomodel.expressions import names_in
from ecomodel.initial_field import initial_field
from ecomodel.scenario import Scenario
from ecomodel.traits.rates import TraitRates
from ecomodel.traits.settled import Settled
from ecomodel.uniform.equilibria import coexistence


def initial_densities(scenario: Scenario) -> dict[str, np.ndarray]:
    """Return each species' density at t = 0, at the cell centres."""
    wanting = [name for name, formula in scenario.initial.items() if "equilibrium" in names_in(formula)]
    try:
        state = _at_equilibrium(scenario) if wanting else {}
    except ScenarioError as error:
        raise ScenarioError(f"initial.{wanting[0]} uses 'equilibrium', but {error}") from None
    return {name: initial_field(scenario, name, state.get(name, np.nan)) for name in scenario.species}


def _at_equilibrium(scenario: Scenario) -> Mapping[str, float | np.ndarray]:
    totals = coexistence(scenario, at_start=True)
    return Settled(TraitRates(scenario), totals).densities() if scenario.domain.trait else totals


def given_densities(scenario: Scenario, start: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Check the densities that a caller gives in place of [initial], and return copies of them."""
    if set(start) != set(scenario.species):
        raise ScenarioError(
            f"start: needs the densities of {', '.join(scenario.species)}, not of {', '.join(map(str, start))}"
        )
    found = {name: np.array(start[name], float) for name in scenario.species}
    for name, density in found.items():
        if density.shape != scenario.shape_of(name):
            raise ScenarioError(
                f"start: {name} has the shape {density.shape}, but the grid has {scenario.shape_of(name)}"
            )
        if not (np.isfinite(density) & (density >= 0)).all():
            raise ScenarioError(f"start: the density of {name} must be finite and not negative")
    return found
