"""Calibrates one scenario, or ranks several, on the same censuses."""

from __future__ import annotations

import contextlib
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr

from bridge.calibration.censuses import Censuses
from bridge.calibration.estimation import Solution, solve_for
from bridge.calibration.forecasts import Forecaster
from bridge.calibration.judging import judge
from bridge.calibration.parameters import FreeParameters, refuse_unknown, value_of
from bridge.calibration.remarks import doubts, on_identification, on_the_fit
from bridge.calibration.residuals import Residuals
from bridge.calibration.result import Calibration, Estimate
from bridge.calibration.uncertainty import jackknife, shift_from
from bridge.calibration.windows import Windows, plan_windows
from bridge.measurements.intervals import across_replicates
from bridge.outside.positions import from_table
from bridge.outside.sightings import Sources
from bridge.verdict.comparison import check_options
from bridge.verdict.equivalence import DIFFER
from continuum.rerun import twice_as_fine
from ecomodel.errors import RunError, ScenarioError
from ecomodel.runtime.results import Progress, warnings_of
from ecomodel.scenario import Scenario

_ALIKE = 0.95  # the correlation from which two poor estimates are said to be confounded
_UNSETTLED = (
    "The search did not come to rest, or ran into values at which the PDE breaks down, as it does where a rate turns "
    "negative. So these may not be the best values. Start again from them, free fewer, or split a net rate into birth "
    "and death."
)
_RUNS_PER_PARAMETER = 22  # through the windows, typically, which sets the pace of the progress bar


class Ranked(NamedTuple):
    """One of several scenarios.

    Attributes:
        name: What it was called.
        calibration: Its calibration.
        tied: Whether its held-out error cannot be told from that of the first, at 95%.
    """

    name: str
    calibration: Calibration
    tied: bool


def calibrate(
    scenario: Scenario,
    data: xr.Dataset | Sources,
    free: Sequence[str] | str,
    *,
    tolerance: float = 0.05,
    window: float | None = None,
    hold_out: float = 0.25,
    max_windows: int | None = None,
    progress: Progress | None = None,
) -> Calibration:
    """Estimate the parameters with which a scenario's PDE follows some individuals, and test it on data held out.

    The PDE is restarted from the data in many short windows, so cycles may drift out of phase. The estimates are not
    biased by counting noise. A species that the data lack is solved for from its entry under [initial].

    Args:
        scenario: The model. Its own values are where the search starts, and the others stay as they are.
        data: A result of `simulate`, `from_mesa` or `from_table`, or a table that `from_table` reads as it is.
        free: The parameters to estimate, or dotted keys that hold numbers. One text may have commas between them.
        tolerance: The largest systematic error of a forecast that counts as agreement, as a share of the density.
        window: The length of a window. By default it is the time between censuses or, if there are many, a few times
            that.
        hold_out: The share of the replicates that is kept for the test or, with fewer than three, that of the times.
        max_windows: How many windows to use at most. The default is 400, and fewer on a large grid.
        progress: Called with an estimate of the share of the work that is done.

    Returns:
        A `Calibration`, with `parameters`, `parameters_interval`, the `verdict` and the calibrated `scenario`.

    Raises:
        ScenarioError: If a name is no constant of the scenario, the data have another habitat or a single census, or
            the PDE cannot be run at the starting values.
    """
    options = {"tolerance": tolerance, "window": window, "hold_out": hold_out, "max_windows": max_windows}
    return rank_scenarios({"": scenario}, data, free, progress=progress, **options)[0].calibration  # type: ignore[arg-type]


def rank_scenarios(
    scenarios: Mapping[str, Scenario],
    data: xr.Dataset | Sources,
    free: Sequence[str] | str,
    *,
    tolerance: float = 0.05,
    window: float | None = None,
    hold_out: float = 0.25,
    max_windows: int | None = None,
    progress: Progress | None = None,
) -> list[Ranked]:
    """Calibrate several scenarios on the same windows, and rank them by their forecasts of the data held out.

    Args:
        scenarios: Each scenario by name. They must share the habitat and `agents.scale`.
        data, tolerance, window, hold_out, max_windows, progress: As for `calibrate`.
        free: The parameters to estimate. Each scenario frees those that it has.

    Returns:
        Each scenario's `name`, `calibration` and whether it is `tied` with the first. Those that do not fit come last,
        and otherwise the least error comes first.
    """
    check_options(tolerance, None)
    models = list(scenarios.values())
    names = [name.strip() for name in (free.split(",") if isinstance(free, str) else free) if name.strip()]
    if not (names := list(dict.fromkeys(names))) or not models:
        raise ScenarioError("--free: name at least one parameter to estimate, in at least one scenario")
    for name in names:
        refuse_unknown(name, models)
    if len({model.agents.scale or 1.0 for model in models}) > 1:
        raise ScenarioError("agents.scale: differs between the scenarios, so their densities are not in one unit")
    chosen = [FreeParameters(one, [name for name in names if value_of(one, name) is not None]) for one in models]
    data = data if isinstance(data, xr.Dataset) else from_table(data, models[0], partial=True)
    censuses = Censuses(data, models)
    hidden = any(Forecaster(model, censuses).has_hidden for model in models)
    windows, notes = plan_windows(censuses, hidden, window, hold_out, max_windows)
    if len(models) > 1 and not windows.held.any():
        raise ScenarioError("ranking needs data that are held out: at least four censuses, or three replicates")

    found = {}
    for done, (label, parameters) in enumerate(zip(scenarios, chosen, strict=True)):
        runs, usual = itertools.count(1), _RUNS_PER_PARAMETER * (len(parameters.names) + 1)

        def tick(done: int = done, runs: Iterator[int] = runs, usual: int = usual) -> None:
            if progress:
                progress((done + math.tanh(next(runs) / usual)) / len(models))

        found[label] = _calibrate(parameters, censuses, windows, tolerance, notes, tick)
    if progress:
        progress(1.0)
    order = sorted(found, key=lambda label: (found[label].verdict == DIFFER, found[label].error))
    return [Ranked(label, found[label], _tied(found[label], found[order[0]])) for label in order]


def _tied(one: Calibration, best: Calibration) -> bool:
    gaps = one.forecasts.squared_errors - best.forecasts.squared_errors
    alike = (one.verdict == DIFFER) == (best.verdict == DIFFER)
    return alike and (not len(gaps) or bool(gaps.mean() <= across_replicates(gaps).half_width))


def _calibrate(
    free: FreeParameters,
    censuses: Censuses,
    windows: Windows,
    tolerance: float,
    notes: list[str],
    tick: Callable[[], None],
) -> Calibration:
    everything = Residuals(censuses, windows, free.scenario, tick)
    everything.check_start(free.scenario)
    trained = np.isin(windows.replicate, windows.replicate[windows.fitted])
    training = everything if trained.all() else everything.of_replicates(trained)
    scenario, groups, parts, converged = free.scenario, [], None, True
    estimates: dict[str, Estimate] = {}
    correlation: dict[str, dict[str, float]] = {}
    if free.names:
        solution = solve_for(free, training)
        scenario, converged = free.scenario_with(free.values(solution.coordinates)), solution.converged
        estimates, correlation, parts = _estimates(free, solution, training, scenario)
        groups = [[free.names[index] for index in group] for group in solution.tangled]
    for first, second in itertools.combinations(correlation, 2):
        if abs(correlation[first][second]) > _ALIKE and not (
            estimates[first].identified and estimates[second].identified
        ):
            groups += [[first, second]] * (not any({first, second} <= set(group) for group in groups))
    misfits, forecasts = judge(everything, scenario, tolerance)

    times = censuses.times
    design = {
        "observed": censuses.names,
        "unobserved": [name for name in scenario.species if name not in censuses.names],
        "window": float(np.median(times[windows.last] - times[windows.first])),
        "windows_fitted": int(windows.fitted.sum()),
        "windows_held_out": int((windows.used & windows.held).sum()),
        "held_out": None if not misfits else "times" if trained.all() else "replicates",
        "horizon": forecasts.horizon,
        "smoothing": everything.typical_width,
        "jackknife": parts,
    }
    remarks = [*on_the_fit(misfits), *on_identification(estimates, groups), *notes]
    warnings = [*warnings_of(censuses.result.dataset), *doubts(estimates, scenario, censuses, training, tolerance)]
    warnings += [_UNSETTLED] * (not converged)
    confounded = [group for group in groups if len(group) > 1]
    return Calibration(
        scenario,
        estimates,
        confounded,
        correlation,
        misfits,
        tolerance,
        converged,
        design,
        remarks,
        warnings,
        forecasts,
    )


def _estimates(
    free: FreeParameters, solution: Solution, training: Residuals, scenario: Scenario
) -> tuple[dict[str, Estimate], dict[str, dict[str, float]], str | None]:
    """Return the estimates, the correlations between those that were solved for, and the parts of the jackknife."""
    x, solved = solution.coordinates, solution.solved
    values, slopes = free.values(x), free.slopes(x)
    halves, errors, correlation, parts = np.full(len(x), np.inf), np.full(len(x), np.nan), {}, None
    if solved:
        spread = jackknife(solution, training.windows, len(training.censuses.names))
        halves[solved], parts = spread.half_widths * slopes[solved], spread.parts
        names = [free.names[index] for index in solved]
        correlation = {
            n: dict(zip(names, row.tolist(), strict=True)) for n, row in zip(names, spread.correlation, strict=True)
        }
        if scenario.solver.grid_check and scenario.domain.size > 1:
            with contextlib.suppress(ScenarioError, RunError):
                # By Richardson's rule, halving the cells removes three quarters of the error.
                finer = training.of(twice_as_fine(scenario), on_another_grid=True)
                errors[solved] = -4 / 3 * shift_from(solution, finer) * slopes[solved]
    halves[[index for group in solution.tangled for index in group]] = np.inf
    estimates = {}
    for index, name in enumerate(free.names):
        value, half, start, error = (float(array[index]) for array in (values, halves, free.start, errors))
        low, high = sorted([value, value if math.isnan(error) else value - error])
        on_bound = bool(x[index] < free.lower[index] + 2e-3)
        interval = (0.0 if on_bound else max(low - half, -math.inf if free.signed[index] else 0.0), high + half)
        identified = half < (abs(value) or math.inf) or half < abs(start) / 2
        estimates[name] = Estimate(start, value, interval, identified, on_bound, None if math.isnan(error) else error)
    return estimates, correlation, parts
