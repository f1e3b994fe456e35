"""Solving a finished run again in order to check it: on another grid, or for a short while with more saved times."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from continuum.fields import Fields
from continuum.resolution import ResolutionWatch
from continuum.traits.solution import TraitSolution
from ecomodel.habitat import Domain
from ecomodel.habitat.area_means import by_area
from ecomodel.habitat.shape import nearest_inside
from ecomodel.initial import initial_shapes
from ecomodel.initial_field import has_noise
from ecomodel.runtime.results import Frame, ScratchRecorder, layout_for, record
from ecomodel.runtime.runs import carry_on
from ecomodel.scenario import Scenario

# A check needs two digits of a gap, so its time steps may be longer than those of the run that it checks.
_LOOSER, _LOOSEST = 30, 3e-4
_MOST_LOOKS = 24  # the saved times at which a repeat's roughness is measured


def is_solved(dataset: xr.Dataset) -> bool:
    """Say whether a dataset came from the solver, and so follows its scenario."""
    return dataset.attrs.get("engine") == "continuum" and not {"steps_explicit", "repeated"}.isdisjoint(dataset.attrs)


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


def carried_over(density: np.ndarray, old: Domain, new: Domain) -> np.ndarray:
    """Like `regridded`, for two grids on a habitat that may have a shape. Each cell gets the mean over its habitat."""
    if old.shape is None:
        return new.masked(regridded(density, new.cells)) if density.ndim else density
    means = by_area(density, 1.0 * old.inside, old, new)
    return new.masked(nearest_inside(means, ~np.isnan(means)))


def solve_on(scenario: Scenario, start: Mapping[str, np.ndarray], cells: Sequence[int], careful: bool) -> xr.Dataset:
    """Solve a scenario on a grid of `cells`, from densities that are given on its own grid.

    Its time steps are as accurate as the scenario asks only if it is `careful`.
    """
    tolerance = scenario.solver.tolerance if careful else _loosened(scenario.solver.tolerance)
    other = scenario.with_values({"domain.cells": list(cells), "solver.tolerance": tolerance})
    densities = {name: carried_over(density, scenario.domain, other.domain) for name, density in start.items()}
    # A formula gives the other grid's means exactly. Noise has to be carried over, or it would be another draw.
    if not (has_noise(scenario) or scenario.domain.trait):
        for name, shape in initial_shapes(scenario, start).items():
            means = np.broadcast_to(other.on_grid.means(shape).values, cells)
            densities[name] = other.domain.masked(np.maximum(means, 0.0))
    return _recorded(other, other, densities, 0.0)


def closer_look(
    scenario: Scenario, start: Mapping[str, np.ndarray], t: float, duration: float, samples: int
) -> xr.Dataset:
    """Run the PDE on from the densities of time t, and save it `samples` times. The result counts time from there."""
    brief = scenario.with_values({"time.end": duration, "time.save_every": duration / samples, "time.discard": 0})
    return _recorded(scenario, brief, start, t)


def _loosened(tolerance: float) -> float:
    return max(tolerance, min(_LOOSER * tolerance, _LOOSEST))


def _recorded(scenario: Scenario, saved: Scenario, start: Mapping[str, np.ndarray], t: float) -> xr.Dataset:
    """Run a scenario from time t, with the saved times of `saved`, and without the checks that the first run passed.

    The result's attribute `rough` says whether its grid failed to resolve it.
    """
    watch, times = ResolutionWatch(saved, start), saved.time.saved_times().tolist()

    def along_a_trait() -> Iterator[Frame]:
        solution = TraitSolution(scenario, start, t)
        return (solution.frame_at(t + since, carry_on) for since in times)

    def in_space() -> Iterator[Frame]:
        fields = Fields(scenario, start, scenario.solver.tolerance)
        fields.integrator.t = t
        for index, since in enumerate(times):
            fields.advance(t + since)
            densities = fields.densities()
            if index % math.ceil(len(times) / _MOST_LOOKS) == 0:
                watch.see(densities, since)
            yield {**densities, "consumption": fields.inspector.consumption(densities, t + since)}

    def findings() -> dict[str, Any]:
        return {"warnings": [], "rough": int(bool(watch.warnings())), "repeated": 1}

    frames = (((index,), frame) for index, frame in enumerate(along_a_trait() if scenario.domain.trait else in_space()))
    return record(layout_for(saved), frames, findings, ScratchRecorder(), None)
