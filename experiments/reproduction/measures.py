"""Measurements that several systems make, each with its error."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from bridge.measurements.intervals import across_replicates
from bridge.measurements.ladder import Estimate
from bridge.patterns.classification import Pattern
from continuum import solve
from ecomodel import Scenario
from experiments.reproduction.checks import Measured


class TwoGrids:
    """The PDE as it stands, and with half the spacing and smaller steps. The gap bounds the error of the finer."""

    def __init__(self, scenario: Scenario) -> None:
        self.coarse = solve(scenario)
        cells, tolerance = [2 * count for count in scenario.domain.cells], scenario.solver.tolerance / 10
        self.fine = solve(scenario.with_values({"domain.cells": cells, "solver.tolerance": tolerance}))

    def measure(self, value_of: Callable[..., Any], *arguments: Any) -> Measured:
        coarse, fine = (float(value_of(result, *arguments)) for result in (self.coarse, self.fine))
        return Measured(fine, 0.0, "grid", abs(fine - coarse))


def state_at(result: xr.Dataset, name: str, t: float, k: float = 0.0) -> np.ndarray:
    """A species' mean density or, for a wavenumber, its amplitude 2·mean(density·cos kx). One for each replicate."""
    field = result[name].sel(time=t)
    weighted = 2 * field * np.cos(k * field["x"]) if k else field
    return weighted.mean([axis for axis in "xyz" if axis in field.dims]).values


def over_replicates(values: np.ndarray) -> Estimate:
    return Estimate.around(float(np.mean(values)), across_replicates(values))


def estimate_of(entry: Mapping[str, Any] | Pattern, key: str) -> Estimate | str:
    """From a summary or a pattern of individuals. With no interval to be had, it is unbounded."""
    found = entry.to_dict() if isinstance(entry, Pattern) else entry
    if found[key] is None:
        return "not found"
    low, high = found.get(f"{key}_interval", (-math.inf, math.inf))
    return Estimate(found[key], (low, high))
