"""The aggregated functional response from the first correction to the PDE, with no simulation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from bridge.correlations.prediction import Correction, predict_correlations
from ecomodel import Scenario, ScenarioError
from experiments.sweeps.plan import SweepPlan
from experiments.wording import place

THEORY = "theory"
_ENDS = ("", "_low", "_high")  # A prediction has no sampling error, so its interval is a point.


def predicted_points(plan: SweepPlan, feeding: int, headings: Sequence[str]) -> tuple[list[dict[str, Any]], list[str]]:
    """Predict a feeding entry's means at each point of a sweep.

    Args:
        plan: The sweep, with one run at each point.
        feeding: The index of the feeding entry.
        headings: The column of each varied name.

    Returns:
        A row for each point that the theory covers, with the columns of a measured one and `reliable`; and warnings.

    Raises:
        ScenarioError: If it covers none.
    """
    rows, warnings, refusals = [], [], []
    for run in plan.runs:
        where = dict(zip(headings, run.values, strict=True))
        try:
            correction = predict_correlations(Scenario(**plan.tables(run.values)))
        except ScenarioError as reason:
            refusals.append(reason)
            warnings.append(f"At {place(where)} there is no prediction: {reason}")
            continue
        warnings += [f"At {place(where)} the prediction is not reliable. {doubt}" for doubt in correction.doubts[:1]]
        rows.append({"engine": THEORY, **where, "runs": 1, "lost": 0} | _columns(correction, feeding))
    if not rows:
        raise refusals[0]
    return rows, warnings


def _columns(correction: Correction, feeding: int) -> dict[str, Any]:
    def means(side: dict[str, Any]) -> dict[str, float]:
        meal = side["feeding"][feeding]
        densities = {
            "prey": side["species"][meal["prey"]]["mean"],
            "predators": side["species"][meal["predator"]]["mean"],
        }
        return densities | {key: meal[key] for key in ("consumption", "g", "Q")}

    row: dict[str, Any] = {f"{key}{end}": value for key, value in means(correction.predicted).items() for end in _ENDS}
    row |= {key: correction.predicted["feeding"][feeding][key] for key in ("local", "covariance", "curvature")}
    row |= {f"mixed_{key}": value for key, value in means(correction.pde).items()}
    return row | {"g_error": 0.0, "chance": 0.0, "counted": False, "reliable": correction.reliable}
