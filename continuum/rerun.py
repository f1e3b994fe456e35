"""Solving a finished run again in order to check it: on another grid, or for a short while with more saved times."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import xarray as xr
from scipy import sparse

from continuum.kinetic.pursuit.scope import classes_in_step
from continuum.resolution import ResolutionWatch
from continuum.spectral.fallback import SmoothFirst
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
_VALUES_AT_ONCE = 2_000_000
_MOST_LOOKS = 24  # the saved times at which a repeat's roughness is measured


def is_solved(dataset: xr.Dataset) -> bool:
    """Say whether a dataset came from the solver, and so follows its scenario."""
    return dataset.attrs.get("engine") == "continuum" and not {"steps_explicit", "repeated"}.isdisjoint(dataset.attrs)


def is_spectral(dataset: xr.Dataset) -> bool:
    """Say whether the spectral method solved the whole of a run, so that its cells only say where it is given."""
    return "spectral_until" in dataset.attrs and "not_spectral" not in dataset.attrs


def method_of(dataset: xr.Dataset) -> str | None:
    """Say in words how a run in space was solved. It is None for any other result."""
    attrs = dataset.attrs
    if "steps_stabilised" not in attrs:
        return None
    if is_spectral(dataset):
        limited = int(attrs["spectral_limited"])
        return f"spectral, on up to {attrs['spectral_points']} points" + ", the most that the grid allows" * limited
    first = f"spectral to t = {attrs['spectral_until']:g}, then " if "spectral_until" in attrs else ""
    return f"{first}finite volumes" + (f", since {attrs['not_spectral']}" if "not_spectral" in attrs else "")


def by_volumes(scenario: Scenario) -> Scenario:
    """Return the same scenario, to be solved by finite volumes however smooth it is."""
    chooses = scenario.solver.method in ("auto", "spectral") and not scenario.domain.trait
    return scenario.with_values({"solver.method": "finite-volume"}) if chooses else scenario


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


def twice_as_fine(scenario: Scenario) -> Scenario:
    """Return a scenario with each cell, and any class of velocity, cut in two. A shape keeps its present outline."""
    classes = classes_in_step(scenario, [2 * cells for cells in scenario.domain.cells])
    return (scenario.with_values(classes) if classes else scenario).with_split_cells(2)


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
    changes = {"domain.cells": list(cells), "solver.tolerance": tolerance}
    other = scenario.with_values(changes | classes_in_step(scenario, cells))
    densities = {name: carried_over(density, scenario.domain, other.domain) for name, density in start.items()}
    # A formula gives the other grid's means exactly. Noise has to be carried over, or it would be another draw.
    if not (has_noise(scenario) or scenario.domain.trait):
        for name, shape in initial_shapes(scenario, start).items():
            means = np.broadcast_to(other.on_grid.means(shape).values, cells)
            densities[name] = other.domain.masked(np.maximum(means, 0.0))
    return _recorded(other, other, densities, 0.0)


def averaged_on(scenario: Scenario, dataset: xr.Dataset, cells: Sequence[int]) -> xr.Dataset:
    """Return the result that a run in a box would have on a grid of `cells`, if the grid had no part in solving it."""
    other, batch = scenario.with_values({"domain.cells": list(cells)}), max(1, _VALUES_AT_ONCE // scenario.domain.size)

    def frames() -> Iterator[tuple[tuple[int], Frame]]:
        for first in range(0, dataset.sizes["time"], batch):
            part = {str(name): values.values for name, values in dataset.isel(time=slice(first, first + batch)).items()}
            part |= {name: regridded(part[name], [len(part[name]), *cells]) for name in scenario.species}
            for at, row in enumerate(zip(*part.values(), strict=True), first):
                yield (at,), dict(zip(part, row, strict=True))

    return record(
        layout_for(other), frames(), lambda: {"warnings": [], "rough": 0, "repeated": 1}, ScratchRecorder(), None
    )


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
        fields = SmoothFirst(scenario, start, t=t, checked=True)
        for index, since in enumerate(times):
            frame = fields.frame_at(t + since)
            if fields.volumes and index % math.ceil(len(times) / _MOST_LOOKS) == 0:
                watch.see(fields.volumes.densities(), since)
            yield frame

    def findings() -> dict[str, Any]:
        return {"warnings": [], "rough": int(bool(watch.warnings())), "repeated": 1}

    frames = (((index,), frame) for index, frame in enumerate(along_a_trait() if scenario.domain.trait else in_space()))
    return record(layout_for(saved), frames, findings, ScratchRecorder(), None)
