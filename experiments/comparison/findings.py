"""Everything that is measured on a pair of runs: the comparison, each side's patterns, and the linear prediction."""

from __future__ import annotations

from typing import Any

import xarray as xr

from bridge import compare, measure_locking, measure_patterns
from bridge.patterns.locking import Locking
from bridge.verdict.comparison import paired
from continuum import linear_stability
from continuum.stability.analysis import Stability
from ecomodel import ScenarioError, scenario_of
from ecomodel.forcing import forcing_period
from ecomodel.uniform.states import keys_that_vary


def locking_of(result: xr.Dataset) -> Locking | None:
    """If the scenario is forced periodically, with a strength other than 0."""
    scenario = scenario_of(result)
    return measure_locking(result) if keys_that_vary(scenario, "t") and forcing_period(scenario) else None


class Findings:
    def __init__(self, agents: xr.Dataset, continuum: xr.Dataset, tolerance: float, smoothing: float | None) -> None:
        self.comparison = compare(agents, continuum, tolerance=tolerance, smoothing=smoothing)
        self.results = dict(zip(("agents", "continuum"), paired(agents, continuum), strict=True))
        self.patterns = {engine: measure_patterns(result.dataset) for engine, result in self.results.items()}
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
        prediction = self.prediction.to_dict() if self.prediction else None
        return summary | {"prediction": prediction, "prediction_note": self.no_prediction}
