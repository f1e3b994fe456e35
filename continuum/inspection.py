"""A scenario's formulas evaluated on given densities, outside the time loop: to measure them and to check them."""

from __future__ import annotations

import dataclasses
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from continuum.stencils.convolution import convolve, convolver
from continuum.stencils.padding import padded_grid
from continuum.stepping.control import NEGATIVE_RATE_TOLERANCE
from continuum.vanishing import EXACT, vanishing
from ecomodel.errors import RunError, ScenarioError
from ecomodel.expressions import evaluate, names_in, readable
from ecomodel.expressions.namespace import Entry
from ecomodel.expressions.symbols import NEAR_PREFIX, MapValue
from ecomodel.habitat.grid_formulas import GridFormulas
from ecomodel.processes.rates import TINY_DENSITY, Rates
from ecomodel.scenario import Scenario


class Inspector:
    """Evaluates the formulas of `rates` on any densities."""

    def __init__(self, rates: Rates) -> None:
        self.scenario = scenario = rates.scenario
        self._on_grid = (
            scenario.on_grid if isinstance(scenario, Scenario) else GridFormulas(scenario.domain, scenario.parameters)
        )
        self.rates = rates
        self._grid = padded_grid(scenario.domain)
        self._constants = {**scenario.parameters, **scenario.domain.places()}
        self._ranged = [meal for meal in self.rates.feeding if meal.feeding.kernel]
        kernels = [(feeding.kernel, False) for feeding in scenario.feeding if feeding.kernel]
        kernels += [(near.kernel, False) for near in scenario.neighbourhoods]
        self._convolver = convolver(self._grid, kernels)
        drivers = names_in(*(meal.pressure for meal in rates.feeding)) - {"t", *self._constants}
        self._pressures = {meal: vanishing(meal.pressure, drivers, scenario.parameters) for meal in rates.feeding}

    def _spread(self, which: int, values: np.ndarray) -> np.ndarray:
        flat = np.zeros(self._grid.size)
        self._grid.interior(flat)[...] = values
        convolve(self._convolver, which, flat, flat)
        return self._grid.interior(flat)

    def values(self, densities: Mapping[str, np.ndarray], t: float) -> dict[str, Any]:
        """A value on the grid for every name in the rates."""
        values = {**self._constants, "t": t} | {name: np.maximum(u, TINY_DENSITY) for name, u in densities.items()}
        values |= {EXACT + name: u for name, u in densities.items()}
        sources = [(meal.sensed.name, meal.feeding.prey, "") for meal in self._ranged]
        sources += [(near.symbol.name, near.species, near.own_share) for near in self.scenario.neighbourhoods]
        for which, (name, source, own) in enumerate(sources):
            values[EXACT + name] = sensed = np.maximum(
                self._spread(which, densities[source]) - densities.get(own, 0), 0
            )
            values[name] = np.maximum(sensed, TINY_DENSITY)
        for which, meal in enumerate(self._ranged):
            values[meal.loss.name] = self._spread(which, self._on_grid.evaluate(self._pressures[meal], values))
        return values

    def consumption(self, densities: Mapping[str, np.ndarray], t: float) -> np.ndarray:
        """For each feeding entry, the prey eaten per volume and time, as a mean over the domain."""
        values = self.values(densities, t) if self._pressures else {}
        eaten = []
        for meal, pressure in self._pressures.items():
            loss = values[meal.loss.name] if meal.feeding.kernel else self._on_grid.evaluate(pressure, values)
            eaten.append((densities[meal.feeding.prey] * loss).sum() / self.scenario.domain.habitat_cells)
        return np.array(eaten)

    def check(self, densities: Mapping[str, np.ndarray], t: float) -> None:
        """Raise if a formula is undefined somewhere, or negative where it must not be."""
        entries = sorted(self.rates.entries(), key=lambda entry: entry.signed)
        values, describe = self.values(densities, t), self.scenario.domain.describe_cell
        inside = self.scenario.domain.inside
        # The centre of a cell need not lie in the habitat's part of a map.
        check_entries([one for one in entries if not one.expression.has(MapValue)], values, densities, describe, inside)
        # What is sound at the centres may not be so over whole cells.
        varying = [entry for entry in entries if self._on_grid.varies(entry.expression)]
        means = [dataclasses.replace(entry, expression=self._on_grid.averaged(entry.expression)) for entry in varying]
        check_entries(means, values | self._on_grid.maps, densities, describe, inside)


def check_entries(
    entries: Iterable[Entry],
    values: Mapping[str, Any],
    densities: Mapping[str, np.ndarray],
    describe: Callable[[int], str] | None,
    inside: np.ndarray | bool = True,
) -> None:
    """Raise for the first entry that is undefined or wrongly negative in a cell that is `inside`.

    `describe` says where a flat index lies.
    """
    t, shape = values["t"], next(iter(densities.values())).shape
    for entry in entries:
        rate = np.where(inside, np.broadcast_to(evaluate(entry.expression, values), shape), 1.0)
        undefined, prefers = ~np.isfinite(rate), entry.key.endswith(".preference")
        sound = rate.min() > 0 if prefers else entry.signed or rate.min() >= -NEGATIVE_RATE_TOLERANCE
        if sound and not undefined.any():
            continue
        cell = int(np.argmax(undefined) if undefined.any() else np.argmin(rate))
        involved = [name for name in densities if name in names_in(entry.expression)]
        nearby = sorted((one for one in entry.expression.free_symbols if one.name.startswith(NEAR_PREFIX)), key=str)
        state = [f"t = {t:.6g}", *([describe(cell)] if describe else [])]
        state += [f"{name} = {densities[name].flat[cell]:.4g}" for name in involved]
        state += [f"{readable(one)} = {values[one.name].flat[cell]:.4g}" for one in nearby]
        finding = f"{entry.key} is {rate.flat[cell]:.4g} at {', '.join(state)}."
        if undefined.any():
            remedy = "Keep what it divides by away from 0, and what it takes a root or logarithm of positive."
        elif prefers:
            remedy = "It must be above 0. To keep individuals out of a place, make it small there or use domain.inside."
        elif entry.key.endswith((".birth", ".death")):
            remedy = "It must not be negative: put gains under birth and losses under death, or use max(…, 0)."
        else:
            remedy = "It must not be negative: change the formula, or wrap it in max(…, 0)."
        given = t == 0 and (not (involved or nearby) or entry.key.endswith("diffusion"))
        raise (ScenarioError if given else RunError)(f"{finding} {remedy}")
