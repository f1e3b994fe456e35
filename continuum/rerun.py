"""Solving a finished run again in order to check it: on another grid, or for a short while with more saved times."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence

import numpy as np
import xarray as xr
from scipy import sparse

from continuum.solver import run_solution, solution_of
from ecomodel.errors import AccuracyWarning
from ecomodel.runtime.results import ScratchRecorder, layout_for, record
from ecomodel.runtime.runs import carry_on
from ecomodel.scenario import Scenario

# A check needs two digits of a gap, so its time steps may be longer than those of the run that it checks.
_LOOSER, _LOOSEST = 30, 3e-4


def is_solved(dataset: xr.Dataset) -> bool:
    """Say whether a dataset came from the solver, and so follows its scenario."""
    return dataset.attrs.get("engine") == "continuum" and "steps_explicit" in dataset.attrs


def is_repeatable(dataset: xr.Dataset, scenario: Scenario) -> bool:
    """Say whether a dataset is a whole run of the solver, which its scenario and its first densities decide."""
    whole = dataset.sizes.get("time") == scenario.time.saves
    return whole and is_solved(dataset) and not dataset.attrs.get("started_moving")


def regridded(density: np.ndarray, cells: Sequence[int]) -> np.ndarray:
    """Return the means of a density over the cells of another grid on the same habitat. Its total is kept."""
    for axis, old in enumerate(density.shape):
        new = cells[axis]
        faces = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)  # in units of length/(old·new)
        overlaps = sparse.csr_array((np.diff(faces) / old, (faces[:-1] // old, faces[:-1] // new)), (new, old))
        lines = np.moveaxis(density, axis, 0)
        # Means of the excess over the least value leave a uniform density exactly uniform.
        least = lines.min(axis=0)
        means = (overlaps @ (lines - least).reshape(old, -1)).reshape(new, *lines.shape[1:]) + least
        density = np.moveaxis(means, 0, axis)
    return density


def solve_on(scenario: Scenario, start: Mapping[str, np.ndarray], cells: Sequence[int]) -> xr.Dataset:
    """Solve a scenario quietly on a grid of `cells`, from densities that are given on its own grid."""
    tolerance = max(scenario.solver.tolerance, min(_LOOSER * scenario.solver.tolerance, _LOOSEST))
    other = scenario.with_values({"domain.cells": list(cells), "solver.tolerance": tolerance})
    densities = {name: regridded(density, cells) for name, density in start.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)  # they are about a grid that nobody asked for
        return run_solution(solution_of(other, densities), recorder=ScratchRecorder())


def closer_look(
    scenario: Scenario, start: Mapping[str, np.ndarray], t: float, duration: float, samples: int
) -> xr.Dataset:
    """Run the PDE on from the densities of time t, and save it `samples` times. The result counts time from there."""
    timing = {"time.end": duration, "time.save_every": duration / samples, "time.discard": 0}
    brief, solution = scenario.with_values(timing), solution_of(scenario, start, t=t)
    times = brief.time.saved_times()
    frames = (((index,), solution.frame_at(t + since, carry_on)) for index, since in enumerate(times.tolist()))
    return record(layout_for(brief), frames, lambda: {"warnings": []}, ScratchRecorder(), None)
