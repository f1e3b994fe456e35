"""Turns positions into densities, and densities into smoother ones. The count is conserved, at edges too."""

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
    """Turn the positions of individuals into a density on the scenario's grid.

    Each individual is spread over a cloud one cell wide, and counts as 1/`agents.scale` (or as 1, if that is not set).

    Args:
        positions: An array [individual, axis]. With one axis, a flat array will do.
        scenario: The scenario that gives the habitat, its grid and `agents.scale`.
        smoothing: The standard deviation of a Gaussian that then smooths the density, in units of length. With 0 there
            is no further smoothing.

    Returns:
        The density in each cell, as an array with the shape of `domain.cells`.

    Raises:
        ScenarioError: If a position is missing, lies outside the habitat or has the wrong number of coordinates, or if
            `smoothing` is negative.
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
    """Flag each row of positions[individual, axis] that is missing, or past an edge by more than round-off."""
    return ~(np.abs(positions / domain.length - 0.5) <= 0.5 + 1e-12).all(axis=1)


def _checked(positions: np.ndarray, domain: Domain) -> np.ndarray:
    """Check that the positions lie in the habitat, and return them as an array [axis, individual]."""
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
    """Smooth every species in a result with a Gaussian, keeping its total.

    Args:
        result: A result of either engine.
        width: The Gaussian's standard deviation, in units of length (or of the trait).

    Returns:
        A copy of the result with smoothed densities. Other variables, and well-mixed species, are as they were.

    Raises:
        ScenarioError: If `width` is negative or not finite.
    """
    scenario = scenario_of(result)
    modes = Modes(scenario.domain)
    fields = {name: result[name].transpose(..., *axes) for name in scenario.species if (axes := scenario.axes_of(name))}
    return result.assign(
        {name: u.copy(data=modes.smooth(u.values, modes.smoothing(width))) for name, u in fields.items()}
    )
