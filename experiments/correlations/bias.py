"""The finite-population bias that theory predicts, to set beside the one that a ladder of runs measures."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

from bridge.correlations.prediction import predict_correlations
from ecomodel import Scenario, ScenarioError


class PredictedBias(NamedTuple):
    """The bias once the means have settled.

    Attributes:
        size: The rms over the species of their `shifts`, which is how a ladder sizes a cause.
        shifts: The shift of each mean density, as a share of the PDE's.
        reliable: Whether first order is to be trusted.
        causes: A sentence for each of the main causes.
    """

    size: float
    shifts: dict[str, float]
    reliable: bool
    causes: list[str]

    def __str__(self) -> str:
        moved = ", ".join(f"{name} {shift:+.2%}" for name, shift in self.shifts.items())
        caveat = "" if self.reliable else ", though first order is not reliable here"
        return (
            f"Theory puts the finite-population bias at {self.size:.2%} ({moved}){caveat}. That is its size once the "
            f"means have settled, and the runs also take in the time before. {' '.join(self.causes[:1])}"
        )

    def to_dict(self) -> dict[str, Any]:
        """Return it for JSON."""
        return self._asdict()


def predicted_bias(scenario: Scenario, scale: float) -> PredictedBias | None:
    """Return the bias at an `agents.scale`, or None if the theory does not cover the model or finds no bias."""
    try:
        correction = predict_correlations(scenario.with_values({"agents.scale": scale}))
    except (ScenarioError, ArithmeticError, ValueError):  # The ladder stands without it.
        return None
    shifts = {name: entry["mean_shift"] for name, entry in correction.predicted["species"].items()}
    size = math.sqrt(sum(shift**2 for shift in shifts.values()) / len(shifts))
    return PredictedBias(size, shifts, correction.reliable, correction.main_causes()) if correction.causes else None
