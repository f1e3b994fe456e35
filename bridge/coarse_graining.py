"""From positions to densities, and from densities to smoother ones. The count is conserved, at edges too."""

from __future__ import annotations

import numpy as np
import xarray as xr

from abm.kernels.cloud import deposit_range, space_of
from bridge.measurements.modes import Modes
from continuum.stencils.padding import padded_grid
from ecomodel.errors import ScenarioError
from ecomodel.habitat.domain import Domain
from ecomodel.runtime.results import scenario_of
from ecomodel.scenario import Scenario


def coarse_grain(positions: np.ndarray, scenario: Scenario, *, smoothing: float = 0.0) -> np.ndarray:
    """The density on the scenario's grid of individuals at `positions`, an array [individual, axis].

    Each is a cloud one cell wide and counts 1/`agents.scale`. `smoothing` is the sd of a further Gaussian.
    """
    domain, grid = scenario.domain, padded_grid(scenario.domain)
    rows = _checked(positions, domain)
    flat = np.zeros(grid.size)
    deposit_range(space_of(grid), rows, 0, rows.shape[1], flat)
    density = grid.interior(flat) / ((scenario.agents.scale or 1.0) * domain.cell_volume)
    if not smoothing:
        return density
    modes = Modes(domain)
    return modes.smooth(density, modes.smoothing(smoothing))


def outside_domain(positions: np.ndarray, domain: Domain) -> np.ndarray:
    """Which of positions[individual, axis] are missing, or past an edge by more than round-off."""
    return ~(np.abs(positions / domain.length - 0.5) <= 0.5 + 1e-12).all(axis=1)


def _checked(positions: np.ndarray, domain: Domain) -> np.ndarray:
    """As [axis, individual]."""
    rows = np.asarray(positions, dtype=float)
    rows = rows.reshape(-1, domain.dimensions) if rows.size == 0 or rows.ndim == domain.dimensions == 1 else rows
    if rows.ndim != 2 or rows.shape[1] != domain.dimensions:
        raise ScenarioError(f"positions need {domain.dimensions} coordinate(s) each, but have the shape {rows.shape}")
    bad = np.flatnonzero(outside_domain(rows, domain))
    if len(bad):
        raise ScenarioError(
            f"{len(bad)} position(s) are missing or outside the domain, which runs from 0 to {list(domain.length)}. "
            f"The first is number {bad[0]}, at {rows[bad[0]].tolist()}."
        )
    return np.ascontiguousarray(np.clip(rows, 0, domain.length).T)


def smooth(result: xr.Dataset, width: float) -> xr.Dataset:
    """A copy of a result in which each species is smoothed by a Gaussian with standard deviation `width`."""
    scenario = scenario_of(result)
    modes = Modes(scenario.domain)
    fields = {name: result[name].transpose(..., *axes) for name in scenario.species if (axes := scenario.axes_of(name))}
    return result.assign(
        {name: u.copy(data=modes.smooth(u.values, modes.smoothing(width))) for name, u in fields.items()}
    )
