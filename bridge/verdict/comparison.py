"""Compares the long-run statistics of individuals with those of the PDE."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from bridge.correlations.prediction import Correction
from bridge.grid_check import check_grid
from bridge.measurements.intervals import CONFIDENCE
from bridge.measurements.results import Result
from bridge.measurements.series import field_error, time_series
from bridge.measurements.summary import default_smoothing, statistics, window_warnings
from bridge.verdict import dynamics
from bridge.verdict.advice import advice
from bridge.verdict.correction import corrected_column, correction_for, predicted_causes
from bridge.verdict.equivalence import AGREE, DIFFER, Difference, overall
from bridge.verdict.explanations import explanations, same_model
from bridge.verdict.grid import allow_for_grid, allow_for_individuals_grid
from bridge.verdict.long_run import disturbed_series, later_series, settled_by
from bridge.verdict.time_means import PairOfRuns, time_means
from bridge.verdict.window import window_notes
from ecomodel.errors import ScenarioError
from ecomodel.runtime.results import warnings_of
from ecomodel.scenario import markup

_TESTED = {
    "mean": "mean densities",
    "sd": "spatial sds",
    "size": "sizes",
    "birth_rate": "birth rates",
    "Q": "Q",
    "front_speed": "front speeds",
}


@dataclass(frozen=True)
class Comparison:
    """The outcome of `compare`. Printing it gives a table of the statistics.

    Attributes:
        verdict: "differ" if any statistic differs, "agree" if all of them agree, and otherwise "undecided".
        differences: The test of each statistic.
        tolerance: The largest relative difference that counts as agreement.
        smoothing: The standard deviation of the Gaussian that both sides were smoothed with.
        window: The first and the last time that were averaged over.
        agents: The individuals' statistics, as `summarise` gives them but without the warnings.
        continuum: The same for the PDE.
        advice: What to change in order to reach a decision. It is empty unless the verdict is "undecided".
        explanations: Known reasons why these individuals need not follow this PDE, and what the window holds or misses.
        warnings: The warnings of both runs, and those about the time means.
        series: Each engine's time series, under "agents" and "continuum".
        field_error: The relative rms distance between the two engines' fields over time (`error`), and the distance
            that counting noise alone would give (`noise`).
        tested: The kinds of statistic that were tested, in words.
        confidence: The level of the intervals in `differences`.
        correction: The shift that chance correlations are predicted to cause, if that theory applies.
    """

    verdict: str
    differences: list[Difference]
    tolerance: float
    smoothing: float
    window: tuple[float, float]
    agents: dict[str, Any]
    continuum: dict[str, Any]
    advice: list[str]
    explanations: list[str]
    warnings: list[str]
    series: dict[str, xr.Dataset] = field(repr=False)
    field_error: xr.Dataset = field(repr=False)
    tested: tuple[str, ...] = ()
    confidence: float = CONFIDENCE
    correction: Correction | None = field(default=None, repr=False, compare=False)

    @property
    def corrected(self) -> list[str]:
        """A column for the table: a heading, then each statistic's corrected prediction. It is empty with none."""
        return corrected_column(self.differences, self.correction)

    @property
    def level(self) -> str:
        """The level of the intervals, as a percentage."""
        return f"{100 * self.confidence:.3g}%"

    @property
    def headline(self) -> str:
        """The verdict in one sentence. It names what was tested, or the statistics that caused it."""
        tolerance = f"{100 * self.tolerance:g}%"
        if self.verdict == AGREE:
            tested = " and ".join(filter(None, [", ".join(self.tested[:-1]), *self.tested[-1:]]))
            window = f"from t = {self.window[0]:g} to {self.window[1]:g}"
            return f"The individuals and the PDE agree within {tolerance} in {tested}, {window}."
        listed = [row for row in self.differences if row.verdict == self.verdict]
        limited = [row for row in listed if row.grid_limited]
        named = ", ".join(f"the {row.label} ({row.difference_text})" for row in limited or listed)
        if self.verdict == DIFFER:
            return f"The individuals and the PDE differ by more than {tolerance} in {named}."
        if limited:
            if (self.continuum.get("method") or "").startswith("spectral,"):
                return f"The individuals' grid is too coarse to judge them on, and may be to blame for {named}."
            return f"The PDE's grid is too coarse to judge the individuals by, and may be to blame for {named}."
        return f"These runs cannot tell whether the individuals are within {tolerance} of the PDE in {named}."

    def to_dict(self) -> dict[str, Any]:
        """Return the comparison for JSON, with its headline but without the time series."""
        plain = ("verdict", "headline", "tested", "tolerance", "confidence", "smoothing", "window", "continuum")
        found = {key: getattr(self, key) for key in (*plain, "agents", "advice", "explanations", "warnings")}
        found["correction"] = self.correction.to_dict(self.tolerance) if self.correction else None
        return found | {"differences": [difference.to_dict() for difference in self.differences]}

    def __str__(self) -> str:
        width = max(len(difference.label) for difference in self.differences)
        lines = [f"{self.verdict}: {self.headline}", ""]
        heading, *corrected = [f"  {cell:>10}" for cell in self.corrected] or [""] * (len(self.differences) + 1)
        lines.append(f"{'':{width}}  {'PDE':>10}{heading}  individuals  difference  {self.level} interval")
        for row, cell in zip(self.differences, corrected, strict=True):
            numbers = f"{row.continuum:10.4g}{cell}  {row.agents:11.4g}  {row.difference_text:>10}"
            lines.append(f"{row.label:{width}}  {numbers}  {row.interval_text:18}  {row.verdict}")
        return "\n".join(lines + [""] * bool(self._notes) + self._notes)

    @property
    def _notes(self) -> list[str]:
        return [*self.explanations, *self.advice, *(f"Warning: {warning}" for warning in self.warnings)]

    def _repr_html_(self) -> str:
        rows = [["statistic", "PDE", "individuals", "difference", f"{self.level} interval", "verdict"]]
        for row in self.differences:
            numbers = f"{row.continuum:.4g}", f"{row.agents:.4g}", row.difference_text
            rows.append([row.label, *numbers, row.interval_text, row.verdict])
        for cells, corrected in zip(rows, self.corrected, strict=False):
            cells.insert(2, corrected)
        return markup.card(f"{self.verdict.capitalize()}.", [self.headline], rows, self._notes)


def check_options(tolerance: float, smoothing: float | None) -> None:
    """Raise `ScenarioError` if `compare` would refuse these options, so that a caller can check before a long run."""
    if not 0 < tolerance < 1:
        raise ScenarioError(f"tolerance: must be a share between 0 and 1, such as 0.05 for 5%, not {tolerance:g}")
    if smoothing is not None and not 0 <= smoothing < np.inf:
        raise ScenarioError(f"smoothing: must be a width of at least 0, not {smoothing:g}")


def paired(agents: xr.Dataset, continuum: xr.Dataset) -> tuple[Result, Result]:
    """Wrap two results, given in either order, and return the individuals' and then the PDE's.

    Raises:
        ScenarioError: Unless they come from different engines, and have the same domain, species, feeding entries and
            saved times.
    """
    simulated, solved = sorted(map(Result, (agents, continuum)), key=lambda result: not result.from_individuals)
    if simulated.from_individuals == solved.from_individuals:
        raise ScenarioError(
            "a comparison needs one result from individuals (`simulate`) and one from the PDE (`solve`)"
        )
    for what, get in (
        ("domains", lambda scenario: scenario.domain),
        ("species", lambda scenario: list(scenario.species)),
        ("feeding entries", lambda scenario: [(entry.predator, entry.prey) for entry in scenario.feeding]),
    ):
        if get(simulated.scenario) != get(solved.scenario):
            raise ScenarioError(
                f"the results have different {what}: {get(simulated.scenario)} and {get(solved.scenario)}"
            )
    if simulated.times.shape != solved.times.shape or not np.allclose(simulated.times, solved.times, 1e-9, 0):
        raise ScenarioError(
            "the results were saved at different times: give both the same time.end and time.save_every"
        )
    return simulated, solved


def compare(
    agents: xr.Dataset,
    continuum: xr.Dataset,
    *,
    tolerance: float = 0.05,
    smoothing: float | None = None,
    confidence: float = CONFIDENCE,
    longer: xr.Dataset | None = None,
    disturbed: Sequence[xr.Dataset] = (),
) -> Comparison:
    """Test whether individuals and a PDE have the same long-run statistics, to within a tolerance.

    This is an equivalence test on the time means and the swings from `time.discard` on, the speed of any front, the
    chance of another pattern, and extinction. A statistic agrees if the interval of its difference lies wholly within
    the tolerance, differs if the interval lies wholly outside, and is otherwise undecided. So it is if the PDE's grid
    error could change that.

    Args:
        agents: A result of `simulate`, `from_mesa` or `from_table`.
        continuum: A result of `solve`.
        tolerance: The largest relative difference that counts as agreement, between 0 and 1.
        smoothing: The standard deviation of a Gaussian that both sides are smoothed with. The default is one cell.
        confidence: The level of the intervals of the differences, between 0.5 and 1.
        longer: A result of the same PDE with a later `time.end`. It narrows the PDE's own time means, wherever the
            window is typical of the longer run.
        disturbed: Three or more results of the same PDE from slightly disturbed starts. They narrow its time means in
            the same way, and show whether those depend on the start.

    Returns:
        A `Comparison`, with the verdict and the difference in each statistic.

    Raises:
        ScenarioError: If an option is out of range, a result is not complete, both results come from the same engine,
            or they differ in domain, species, feeding entries or saved times.
    """
    check_options(tolerance, smoothing)
    if not 0.5 <= confidence < 1:
        raise ScenarioError(f"confidence: must be a level from 0.5 to below 1, such as 0.95, not {confidence:g}")
    simulated, solved = paired(agents, continuum)
    smoothing = default_smoothing(simulated.scenario) if smoothing is None else smoothing
    series = {
        "agents": time_series(simulated, smoothing),
        "continuum": time_series(solved, smoothing, simulated.clouded),
    }
    later = None if longer is None else later_series(longer, solved, smoothing, simulated.clouded)
    runs = PairOfRuns(simulated, series["agents"], series["continuum"], tolerance, confidence, later)
    found = [
        *time_means(runs),
        *dynamics.front_speeds(runs, solved),
        *dynamics.swings(runs),
        *dynamics.other_patterns(runs, solved),
        *dynamics.extinctions(runs),
    ]
    if disturbed:
        again = replace(runs, disturbed=disturbed_series(disturbed, solved, smoothing, simulated.clouded))
        found = settled_by(found, [*time_means(again), *dynamics.swings(again)], tolerance)
    grid = check_grid(solved.dataset, smoothing=smoothing)
    found, cells_needed = allow_for_grid(found, grid, tolerance), None
    if "mean_dt" in simulated.dataset.attrs:  # They were simulated here, and so on the grid.
        found, cells_needed = allow_for_individuals_grid(found, solved, smoothing, tolerance)
    summaries = statistics(simulated, series["agents"], runs.late), statistics(solved, series["continuum"], runs.late)
    warnings = warnings_of(solved.dataset) + grid.warnings + warnings_of(simulated.dataset) + window_warnings(simulated)
    alike = same_model(simulated.scenario, solved.scenario) and not simulated.customised
    correction = correction_for(simulated.scenario, summaries[1]) if alike else None
    causes = predicted_causes(found, correction, tolerance, summaries[0])
    return Comparison(
        overall(found),
        found,
        tolerance,
        smoothing,
        (float(simulated.times[runs.late[0]]), float(simulated.times[-1])),
        summaries[0],
        summaries[1] | {"grid_error": grid.to_dict()},
        []
        if solved.dataset.attrs.get("blow_up")
        else advice(found, simulated, tolerance, cells_needed or grid.cells_needed),
        explanations(runs, solved, found, *summaries, causes) + window_notes(runs, solved),
        list(dict.fromkeys(warnings)),
        series,
        field_error(simulated, solved, smoothing),
        _tested(runs, found),
        confidence,
        correction,
    )


def _tested(runs: PairOfRuns, found: list[Difference]) -> tuple[str, ...]:
    """Name the kinds of statistic that were tested. Swings and extinction have a row only if there is one to show."""
    keys = {row.statistic for row in found} - ({"sd"} if runs.agents.scenario.domain.size == 1 else set())
    swinging = len(runs.late) >= dynamics.FEWEST_TIMES and len(runs.lost) < len(runs.agents.scenario.species)
    return (*(words for key, words in _TESTED.items() if key in keys), *["swings in time"] * swinging, "survival")
