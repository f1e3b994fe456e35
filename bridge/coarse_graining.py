"""Turns positions into densities, and densities into smoother ones. The count is conserved, at edges too."""

from __future__ import annotations

import itertools

import numpy as np
import xarray as xr

from abm.kernels.cloud import deposit, space_of
from bridge.measurements.modes import modes_of
from continuum.stencils.padding import padded_grid
from ecomodel.errors import ScenarioError
from ecomodel.habitat.borders import INSET
from ecomodel.habitat.domain import Domain
from ecomodel.runtime.results import scenario_of
from ecomodel.scenario import Scenario


def coarse_grain(positions: np.ndarray, scenario: Scenario, *, smoothing: float = 0.0) -> np.ndarray:
    """Turn the positions of individuals into a density on the scenario's grid.

    Each individual is spread over a cloud one cell wide, and counts as 1/`agents.scale` (or as 1, if that is not set).
    A shore only follows the cells, so one that is up to a cell beyond it counts in the habitat's nearest cell.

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
    deposit(space_of(grid, scenario.borders), rows, flat)
    density = grid.interior(flat) / ((scenario.agents.scale or 1.0) * domain.cell_volume)
    if not smoothing:
        return density
    modes = modes_of(scenario)
    return modes.smooth(density, modes.filter(smoothing))


def outside_domain(positions: np.ndarray, domain: Domain) -> np.ndarray:
    """Flag each row of positions[individual, axis] that is missing, past an edge, or more than a cell past a shore."""
    slack = 1e-12 * (1 + np.abs(domain.origin) / domain.length)  # for round-off
    outside = ~(np.abs((positions - domain.origin) / domain.length - 0.5) <= 0.5 + slack).all(axis=1)
    if domain.shape:
        outside[~outside] = ~domain.contains(_into_habitat(positions[~outside], domain))
    return outside


def _into_habitat(positions: np.ndarray, domain: Domain) -> np.ndarray:
    """Move each of positions[individual, axis] to the nearest place in the habitat, if its cell or the next has one."""
    positions = np.clip(positions, domain.origin, domain.far_corner)
    if domain.shape is None:
        return positions
    places, cells = (positions - domain.origin) / domain.spacing, np.transpose(domain.cells_of(positions))
    best, least = np.clip(places, cells + INSET, cells + 1 - INSET), np.full(len(places), np.inf)
    stray = np.flatnonzero(~domain.inside[tuple(cells.T)])
    for offset in itertools.product((-1, 0, 1), repeat=domain.dimensions):
        other = np.clip(cells[stray] + offset, 0, np.subtract(domain.cells, 1))
        moved = np.clip(places[stray], other + INSET, other + 1 - INSET)
        distance = np.linalg.norm((moved - places[stray]) * domain.spacing, axis=1)
        nearer = domain.inside[tuple(other.T)] & (distance < least[stray])
        best[stray[nearer]], least[stray[nearer]] = moved[nearer], distance[nearer]
    return domain.origin + best * domain.spacing


def _checked(positions: np.ndarray, domain: Domain) -> np.ndarray:
    """Check that the positions lie in the habitat, and return them as an array [axis, individual]."""
    rows = np.asarray(positions, dtype=float)
    rows = rows.reshape(-1, domain.dimensions) if rows.size == 0 or rows.ndim == domain.dimensions == 1 else rows
    if rows.ndim != 2 or rows.shape[1] != domain.dimensions:
        raise ScenarioError(f"positions need {domain.dimensions} coordinate(s) each, but have the shape {rows.shape}")
    bad = np.flatnonzero(outside_domain(rows, domain))
    if len(bad):
        raise ScenarioError(
            f"{len(bad)} position(s) are missing or outside the domain, which runs {domain.extent}. "
            f"The first is number {bad[0]}, at {rows[bad[0]].tolist()}."
        )
    return np.ascontiguousarray(_into_habitat(rows, domain).T)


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
    modes = modes_of(scenario)
    fields = {name: result[name].transpose(..., *axes) for name in scenario.species if (axes := scenario.axes_of(name))}
    return result.assign({name: u.copy(data=modes.smooth(u.values, modes.filter(width))) for name, u in fields.items()})
