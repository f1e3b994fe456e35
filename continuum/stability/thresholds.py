"""Where, along one parameter, the equilibrium gains or loses its stability."""

from __future__ import annotations

import contextlib
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from continuum.persistence.fates import DIES_OUT, PERSISTS, UNDETERMINED, habitat_matters, has_uniform_state
from continuum.persistence.limits import Limits, persistence_limits
from continuum.stability.analysis import kind_of
from continuum.stability.dispersion import Dispersion, Wave, domain_modes
from continuum.stability.family import Family, close_in_on_edges, recalled
from ecomodel.errors import ScenarioError
from ecomodel.scenario import Scenario
from ecomodel.uniform.equilibria import NoEquilibrium
from ecomodel.uniform.states import keys_that_vary, require_space

_SAMPLES = 41


@dataclass(frozen=True)
class Crossing:
    """A value of a parameter at which the equilibrium gains or loses its stability.

    Attributes:
        value: The parameter's value.
        wave: The disturbance that starts to grow there.
        kind: The name of the instability, such as "Hopf" or "Turing". It is "dies out" where the habitat stops
            holding a population; there is then no wave, and `wave.k` is nan.
        unstable_side: Whether the equilibrium is unstable "above" or "below" the value.
    """

    value: float
    wave: Wave
    kind: str
    unstable_side: str

    def to_dict(self) -> dict[str, Any]:
        """Return the crossing for JSON, with the wave's `k`, `wavelength` and `frequency`."""
        wave = {key: getattr(self.wave, key) for key in ("k", "wavelength", "frequency")}
        return {"value": self.value, **wave, "kind": self.kind, "unstable_side": self.unstable_side}


@dataclass(frozen=True)
class Threshold:
    """The outcome of `find_threshold`.

    Attributes:
        name: The parameter or dotted key that was varied.
        crossings: Every change of stability that was found, from the low end of the range up.
        side: "stable", "unstable" or "dies out" if the whole range is so, "undetermined" if it is not known whether
            the populations last, and None if there are crossings. With no uniform equilibrium it may be "persists".
        description: The findings, in a few sentences.
        samples: An array with rows (value, growth rate of the leading wave). The growth rate is nan where there is no
            coexistence.
        persistence: With hostile edges or rates that vary in place, the growth when rare along the range.
    """

    name: str
    crossings: list[Crossing]
    side: str | None
    description: str
    samples: np.ndarray
    persistence: Limits | None = None

    @property
    def value(self) -> float | None:
        """The parameter's value at the first crossing, or None if there is none."""
        return self.crossings[0].value if self.crossings else None

    @property
    def k(self) -> float | None:
        """The wavenumber that starts to grow at the first crossing, or None if there is none."""
        return self.crossings[0].wave.k if self.crossings and self.crossings[0].kind != DIES_OUT else None

    def to_dict(self) -> dict[str, Any]:
        """Return the findings for JSON, without the samples. The first crossing is repeated at the top level."""
        crossings = [crossing.to_dict() for crossing in self.crossings]
        first = crossings[0] if crossings else {"value": None, "k": None}
        return {"name": self.name, **first, "crossings": crossings, "side": self.side, "description": self.description}


def find_threshold(
    scenario: Scenario, name: str, low: float, high: float, *, k: float | None = None, modes: bool = False
) -> Threshold:
    """Find the values of one parameter at which the coexistence equilibrium gains or loses its stability.

    By default, disturbances of every wavenumber count. The range is sampled at 41 values and each change of sign is
    refined, so two crossings between neighbouring samples can be missed. With hostile edges or rates that vary in
    place, the values at which a population starts to die out are crossings too.

    Args:
        scenario: The scenario, which gives all the other values.
        name: The parameter or dotted key to vary.
        low: The lower end of its range.
        high: The upper end of its range.
        k: If given, only disturbances of this wavenumber count.
        modes: Whether only the waves that fit the domain count. It cannot be combined with `k`.

    Returns:
        A `Threshold`, whose `value` is that of the first crossing from the low end, or None if there is none.

    Raises:
        ScenarioError: If the range or the choice of waves is invalid, the species coexist nowhere in the range, or
            linear theory does not apply to the scenario.
    """
    if not -math.inf < low < high < math.inf:
        raise ScenarioError(f"{name}: the range must run from a lower number to a higher one, not {low:g} to {high:g}")
    if k is not None and (modes or not 0 <= k < math.inf):
        raise ScenarioError("k: give either a wavenumber of at least 0 or the domain's modes, not both")
    if modes or k is not None:
        require_space(scenario, "a choice of waves")
    spacing = np.geomspace if low > 0 and high > 100 * low else np.linspace
    values = spacing(low, high, _SAMPLES).tolist()
    ends = [scenario.with_values({name: value}) for value in (low, high)]
    if not any(map(habitat_matters, ends)) or any(keys_that_vary(end, "t") for end in ends):
        return _wave_threshold(scenario, name, values, k, modes)
    waves = None
    if modes or k is not None or all(map(has_uniform_state, ends)):
        with contextlib.suppress(NoEquilibrium):
            waves = _wave_threshold(scenario, name, values, k, modes)
    return _in_habitat(name, waves, persistence_limits(scenario, name, values))


def _in_habitat(name: str, waves: Threshold | None, limits: Limits) -> Threshold:
    """Join the limits of persistence with the uniform state's crossings. Those count only where nobody dies out."""
    no_wave = Wave(math.nan, (), 0j)
    kept = [one for one in (waves.crossings if waves else []) if not limits.dies_out_at(one.value)]
    crossings = sorted([*kept, *(Crossing(v, no_wave, DIES_OUT, s) for v, s in limits.limits)], key=lambda c: c.value)
    sentences, side = [limits.description], None if crossings else limits.outcome
    if waves and limits.outcome != DIES_OUT:
        if waves.side == "stable" and limits.outcome != PERSISTS:
            sentences.append("No wave grows anywhere in the range.")
        elif kept or not waves.crossings:
            found = _describe(name, kept, waves.side, waves.samples).replace("No threshold: the", "The")
            sentences.append(f"Far from the edges, {found[0].lower()}{found[1:]}")
        if side and (side != UNDETERMINED or waves.side == "unstable"):
            side = waves.side or side
    if not waves:
        sentences.append("There is no uniform equilibrium, so waves were not looked at.")
    samples = waves.samples if waves else np.zeros((0, 2))
    return Threshold(name, crossings, side, " ".join(sentences), samples, limits)


def _wave_threshold(scenario: Scenario, name: str, values: list[float], k: float | None, modes: bool) -> Threshold:
    """Find where the uniform equilibrium changes its stability, from samples at these rising `values`."""
    family, low, high = Family(scenario, [name]), values[0], values[-1]

    def margin(value: float) -> float:
        dispersion = family.at(value)
        return _leading(dispersion, k, modes)[0] if dispersion else math.nan

    margins = {value: margin(value) for value in values}
    if np.isnan(list(margins.values())).all():
        raise NoEquilibrium(
            f"{name}: from {low:g} to {high:g} there is no uniform equilibrium with every species present"
        )
    close_in_on_edges(margin, margins, 20)
    samples = np.array(sorted(margins.items()))
    crossings = []
    for (left, before), (right, after) in itertools.pairwise(samples.tolist()):
        if (before > 0 >= after) or (after > 0 >= before):
            value = optimize.brentq(recalled(margin, margins), left, right, xtol=1e-12 * (right - left), rtol=1e-11)
            dispersion = family.at(value + 1e-8 * (right - left) * (1 if after > 0 else -1))  # on the unstable side
            assert dispersion is not None
            wave = _leading(dispersion, k, modes)[1]
            crossings.append(Crossing(value, wave, kind_of(wave, dispersion), "above" if after > 0 else "below"))
    side = None if crossings else "unstable" if np.nanmax(samples[:, 1]) > 0 else "stable"
    return Threshold(name, crossings, side, _describe(name, crossings, side, samples), samples)


def _leading(dispersion: Dispersion, k: float | None, modes: bool) -> tuple[float, Wave]:
    """Return the margin of instability, which is positive if a chosen wave grows, and the fastest such wave."""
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
