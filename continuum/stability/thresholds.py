"""Where, along one parameter, the equilibrium gains or loses its stability."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from continuum.stability.analysis import kind_of
from continuum.stability.dispersion import Dispersion, Wave, domain_modes
from continuum.stability.family import Family, close_in_on_edges, recalled
from ecomodel.errors import ScenarioError
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import require_space

_SAMPLES = 41


@dataclass(frozen=True)
class Crossing:
    value: float
    wave: Wave
    kind: str
    unstable_side: str  # "above" or "below"

    def to_dict(self) -> dict[str, Any]:
        wave = {key: getattr(self.wave, key) for key in ("k", "wavelength", "frequency")}
        return {"value": self.value, **wave, "kind": self.kind, "unstable_side": self.unstable_side}


@dataclass(frozen=True)
class Threshold:
    """`value` and `k` are those of the first crossing from the low end, or None if there is none.

    `side` is then "stable" or "unstable", for the whole range. `samples` has rows (value, growth of the leading wave).
    """

    name: str
    crossings: list[Crossing]
    side: str | None
    description: str
    samples: np.ndarray

    @property
    def value(self) -> float | None:
        return self.crossings[0].value if self.crossings else None

    @property
    def k(self) -> float | None:
        return self.crossings[0].wave.k if self.crossings else None

    def to_dict(self) -> dict[str, Any]:
        crossings = [crossing.to_dict() for crossing in self.crossings]
        first = crossings[0] if crossings else {"value": None, "k": None}
        return {"name": self.name, **first, "crossings": crossings, "side": self.side, "description": self.description}


def find_threshold(
    scenario: Scenario, name: str, low: float, high: float, *, k: float | None = None, modes: bool = False
) -> Threshold:
    """Over all wavenumbers; or for the one wavenumber `k`; or over the `modes` that fit the domain."""
    if not -math.inf < low < high < math.inf:
        raise ScenarioError(f"{name}: the range must run from a lower number to a higher one, not {low:g} to {high:g}")
    if k is not None and (modes or not 0 <= k < math.inf):
        raise ScenarioError("k: give either a wavenumber of at least 0 or the domain's modes, not both")
    if modes or k is not None:
        require_space(scenario, "a choice of waves")
    family = Family(scenario, [name])

    def margin(value: float) -> float:
        dispersion = family.at(value)
        return _leading(dispersion, k, modes)[0] if dispersion else math.nan

    spacing = np.geomspace if low > 0 and high > 100 * low else np.linspace
    margins = {value: margin(value) for value in spacing(low, high, _SAMPLES).tolist()}
    if np.isnan(list(margins.values())).all():
        raise ScenarioError(
            f"{name}: from {low:g} to {high:g} there is no uniform equilibrium with every species present"
        )
    close_in_on_edges(margin, margins, 20)
    samples = np.array(sorted(margins.items()))
    crossings = []
    for (left, before), (right, after) in itertools.pairwise(samples.tolist()):
        if (before > 0 >= after) or (after > 0 >= before):
            value = optimize.brentq(recalled(margin, margins), left, right, xtol=1e-12 * (right - left), rtol=1e-11)
            dispersion = family.at(value + 1e-8 * (right - left) * (1 if after > 0 else -1))  # just unstable
            assert dispersion is not None
            wave = _leading(dispersion, k, modes)[1]
            crossings.append(Crossing(value, wave, kind_of(wave, dispersion), "above" if after > 0 else "below"))
    side = None if crossings else "unstable" if np.nanmax(samples[:, 1]) > 0 else "stable"
    return Threshold(name, crossings, side, _describe(name, crossings, side, samples), samples)


def _leading(dispersion: Dispersion, k: float | None, modes: bool) -> tuple[float, Wave]:
    if k is None and (not modes or not dispersion.well_posed):
        return dispersion.leading
    vectors = domain_modes(dispersion.scenario, dispersion.linear.flows)[1] if k is None else k * dispersion.directions
    growth = dispersion(vectors).real
    growth[~vectors.any(axis=1)] = dispersion.uniform.growth if len(dispersion.uniform_eigenvalues) else -math.inf
    wave = dispersion.wave(vectors[np.argmax(growth)])
    return wave.growth - 1e-3 * dispersion.negligible, wave


def _describe(name: str, crossings: list[Crossing], side: str | None, samples: np.ndarray) -> str:
    valid = samples[~np.isnan(samples[:, 1])]
    sentences = [
        f"Unstable {crossing.unstable_side} {name} = {crossing.value:.7g} ({crossing.kind}, k = {crossing.wave.k:.6g})."
        for crossing in crossings
    ]
    if side:
        nearer = "upper" if abs(valid[-1, 1]) < abs(valid[0, 1]) else "lower"
        hint = (
            f" The {nearer} end is nearer to a threshold." if not np.isclose(valid[0, 1], valid[-1, 1], 1e-3, 0) else ""
        )
        sentences.append(
            f"No threshold: the equilibrium is {side} for {name} from {valid[0, 0]:.6g} to {valid[-1, 0]:.6g}.{hint}"
        )
    if len(valid) < len(samples):
        sentences.append(
            f"All species coexist only in part of the range, within {valid[0, 0]:.5g} to {valid[-1, 0]:.5g}."
        )
    return " ".join(sentences)
