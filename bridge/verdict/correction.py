"""The first correction to the PDE, where it bears on a comparison, and what it says about a gap."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from bridge.correlations.prediction import Correction, predict_correlations
from bridge.verdict.encounters import departures_from_mass_action
from bridge.verdict.equivalence import AGREE, Difference, percentage
from bridge.verdict.explanations import CONVERGE
from ecomodel.errors import ScenarioError
from ecomodel.scenario import Scenario

CORRELATIONS = "`ecobridge correlations"  # The command line puts the user's own scenario and settings after it.
_AT_REST = 0.01  # How close the PDE's run must be to its uniform state, as a share of each density.
_EXPLAINS = (0.5, 2.0)  # The predicted shift over the measured gap, for it to count as the cause.


def correction_for(scenario: Scenario, continuum: Mapping[str, Any]) -> Correction | None:
    """Return the correction, if the theory covers the model and the PDE's run has come to rest at its uniform state.

    Args:
        scenario: The model of both sides.
        continuum: The summary of the PDE's run.
    """
    runs = continuum["species"]
    if scenario.domain.trait or any(not entry["sd"] <= _AT_REST * entry["mean"] for entry in runs.values()):
        return None
    try:
        correction = predict_correlations(scenario)
    except (ScenarioError, ArithmeticError, ValueError):  # A comparison stands without it.
        return None
    state = correction.pde["species"]
    at_rest = all(abs(runs[name]["mean"] / entry["mean"] - 1) <= _AT_REST for name, entry in state.items())
    return correction if at_rest else None


def predicted_shifts(differences: list[Difference], correction: Correction | None) -> dict[int, float]:
    """Return the predicted shift, as a share of the PDE's value, by the index of each statistic that has one."""
    if correction is None:
        return {}
    meals, shifts = list(correction.predicted["feeding"]), {}
    for index, row in enumerate(differences):
        if row.statistic == "mean":
            shifts[index] = correction.predicted["species"][row.subject]["mean_shift"]
        alike = [meal for meal in meals if f"{meal['predator']} on {meal['prey']}" == row.subject]
        if row.statistic == "Q" and alike:
            meals.remove(alike[0])  # Two entries may have the same predator and prey.
            shifts[index] = alike[0]["Q_shift"]
    return shifts


def corrected_column(differences: list[Difference], correction: Correction | None) -> list[str]:
    """Return a heading and each statistic's corrected prediction as text, or nothing if it has no reliable one."""
    if correction is None or not correction.reliable:
        return []
    shifts = predicted_shifts(differences, correction)
    values = [f"{row.continuum * (1 + shifts[at]):.4g}" if at in shifts else "–" for at, row in enumerate(differences)]
    return ["corrected", *values]


def predicted_causes(
    differences: list[Difference], correction: Correction | None, tolerance: float, agents: dict[str, Any]
) -> list[str]:
    """Give theory's account of the largest gap in a mean density or a Q, or nothing if it has none.

    Args:
        differences: The test of each statistic.
        correction: From `correction_for`.
        tolerance: The largest relative difference that counts as agreement.
        agents: The summary of the individuals' runs.
    """
    shifts = predicted_shifts(differences, correction)
    gaps = [(differences[index], shift) for index, shift in shifts.items() if differences[index].verdict != AGREE]
    gaps = [(row, shift) for row, shift in gaps if row.interval[0] * row.interval[1] > 0]
    if correction is None or not correction.causes or not gaps:
        return []
    row, shift = max(gaps, key=lambda gap: abs(gap[0].difference))
    predicted = f"{percentage(shift)} in the {row.label}, where the runs have {row.difference_text}"
    fits = _EXPLAINS[0] <= shift / row.difference <= _EXPLAINS[1] or row.interval[0] <= shift <= row.interval[1]
    if correction.reliable and not fits:
        replicates = " --set agents.replicates=8" * (correction.scenario.agents.replicates < 3)
        return [
            f"Chance correlations among the individuals do not account for the gap: theory predicts {predicted}. "
            f"{CONVERGE}{replicates}` looks for the cause in the grid, the time step and the closure."
        ]
    if shift <= -1 or not (fits or _EXPLAINS[0] / 2 <= shift / row.difference <= 2 * _EXPLAINS[1]):
        return []  # First order has failed so badly that its figure would only mislead.
    seen = [f"In the runs, {words}" for _, _, words in departures_from_mass_action(correction.scenario, agents)]
    sentences = [
        f"Chance correlations among the individuals predict {predicted}.",
        *correction.doubts[:1],
        *correction.main_causes(),
        *seen,
        correction.scale_in_words(tolerance),
        f"{CORRELATIONS}` draws the correlations.",
    ]
    return [" ".join(sentences)]
