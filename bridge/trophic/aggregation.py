"""The functional response of a whole run, and why it is not the local one.

With ⟨·⟩ the mean over place and time, g = ⟨consumption⟩/⟨P⟩. The prey density that the average predator has round it is
N* = ⟨PN⟩/⟨P⟩ = ⟨N⟩ + cov(N, P)/⟨P⟩. For a local response G,

    g = G(⟨N⟩, ⟨P⟩)  +  [G(N*, ⟨P⟩) − G(⟨N⟩, ⟨P⟩)]  +  [g − G(N*, ⟨P⟩)]
           local                  covariance                 curvature

The same split holds inside each observation window, with the means taken over that window at each time.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bridge.measurements.intervals import time_mean, within_series
from bridge.measurements.results import Result
from continuum.inspection import Inspector
from continuum.spectral.modes import Modes
from ecomodel.errors import ScenarioError
from ecomodel.processes.rates import TINY_DENSITY, Rates
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import require_space

MEANS = ("prey", "predators", "consumption", "g", "Q")


def require_feeding(scenario: Scenario, feeding: int) -> None:
    """Raise `ScenarioError` unless the scenario is in space and has a feeding entry with this index."""
    require_space(scenario, "measuring a functional response")
    if not 0 <= feeding < len(scenario.feeding):
        raise ScenarioError(f"feeding: there is no entry {feeding}; the scenario has {len(scenario.feeding)}, from 0")


def aggregate(result: xr.Dataset, feeding: int = 0) -> list[dict[str, Any]]:
    """Measure the functional response of a whole run, and split it into the local response and the effects of space.

    Args:
        result: A result of either engine, for a habitat in space.
        feeding: The index of the feeding entry, from 0.

    Returns:
        A dictionary for each replicate, of means from `time.discard` on.

        - `prey`, `predators` and `consumption` are means over place and time. `g` is the consumption per predator, and
          `Q` is the consumption per head of prey.
        - `errors` has the standard error and degrees of freedom of each of those five, from the run's own variation.
        - `counted` says whether consumption comes from counted kills rather than from the rates.
        - `local`, `covariance`, `curvature` and `chance` add up to g. They are the response at the mean densities, the
          effect of predators being where the prey are, the effect of the response's nonlinearity, and the excess of
          counted kills over what the rates predict.
        - `windows` lists the first three of those parts for observation windows of each `width`.
        - `lost` says whether either species died out.

    Raises:
        ScenarioError: If the result is not complete, its axis is a trait, or it has no such feeding entry.
    """
    opened = Result(result)
    require_feeding(opened.scenario, feeding)
    return [_ReplicateResponse(opened, feeding, replicate).measure() for replicate in range(opened.replicates)]


class _ReplicateResponse:
    """Measures one feeding entry in one replicate, for `aggregate`."""

    def __init__(self, result: Result, feeding: int, replicate: int) -> None:
        self.result, self.feeding, self.replicate = result, feeding, replicate
        self.scenario, self.late = result.scenario, result.late()
        self.times, self.entry = result.times[self.late], result.scenario.feeding[feeding]
        self.inspector = Inspector(Rates(self.scenario))
        self.meal = self.inspector.rates.feeding[feeding]
        cells = self.scenario.domain.cells
        counts = (tuple(min(n, 2**level) for n in cells) for level in range(math.ceil(math.log2(max(cells))), -1, -1))
        self.windows = list(dict.fromkeys(counts))  # for each size of window, how many lie along each axis

    def _blocks(self) -> list[slice]:
        return [
            slice(max(block.start, self.late[0]), block.stop)
            for block in self.result.blocks()
            if block.stop > self.late[0]
        ]

    def _mean(self, series: np.ndarray) -> float:
        return float(time_mean(series, self.times))

    def measure(self) -> dict[str, Any]:
        """Return this replicate's dictionary, which `aggregate` describes."""
        parts = [self._series(block) for block in self._blocks()]
        series = {key: np.concatenate([part[key] for part in parts], axis=-1) for key in parts[0]}
        prey, predators = series["mean", self.entry.prey], series["mean", self.entry.predator]
        expected = self.result.read("consumption", self.replicate, self.late)[:, self.feeding]
        eaten, among = self._counted(prey) or (expected, prey)
        per_head = np.divide(eaten, among, out=np.full(len(eaten), np.nan), where=among > 1e-50)
        found: dict[str, Any] = {
            "prey": self._mean(prey),
            "predators": self._mean(predators),
            "counted": eaten is not expected,
        }
        weights = (
            np.diff(self.times)
            if found["counted"]
            else np.convolve(np.diff(self.times), [1, 1])
            if len(prey) > 1
            else np.ones(1)
        )
        defined, consumers = np.isfinite(per_head), found["predators"] or math.nan
        found["consumption"] = float(np.average(eaten, weights=weights))
        found["Q"] = float(np.average(per_head[defined], weights=weights[defined])) if defined.any() else math.nan
        found["g"] = found["consumption"] / consumers
        deviations = (eaten - found["g"] * predators[: len(eaten)]) / consumers
        errors = map(within_series, (prey, predators, eaten, deviations, per_head))
        found["errors"] = {key: [error.variance**0.5, error.freedom] for key, error in zip(MEANS, errors, strict=True)}
        by_rates = self._mean(expected) / consumers
        local, met = self._overall(
            {name: self._mean(series["mean", name]) for name in self.scenario.species},
            self._mean(series["met", ""]) / consumers,
        )
        found |= {
            "local": local,
            "covariance": met - local,
            "curvature": by_rates - met,
            "chance": found["g"] - by_rates,
        }
        found["windows"] = []
        for counts in self.windows:
            local, met = (self._mean(row) / consumers for row in series["window", counts])
            width = (self.scenario.domain.box().volume / math.prod(counts)) ** (1 / len(counts))
            found["windows"].append(
                {"width": width, "local": local, "covariance": met - local, "curvature": by_rates - met}
            )
        return found | {"lost": self._lost(self.entry.prey, prey) or self._lost(self.entry.predator, predators)}

    def _counted(self, prey: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the kills per volume and time between saved times, and the mean prey density in those spans.

        The result is None if kills were not counted.
        """
        if self.entry.prey not in self.result.individuals or "kills" not in self.result.dataset or len(prey) < 2:
            return None
        kills = self.result.read("kills", self.replicate, self.late)[:, self.feeding]
        habitat = (self.scenario.agents.scale or 1.0) * self.scenario.domain.volume
        return np.diff(kills) / np.diff(self.times) / habitat, (prey[1:] + prey[:-1]) / 2

    def _lost(self, name: str, means: np.ndarray) -> bool:
        """Say whether a species is gone, or is under a thousandth of its first density and still falling."""
        first = self.scenario.amount(name, self.result.read(name, self.replicate, slice(1))[0])
        early, *_, final = np.array_split(means, 4) if len(means) >= 4 else (means, means[-1:])
        return bool(means[-1] <= 1e-12 * first or (means.mean() < 1e-3 * first and final.max() < 0.5 * early.max()))

    def _response(self, densities: Mapping[str, Any], prey: Any, times: np.ndarray) -> np.ndarray:
        domain = self.scenario.domain
        values = {**self.scenario.parameters, **domain.places(), "t": times.reshape(-1, *[1] * domain.dimensions)}
        sensed = {entry.sensed.name: densities[entry.prey] for entry in self.scenario.feeding}
        seen = {**densities, **self.scenario.evenly_spread(densities), **sensed, self.meal.sensed.name: prey}
        values |= {name: np.maximum(u, TINY_DENSITY) for name, u in seen.items()}
        return np.broadcast_to(self.scenario.on_grid.evaluate(self.meal.response, values), (len(times), *domain.cells))

    def _overall(self, means: Mapping[str, float], met: float) -> tuple[float, float]:
        """Return the local response G at the mean densities, and again at the prey density `met` by predators.

        If G depends on place or time, it is averaged over them.
        """

        def at(prey: float) -> float:
            blocks = (self._response(means, prey, self.result.times[block]) for block in self._blocks())
            return self._mean(np.concatenate([self.scenario.domain.mean(block) for block in blocks]))

        return at(means[self.entry.prey]), at(met)

    def _series(self, block: slice) -> dict[tuple[str, Any], np.ndarray]:
        times, domain = self.result.times[block], self.scenario.domain
        fields = {name: self.result.read(name, self.replicate, block) for name in self.scenario.species}
        sensed = fields[self.entry.prey]
        if self.entry.kernel:
            frames = ({name: u[index] for name, u in fields.items()} for index in range(len(times)))
            sensed = np.array(
                [self.inspector.values(frame, t)[self.meal.sensed.name] for frame, t in zip(frames, times, strict=True)]
            )
        meetings = fields[self.entry.predator] * sensed
        # The spectral method's consumption takes in how the two vary together within a cell, so the meetings must too.
        if (smooth := times <= self.result.dataset.attrs.get("spectral_until", -np.inf)).any():
            waves = Modes(domain, domain.cells)
            meetings[smooth] = waves.means_of_product(fields[self.entry.predator][smooth], sensed[smooth])
        series: dict[tuple[str, Any], np.ndarray] = {("mean", name): domain.mean(u) for name, u in fields.items()}
        series["met", ""] = domain.mean(meetings)
        if "meetings" in self.result.dataset:  # Sums over pairs also see what the cells of the grid blur.
            by_pairs = self.result.read("meetings", self.replicate, block)[:, self.feeding]
            series["met", ""] = np.where(np.isnan(by_pairs), series["met", ""], by_pairs)
        for counts in self.windows:
            habitat = np.maximum(_window_means(1.0 * domain.inside[None], counts), TINY_DENSITY)  # each window's share
            seen = {name: _window_means(u, counts) / habitat for name, u in fields.items()}
            consumers = seen[self.entry.predator]
            met = _window_means(meetings, counts) / habitat / np.maximum(consumers, TINY_DENSITY)
            rates = (consumers * self._response(seen, prey, times) for prey in (seen[self.entry.prey], met))
            series["window", counts] = np.array([domain.mean(rate) for rate in rates])
        return series


def _window_means(fields: np.ndarray, counts: tuple[int, ...]) -> np.ndarray:
    """Replace each cell of fields[time, cells...] by its window's mean, with `counts` windows along each axis."""
    for axis, count in enumerate(counts, 1):
        edges = np.arange(count + 1) * fields.shape[axis] // count
        sizes = np.diff(edges)
        sums = np.moveaxis(np.add.reduceat(fields, edges[:-1], axis), axis, -1)
        fields = np.repeat(np.moveaxis(sums / sizes, -1, axis), sizes, axis)
    return fields
