"""Compares the long-run statistics of individuals with those of the PDE."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from bridge.measurements.intervals import CONFIDENCE
from bridge.measurements.results import Result
from bridge.measurements.series import field_error, time_series
from bridge.measurements.summary import default_smoothing, statistics, window_warnings
from bridge.verdict import equivalence
from bridge.verdict.equivalence import Difference
from bridge.verdict.explanations import explanations
from ecomodel.errors import ScenarioError
from ecomodel.runtime.results import warnings_of
from ecomodel.scenario import markup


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
        explanations: Known reasons why these individuals need not follow this PDE.
        warnings: The warnings of both runs, and those about the time means.
        series: Each engine's time series, under "agents" and "continuum".
        field_error: The relative rms distance between the two engines' fields over time (`error`), and the distance
            that counting noise alone would give (`noise`).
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

    @property
    def headline(self) -> str:
        """The verdict in one sentence, which names any statistics that caused it."""
        tolerance = f"{100 * self.tolerance:g}%"
        if self.verdict == "agree":
            return f"The individuals and the PDE agree: every long-run statistic is within {tolerance}."
        listed = [difference for difference in self.differences if difference.verdict == self.verdict]
        named = ", ".join(f"the {difference.label} ({difference.difference:+z.1%})" for difference in listed)
        if self.verdict == "differ":
            return f"The individuals and the PDE differ by more than {tolerance} in {named}."
        return f"These runs cannot tell whether the individuals are within {tolerance} of the PDE in {named}."

    def to_dict(self) -> dict[str, Any]:
        """Return the comparison for JSON, with its headline and confidence level but without the time series."""
        plain = ("verdict", "headline", "tolerance", "smoothing", "window", "continuum", "agents")
        return {key: getattr(self, key) for key in (*plain, "advice", "explanations", "warnings")} | {
            "confidence": CONFIDENCE,
            "differences": [difference.to_dict() for difference in self.differences],
        }

    def __str__(self) -> str:
        width = max(len(difference.label) for difference in self.differences)
        lines = [f"{self.verdict}: {self.headline}", ""]
        lines.append(f"{'':{width}}  {'PDE':>10}  {'individuals':>11}  {'difference':>10}  {CONFIDENCE:.0%} interval")
        for row in self.differences:
            interval = f"{row.interval[0]:+z.1%} to {row.interval[1]:+z.1%}"
            numbers = f"{row.continuum:10.4g}  {row.agents:11.4g}  {row.difference:+z10.1%}"
            lines.append(f"{row.label:{width}}  {numbers}  {interval:18}  {row.verdict}")
        return "\n".join(lines + [""] * bool(self._notes) + self._notes)

    @property
    def _notes(self) -> list[str]:
        return [*self.explanations, *self.advice, *(f"Warning: {warning}" for warning in self.warnings)]

    def _repr_html_(self) -> str:
        rows = [["time mean", "PDE", "individuals", "difference", f"{CONFIDENCE:.0%} interval", "verdict"]]
        for row in self.differences:
            numbers = f"{row.continuum:.4g}", f"{row.agents:.4g}", f"{row.difference:+z.1%}"
            rows.append([row.label, *numbers, f"{row.interval[0]:+z.1%} to {row.interval[1]:+z.1%}", row.verdict])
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
    agents: xr.Dataset, continuum: xr.Dataset, *, tolerance: float = 0.05, smoothing: float | None = None
) -> Comparison:
    """Test whether individuals and a PDE have the same long-run statistics, to within a tolerance.

    This is an equivalence test on time means from `time.discard` on. A statistic agrees if the 95% interval of its
    difference lies wholly within the tolerance, differs if the interval lies wholly outside, and is otherwise
    undecided.

    Args:
        agents: A result of `simulate`, `from_mesa` or `from_table`.
        continuum: A result of `solve`.
        tolerance: The largest relative difference that counts as agreement, between 0 and 1.
        smoothing: The standard deviation of a Gaussian that both sides are smoothed with. The default is one cell.

    Returns:
        A `Comparison`, with the verdict and the difference in each statistic.

    Raises:
        ScenarioError: If an option is out of range, a result is not complete, both results come from the same engine,
            or they differ in domain, species, feeding entries or saved times.
    """
    check_options(tolerance, smoothing)
    simulated, solved = paired(agents, continuum)
    smoothing = default_smoothing(simulated.scenario) if smoothing is None else smoothing
    series = {
        "agents": time_series(simulated, smoothing),
        "continuum": time_series(solved, smoothing, simulated.clouded),
    }
    late = simulated.late()
    found = equivalence.differences(simulated, series["agents"], series["continuum"], late, tolerance)
    verdict = equivalence.overall(found)
    lost = equivalence.lost_in_pde(simulated, series["continuum"], late)
    summaries = statistics(simulated, series["agents"], late), statistics(solved, series["continuum"], late)
    return Comparison(
        verdict,
        found,
        tolerance,
        smoothing,
        (float(simulated.times[late[0]]), float(simulated.times[-1])),
        *summaries,
        equivalence.advice(found, simulated, tolerance),
        explanations(simulated.scenario, solved.scenario, *summaries, verdict, lost),
        warnings_of(solved.dataset) + warnings_of(simulated.dataset) + window_warnings(simulated),
        series,
        field_error(simulated, solved, smoothing),
    )
