"""Reads a result of either engine in the same way, a block of saved times at a time."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import xarray as xr

from bridge.measurements.modes import modes_of
from ecomodel.errors import ScenarioError
from ecomodel.runtime.results import scenario_of
from ecomodel.scenario import Scenario

_BLOCK_VALUES = 500_000


def on_the_grid(scenario: Scenario, name: str, values: np.ndarray) -> np.ndarray:
    """Give a species' values an axis for the trait if they lack one, by repeating them in every cell.

    Only a well-mixed species in a scenario with a trait lacks it. The values of other species are returned unchanged.
    """
    return values if scenario.axes_of(name) else np.repeat(values[..., None], scenario.domain.size, axis=-1)


class Result:
    """Wraps a complete dataset from either engine. The PDE's result counts as one replicate with no individuals.

    Attributes:
        dataset: The dataset itself.
        scenario: The scenario that it was made from.
        from_individuals: Whether it comes from individuals rather than from the PDE.
        customised: Whether the individuals may have behaved otherwise than the scenario says.
        replicates: The number of replicates.
        times: The saved times.
        individuals: The names of the species that are made of individuals.
        clouded: Those of them whose densities were blurred by spreading each individual over a cloud one cell wide.
        modes: The spatial modes of the grid.
    """

    def __init__(self, dataset: xr.Dataset) -> None:
        self.scenario = scenario = scenario_of(dataset)
        if (status := dataset.attrs.get("status", "complete")) != "complete":
            raise ScenarioError(f"this result is not complete ({status}), so its long-run statistics would mislead")
        self.from_individuals = dataset.attrs.get("engine") != "continuum"
        self.dataset = dataset
        self.customised = dataset.attrs.get("behaviour") != "{}"
        self.replicates = dataset.sizes.get("replicate", 1)
        self.times = np.atleast_1d(dataset["time"].values)
        self.individuals = scenario.agents.species if self.from_individuals else ()
        # Individuals that sit on the cell centres each fall in one cell, so their clouds blur nothing.
        self.clouded = () if dataset.attrs.get("on_cell_centres") or scenario.domain.trait else self.individuals
        self.modes = modes_of(scenario)

    def read(self, name: str, replicate: int, times: slice | np.ndarray) -> np.ndarray:
        """Return one replicate of a variable at some indices of the saved times, with time as the first axis."""
        if name not in self.dataset:
            raise ScenarioError(f"these data lack {name}, so they suit only `calibrate` and `compare_data`")
        where = {"replicate": replicate} if "replicate" in self.dataset.dims else {}
        values = self.dataset[name].isel({"time": times, **where}).transpose("time", ...).values
        return on_the_grid(self.scenario, name, values) if name in self.scenario.species else values

    def amounts(self, name: str, replicate: int) -> np.ndarray:
        """Return a species' amount per unit volume at each saved time, as `Scenario.amount` defines it."""
        means = [self.scenario.domain.mean(self.read(name, replicate, block)) for block in self.blocks()]
        return np.concatenate(means) * self.scenario.amount(name, np.ones(1))

    def blocks(self) -> Iterator[slice]:
        """Split the saved times into slices that are small enough to read into memory."""
        length = max(1, _BLOCK_VALUES // self.scenario.domain.size)
        return (slice(start, start + length) for start in range(0, len(self.times), length))

    def late(self, discard: float | None = None) -> np.ndarray:
        """Return the indices of the saved times from `discard` on, which by default is `time.discard`.

        These are the times that long-run statistics use.
        """
        discard = self.scenario.time.discard if discard is None else discard
        indices = np.flatnonzero(self.times >= discard * (1 - 1e-9))
        if not len(indices):
            raise ScenarioError(f"time.discard: the result has no saved time from t = {discard:g} on")
        return indices

    def noise(self, name: str) -> np.ndarray:
        """Return a species' counting noise in each mode, per unit of mean density. It is 0 for a field."""
        if name not in self.individuals:
            return np.zeros(self.scenario.domain.cells)
        noise = self.modes.counting_noise(self.scenario.agents.scale or 1.0)
        if not self.scenario.axes_of(name):
            return noise * (self.modes.wavenumber == 0)
        return noise if self.clouded else np.full_like(noise, noise.flat[0] / self.scenario.amount(name, np.ones(1)))
