"""The densities at t = 0, which both engines and all replicates share."""

from __future__ import annotations

import numpy as np

from ecomodel.equilibria import coexistence
from ecomodel.errors import ScenarioError
from ecomodel.expressions import names_in
from ecomodel.initial_field import initial_field
from ecomodel.scenario import Scenario


def initial_densities(scenario: Scenario) -> dict[str, np.ndarray]:
    """Each species' density at the cell centres."""
    wanting = [name for name, formula in scenario.initial.items() if "equilibrium" in names_in(formula)]
    try:
        state = coexistence(scenario) if wanting else {}
    except ScenarioError as error:
        raise ScenarioError(f"initial.{wanting[0]} uses 'equilibrium', but {error}") from None
    return {name: initial_field(scenario, name, state.get(name, np.nan)) for name in scenario.species}
