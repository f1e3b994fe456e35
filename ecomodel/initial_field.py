"""One species' entry under [initial], averaged over each cell of the grid."""

from __future__ import annotations

import numpy as np
import sympy as sp

from ecomodel.errors import ScenarioError
from ecomodel.expressions import NOISE_PREFIX, TIME, evaluate, names_in, symbol
from ecomodel.scenario.scenario import Scenario
from ecomodel.seeds import noise_generator


def initial_field(scenario: Scenario, name: str, equilibrium: float | np.ndarray = np.nan) -> np.ndarray:
    """Return the density of the species `name` at t = 0, given the value of `equilibrium` if its formula uses that."""
    domain, formula = scenario.domain, scenario.initial[name].xreplace({TIME: sp.S.Zero})
    values = {"equilibrium": equilibrium}
    generator = noise_generator(scenario.seed, list(scenario.species).index(name))
    for call in _noise_calls(scenario.initial[name]):
        values[call] = generator.standard_normal(scenario.shape_of(name))
    density = np.array(np.broadcast_to(scenario.on_grid.evaluate(formula, values), scenario.shape_of(name)), float)
    density = domain.masked(density)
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
        if np.any(evaluate(formula, {**scenario.parameters, **beyond}) > 0):
            raise ScenarioError(
                f"initial.{name}: is 0 in every cell from 0 to {domain.length[0]:g}. Its sizes lie off the axis."
            )
    return np.maximum(density, 0.0, out=density)


def initial_shape(scenario: Scenario, name: str, equilibrium: float) -> sp.Expr:
    """Return a species' initial density as a formula of place alone, without its noise, which belongs to the cells."""
    formula = scenario.initial[name]
    fixed = {TIME: sp.S.Zero, symbol("equilibrium"): sp.Float(equilibrium)}
    return formula.xreplace(fixed | dict.fromkeys(map(symbol, _noise_calls(formula)), sp.S.Zero))


def has_noise(scenario: Scenario) -> bool:
    """Say whether any initial density uses `noise()`."""
    return any(map(_noise_calls, scenario.initial.values()))


def _noise_calls(formula: sp.Expr) -> list[str]:
    return sorted(leaf for leaf in names_in(formula) if leaf.startswith(NOISE_PREFIX))
