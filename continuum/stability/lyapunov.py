"""Lee, Hillen and Lewis's Lyapunov functional, as a diagnostic of a run."""

from __future__ import annotations

import numpy as np
import xarray as xr

from continuum.stability.linearisation import Linearisation
from ecomodel.equilibria import coexistence
from ecomodel.errors import ScenarioError
from ecomodel.results import scenario_of


def lyapunov_functional(result: xr.Dataset) -> xr.DataArray:
    """∫[v − v* − v*·ln(v/v*) + (n − n* − n*·ln(n/n*))/γ] at each saved time, for prey v and predator n.

    γ is the feeding efficiency. The functional is 0 at the equilibrium (v*, n*) and positive elsewhere; it is infinite
    while a cell is empty. If it never rises, the run is heading for the equilibrium.
    """
    scenario = scenario_of(result)
    if len(scenario.species) != 2 or len(scenario.feeding) != 1:
        raise ScenarioError("the Lyapunov functional needs two species and one feeding entry")
    feeding, state, domain = scenario.feeding[0], coexistence(scenario), scenario.domain
    efficiency = Linearisation(scenario, {**state, **domain.place_of(0), "t": 0.0}).value(feeding.efficiency)
    if efficiency <= 0:
        raise ScenarioError("feeding.0.efficiency: the Lyapunov functional needs it to be above 0")

    def at(frame: xr.Dataset) -> xr.DataArray:
        with np.errstate(divide="ignore"):
            ratios = {name: frame[name].load() / state[name] for name in state}
            excess = {name: state[name] * (ratio - 1 - np.log(ratio)) for name, ratio in ratios.items()}
        return (excess[feeding.prey] + excess[feeding.predator] / efficiency).sum(domain.axes) * domain.cell_volume

    block = max(1, 1_000_000 // domain.size)
    parts = [at(result.isel(time=slice(start, start + block))) for start in range(0, result.sizes["time"], block)]
    return xr.concat(parts, "time").rename("lyapunov")
