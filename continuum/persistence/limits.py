"""The values of a parameter at which a habitat stops holding a population, such as a critical patch size."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from continuum.persistence.fates import DIES_OUT, PERSISTS, UNDETERMINED, Fate, fates, overall
from ecomodel.scenario import Scenario


@dataclass(frozen=True)
class Limits:
    """The outcome of `persistence_limits`.

    Attributes:
        limits: Each value past which a population dies out, with the side on which it does: "above" or "below".
        outcome: "persists" or "dies out" if that holds at every sample, and otherwise "undetermined".
        samples: An array with rows (value, the least growth rate when rare). The rate is nan where it settles nothing.
        description: The findings, in a few sentences.
    """

    limits: list[tuple[float, str]]
    outcome: str
    samples: np.ndarray
    description: str

    def dies_out_at(self, value: float) -> bool:
        """Say whether some population is known to die out at this value."""
        if not self.limits:
            return bool(np.interp(value, *self.samples.T) < 0)
        limit, side = min(self.limits, key=lambda entry: abs(entry[0] - value))
        return (value > limit) == (side == "above")


def persistence_limits(scenario: Scenario, name: str, values: Sequence[float]) -> Limits:
    """Find where, along one parameter, the first population starts to die out.

    Args:
        scenario: The scenario, which gives all the other values.
        name: The parameter or dotted key to vary.
        values: The rising values to sample. Each change of fate between two of them is refined.

    Returns:
        The limits, and what holds over the range.
    """

    def at(value: float) -> list[Fate]:
        return fates(scenario.with_values({name: value}), sign_only=True)

    found = {value: at(value) for value in values}
    outcomes = {value: overall(entry) for value, entry in found.items()}
    margins = {v: math.nan if outcomes[v] == UNDETERMINED else _least_growth(entry) for v, entry in found.items()}
    decided = [value for value in values if outcomes[value] != UNDETERMINED]
    limits, sentences, unexplained = [], [], set(values) - set(decided)
    for left, right in itertools.pairwise(decided):
        between = {value for value in values if left < value < right}
        if outcomes[left] == outcomes[right] or len(between) > 1:  # a single sample may sit on the limit itself
            continue
        unexplained -= between
        value = optimize.brentq(lambda v: math.atan(_least_growth(at(v))), left, right, xtol=1e-7 * (right - left))
        side, lost = ("above", right) if outcomes[right] == DIES_OUT else ("below", left)
        weakest = min(at(value), key=lambda fate: abs(fate.growth) if math.isfinite(fate.growth) else math.inf)
        error = weakest.error * (right - left) / abs(margins[right] - margins[left])
        if not abs(weakest.growth) <= 1e-3 * abs(margins[right] - margins[left]) + weakest.error:  # a jump
            weakest, error = next(fate for fate in found[lost] if fate.outcome == DIES_OUT), 0.0
        place = f"{value:.6g}" + f" ± {error:.1g}" * (error > 1e-6 * abs(value))
        limits.append((value, side))
        sentences.append(f"The population of {' and '.join(weakest.classes)} dies out {side} {name} = {place}.")
    seen = set(outcomes.values())
    outcome = seen.pop() if len(seen) == 1 else UNDETERMINED
    if outcome != UNDETERMINED:
        finding = "every population persists" if outcome == PERSISTS else "a population dies out"
        sentences.append(f"No limit of persistence: {finding} for {name} from {values[0]:.6g} to {values[-1]:.6g}.")
    if unexplained:
        first, last = min(unexplained), max(unexplained)
        example = next(fate for fate in found[last] if fate.outcome == UNDETERMINED)
        sentences.append(f"Persistence is undetermined for {name} within {first:.6g} to {last:.6g}: {example.reason}.")
        if not limits and DIES_OUT in outcomes.values():
            gone = [value for value in values if outcomes[value] == DIES_OUT]
            sentences.append(f"A population dies out for {name} within {gone[0]:.6g} to {gone[-1]:.6g}.")
    return Limits(limits, outcome, np.array(list(margins.items())), " ".join(sentences))


def _least_growth(found: list[Fate]) -> float:
    """Return the least growth rate when rare, leaving out a total that nothing changes, whose rate is always 0."""
    rates = [fate.growth for fate in found if not math.isnan(fate.growth)]
    return min([rate for rate in rates if rate] or rates, default=math.inf)
