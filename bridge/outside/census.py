"""Turns censuses, which are the positions of individuals at some times, into a result."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping

import numpy as np
import xarray as xr

from bridge.coarse_graining import coarse_grain
from ecomodel.errors import ScenarioError
from ecomodel.runtime.results import Frame, layout_for, record
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import require_space

Census = Mapping[str, np.ndarray]  # the positions [individual, axis] of each species that is present


def from_censuses(
    scenario: Scenario, times: np.ndarray, replicates: int, censuses: Iterable[Census], notes: Iterable[str] = ()
) -> xr.Dataset:
    """Coarse-grain censuses into a dataset like that of `simulate`, in which every species is made of individuals.

    Positions say nothing of who ate whom, so consumption is nan and Q takes no part in a comparison.

    Args:
        scenario: The scenario that gives the species, the grid and `agents.scale`.
        times: The times of the censuses, which are the same in every replicate.
        replicates: The number of replicates.
        censuses: The census at each time of the first replicate, then at each time of the next, and so on.
        notes: Messages to keep as the result's warnings.
    """
    require_space(scenario, "reading positions")
    changes = {"agents.species": list(scenario.species), "agents.scale": scenario.agents.scale or 1.0}
    scenario = scenario.with_values(changes | {"agents.replicates": replicates, "agents.velocity": None})
    layout, domain = layout_for(scenario, replicates), scenario.domain
    layout.leading["time"] = times
    kept = {*scenario.species, "consumption", "individuals"}
    layout.variables = {name: variable for name, variable in layout.variables.items() if name in kept}
    centred = True

    def frames() -> Iterator[tuple[tuple[int, ...], Frame]]:
        nonlocal centred
        for index, census in zip(np.ndindex(replicates, len(times)), censuses, strict=True):
            everyone = {name: census.get(name, np.zeros((0, domain.dimensions))) for name in scenario.species}
            frame = {
                "consumption": np.array(np.nan),
                "individuals": np.array([len(found) for found in everyone.values()]),
            }
            for name, positions in everyone.items():
                try:
                    frame[name] = coarse_grain(positions, scenario)
                except ScenarioError as error:
                    raise ScenarioError(f"{name} at t = {times[index[1]]:g}: {error}") from None
                centred = centred and bool(np.allclose((positions - domain.origin) / domain.spacing % 1, 0.5))
            yield index, frame

    return record(layout, frames(), lambda: {"warnings": list(notes), "on_cell_centres": int(centred)}, None, None)
