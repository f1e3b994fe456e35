"""The equivalence test: each long-run statistic's difference, with its interval, against a tolerance."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np
import xarray as xr

from bridge.measurements.intervals import Uncertainty, mean_of, time_mean, within_series
from bridge.measurements.results import Result
from bridge.measurements.statistics import STATISTICS, statistics_of

_ROUND_OFF = 1e-12


@dataclasses.dataclass(frozen=True)
class Difference:
    """The test of one long-run statistic of one species or feeding entry.

    Attributes:
        statistic: The statistic's key: "mean", "sd", "size", "size_sd", "birth_rate" or "Q".
        subject: The species' name, or "PREDATOR on PREY" for a feeding entry.
        continuum: The PDE's value.
        agents: The individuals' value.
        difference: The individuals' value minus the PDE's, as a share of the PDE's value. For `sd` it is a share of the
            PDE's mean density, and for `size_sd` of its mean size. For a species that dies out in the PDE, it is scaled
            so that a negligible density, such as one individual, equals the tolerance.
        interval: The 95% interval of `difference`.
        verdict: "agree", "differ" or "undecided".
        window_share: The share of the difference's variance that comes from averaging the PDE over a finite time.
    """

    statistic: str
    subject: str
    continuum: float
    agents: float
    difference: float
    interval: tuple[float, float]
    verdict: str
    window_share: float

    @property
    def label(self) -> str:
        """The statistic and its subject in words, such as "mean density of N"."""
        return f"{STATISTICS[self.statistic].label} {self.subject}"

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes for JSON, without `window_share` and with `interval` as `difference_interval`."""
        fields = dataclasses.asdict(self)
        fields["difference_interval"] = fields.pop("interval")
        return {key: value for key, value in fields.items() if key != "window_share"}


def overall(differences: list[Difference]) -> str:
    """Combine the verdicts: "differ" if any statistic differs, else "undecided" if any is so, else "agree"."""
    verdicts = {difference.verdict for difference in differences}
    return "differ" if "differ" in verdicts else "undecided" if "undecided" in verdicts else "agree"


def _negligible_density(agents: Result, name: str, density: np.ndarray) -> float:
    """Return the density that counts as none: that of one individual, or a millionth of a field's peak."""
    scenario = agents.scenario
    one = 1 / ((scenario.agents.scale or 1.0) * scenario.domain.volume)
    return one if name in agents.individuals else max(1e-6 * density.max(), 1e-300)


def lost_in_pde(agents: Result, pde_series: xr.Dataset, late: np.ndarray) -> set[str]:
    """Return the species that die out in the PDE: those whose density is both negligible and vanishing.

    A species that persists at a low density is not among them. `pde_series` holds the PDE's time series, and `late` the
    indices of the saved times to look at.
    """
    lost = set()
    for name, density in zip(agents.scenario.species, pde_series["mean"].values[:, 0], strict=True):
        early, *_, final = np.array_split(density[late], 4) if len(late) >= 4 else (density, density[-1:])
        vanishing = final.max() <= max(0.5 * early.max(), 1e-6 * density.max())
        if vanishing and time_mean(density[late], agents.times[late]) < _negligible_density(agents, name, density):
            lost.add(name)
    return lost


def differences(
    agents: Result, agent_series: xr.Dataset, pde_series: xr.Dataset, late: np.ndarray, tolerance: float
) -> list[Difference]:
    """Test every long-run statistic against the tolerance, and return a `Difference` for each.

    `agent_series` and `pde_series` come from `time_series`, and `late` holds the indices of the saved times to average.
    """
    scenario, times = agents.scenario, agents.times[late]
    found, extinct = [], lost_in_pde(agents, pde_series, late)

    def add_difference(statistic: str, subject: str, row: int, unit: float | None = None) -> None:
        _, key, measure, transform = STATISTICS[statistic]
        unit = unit or max(float(time_mean(pde_series[measure].values[row, 0, late], times)), 1e-300)
        individuals, field = agent_series[key].values[row][:, late], pde_series[key].values[row][0, late]
        expected = float(time_mean(field, times))
        gap, sampling, window = _gap(individuals, field, times)
        if math.isnan(gap):  # there were no prey to eat, which the prey's own mean density will show
            return
        half = (sampling + window).half_width
        low, middle, high = (
            (transform(max(expected + gap + step, 0)) - transform(expected)) / unit for step in (-half, 0, half)
        )
        verdict = "agree" if -tolerance <= low and high <= tolerance else "undecided"
        verdict = "differ" if low > tolerance or high < -tolerance else verdict
        total = sampling.variance + window.variance
        share = window.variance / total if 0 < total < math.inf else 0.0
        measured = transform(expected + gap)
        shown = [value if abs(value) > _ROUND_OFF * unit else 0.0 for value in (transform(expected), measured)]
        values = (shown[0], shown[1], middle, (low, high), verdict, share)
        found.append(Difference(statistic, subject, *values))

    for row, name in enumerate(scenario.species):
        density = pde_series["mean"].values[row, 0]
        if name in extinct:  # a difference cannot be a share of 0, so any negligible density counts as agreeing
            add_difference("mean", name, row, _negligible_density(agents, name, density) / tolerance)
        else:
            for statistic in statistics_of(scenario, name):
                add_difference(statistic, name, row)
    for row, feeding in enumerate(scenario.feeding):
        if not {feeding.predator, feeding.prey} & extinct:
            unit = max(float(time_mean(pde_series["Q"].values[row, 0, late], times)), 1e-12 / scenario.time.end)
            add_difference("Q", f"{feeding.predator} on {feeding.prey}", row, unit)
    return found


def _gap(individuals: np.ndarray, field: np.ndarray, times: np.ndarray) -> tuple[float, Uncertainty, Uncertainty]:
    """Return the difference of the time means, and its uncertainties from sampling and from the finite window.

    The PDE's mean over a finite window depends on where in a cycle the window falls. That cancels for as long as the
    individuals stay in phase with the PDE, which the slow variation of the difference reveals.
    """
    if np.isnan(individuals).any() or not individuals.any():  # they died out, so there is no phase to share
        own, sampling = mean_of(individuals, times)
        if np.isfinite(individuals).any(axis=1).sum() == 1 < len(individuals):
            sampling = Uncertainty(math.inf)
        return own - float(time_mean(field, times)), sampling, within_series(field) if own else Uncertainty(0.0)
    gaps = individuals - field
    gap, sampling = mean_of(gaps, times)
    if len(gaps) == 1 or len(times) < 4 or math.isnan(gap):
        return gap, sampling, Uncertainty(0.0)
    typical = np.ma.masked_invalid(gaps).mean(axis=0).filled(np.nan)
    return gap, sampling, min(within_series(field), within_series(typical), key=lambda part: part.variance)


def advice(found: list[Difference], agents: Result, tolerance: float) -> list[str]:
    """Say which setting to raise to settle an undecided comparison. The list is empty for any other verdict.

    The advice is based on the statistic that is furthest from a decision.
    """

    def shortfall(difference: Difference) -> float:
        """Return the factor by which the data would have to grow for this statistic to be decided.

        The interval of a standard deviation near 0 narrows only as the fourth root of the amount of data.
        """
        low, high = difference.interval
        room = max(abs(tolerance - abs(difference.difference)), 1e-9)
        half = max(high - difference.difference, difference.difference - low)
        return (half / room) ** (4 if difference.statistic == "sd" and difference.agents == 0 else 2)

    if overall(found) != "undecided":
        return []
    worst = max((difference for difference in found if difference.verdict == "undecided"), key=shortfall)
    timing, factor, replicates = agents.scenario.time, 1.5 * shortfall(worst), agents.replicates
    opening = f"The {worst.label} is furthest from a decision."
    if math.isinf(factor):
        return [f"{opening} One short run gives no interval: raise agents.replicates to 8 or more."]
    if worst.window_share > 0.5:
        end = timing.discard + (timing.end - timing.discard) * min(max(factor, 2), 10)
        return [
            f"{opening} The runs are still changing, or cycle out of phase, so the averages need a longer time: raise "
            f"time.end to about {end:.3g}, and time.discard if they have not settled."
        ]
    scale = agents.scenario.agents.scale or 1.0
    if factor > 30:
        return [
            f"{opening} Its difference, {worst.difference:+z.1%}, is close to the tolerance or very uncertain. Raise "
            f"agents.scale to {4 * scale:g}, which shrinks the noise and any effect of small numbers."
        ]
    return [
        f"{opening} Raise agents.replicates to about {math.ceil(replicates * max(factor, 1.5))}, or agents.scale to "
        f"about {float(f'{scale * max(factor, 1.5):.2g}'):g}."
    ]
