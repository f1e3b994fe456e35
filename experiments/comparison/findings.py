"""Everything that is measured on a pair of runs: the comparison, each side's patterns, and the linear prediction."""

from __future__ import annotations

import dataclasses
from typing import Any

import xarray as xr

from bridge.patterns.sampling import patterns_and_warnings
from bridge.verdict.comparison import Comparison, paired
from bridge.verdict.correction import CORRELATIONS
from bridge.verdict.explanations import CONVERGE, NOISE
from continuum import linear_stability
from continuum.stability.analysis import Stability
from ecomodel import ScenarioError
from experiments.comparison.deciding import Decision
from experiments.comparison.locking import locking_of


class Findings:
    """A comparison of two runs, with what else is measured on them.

    Args:
        agents, continuum: The two results.
        comparison: Their comparison.
        arguments: The scenario and settings as they stood on the command line, with which to complete any command that
            the explanations suggest.
        decision: How the replicates were added, if that went on until the verdict was decided.
    """

    def __init__(
        self,
        agents: xr.Dataset,
        continuum: xr.Dataset,
        comparison: Comparison,
        arguments: str = "SCENARIO",
        decision: Decision | None = None,
    ) -> None:
        notes, advice = comparison.explanations, comparison.advice
        for command in (CONVERGE, NOISE, CORRELATIONS):
            notes = [note.replace(command, f"{command} {arguments}") for note in notes]
        if decision:
            advice = [decision.description, *(line.replace("Add --until-decided, or", "Or") for line in advice)]
        self.results = dict(zip(("agents", "continuum"), paired(agents, continuum), strict=True))
        measured = {engine: patterns_and_warnings(result.dataset) for engine, result in self.results.items()}
        self.patterns, self.decision = {engine: found[0] for engine, found in measured.items()}, decision
        warnings = [*comparison.warnings, *(note for _, aliased in measured.values() for note in aliased)]
        self.comparison = dataclasses.replace(comparison, explanations=notes, advice=advice, warnings=warnings)
        self.locking = {engine: locking_of(result.dataset) for engine, result in self.results.items()}
        self.prediction: Stability | None = None
        self.no_prediction: str | None = None
        try:
            self.prediction = linear_stability(self.results["continuum"].scenario)
        except ScenarioError as reason:
            self.no_prediction = f"There is no linear prediction: {reason}"

    def to_dict(self) -> dict[str, Any]:
        summary = self.comparison.to_dict()
        for engine, patterns in self.patterns.items():
            summary[engine] = summary[engine] | {
                "patterns": {name: found.to_dict() for name, found in patterns.items()},
                "locking": locking.to_dict() if (locking := self.locking[engine]) else None,
            }
        summary |= {"until_decided": self.decision.to_dict()} if self.decision else {}
        prediction = self.prediction.to_dict() if self.prediction else None
        return summary | {"prediction": prediction, "prediction_note": self.no_prediction}
