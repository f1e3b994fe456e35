"""From positions to densities, and from densities to smoother ones. The count is conserved, at edges too."""

from __future__ import annotations

import numpy as np
import xarray as xr

from abm.kernels.cloud import deposit_range, space_of
from bridge.modes import Modes
from continuum.stencils.padding import padded_grid
from ecomodel.domain import Domain
from ecomodel.errors import ScenarioError
from ecomodel.results import scenario_of
from ecomodel.scenario import Scenario


def coarse_grain(positions: np.ndarray, scenario: Scenario, *, smoothing: float = 0.0) -> np.ndarray:
    """The density on the scenario's grid of individuals at `positions`, an array [individual, axis].

    Each is a cloud one cell wide and counts 1/`agents.scale`. `smoothing` is the sd of a further Gaussian.
    """
    domain, grid = scenario.domain, padded_grid(scenario.domain)
    rows = checked_positions(positions, domain)
    flat = np.zeros(grid.size)
    deposit_range(space_of(grid), rows, 0, rows.shape[1], flat)
    density = grid.interior(flat) / ((scenario.agents.scale or 1.0) * domain.cell_volume)
    if not smoothing:
        return density
    modes = Modes(domain)
    return modes.smooth(density, modes.smoothing(smoothing))


def checked_positions(positions: np.ndarray, domain: Domain) -> np.ndarray:
    """As [axis, individual]. Round-off past an edge is forgiven; anything more, or a missing value, is an error."""
    rows = np.asarray(positions, dtype=float)
    rows = rows.reshape(-1, domain.dimensions) if rows.size == 0 or rows.ndim == domain.dimensions == 1 else rows
    if rows.ndim != 2 or rows.shape[1] != domain.dimensions:
        raise ScenarioError(f"positions need {domain.dimensions} coordinate(s) each, but have the shape {rows.shape}")
    length = np.array(domain.length)
    bad = np.flatnonzero(~(np.abs(rows / length - 0.5) <= 0.5 + 1e-12).all(axis=1))
    if len(bad):
        raise ScenarioError(
            f"{len(bad)} position(s) are missing or outside the domain, which runs from 0 to {list(domain.length)}. "
            f"The first is number {bad[0]}, at {rows[bad[0]].tolist()}."
        )
    return np.ascontiguousarray(np.clip(rows, 0, length).T)


def smooth(result: xr.Dataset, width: float) -> xr.Dataset:
    """A copy of a result in which each species is smoothed by a Gaussian with standard deviation `width`."""
    scenario = scenario_of(result)
    modes = Modes(scenario.domain)
    fields = {name: result[name].transpose(..., *scenario.domain.axes) for name in scenario.species}
    return result.assign(
        {name: u.copy(data=modes.smooth(u.values, modes.smoothing(width))) for name, u in fields.items()}
    )
