"""Means and pair correlations, measured on simulated individuals or on a table of positions."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from concurrent.futures import Executor
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr

from bridge.correlations.estimator import Census, count_pairs, pool_censuses
from bridge.measurements.intervals import Uncertainty, across_replicates, mean_of, within_series
from bridge.outside.tables.table import Source
from ecomodel import RunError, Scenario, ScenarioError
from ecomodel.runtime.results import Progress
from ecomodel.runtime.runs import carry_on

if TYPE_CHECKING:
    from abm.replicate import Replicate

Pattern = dict[str, np.ndarray]  # Each species' positions at one time, as [individual, axis].
_MOST_CENSUSES = 200  # In each replicate. The means use every saved time.
_MOST_HALVINGS = 8
_PAIRS_EACH = 20  # Counted in a census, for each individual. More would cost as much as the run itself.


class Measurement(NamedTuple):
    """What was measured.

    Attributes:
        means: Laid out like `Correction.pde`, with each value's 95% interval beside it.
        pairs: As from `bridge.pair_correlations`.
        pattern: The positions at the last time of the first replicate.
        warnings: Reasons to doubt it.
    """

    means: dict[str, Any]
    pairs: xr.Dataset
    pattern: Pattern
    warnings: list[str]


class _Record(NamedTuple):
    densities: np.ndarray  # [species, time]
    consumption: np.ndarray  # [feeding entry, time]
    censuses: list[Census]
    pattern: Pattern
    cautions: list[str]


def approach_census(model: Replicate, t: float, shortest: float) -> None:
    """Run on to just before a census at the time `t`, with steps that halve until they are as short as `shortest`.

    The young of an ordinary step have all diffused for a good part of it, which would empty the first rings.
    """
    usual = min(model.t / model.small_steps, (t - model.t) / 2) if model.small_steps else 0.0
    for left in (usual / 2**halvings for halvings in range(_MOST_HALVINGS)):
        if left <= shortest / 2:
            break
        model.frame_at(t - left, carry_on)


def _run(scenario: Scenario, edges: np.ndarray | None, times: np.ndarray, shortest: float, number: int) -> _Record:
    from abm.replicate import Replicate  # Theory alone need not wait for Mesa to load.

    model, every = Replicate(scenario, number), 1 if edges is None else -(-len(times) // _MOST_CENSUSES)
    names = [name for name in scenario.species if name in scenario.agents.species]
    cautions = model.cautions() if scenario.agents.by_pairs else []  # On the grid, theory takes in what they are about.
    densities: list[list[float]] = []
    consumption, censuses = [], []
    for t in scenario.time.saved_times().tolist():
        is_census = t >= times[0] and len(densities) % every == 0
        try:
            if is_census:
                approach_census(model, t, shortest)
            frame = model.frame_at(t, carry_on)
        except RunError as error:
            raise RunError(f"{error} (Replicate {number}.)") from None
        if t >= times[0]:
            if is_census:
                positions = [model.populations[name].positions for name in names]
                budget = _PAIRS_EACH * max(*map(len, positions), 500)
                censuses.append(count_pairs(positions, scenario.domain, edges, most_pairs=budget))
            densities.append([frame[name].mean() for name in scenario.species])
            consumption.append(frame["consumption"])
    pattern = {name: model.populations[name].positions.copy() for name in names if number == 0}
    return _Record(np.array(densities).T, np.array(consumption).T, censuses, pattern, cautions)


def measure_individuals(
    scenario: Scenario, edges: np.ndarray | None, shortest: float, progress: Progress | None, executor: Executor | None
) -> Measurement:
    """Run the replicates, and measure them from `time.discard` on.

    Args:
        scenario: The model.
        edges: The radii that bound the rings, or None for a well-mixed habitat.
        shortest: The time in which two individuals diffuse across a ring.
        progress: Called with the share of the work that is done.
        executor: Runs replicates side by side.
    """
    times = scenario.time.saved_times()
    times, records = times[times >= scenario.time.discard * (1 - 1e-9)], []
    run, numbers = functools.partial(_run, scenario, edges, times, shortest), range(scenario.agents.replicates)
    for record in map(run, numbers) if executor is None else executor.map(run, numbers):
        records.append(record)
        if progress:
            progress(len(records) / scenario.agents.replicates)
    densities = dict(zip(scenario.species, np.stack([record.densities for record in records], axis=1), strict=True))
    means: dict[str, Any] = {
        "species": {name: _with_interval("mean", *mean_of(series, times)) for name, series in densities.items()},
        "feeding": [],
    }
    for index, entry in enumerate(scenario.feeding):
        eaten, prey = np.array([record.consumption[index] for record in records]), densities[entry.prey]
        per_head = np.divide(eaten, prey, out=np.full_like(eaten, np.nan), where=prey > 1e-50)
        means["feeding"].append(
            {"predator": entry.predator, "prey": entry.prey}
            | _with_interval("consumption", *mean_of(eaten, times))
            | _with_interval("g", *_ratio(eaten, [densities[entry.predator]], times))
            | _with_interval("Q", *mean_of(per_head, times))
            | _with_interval("attack_rate", *_ratio(eaten, [densities[entry.predator], prey], times))
        )
    names = list(records[0].pattern)
    warnings = [
        f"{name} died out in {lost} of {len(records)} replicates, which the theory does not foresee."
        for name in names
        if (lost := int((densities[name][:, -1] == 0).sum()))
    ]
    pairs = pool_censuses([record.censuses for record in records], names, edges, given_counts=False)
    return Measurement(means, pairs, records[0].pattern, records[0].cautions + warnings)


def _ratio(above: np.ndarray, below: Sequence[np.ndarray], times: np.ndarray) -> tuple[float, Uncertainty]:
    """Return the mean of one series over the product of the means of others, and its uncertainty."""
    top, *means = (mean_of(series, times)[0] for series in (above, *below))
    if not all(means):
        return np.nan, Uncertainty(np.inf)
    linearised = (above - top * sum(series / mean for series, mean in zip(below, means, strict=True))) / np.prod(means)
    return top / float(np.prod(means)), mean_of(linearised, times)[1]


def _with_interval(key: str, value: float, uncertainty: Uncertainty) -> dict[str, Any]:
    return {key: value, f"{key}_interval": (value - uncertainty.half_width, value + uncertainty.half_width)}


def measure_table(source: Source, scenario: Scenario, edges: np.ndarray | None, open_edges: bool) -> Measurement:
    """Measure every census of a table of positions, in rings with the radii `edges`."""
    from bridge.outside.point_patterns import read_point_patterns  # That loads Mesa too.

    if edges is None:
        raise ScenarioError("data: the habitat is well mixed, so positions have no meaning")
    runs, notes = read_point_patterns(source, scenario)
    names, domain = list(runs[0][0]), scenario.domain
    censuses = [[count_pairs([*found.values()], domain, edges, open_edges=open_edges) for found in run] for run in runs]
    species = {}
    for index, name in enumerate(names):
        each = 1 / ((scenario.agents.scale or 1.0) * domain.volume)
        series = [each * np.array([census.counts[index] for census in run]) for run in censuses]
        means = np.array([one.mean() for one in series])
        spread = across_replicates(means) if len(series) > 1 else within_series(series[0])
        species[name] = _with_interval("mean", float(means.mean()), spread)
    pairs = pool_censuses(censuses, names, edges, given_counts=True)
    return Measurement({"species": species, "feeding": []}, pairs, runs[0][-1], notes)
