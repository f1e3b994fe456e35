"""A ladder in the number of individuals, and what the gap between them and the PDE is made of."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from abm import simulate
from bridge import smooth
from bridge.carried_velocities import closure_gaps
from bridge.measurements import ladder
from bridge.measurements.ladder import Estimate
from bridge.measurements.summary import default_smoothing
from bridge.run_lengths import long_runs
from bridge.verdict.comparison import check_options
from bridge.verdict.encounters import lagging_pauses
from continuum.stability.traits import dispersion_of
from ecomodel import RunError, Scenario, ScenarioError
from ecomodel.head_count import head_count
from ecomodel.initial import initial_densities
from ecomodel.runtime.memory import require_memory
from ecomodel.runtime.results import Progress, layout_for
from experiments.convergence.diagnosis import Remedies, cause_of_floor, diagnose, headline_for, saturation
from experiments.convergence.reference import ReferenceSolution
from experiments.correlations.bias import PredictedBias, predicted_bias

_FACTORS = (0.25, 1, 4, 16)
_SAVES = 10
_PILOT_RUNS = 4
_E_FOLDS = 6
_SCATTERED = 0.3  # runs this far apart, as a share of the mean density, no longer follow one trajectory
_CLOSURE_CONFIDENCE = 0.998  # the confidence that it takes to blame the closure
_FEW_INDIVIDUALS = 100  # individuals on the top rung, below which a lasting gap may still be one of small numbers


@dataclass(frozen=True)
class Rung:
    scale: float
    individuals: int
    error: Estimate


@dataclass(frozen=True)
class Convergence:
    """Errors are rms differences of the smoothed fields up to the `horizon`, over each species' mean density.

    `parts` has the size of each cause at the scenario's own scale. `diagnosis` is "closure" if the remainder is
    real. Otherwise it is the part that sets the `floor`, if that keeps the error above the tolerance however many
    individuals there are, or else the largest part. `individuals_needed` is None if no number of them reaches the
    tolerance. `remedy` has the scenario values to change, by dotted key, where the grid or the time step is to blame.
    `predicted_bias` is the finite-population bias that theory predicts for a stable uniform state.
    """

    rungs: list[Rung]
    fit: Estimate
    parts: dict[str, Estimate]
    floor: Estimate
    diagnosis: str
    scale: float
    scale_needed: float | None
    individuals_needed: int | None
    tolerance: float
    horizon: float
    replicates: int
    explanations: list[str]
    warnings: list[str]
    headline: str = ""
    remedy: dict[str, Any] = field(default_factory=dict)
    predicted_bias: PredictedBias | None = None

    @property
    def slope(self) -> float:
        return self.fit.value

    @property
    def slope_interval(self) -> tuple[float, float]:
        return self.fit.interval

    def to_dict(self) -> dict[str, Any]:
        def flat(key: str, estimate: Estimate) -> dict[str, Any]:
            return {key: estimate.value, f"{key}_interval": estimate.interval}

        plain = ("diagnosis", "headline", "scale", "scale_needed", "individuals_needed", "tolerance", "horizon")
        return {
            **flat("slope", self.fit),
            **{key: getattr(self, key) for key in (*plain, "replicates", "remedy", "explanations", "warnings")},
            **flat("floor", self.floor),
            "predicted_bias": self.predicted_bias.to_dict() if self.predicted_bias else None,
            "ladder": [{"scale": r.scale, "individuals": r.individuals, **flat("error", r.error)} for r in self.rungs],
            "parts": {key: value for name, part in self.parts.items() for key, value in flat(name, part).items()},
        }


def converge(
    scenario: Scenario,
    *,
    scales: Sequence[float] | None = None,
    horizon: float | None = None,
    tolerance: float = 0.05,
    smoothing: float | None = None,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> Convergence:
    """Measure how the gap between individuals and the PDE shrinks with their number, and what it is made of.

    Fields can only be compared until chance has put them out of phase, so the runs stop at a horizon.

    Args:
        scenario: The model. Each scale gets `agents.replicates` runs, which must be at least 3.
        scales: At least three values of `agents.scale`. By default ¼, 1, 4 and 16 times the scenario's.
        horizon: The time at which the runs stop. By default, when a few pilot runs with the fewest individuals have
            diverged, and at the latest at `time.end` or when the fastest wave of linear theory would have grown e⁶
            times.
        tolerance: The error, as a share of each species' mean density, that `individuals_needed` is worked out for.
        smoothing: The sd of a Gaussian that both sides are smoothed with. By default, one cell.
        progress: Called with the share of the work that is done, from 0 to 1.
        executor: Runs replicates side by side, to the same result. By default they run one after another.

    Returns:
        The error at each scale (`rungs`), its `slope`, its `parts` by cause, a `diagnosis`, and the
        `individuals_needed`.

    Raises:
        ScenarioError: If there are too few scales or replicates, or no gap to measure.
    """
    check_options(tolerance, smoothing)
    short, scales = plan_ladder(scenario, scales, horizon)
    smoothing = default_smoothing(short) if smoothing is None else smoothing
    if horizon is None:
        short = _until(short, _time_until_runs_diverge(short.with_values({"agents.scale": scales[0]}), smoothing))
    reference = ReferenceSolution(short, smoothing)
    if not reference.individuals_per_scale:
        raise ScenarioError(f"initial: there are never any {' or '.join(short.agents.species)}, so there is no ladder")
    settings, top = short.agents, short.with_values({"agents.scale": scales[-1]})
    numbers, done = itertools.count(_PILOT_RUNS, settings.replicates), 0.0

    def run(rung: Scenario) -> tuple[np.ndarray, float]:
        nonlocal done
        before, share = done, (rung.agents.scale or 0) / (sum(scales) + scales[-1])
        on_progress = (lambda part: progress(before + share * part)) if progress else None
        result = simulate(rung, first_replicate=next(numbers), progress=on_progress, executor=executor)
        done += share
        return reference.errors(result), result.attrs["mean_dt"]

    rungs, steps = zip(*(run(short.with_values({"agents.scale": scale})) for scale in scales), strict=True)
    if not all(rung.any() for rung in rungs):
        raise ScenarioError("the individuals match the PDE exactly, so there is no gap to measure")
    other, step = _at_another_step(run, top, steps[-1])
    richardson = 1 / ((step / steps[-1]) ** 2 - 1)
    limit, bias = ladder.extrapolation_weights(scales)
    scale = settings.scale or scales[0]
    nearest = int(np.argmin(np.abs(np.log(np.array(scales) / scale))))
    sensing, grid = reference.sensing_effect(), reference.grid_effect()
    beyond_step = [*limit[:-1], limit[-1] + richardson, -richardson]
    parts = {
        "sampling_noise": ladder.scatter(rungs[nearest] * math.sqrt(scales[nearest] / scale)),
        "finite_population": ladder.systematic_size(rungs, bias / scale),
        "sensing_width": Estimate.exact(float(np.linalg.norm(sensing))),
        "time_step": ladder.systematic_size([rungs[-1], other], [-richardson, richardson]),
        "grid": Estimate.exact(float(np.linalg.norm(grid))),
        "remainder": ladder.systematic_size([*rungs, other], beyond_step, sensing + grid),
    }
    floor = ladder.systematic_size(rungs, limit)
    sure = ladder.systematic_size([*rungs, other], beyond_step, sensing + grid, _CLOSURE_CONFIDENCE).interval[0]
    before, last = (ladder.systematic_size([rung], [1.0], sensing + grid) for rung in rungs[-2:])
    shrinking = last.value < before.interval[0] * (scales[-2] / scales[-1]) ** 0.25
    needed = ladder.size_needed(
        tolerance, scale, parts["sampling_noise"].value, parts["finite_population"].value, floor.value
    )
    per_scale = reference.individuals_per_scale
    found = [
        Rung(scale, round(scale * per_scale), ladder.rms_error(rung)) for scale, rung in zip(scales, rungs, strict=True)
    ]
    remedies = Remedies(short, scales, steps[-1], parts, tolerance)
    small_numbers = shrinking or found[-1].individuals < _FEW_INDIVIDUALS
    diagnosis, caveats = diagnose(parts, scale / scales[-1], sure, small_numbers, remedies)
    lasting = None if diagnosis == "closure" else cause_of_floor(parts, floor, tolerance)
    diagnosis = lasting if lasting and lasting != "remainder" else diagnosis
    return Convergence(
        found,
        ladder.fitted_slope(scales, rungs),
        parts,
        floor,
        diagnosis,
        scale,
        needed,
        None if needed is None else math.ceil(needed * per_scale),
        tolerance,
        short.time.end,
        settings.replicates,
        [
            *closure_gaps(short, short, found=diagnosis == "closure"),
            *lagging_pauses(short),
            *(long_runs(short, reference.pde) if diagnosis == "closure" else ()),
        ],
        reference.warnings + caveats + saturation(found[0].individuals, ladder.scatter(rungs[0]).value, remedies),
        headline_for(diagnosis, lasting, floor, remedies),
        remedies.values_for(diagnosis),
        predicted_bias(scenario, scale),
    )


def plan_ladder(
    scenario: Scenario, scales: Sequence[float] | None, horizon: float | None
) -> tuple[Scenario, list[float]]:
    """The scenario cut to the latest horizon, and the scales in order. Raises `ScenarioError` if they cannot be run."""
    if horizon is not None and not 0 < horizon < math.inf:
        raise ScenarioError(f"horizon: must be a positive time, not {horizon:g}")
    if scenario.agents.replicates < 3:
        raise ScenarioError(
            "agents.replicates: telling noise from bias takes at least 3. Use --set agents.replicates=8"
        )
    short = _until(scenario, horizon or min(scenario.time.end, _latest_horizon(scenario)))
    start = initial_densities(short)
    if scales is None:
        head_count(short, start)
        scales = [factor * (short.agents.scale or 0) for factor in _FACTORS]
    if len(set(scales)) < 3:
        raise ScenarioError("scales: a ladder needs at least three different ones")
    for scale in scales:
        head_count(short.with_values({"agents.scale": scale}), start)
    held = (len(scales) + 4) * layout_for(short, short.agents.replicates).bytes
    require_memory(held, "The ladder", "Use fewer cells, replicates or scales.")
    return short, sorted(set(scales))


def _until(scenario: Scenario, end: float) -> Scenario:
    return scenario.with_values({"time": {"end": end, "save_every": end / _SAVES, "discard": 0}})


def _time_until_runs_diverge(scenario: Scenario, smoothing: float) -> float:
    """For how long runs stay close to each other. The PDE plays no part, so a wrong one cannot cut this short."""
    pilot = scenario.with_values(
        {"agents.replicates": _PILOT_RUNS, "time.save_every": scenario.time.end / (2 * _SAVES)}
    )
    runs = smooth(simulate(pilot), smoothing)
    habitat = scenario.domain.habitat_cells / scenario.domain.size
    spreads = [
        runs[name].var("replicate", ddof=1).mean(scenario.axes_of(name))
        * habitat
        / (float(runs[name].mean()) or 1.0) ** 2
        for name in scenario.species
    ]
    scatter = np.sqrt(np.mean(spreads, axis=0))
    parted = np.flatnonzero(scatter > max(_SCATTERED, 2 * scatter[0]))
    return float(f"{runs['time'].values[max(parted[0] - 1, 1)]:.2g}") if len(parted) else scenario.time.end


def _latest_horizon(scenario: Scenario) -> float:
    try:
        dispersion = dispersion_of(scenario)
        growth = max(wave.growth for _, wave in dispersion.modes())
    except ScenarioError:
        return scenario.time.end / 10
    return float(f"{_E_FOLDS / growth if growth > dispersion.negligible else 40 / dispersion.rate:.2g}")


def _at_another_step(
    run: Callable[[Scenario], tuple[np.ndarray, float]], top: Scenario, step: float
) -> tuple[np.ndarray, float]:
    """A longer step if one fits between saved times and works, since it is cheaper and magnifies its own effect."""
    between = top.time.save_every
    if (pieces := round(between / step)) > 1:
        with contextlib.suppress(RunError):
            errors, longer = run(top.with_values({"agents.dt": between / (pieces // 2)}))
            if longer > 1.3 * step:
                return errors, longer
    return run(top.with_values({"agents.dt": step / 2}))
