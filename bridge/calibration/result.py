"""The outcome of a calibration, in numbers and in words."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from bridge.calibration.judging import Forecasts, Misfit
from bridge.verdict.equivalence import AGREE, DIFFER, UNDECIDED
from ecomodel.scenario import Scenario, markup


def listed(names: list[str]) -> str:
    """Join names as a sentence would."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


@dataclass(frozen=True)
class Estimate:
    """One free parameter.

    Attributes:
        start: Its value in the scenario that was given.
        value: Its estimate.
        interval: The 95% interval, stretched to allow for `grid_error`. It is unbounded if the data say nothing.
        identified: Whether the interval is narrower than the value itself, or than the start, on either side.
        on_bound: Whether the estimate is 0, below which it cannot go.
        grid_error: The estimate less what an infinitely fine grid would give, or None if that was not worked out.
    """

    start: float
    value: float
    interval: tuple[float, float]
    identified: bool
    on_bound: bool
    grid_error: float | None


@dataclass(frozen=True)
class Calibration:
    """The outcome of `calibrate`. Printing it gives the verdict and the estimates.

    Attributes:
        scenario: The scenario with the estimates in it.
        estimates: Each free parameter's `Estimate`. `parameters` and `parameters_interval` are shortcuts.
        confounded: Groups of parameters that the data cannot tell apart.
        correlation: The correlation between the errors of each two estimates.
        misfits: How well each observed species is forecast in the data that were held out.
        tolerance: The largest systematic error that counts as agreement, as a share of the density.
        converged: Whether the search came to rest.
        design: The `window`, the `horizon` of the forecasts that were judged, what was `held_out`, and so on.
        notes: What the data cannot identify, what the PDE seems to lack, and how the data were used.
        warnings: Reasons to doubt the result.
        forecasts: The forecasts themselves, beside the data.
    """

    scenario: Scenario
    estimates: dict[str, Estimate]
    confounded: list[list[str]]
    correlation: dict[str, dict[str, float]]
    misfits: list[Misfit]
    tolerance: float
    converged: bool
    design: dict[str, Any]
    notes: list[str]
    warnings: list[str]
    forecasts: Forecasts = field(repr=False)

    @property
    def parameters(self) -> dict[str, float]:
        """The estimate of each free parameter."""
        return {name: estimate.value for name, estimate in self.estimates.items()}

    @property
    def parameters_interval(self) -> dict[str, tuple[float, float]]:
        """The 95% interval of each."""
        return {name: estimate.interval for name, estimate in self.estimates.items()}

    @property
    def verdict(self) -> str:
        """The verdict: "agree" if every species does, "differ" if any does at the best values, or "undecided"."""
        verdicts = {misfit.verdict for misfit in self.misfits}
        return AGREE if verdicts == {AGREE} else DIFFER if DIFFER in verdicts and self.converged else UNDECIDED

    @property
    def error(self) -> float:
        """The rms error of the held-out forecasts, chance included, as a share of the density. It ranks scenarios."""
        squares = self.forecasts.squared_errors
        return math.sqrt(squares.mean()) if len(squares) else math.nan

    @property
    def headline(self) -> str:
        """The verdict in a sentence or two."""
        if not self.misfits:
            return "Nothing was held out, so these values have not been tested."
        tolerance = f"{100 * self.tolerance:g}%"
        ahead = f"the {self.design['held_out']} that were held out, up to {self.design['horizon']:.3g} ahead"
        if self.verdict == AGREE:
            return f"The calibrated PDE forecasts {ahead}, with a systematic error under {tolerance}."
        worst = [
            one for one in self.misfits if (one.verdict == DIFFER if self.verdict == DIFFER else one.verdict != AGREE)
        ]
        errors = listed(
            [f"{one.misfit:.1%} in {one.species} ({one.interval[0]:.1%} to {one.interval[1]:.1%})" for one in worst]
        )
        if self.verdict == DIFFER:
            opening = f"No values of {listed(list(self.estimates))} make this PDE fit. At the best ones, its"
            opening = opening if self.estimates else "This PDE does not fit. Its"
            return f"{opening} forecasts of {ahead}, are systematically off by {errors}."
        return (
            f"These data cannot tell whether the PDE fits within {tolerance}. Its forecasts of {ahead}, have a "
            f"systematic error of {errors}."
        )

    def table(self) -> list[list[str]]:
        """Return the estimates as rows of text, the first of which has the headings."""
        rows = [["parameter", "start", "estimate", "95% interval", ""]]
        for name, one in self.estimates.items():
            span = "unbounded" if math.isinf(one.interval[1]) else f"{one.interval[0]:.4g} to {one.interval[1]:.4g}"
            remark = "not identified" if not one.identified else "at its bound" * one.on_bound
            rows.append([name, f"{one.start:.4g}", f"{one.value:.4g}", span, remark])
        return rows

    def to_dict(self) -> dict[str, Any]:
        """Return everything but the scenario and the forecasts, for JSON."""
        plain = ("verdict", "headline", "tolerance", "parameters", "parameters_interval")
        found = {key: getattr(self, key) for key in plain}
        for key in ("start", "identified", "on_bound", "grid_error"):
            found[key] = {name: getattr(estimate, key) for name, estimate in self.estimates.items()}
        found["species"] = {}
        for entry in map(asdict, self.misfits):
            entry["misfit_interval"] = entry.pop("interval")
            found["species"][entry.pop("species")] = entry
        rest = ("confounded", "correlation", "error", "converged", "design", "notes", "warnings")
        return found | {key: getattr(self, key) for key in rest}

    @property
    def _remarks(self) -> list[str]:
        return [*self.notes, *(f"Warning: {warning}" for warning in self.warnings)]

    def __str__(self) -> str:
        rows = self.table()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in rows]
        return "\n".join([f"{self.verdict}: {self.headline}", "", *lines, "", *self._remarks]).rstrip()

    def _repr_html_(self) -> str:
        return markup.card(f"{self.verdict.capitalize()}.", [self.headline], self.table(), self._remarks)
