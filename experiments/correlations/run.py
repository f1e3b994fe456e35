"""Pair correlations and the means that they shift: predicted, and measured on individuals."""

from __future__ import annotations

import dataclasses
from concurrent.futures import Executor
from typing import Any

import numpy as np
import xarray as xr

from bridge.correlations.estimator import ring_edges
from bridge.correlations.prediction import Correction, predict_correlations, require_share
from bridge.outside.tables.table import Source
from ecomodel import Scenario, ScenarioError
from ecomodel.runtime.results import Progress
from experiments.correlations.agreement import missed_means, missed_pairs
from experiments.correlations.measuring import Measurement, measure_individuals, measure_table


@dataclasses.dataclass(frozen=True)
class Correlations:
    """The result of `measure_correlations`.

    Attributes:
        scenario: The model.
        correction: From `bridge.predict_correlations`. It is None for a table whose model the theory does not cover.
        predicted_pairs: Its pair correlations.
        measured: The means and the pair correlations of the individuals, or None if there was only theory.
        tolerance: The share of a mean density that the scale needed is worked out for.
        warnings: Reasons to doubt the prediction or the measurement.
    """

    scenario: Scenario
    correction: Correction | None
    predicted_pairs: xr.Dataset | None
    measured: Measurement | None
    tolerance: float
    warnings: list[str]

    @property
    def pairs(self) -> list[dict[str, Any]]:
        """For each two species, the distances `r`, and g at each: `predicted` and `measured`.

        `predicted_interval` allows for the next order. `measured_interval` is a 95% interval for each ring, and
        `measured_band` one for the whole curve. `covers` says whether the prediction lies within that band.
        """
        theory, found = self.predicted_pairs, self.measured.pairs if self.measured else None
        layout, entries = next(part for part in (theory, found) if part is not None), []
        for row in range(layout.sizes["pair"]):
            entry = {key: layout[key].values[row].item() for key in ("first", "second")} | {"r": layout["r"].values}
            entry |= _curve(theory, row, "predicted", interval="error")
            entry |= _curve(found, row, "measured", interval="half_width", band="band_half_width")
            entry["covers"] = None
            if theory is not None and found is not None and np.isfinite(band := found["band_half_width"][row]).all():
                entry["covers"] = bool((np.abs(entry["measured"] - entry["predicted"]) <= band).all())
            entries.append(entry)
        return entries

    def to_dict(self) -> dict[str, Any]:
        """Return everything but the positions, for JSON."""
        theory = self.correction.to_dict(self.tolerance) if self.correction else {"predicted": None, "reliable": False}
        measured = self.measured.means if self.measured else None
        return theory | {"measured": measured, "pairs": self.pairs, "warnings": self.warnings}


def _curve(pairs: xr.Dataset | None, row: int, key: str, **half_widths: str) -> dict[str, np.ndarray | None]:
    """Return one pair correlation under `key`, and beside it the bounds that each named half-width gives."""
    if pairs is None:
        return dict.fromkeys([key, *(f"{key}_{kind}" for kind in half_widths)])
    g = pairs["g"].values[row]
    halves = {f"{key}_{kind}": pairs[name].values[row] for kind, name in half_widths.items()}
    return {key: g} | {name: np.column_stack([np.maximum(g - half, 0), g + half]) for name, half in halves.items()}


def measure_correlations(
    scenario: Scenario,
    *,
    theory_only: bool = False,
    data: Source | None = None,
    open_edges: bool = False,
    max_distance: float | None = None,
    tolerance: float = 0.05,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Correlations:
    """Predict the pair correlations and the shift of the means from the PDE's, and measure both on individuals.

    Args:
        scenario: The model. The individuals start at random places at the PDE's equilibrium, in place of [initial], and
            are measured from `time.discard` on.
        theory_only: Whether to leave out the individuals.
        data: A table of positions to measure in place of a simulation: a DataFrame or a path. Its columns are `x` (and
            `y`, `z`) and `species`, and optionally `time`, `replicate` and `count`. It is measured even if the theory
            does not cover the model.
        open_edges: Whether that table is of a plot that was cut from a larger habitat, whatever `boundary` says.
        max_distance: The greatest distance. By default, a few times the range of the kernels and of diffusion.
        tolerance: The share of a mean density that `scale_needed` is worked out for.
        progress: Called with the share of the work that is done, from 0 to 1.
        executor: Runs replicates side by side, to the same result. By default they run one after another.

    Returns:
        The `correction`, what was `measured`, and both sides' `pairs`.

    Raises:
        ScenarioError: If the theory does not cover the model, the table cannot be read, or the options contradict.
        RunError: If a replicate breaks down.
    """
    require_share(tolerance)
    if theory_only and data is not None:
        raise ScenarioError("data: a table is something to measure, so it cannot go with theory only")
    if open_edges and data is None:
        raise ScenarioError("open_edges: only has a meaning for a table of positions")
    try:
        correction = predict_correlations(scenario)
    except ScenarioError as reason:
        domain = scenario.domain
        if data is None or domain.trait or domain.well_mixed:
            raise
        edges = ring_edges(domain, min(domain.length) / 4 if max_distance is None else max_distance)
        table = measure_table(data, scenario, edges, open_edges)
        return Correlations(scenario, None, None, table, tolerance, [f"No prediction: {reason}", *table.warnings])
    predicted, rings = correction.pairs(max_distance, given_counts=data is not None), correction.rings(max_distance)
    measured, warnings = None, list(correction.doubts)
    if np.abs(predicted["g"].values[:, 1:] - 1).max(initial=0) > 0.5 and correction.reliable and correction.causes:
        warnings.append(
            "Some pair correlations are far from 1, and first order is less exact for those than the means."
        )
    if data is not None:
        measured = measure_table(data, scenario, rings, open_edges)
    elif not theory_only:
        start = {name: entry["mean"] for name, entry in correction.pde["species"].items()}
        shortest = np.inf if rings is None else correction.crossing_time(rings[1])
        measured = measure_individuals(scenario.with_values({"initial": start}), rings, shortest, progress, executor)
        warnings += _too_short(scenario, correction.relaxation_time)
    found = Correlations(scenario, correction, predicted, measured, tolerance, warnings)
    if measured:
        warnings += [*measured.warnings, *missed_means(correction, measured), *missed_pairs(found.pairs)]
    return dataclasses.replace(found, warnings=warnings)


def _too_short(scenario: Scenario, relaxation: float) -> list[str]:
    timing = scenario.time
    if timing.discard >= 3 * relaxation:
        return []
    return [
        f"The means take a time of {relaxation:.3g} to settle, so the measured shift may be too small. Try --set "
        f"time.discard={4 * relaxation:.3g} --set time.end={4 * relaxation + timing.end - timing.discard:.3g}"
    ]
