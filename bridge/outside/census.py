"""Turns censuses, which are the positions or the counts of individuals at some times, into a result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr

from bridge.coarse_graining import coarse_grain
from ecomodel.errors import ScenarioError
from ecomodel.runtime.results import Frame, layout_for, record
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import require_space

Census = Mapping[str, np.ndarray]  # the positions [individual, axis] of each species that is present
CountedCensus = Mapping[str, tuple[np.ndarray, int]]  # each observed species' density on the grid, and its number


def from_censuses(
    scenario: Scenario,
    times: np.ndarray,
    replicates: int,
    censuses: Iterable[Census],
    notes: Iterable[str] = (),
    observed: Sequence[str] | None = None,
) -> xr.Dataset:
    """Coarse-grain censuses into a dataset like that of `simulate`, in which every species is made of individuals.

    Positions say nothing of who ate whom, so consumption is nan and Q takes no part in a comparison.

    Args:
        scenario: The scenario that gives the species, the grid and `agents.scale`.
        times: The times of the censuses, which are the same in every replicate.
        replicates: The number of replicates.
        censuses: The census at each time of the first replicate, then at each time of the next, and so on.
        notes: Messages to keep as the result's warnings.
        observed: The species that were looked for, if not all. The dataset leaves out the others.
    """
    require_space(scenario, "reading positions")
    domain, names, centred = scenario.domain, observed or list(scenario.species), True

    def densities() -> Iterator[CountedCensus]:
        nonlocal centred
        for t, census in zip(np.tile(times, replicates), censuses, strict=True):
            found = {}
            for name in names:
                positions = census.get(name, np.zeros((0, domain.dimensions)))
                try:
                    found[name] = coarse_grain(positions, scenario), len(positions)
                except ScenarioError as error:
                    raise ScenarioError(f"{name} at t = {t:g}: {error}") from None
                centred = centred and bool(np.allclose((positions - domain.origin) / domain.spacing % 1, 0.5))
            yield found

    def findings() -> dict[str, Any]:
        return {"warnings": list(notes), "on_cell_centres": int(centred)}

    return from_densities(scenario, names, times, replicates, densities(), findings)


def from_densities(
    scenario: Scenario,
    observed: Sequence[str],
    times: np.ndarray,
    replicates: int,
    censuses: Iterable[CountedCensus],
    findings: Callable[[], dict[str, Any]],
) -> xr.Dataset:
    """Record censuses that are on the grid already. `findings` gives the attributes; the rest is as above."""
    changes = {"agents.species": list(observed), "agents.scale": scenario.agents.scale or 1.0}
    scenario = scenario.with_values(changes | {"agents.replicates": replicates, "agents.velocity": None})
    layout = layout_for(scenario, replicates)
    layout.leading["time"] = times
    kept = {*observed, "consumption", "individuals"}
    layout.variables = {name: variable for name, variable in layout.variables.items() if name in kept}

    def frames() -> Iterator[tuple[tuple[int, ...], Frame]]:
        for index, census in zip(np.ndindex(replicates, len(times)), censuses, strict=True):
            numbers = np.array([census[name][1] for name in scenario.agents.species])
            densities = {name: density for name, (density, _) in census.items()}
            yield index, densities | {"consumption": np.array(np.nan), "individuals": numbers}

    return record(layout, frames(), findings, None, None)
