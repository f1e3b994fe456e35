"""One species' entry under [initial], evaluated on the grid."""

from __future__ import annotations

import numpy as np

from ecomodel.errors import ScenarioError
from ecomodel.expressions import NOISE_PREFIX, evaluate, names_in
from ecomodel.scenario.scenario import Scenario
from ecomodel.seeds import noise_generator


def initial_field(scenario: Scenario, name: str, equilibrium: float | np.ndarray = np.nan) -> np.ndarray:
    """Return the density of the species `name` at t = 0, given the value of `equilibrium` if its formula uses that."""
    domain, formula = scenario.domain, scenario.initial[name]
    values = {**scenario.parameters, **domain.places(), "t": 0.0, "equilibrium": equilibrium}
    generator = noise_generator(scenario.seed, list(scenario.species).index(name))
    for call in sorted(leaf for leaf in names_in(formula) if leaf.startswith(NOISE_PREFIX)):
        values[call] = generator.standard_normal(scenario.shape_of(name))
    density = np.array(np.broadcast_to(evaluate(formula, values), scenario.shape_of(name)), dtype=float)
    bad = ~np.isfinite(density)
    if not bad.any():
        bad = density < -1e-14 * density.max()
    if bad.any():
        cell = int(np.argmax(bad))
        where = f" at {domain.describe_cell(cell)}" * bool(density.ndim)
        raise ScenarioError(
            f"initial.{name}: a density must be finite and not negative, but is {density.flat[cell]:.3g}{where}"
        )
    if name in scenario.structured and not density.any() and "equilibrium" not in names_in(formula):
        beyond = {key: np.max(value) for key, value in values.items()} | {
            "x": np.linspace(0, 20, 20_001) * domain.length
        }
        if np.any(evaluate(formula, beyond) > 0):
            raise ScenarioError(
                f"initial.{name}: is 0 at the centre of every cell from 0 to {domain.length[0]:g}. Its sizes lie off "
                "the axis, or within less than a cell."
            )
    return np.maximum(density, 0.0, out=density)
