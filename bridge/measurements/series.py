"""Reduces a result to time series of the quantities that a comparison tests."""

from __future__ import annotations

import itertools
from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from bridge.measurements.results import Result


def filters(result: Result, smoothing: float, clouded: Collection[str]) -> dict[str, Any]:
    """Return, for each species, the `Modes.filter` of a Gaussian with the standard deviation `smoothing`.

    A field that is named in `clouded` also gets the blur that coarse-graining gives to individuals, so that it can be
    compared with them.
    """
    return {
        name: result.modes.filter(smoothing, name in clouded and name not in result.individuals)
        for name in result.scenario.species
    }


def time_series(result: Result, smoothing: float, clouded: Collection[str] = ()) -> xr.Dataset:
    """Reduce a result to time series of each species' density and each feeding entry's consumption.

    Args:
        result: A result of either engine.
        smoothing: The standard deviation of the Gaussian that smooths a field before its variance is taken.
        clouded: The fields that also get the blur of coarse-graining. See `filters`.

    Returns:
        A dataset with `mean` and spatial `variance` [species, replicate, time], and `consumption` and `Q` [feeding,
        replicate, time]. The variance is that of the smoothed field less its counting noise, so by chance it can be
        below 0. Q is the consumption per head of prey, and is nan while there are none. With a trait, `size`,
        `size_variance` and `birth_rate` take the place of the variance, and are nan for a well-mixed species.
    """
    scenario = result.scenario
    found = _along_a_trait(result) if scenario.domain.trait else _in_space(result, smoothing, clouded)
    names, consumption = list(scenario.species), np.zeros((len(scenario.feeding), *found["mean"].shape[1:]))
    for replicate in range(result.replicates if scenario.feeding else 0):
        consumption[:, replicate] = result.read("consumption", replicate, slice(None)).T
    prey = found["mean"][[names.index(feeding.prey) for feeding in scenario.feeding]]
    per_head = np.divide(consumption, prey, out=np.full_like(consumption, np.nan), where=prey > 1e-50)
    by_feeding = ("feeding", "replicate", "time")
    variables = {key: (("species", "replicate", "time"), values) for key, values in found.items()}
    variables |= {"consumption": (by_feeding, consumption), "Q": (by_feeding, per_head)}
    return xr.Dataset(variables, {"species": names, "time": result.times})


def _along_a_trait(result: Result) -> dict[str, np.ndarray]:
    scenario, x = result.scenario, result.scenario.domain.centres(0)
    mean, size, variance, births = np.full((4, len(scenario.species), result.replicates, len(result.times)), np.nan)
    for (row, name), replicate in itertools.product(enumerate(scenario.species), range(result.replicates)):
        mean[row, replicate] = result.amounts(name, replicate)
        if name in scenario.structured:
            births[row, replicate] = result.read("birth_rate", replicate, slice(None))[
                :, scenario.structured.index(name)
            ]
            sums = np.concatenate([result.read(name, replicate, block) @ np.vander(x, 3) for block in result.blocks()])
            squares, size[row, replicate] = (sums[:, :2] / np.where(sums[:, 2:] > 0, sums[:, 2:], np.nan)).T
            variance[row, replicate] = squares - size[row, replicate] ** 2
    return {"mean": mean, "size": size, "size_variance": variance, "birth_rate": births}


def _in_space(result: Result, smoothing: float, clouded: Collection[str]) -> dict[str, np.ndarray]:
    modes = result.modes
    mean, variance = np.zeros((2, len(result.scenario.species), result.replicates, len(result.times)))
    for row, (name, factor) in enumerate(filters(result, smoothing, clouded).items()):
        noise = result.noise(name)
        for replicate in range(result.replicates):
            for block in result.blocks():
                fields = result.read(name, replicate, block)
                mean[row, replicate, block] = modes.domain.mean(fields)
                by_chance = modes.counting_variance(fields, factor, noise, of_mean=False)
                variance[row, replicate, block] = modes.variance(fields, factor) - by_chance
    return {"mean": mean, "variance": variance}


def field_error(agents: Result, continuum: Result, smoothing: float) -> xr.Dataset:
    """Measure how far the individuals' fields are from the PDE's, after both are smoothed by `smoothing`.

    Returns:
        A dataset in which `error` [species, replicate, time] is the rms difference of the fields, divided by the PDE's
        mean density. `noise` [species, time] is the error that counting noise alone would give.
    """
    names, modes = list(agents.scenario.species), agents.modes
    agent_filters, pde_filters = filters(agents, smoothing, ()), filters(continuum, smoothing, agents.clouded)
    error = np.zeros((len(names), agents.replicates, len(agents.times)))
    noise = np.zeros((len(names), len(agents.times)))
    for row, name in enumerate(names):
        for block in agents.blocks():
            fields = continuum.read(name, 0, block)
            means = modes.domain.mean(fields)
            means = np.where(means > 1e-50, means, np.nan)
            by_chance = modes.counting_variance(fields, agent_filters[name], agents.noise(name), of_mean=True)
            noise[row, block] = np.sqrt(np.maximum(by_chance, 0.0)) / means
            for replicate in range(agents.replicates):
                own = agents.read(name, replicate, block)
                error[row, replicate, block] = (
                    modes.distance(own, agent_filters[name], fields, pde_filters[name]) / means
                )
    variables = {"error": (("species", "replicate", "time"), error), "noise": (("species", "time"), noise)}
    return xr.Dataset(variables, {"species": names, "time": agents.times})
