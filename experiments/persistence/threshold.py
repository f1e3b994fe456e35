"""The value of a parameter at which a rare population's growth rate passes through 0."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from continuum.persistence.eigenvalue import NotCovered
from continuum.persistence.fates import Names
from continuum.persistence.invasion import Invasion, regridded, with_grid_error
from ecomodel import Scenario, ScenarioError
from experiments.persistence.populations import Invasions, without_arrivals

_SAMPLES, _SAMPLES_ON_LARGE_GRIDS, _LARGE = 13, 5, 20_000
_PRECISION = 1e-5


class Crossing(NamedTuple):
    """A `value` with its numerical `error`. The population `persists` "above" or "below" it."""

    value: float
    error: float
    persists: str


@dataclass(frozen=True)
class CriticalValue:
    """The outcome of a search along one parameter.

    Attributes:
        name: The parameter or dotted key.
        crossings: Each change of sign that was found, from the low end up.
        samples: An array with rows (value, growth rate). The rate is nan where it could not be worked out.
        warnings: What kept it from being worked out.
    """

    name: str
    crossings: list[Crossing]
    samples: np.ndarray = field(repr=False)
    warnings: list[str]

    @property
    def value(self) -> float | None:
        """The first crossing from the low end, or None if there is none."""
        return self.crossings[0].value if self.crossings else None

    @property
    def side(self) -> str | None:
        """With no crossing, whether the population "grows", "declines" or is "neutral" throughout; else None."""
        rates = self.samples[:, 1]
        if self.crossings or not ((rates >= 0).all() or (rates <= 0).all()):
            return None
        return "grows" if rates.max() > 0 else "declines" if rates.min() < 0 else "neutral"

    @property
    def description(self) -> str:
        """The finding, in a sentence or two."""
        if self.crossings:
            return " ".join(
                f"It grows when rare {one.persists} {self.name} = {one.value:.6g}"
                + f" ± {one.error:.1g}" * bool(one.error > 1e-6 * abs(one.value))
                + "."
                for one in self.crossings
            )
        (low, first), (high, last) = self.samples[[0, -1]]
        span = f"for {self.name} from {low:.6g} to {high:.6g}"
        if not self.side:
            return f"No threshold was found {span}, but the growth rate is not known throughout."
        text = f"No threshold: when rare it {'is ' * (self.side == 'neutral')}{self.side} {span}"
        text += f", with growth rates of {first:.4g} and {last:.4g} at the two ends."
        nearer = "higher" if abs(last) < abs(first) else "lower"
        return text + f" Try {nearer} values." * (not math.isclose(first, last, rel_tol=1e-6))

    def to_dict(self) -> dict[str, Any]:
        """Return the findings for JSON. The first crossing is repeated at the top level."""
        crossings = [crossing._asdict() for crossing in self.crossings]
        first = crossings[0] if crossings else dict.fromkeys(Crossing._fields)
        rest = {"crossings": crossings, "side": self.side, "description": self.description, "samples": self.samples}
        return {"name": self.name, **first, **rest}


def critical_value(scenario: Scenario, classes: Names, name: str, low: float, high: float) -> CriticalValue:
    """Sample a population's growth rate when rare from `low` to `high`, and close in on each change of sign.

    The residents are found afresh at each value. On a line, the crossing is then found again on a finer grid.
    """
    if not -math.inf < low < high < math.inf:
        raise ScenarioError(f"{name}: the range must run from a lower number to a higher one, not {low:g} to {high:g}")

    @functools.lru_cache(maxsize=2)
    def invasion(value: float, factor: float) -> tuple[Invasion, Names]:
        varied = without_arrivals(scenario.with_values({name: value}), classes)
        return Invasions(regridded(varied, factor)).of(classes)

    @functools.cache
    def growth(value: float, factor: float) -> float:
        return max(invasion(value, factor)[0].rate, -1e100)

    def root(left: float, right: float, factor: float) -> float:
        return optimize.brentq(growth, left, right, (factor,), xtol=1e-8 * (right - left), rtol=_PRECISION)

    def crossing(left: float, right: float) -> Crossing:
        value, rising = root(left, right, 1), growth(right, 1) > 0
        # Over a shorter span, the steps of a shore that moves from cell to cell would hide the slope.
        span = 0.2 * (right - left)
        near = max(value - span, left), min(value + span, right)
        slope = abs(growth(near[1], 1) - growth(near[0], 1)) / (near[1] - near[0])
        coarse, residents = invasion(value, 1)
        found, error, _ = with_grid_error(coarse, residents)
        if (factor := found.scenario.domain.size / coarse.scenario.domain.size) > 1:
            way = 1 if (found.rate < 0) == rising else -1
            for reach in 1.5 * (abs(found.rate) / slope + _PRECISION * abs(value)) * 3.0 ** np.arange(6):
                other = float(np.clip(value + way * reach, low, high))
                if growth(other, factor) * found.rate <= 0:
                    value = root(min(value, other), max(value, other), factor)
                    break
            else:
                error += abs(found.rate)
        else:
            error += abs(found.rate)  # A shore that moves by whole cells makes the rate jump past 0.
        return Crossing(value, (error + found.sampling_error) / slope, "above" if rising else "below")

    count = _SAMPLES if scenario.domain.size <= _LARGE else _SAMPLES_ON_LARGE_GRIDS
    values = (np.geomspace if low > 0 and high > 100 * low else np.linspace)(low, high, count).tolist()
    rates, warnings = dict.fromkeys(values, math.nan), {}
    for value in values:
        try:
            rates[value] = growth(value, 1)
        except NotCovered as obstacle:
            warnings[str(obstacle)] = f"At {name} = {value:.6g} the growth rate is not known: {obstacle}."
    signed = [value for value in values if abs(rates[value]) > 0]
    crossings = []
    for left, right in itertools.pairwise(signed):
        try:
            crossings += [crossing(left, right)] if rates[left] * rates[right] < 0 else []
        except NotCovered as obstacle:
            warnings[str(obstacle)] = f"A threshold between {name} = {left:.6g} and {right:.6g} was lost: {obstacle}."
    return CriticalValue(name, crossings, np.array(list(rates.items())), list(warnings.values()))
