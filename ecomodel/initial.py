"""The densities at t = 0, which both engines and all replicates share."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping

import numpy as np
import sympy as sp

from ecomodel.errors import ScenarioError
from ecomodel.expressions import names_in
from ecomodel.initial_field import initial_field, initial_shape
from ecomodel.scenario import Scenario
from ecomodel.traits.rates import TraitRates
from ecomodel.traits.settled import Settled
from ecomodel.uniform.equilibria import coexistence


def initial_densities(scenario: Scenario) -> dict[str, np.ndarray]:
    """Return each species' density at t = 0, as its mean over each cell."""
    state = _wanted_equilibrium(scenario)
    return {name: initial_field(scenario, name, state.get(name, np.nan)) for name in scenario.species}


def initial_shapes(scenario: Scenario, densities: Mapping[str, np.ndarray]) -> dict[str, sp.Expr]:
    """Return the formula of place behind each of these densities in space that is its species' entry under [initial].

    A density that is uniform by its formula, or that came from elsewhere, has none.
    """
    shapes = {}
    for name in filter(lambda name: scenario.on_grid.varies(scenario.initial[name]), densities):
        with contextlib.suppress(ScenarioError):  # a given start needs no workable [initial]
            level = _wanted_equilibrium(scenario)[name] if "equilibrium" in names_in(scenario.initial[name]) else 0.0
            if np.array_equal(densities[name], initial_field(scenario, name, level)):
                shapes[name] = initial_shape(scenario, name, float(level))
    return shapes


def _wanted_equilibrium(scenario: Scenario) -> Mapping[str, float | np.ndarray]:
    wanting = [name for name, formula in scenario.initial.items() if "equilibrium" in names_in(formula)]
    try:
        return _at_equilibrium(scenario) if wanting else {}
    except ScenarioError as error:
        raise ScenarioError(f"initial.{wanting[0]} uses 'equilibrium', but {error}") from None


def _at_equilibrium(scenario: Scenario) -> Mapping[str, float | np.ndarray]:
    totals = coexistence(scenario, at_start=True)
    return Settled(TraitRates(scenario), totals).densities() if scenario.domain.trait else totals


def given_densities(scenario: Scenario, start: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Check the densities that a caller gives in place of [initial], and return copies, empty outside the habitat."""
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
        found[name] = density = scenario.domain.masked(density)
        if not (np.isfinite(density) & (density >= 0)).all():
            raise ScenarioError(f"start: the density of {name} must be finite and not negative")
    return found
