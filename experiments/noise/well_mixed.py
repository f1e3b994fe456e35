"""The quasi-cycles of a well-mixed model: its spectrum in time, predicted and measured."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bridge import measure_extinction, time_spectrum
from bridge.fluctuations.temporal import COVERS
from ecomodel import Scenario
from ecomodel.uniform.equilibria import coexistence

PEAK = 1.2  # How far above its value at 0 a spectrum must rise to have a peak.
CLOSE = 1.1  # The ratio within which a measurement bears out its prediction.
SMALL = 0.3  # Fluctuations beyond this share of the mean are not small.


@dataclass(frozen=True)
class TimeSpectra:
    """The fluctuations of a well-mixed model.

    Attributes:
        predicted: From `bridge.predicted_time_spectrum`.
        measured: From `bridge.time_spectrum`.
        individuals: The number of individuals that a density of 1 stands for.
        warnings: Reasons to doubt either.
    """

    predicted: xr.Dataset
    measured: xr.Dataset
    individuals: float
    warnings: list[str]

    def of(self, name: str) -> dict[str, Any]:
        """Return one species' spectra, and how the two compare at the predicted peak and in their variance."""
        theory, found = self.predicted.sel(species=name), self.measured.sel(species=name)
        expected, seen, frequency = theory["power"].values, found["power"].values, float(theory["peak"])
        intervals = np.maximum(seen[:, None] + np.outer(found["half_width"], [-1, 1]), 0)
        top = int(np.argmin(np.abs(theory["frequency"].values - frequency)))
        variance = {
            "predicted": float(theory["variance"]),
            "measured": float(found["variance"]),
            "measured_interval": np.maximum(
                found["variance"].values + found["variance_half_width"].values * [-1, 1], 0
            ),
        }
        return {
            "predicted": expected,
            "continuous": theory["continuous"].values,
            "measured": seen,
            "measured_interval": intervals,
            "peak": {"frequency": frequency, "period": math.tau / frequency if frequency else None}
            | {"predicted": expected[top], "measured": seen[top], "measured_interval": intervals[top]},
            "variance": variance,
            "variance_of_count": {key: value * self.individuals**2 for key, value in variance.items()},
            "quasi_cycle": bool(frequency and theory["peak_over_slowest"] > PEAK),
        }

    def to_dict(self) -> dict[str, Any]:
        """Return everything, for JSON."""
        return {
            "frequency": self.predicted["frequency"].values,
            "species": {name: self.of(name) for name in self.predicted["species"].values.tolist()},
            "relaxation_time": self.predicted.attrs["relaxation_time"],
            "covers": COVERS,
            "warnings": self.warnings,
        }


def time_spectra(scenario: Scenario, predicted: xr.Dataset, result: xr.Dataset) -> TimeSpectra:
    """Measure a simulation that began at the equilibrium, and set it beside the prediction."""
    timing, slowest = scenario.time, predicted.attrs["relaxation_time"]
    individuals = (scenario.agents.scale or 1.0) * scenario.domain.volume
    found = TimeSpectra(predicted, time_spectrum(result, predicted.attrs["segment"]), individuals, [])
    if timing.discard < 2 * slowest or timing.end - timing.discard < 20 * slowest:
        discard = max(timing.discard, 3 * slowest)
        found.warnings.append(
            f"Fluctuations take a time of {slowest:.3g} to settle, which is long for this run. Try "
            f"--set time.discard={discard:.3g} --set time.end={max(timing.end, discard + 40 * slowest):.3g}"
        )
    if (fastest := float(predicted["peak"].max())) * timing.save_every > math.pi / 2:
        found.warnings.append(
            f"The saved times are too far apart to show cycles with a period of {math.tau / fastest:.3g}. Try "
            f"--set time.save_every={0.5 / fastest:.2g}"
        )
    for name, record in measure_extinction(result).items():
        if record.extinct:
            found.warnings.append(
                f"{name} died out in {record.extinct} of {record.replicates} replicates, which linear theory does not "
                "foresee. Raise agents.scale."
            )
    for name, density in coexistence(scenario).items():
        variance = found.of(name)["variance"]
        low, high = variance["measured_interval"]
        if (spread := math.sqrt(max(variance["predicted"], 0)) / density) > SMALL:
            found.warnings.append(
                f"{name} is predicted to fluctuate by {spread:.0%}, too much for a linear theory. Raise agents.scale."
            )
        elif spread > 1e-9 and not low / CLOSE <= variance["predicted"] <= high * CLOSE:
            found.warnings.append(
                f"{name} has {variance['measured'] / variance['predicted']:.2f} times the predicted variance. Near a "
                "threshold even small fluctuations are not linear: raise agents.scale."
            )
    return found
