"""How a run locks to its forcing, which `solve`, `simulate` and `compare` all report."""

from __future__ import annotations

import xarray as xr

from bridge.patterns.locking import Locking, measure_locking
from ecomodel import scenario_of
from ecomodel.forcing import forcing_period
from ecomodel.uniform.states import keys_that_vary


def locking_of(result: xr.Dataset) -> Locking | None:
    """Measure it if the scenario is forced periodically, with a strength other than 0."""
    scenario = scenario_of(result)
    return measure_locking(result) if keys_that_vary(scenario, "t") and forcing_period(scenario) else None
