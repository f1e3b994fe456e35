"""The spectrum of fluctuations about a stable equilibrium: predicted, and measured on individuals."""

from __future__ import annotations

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from abm import simulate
from bridge import power_spectrum, predicted_spectrum, predicted_time_spectrum
from bridge.fluctuations.spatial import COVERS
from ecomodel import Scenario
from ecomodel.runtime.results import Progress, Recorder
from ecomodel.uniform.equilibria import coexistence
from experiments.noise.well_mixed import CLOSE, PEAK, SMALL, TimeSpectra, time_spectra


@dataclass(frozen=True)
class NoiseSpectra:
    """The fluctuations of a model in space.

    Attributes:
        predicted: From `bridge.predicted_spectrum`.
        measured: From `bridge.power_spectrum`.
        warnings: Reasons to doubt either.
    """

    predicted: xr.Dataset
    measured: xr.Dataset
    warnings: list[str]

    def of(self, name: str) -> dict[str, Any]:
        """One species' whole spectra, counting noise included, and how they compare at the predicted peak."""
        theory, found = self.predicted.sel(species=name), self.measured.sel(species=name)
        expected, seen = ((part["power"] + part["noise"]).values for part in (theory, found))
        intervals = seen[:, None] + np.outer(found["half_width"], [-1, 1])
        excess = theory["power"].values
        top = int(np.argmax(excess))
        peak = {"k": float(theory["k"][top]), "predicted": expected[top], "measured": seen[top]}
        return {
            "predicted": expected,
            "measured": seen,
            "measured_interval": intervals,
            "counting_noise": theory["noise"].values,
            "peak": peak | {"measured_interval": intervals[top]},
            "quasi_pattern": bool(0 < top < len(excess) - 1 and excess[top] > 0 and expected[top] > PEAK * expected[0]),
        }

    def to_dict(self) -> dict[str, Any]:
        return {
            "k": self.predicted["k"].values,
            "species": {name: self.of(name) for name in self.predicted["species"].values.tolist()},
            "relaxation_time": self.predicted.attrs["relaxation_time"],
            "covers": COVERS,
            "warnings": self.warnings,
        }


def at_equilibrium(scenario: Scenario) -> Scenario:
    return scenario.with_values({"initial": coexistence(scenario)})


def noise_spectra(
    scenario: Scenario,
    *,
    progress: Progress | None = None,
    recorder: Recorder | None = None,
    executor: Executor | None = None,
) -> NoiseSpectra | TimeSpectra:
    """Predict the spectrum of fluctuations about a stable equilibrium, and measure it on individuals.

    Args:
        scenario: The model. The individuals start at the equilibrium, in place of [initial], and are measured from
            `time.discard` on.
        progress: Called with the share of the work that is done, from 0 to 1.
        recorder: Takes the saved frames, as for `abm.simulate`. By default they are kept in memory.
        executor: Runs replicates side by side, to the same result. By default they run one after another.

    Returns:
        The `predicted` and `measured` spectra, and `warnings`. Its method `of` compares the two for one species. The
        spectra are those in space or, for a well-mixed model, those in time.

    Raises:
        ScenarioError: If the theory does not apply, such as when the equilibrium is unstable.
    """
    well_mixed = scenario.domain.size == 1
    predicted = (predicted_time_spectrum if well_mixed else predicted_spectrum)(scenario)
    with simulate(at_equilibrium(scenario), progress=progress, recorder=recorder, executor=executor) as result:
        if well_mixed:
            return time_spectra(scenario, predicted, result)
        measured = power_spectrum(result)
    warnings = []
    if scenario.time.discard < 2 * (slowest := predicted.attrs["relaxation_time"]):
        warnings.append(
            f"The slowest wave takes a time of {slowest:.3g} to settle, so its measured power may be off. Raise "
            f"time.discard to {2 * slowest:.3g}, and time.end with it."
        )
    for name, density in coexistence(scenario).items():
        spread = np.sqrt(max(float((predicted["power"].sel(species=name) * predicted["modes"]).sum()), 0)) / density
        if spread > SMALL:
            warnings.append(
                f"{name} is predicted to fluctuate by {spread:.0%}, too much for a linear theory. Raise agents.scale."
            )
    found = NoiseSpectra(predicted, measured, warnings)
    for name in scenario.species:
        peak = found.of(name)["peak"]
        low, high = peak["measured_interval"]
        if peak["predicted"] > 0 and not low / CLOSE <= peak["predicted"] <= high * CLOSE:
            warnings.append(
                f"At its peak, {name} has {peak['measured'] / peak['predicted']:.2f} times the predicted power. Near a "
                "threshold even small fluctuations are not linear: raise agents.scale."
            )
    return found
