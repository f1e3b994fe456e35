"""Totals that no event changes: a species that neither breeds nor dies, or classes that only trade members."""

from __future__ import annotations

import numpy as np

from ecomodel.expressions import evaluate
from ecomodel.processes.rates import Rates
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import require_known_events, uniform_values


def conserved_totals(scenario: Scenario) -> np.ndarray:
    """Return orthonormal rows w, one entry a species, for which the events leave w·densities unchanged.

    The events' net changes are tried at many states, places and times. That also finds a total which holds only
    because two events balance, such as a death and an equal supply of another species.
    """
    if "conserved" not in scenario.memo:
        scenario.memo["conserved"] = _find_totals(scenario)
    return scenario.memo["conserved"].copy()


def conserved_species(scenario: Scenario) -> list[str]:
    """Return the species that take part in any such total."""
    return [name for name, column in zip(scenario.species, conserved_totals(scenario).T, strict=True) if column.any()]


def _find_totals(scenario: Scenario) -> np.ndarray:
    require_known_events(scenario, "the search for conserved totals")
    rates, domain, count = Rates(scenario), scenario.domain, len(scenario.species)
    generator, samples = np.random.default_rng(0), 400 + 20 * count
    state = {name: np.exp(generator.normal(0, 2, samples)) for name in scenario.species}
    times = {"t": generator.uniform(0, scenario.time.end, samples)}
    values = uniform_values(rates, state | times | domain.random_places(generator, samples))
    change = np.column_stack(
        [state[name] * evaluate(rates.growth(name), values) + evaluate(rates.inflow(name), values) for name in state]
    )
    change = change[np.isfinite(change).all(axis=1)]
    if len(change) < count:
        return np.zeros((0, count))
    units = np.where(change.any(axis=0), np.abs(change).max(axis=0), 1.0)
    _, singular, directions = np.linalg.svd(change / units, full_matrices=False)
    rows = np.where(np.abs(directions) < 1e-10, 0, directions)[singular < 1e-12] / units
    rows = np.linalg.qr(rows.T)[0].T
    return np.where(np.abs(rows) < 1e-14, 0, rows)
