"""Lee, Hillen and Lewis's Lyapunov functional, as a diagnostic of a run."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from continuum.linearisation import Linearisation
from ecomodel.errors import ScenarioError
from ecomodel.processes import require_handled
from ecomodel.runtime.results import scenario_of
from ecomodel.scenario import Scenario
from ecomodel.uniform.equilibria import coexistence
from ecomodel.uniform.states import require_space

_EVENTS = ("birth", "death", "supply", "feeding", "feeding kernel", "joint conversion")
_HANDLED = (*_EVENTS, "diffusion", "drift", "taxis", "pursuit", "jumps")


def lyapunov_weights(scenario: Scenario) -> dict[str, tuple[float, float]]:
    """The equilibrium density and the weight of the prey and of the predator."""
    require_space(scenario, "the Lyapunov functional")
    require_handled(scenario.processes, "the Lyapunov functional", _HANDLED)
    if len(scenario.species) != 2 or len(scenario.feeding) != 1:
        raise ScenarioError("the Lyapunov functional needs two species and one feeding entry")
    feeding, state = scenario.feeding[0], coexistence(scenario)
    efficiency = Linearisation(scenario, {**state, **scenario.domain.place_of(0), "t": 0.0}).value(feeding.efficiency)
    if efficiency <= 0:
        raise ScenarioError("feeding.0.efficiency: the Lyapunov functional needs it to be above 0")
    return {feeding.prey: (state[feeding.prey], 1.0), feeding.predator: (state[feeding.predator], 1 / efficiency)}


def lyapunov_functional(result: xr.Dataset) -> xr.DataArray:
    """Compute ∫[v − v* − v*·ln(v/v*) + (n − n* − n*·ln(n/n*))/γ] at each saved time, for prey v and predator n.

    γ is the feeding efficiency. The functional is 0 at the equilibrium (v*, n*) and positive elsewhere; it is infinite
    while a cell is empty. If it never rises, the run is heading for the equilibrium.

    Args:
        result: A run of a model with two species and one feeding entry, from either engine.

    Returns:
        The functional at each saved time, and for each replicate if the run has them.
    """
    scenario = scenario_of(result)
    weights, domain = lyapunov_weights(scenario), scenario.domain

    def at(frame: xr.Dataset) -> xr.DataArray:
        with np.errstate(divide="ignore"):
            total = xr.DataArray(0.0)
            for name, (settled, weight) in weights.items():
                ratio = frame[name].load() / settled
                total = total + weight * settled * (ratio - 1 - np.log(ratio))
        total = total.where(xr.DataArray(domain.inside, dims=domain.axes), 0.0)
        return total.sum(domain.axes) * domain.cell_volume

    block = max(1, 1_000_000 // domain.size)
    parts = [at(result.isel(time=slice(start, start + block))) for start in range(0, result.sizes["time"], block)]
    return xr.concat(parts, "time").rename("lyapunov")


def lyapunov_summary(result: xr.Dataset) -> dict[str, Any]:
    values = lyapunov_functional(result).values
    finite = values[np.isfinite(values)]
    rise = float(np.diff(finite).max(initial=0))
    return {"values": values, "largest_rise": rise, "never_rises": bool(rise <= 1e-10 * finite.max(initial=0) + 1e-14)}
