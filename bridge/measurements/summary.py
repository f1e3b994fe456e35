"""The long-run statistics of one result."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr

from abm.encounters.notes import own_share_warnings, senses_itself_over_a_range
from bridge.measurements.extinction import extinctions
from bridge.measurements.grid_report import grid_report
from bridge.measurements.intervals import mean_of
from bridge.measurements.results import Result
from bridge.measurements.series import time_series
from bridge.measurements.statistics import statistics_of
from continuum.narrow_features import NarrowFeatures
from continuum.rerun import method_of
from ecomodel.runtime.results import COUNTS, warnings_of
from ecomodel.scenario import Scenario

ONE_REPLICATE = (
    "With one replicate, intervals come from the run's own variation in time, and are too narrow unless it is much "
    "longer than its memory. Raise agents.replicates."
)


def default_smoothing(scenario: Scenario) -> float:
    """Return the width of smoothing that is used when none is given: the longest side of a cell."""
    return max(scenario.domain.spacing)


def summarise(result: xr.Dataset, *, smoothing: float | None = None, intervals: bool = False) -> dict[str, Any]:
    """Compute the long-run statistics of a result, as time means from `time.discard` on.

    Args:
        result: A result of either engine.
        smoothing: The standard deviation of a Gaussian that smooths each field before its spatial `sd` is taken. The
            default is one cell.
        intervals: Whether to give intervals for a result of the PDE too. They show the uncertainty that comes from
            averaging over a finite time. Results of individuals always have intervals.

    Returns:
        A dictionary. Under `species`, each species has its `mean` density and spatial `sd`. With a trait, `mean` is the
        total per volume, and `size`, `size_sd` and `birth_rate` take the place of `sd`. `feeding` lists each feeding
        entry's `predator`, `prey`, `consumption` and `Q` (the consumption per head of prey). The first entry's numbers
        are repeated at the top level, where `Q` is None if there is no feeding. `warnings` is a list of messages. A
        statistic's 95% interval is beside it, under `NAME_interval`.

        For the PDE, `grid_error` has each statistic's error from the grid. It is found by solving again on a coarser
        one, unless `solver.grid_check` is off.

        For individuals there are also `replicates`, `scale`, the mean time step `dt` and `sensing_width`. Each species
        of individuals has its `extinction`, its counts of events and, with pursuit, its `velocity_spread`. Each feeding
        entry on such a species has its `kills`, and `transitions` lists each one's `from`, `to` and `count`.

    Raises:
        ScenarioError: If the result is not complete, or if `smoothing` is negative.
    """
    opened = Result(result)
    smoothing = default_smoothing(opened.scenario) if smoothing is None else smoothing
    series = time_series(opened, smoothing)
    summary = statistics(opened, series, opened.late(), intervals)
    warnings = warnings_of(result) + window_warnings(opened)
    if opened.from_individuals:
        return summary | {"warnings": warnings + _unseen_habitat(opened) + _own_shares(opened, summary)}
    return grid_report(opened, smoothing, series).entered_in(summary | {"warnings": warnings})


def _own_shares(result: Result, summary: dict[str, Any]) -> list[str]:
    """Return warnings about individuals that crowd themselves within a cell. A run gives those about ranges itself."""
    if "sensing_width" not in result.dataset.attrs or senses_itself_over_a_range(result.scenario):
        return []
    return list(
        own_share_warnings(result.scenario, {name: entry["mean"] for name, entry in summary["species"].items()})
    )


def _unseen_habitat(result: Result) -> list[str]:
    """Return warnings about features of the habitat that are too narrow for the grid on which individuals sense it."""
    scenario = result.scenario
    varies = any(scenario.on_grid.varies(entry.expression) for entry in scenario.entries)
    if scenario.domain.trait or not (varies or scenario.domain.shape):
        return []
    return NarrowFeatures(scenario, {name: result.read(name, 0, slice(1))[0] for name in scenario.species}).warnings


def window_warnings(result: Result) -> list[str]:
    """Return warnings about the time means: that `time.discard` was moved, or that there is only one replicate."""
    timing = result.scenario.time
    moved = f"time.discard lies past time.end, so averages start at t = {timing.discard:g}."
    return [moved] * timing.discard_moved + [ONE_REPLICATE] * (result.from_individuals and result.replicates == 1)


def statistics(result: Result, series: xr.Dataset, late: np.ndarray, intervals: bool = False) -> dict[str, Any]:
    """Build the dictionary of `summarise`, without its warnings, from a result and its time series.

    `late` holds the indices of the saved times to average over.
    """
    scenario, times = result.scenario, result.times[late]

    def estimate(key: str, values: np.ndarray, transform: Callable[[float], float] = float) -> dict[str, Any]:
        mean, spread = mean_of(values[:, late], times)
        interval = [transform(mean - spread.half_width), transform(mean + spread.half_width)]
        interval = [max(end, 0.0) for end in interval]  # none of these statistics can be negative
        return {key: transform(mean)} | ({f"{key}_interval": interval} if intervals or result.from_individuals else {})

    feeding = [
        {"predator": entry.predator, "prey": entry.prey}
        | estimate("Q", series["Q"].values[index])
        | estimate("consumption", series["consumption"].values[index])
        for index, entry in enumerate(scenario.feeding)
    ]
    summary: dict[str, Any] = {"Q": None}
    summary |= {key: value for key, value in (feeding or [{}])[0].items() if key not in ("predator", "prey")}
    summary["feeding"] = feeding
    summary["species"] = {name: {} for name in scenario.species}
    for row, (name, entry) in enumerate(summary["species"].items()):
        for key, statistic in statistics_of(scenario, name).items():
            entry |= estimate(key, series[statistic.series].values[row], statistic.transform)
        if "sd" in entry:
            entry["sd"] *= entry["sd"] > 1e-12 * entry["mean"]  # a uniform field gets 0, not round-off
    if result.from_individuals:
        _add_individuals(summary, result)
    else:
        summary["method"] = method_of(result.dataset)
    return summary


def _add_individuals(summary: dict[str, Any], result: Result) -> None:
    """Add to the summary what only individuals have, such as counts of events and extinctions."""
    dataset, attrs = result.dataset, result.dataset.attrs
    summary |= {"replicates": result.replicates, "scale": result.scenario.agents.scale, "dt": attrs.get("mean_dt")}
    summary["sensing_width"] = json.loads(attrs.get("sensing_width", "null"))
    summary |= {"sensing": json.loads(attrs["sensing"])} if "sensing" in attrs else {}
    for name, extinction in extinctions(result).items():
        events = {key: float(dataset[key].isel(time=-1).sel(species=name).mean()) for key in COUNTS if key in dataset}
        summary["species"][name] |= events | {"extinction": extinction.to_dict()}
        if "velocity_spread" in dataset and result.scenario.species[name].pursuit:
            spread = dataset["velocity_spread"].sel(species=name).isel(time=result.late())
            summary["species"][name]["velocity_spread"] = float(spread.mean()) if spread.count() else None
    counts = dataset["transitions"].isel(time=-1).mean("replicate").values.tolist() if "transitions" in dataset else []
    summary["transitions"] = [
        {"from": entry.source, "to": entry.target, "count": count}
        for entry, count in zip(result.scenario.transitions, counts, strict=False)
    ]
    for index, entry in enumerate(summary["feeding"]):
        if "kills" in dataset and entry["prey"] in result.individuals:
            entry["kills"] = float(dataset["kills"].isel(time=-1, feeding=index).mean())
