"""The result of a study of the aggregated functional response."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from bridge.trophic.aggregation import MEANS
from bridge.trophic.fitting import Ranking
from ecomodel import Scenario
from experiments import wording
from experiments.correlations.response import THEORY

LABELS = wording.LABELS | {THEORY: "corrected PDE"}


@dataclass(frozen=True)
class AggregatedResponse:
    """The functional response of a whole habitat, as `trophic` returns it.

    Attributes:
        scenario: The model.
        feeding: The number of the feeding entry, from 0.
        varied: The names that were varied.
        points: A table with a row for each engine and combination of values.
        windows: A table with a row for each of those and each size of plot.
        rankings: Each engine's fits, if it had enough points.
        warnings: Reasons to doubt the result.
    """

    scenario: Scenario
    feeding: int
    varied: list[str]
    points: pd.DataFrame
    windows: pd.DataFrame
    rankings: dict[str, Ranking]
    warnings: list[str]

    def to_dict(self) -> dict[str, Any]:
        rankings, points = self.rankings.items(), self.points.to_dict("records")
        for point in points:
            point |= {f"{key}_interval": [point.pop(f"{key}_low"), point.pop(f"{key}_high")] for key in MEANS}
        return {
            "fits": [{"engine": engine, **fit.to_dict()} for engine, ranking in rankings for fit in ranking.fits],
            **{engine: ranking.summary() for engine, ranking in rankings},
            **{"points": points, "windows": self.windows.to_dict("records")},
            **{"feeding": self.feeding, "warnings": self.warnings},
        }
