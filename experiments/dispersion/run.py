"""The dispersion relation as individuals show it: seed one small wave, and measure how it grows and turns.

Each wave gets a periodic strip of its own, one wavelength long and finely divided. So any wavenumber can be measured,
longer waves cannot swamp it, and the sensing width is too small to matter.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from scipy import linalg

from abm import simulate
from bridge.carried_velocities import closure_gaps
from bridge.measurements.growth import fit_eigenvalue, measure_eigenvalue
from bridge.measurements.ladder import Estimate
from continuum import solve
from continuum.kinetic.scope import beyond_kinetic
from continuum.stability.dispersion import Dispersion
from continuum.stability.posedness import REMEDY
from ecomodel import Scenario, ScenarioError
from ecomodel.habitat import PERIODIC
from ecomodel.runtime.results import Progress
from ecomodel.uniform.states import require_extent

_CELLS = 48
_SAVES = 48
_POINTS = 4


@dataclass(frozen=True)
class MeasuredWave:
    """`predicted` is λ for these individuals and `pde` for the scenario's PDE; they differ where a closure fails.

    `method_bias` is what the same measurement gets wrong with no individuals, from the wave's finite amplitude.
    """

    k: float
    growth: Estimate
    frequency: Estimate
    predicted: complex
    pde: complex
    method_bias: complex
    duration: float

    def covers(self, eigenvalue: complex) -> bool:
        (slowest, fastest), (lowest, highest) = self.growth.interval, self.frequency.interval
        return slowest <= eigenvalue.real <= fastest and lowest <= abs(eigenvalue.imag) <= highest

    def to_dict(self) -> dict[str, Any]:
        result: dict[str, Any] = {"k": self.k, "duration": self.duration, "covers": self.covers(self.predicted)}
        for name, estimate in (("growth", self.growth), ("frequency", self.frequency)):
            result |= {name: estimate.value, f"{name}_interval": estimate.interval}
        for name, value in (("predicted", self.predicted), ("pde", self.pde), ("method_bias", self.method_bias)):
            result[name] = {"growth": value.real, "frequency": value.imag}
        return result


@dataclass(frozen=True)
class MeasuredDispersion:
    """`predicted` and `pde` are the two dispersion relations, as functions of k."""

    waves: list[MeasuredWave]
    explanations: list[str]
    warnings: list[str]
    predicted: Dispersion = field(repr=False)
    pde: Dispersion = field(repr=False)

    @property
    def closure(self) -> str:
        """The name of the closure that `predicted` has, where it is not that of the `pde`."""
        pairs = list(zip(self.predicted.scenario.species.values(), self.pde.scenario.species.values(), strict=True))
        if any(own.pursuit != other.pursuit and other.pursuit and other.pursuit.is_kinetic for own, other in pairs):
            return "kinetic closure with the viscosity of alignment"
        return "kinetic closure" if any(own.runs != other.runs for own, other in pairs) else "momentum closure"

    def to_dict(self) -> dict[str, Any]:
        notes = {"explanations": self.explanations, "warnings": self.warnings}
        return {"equilibrium": self.pde.state, "waves": [wave.to_dict() for wave in self.waves], **notes}


def measure_dispersion(
    scenario: Scenario,
    wavenumbers: Sequence[float] | None = None,
    *,
    individuals: int = 400_000,
    amplitude: float = 0.05,
    progress: Progress | None = None,
    executor: Executor | None = None,
) -> MeasuredDispersion:
    """Seed small waves among individuals, and measure their growth rates and frequencies.

    Args:
        scenario: The model. Each wave gets `agents.replicates` runs, which must be at least 3.
        wavenumbers: Those of the waves, which lie along the first axis. By default four, round the fastest.
        individuals: About how many individuals each run starts with.
        amplitude: Each wave is seeded so that linear theory keeps it within this share of each species' density.
        progress: Called with the share of the work that is done, from 0 to 1.
        executor: Runs replicates side by side, to the same result. By default they run one after another.

    Returns:
        The measured `waves`, with their intervals, and two dispersion relations: `predicted` for these individuals, and
        that of the `pde`.

    Raises:
        ScenarioError: If an argument is out of range, no species is made of individuals, or the PDE is ill posed.
    """
    if not 0 < amplitude < 1 or individuals < 1 or scenario.agents.replicates < 3:
        raise ScenarioError("give an amplitude between 0 and 1, some individuals, and agents.replicates of at least 3")
    if not scenario.agents.species:
        raise ScenarioError("agents.species: is empty. Name the species that are made of individuals.")
    require_extent(scenario, "a dispersion relation")
    pde = Dispersion(scenario)
    predicted = Dispersion(_limit_of_individuals(scenario), pde.state)
    if not predicted.well_posed:
        raise ScenarioError(f"the PDE is ill posed, so short waves would swamp any that is seeded. {REMEDY}")
    wavenumbers = list(wavenumbers or _default_wavenumbers(predicted))
    if not all(0 < k < math.inf for k in wavenumbers):
        raise ScenarioError(f"k: each wavenumber must be positive, not {wavenumbers}")
    waves, replicates = [], scenario.agents.replicates
    for index, k in enumerate(wavenumbers):
        strip = _Strip(scenario, pde.state, k, individuals, amplitude)
        on_progress = (lambda part, done=index: progress((done + part) / len(wavenumbers))) if progress else None
        result = simulate(strip.scenario, first_replicate=index * replicates, progress=on_progress, executor=executor)
        growth, frequency = measure_eigenvalue(strip.amplitudes(result), strip.times, strip.eigenvalue)
        control = fit_eigenvalue(
            strip.amplitudes(solve(_limit_of_individuals(strip.scenario))), strip.times, strip.eigenvalue
        )
        expected, in_pde = _unsigned(strip.eigenvalue), _unsigned(complex(pde(k)[0]))
        waves.append(MeasuredWave(k, growth, frequency, expected, in_pde, control - expected, strip.scenario.time.end))
    warnings = [
        f"At k = {wave.k:.4g} the measurement itself is off by {abs(wave.method_bias):.2g}, more than half its "
        "interval. Lower the amplitude."
        for wave in waves
        if abs(wave.method_bias.real) > np.ptp(wave.growth.interval) / 2
        or abs(wave.method_bias.imag) > np.ptp(wave.frequency.interval) / 2
    ]
    return MeasuredDispersion(waves, list(closure_gaps(scenario, scenario)), warnings, predicted, pde)


def _unsigned(eigenvalue: complex) -> complex:
    return complex(eigenvalue.real, abs(eigenvalue.imag))


def _limit_of_individuals(scenario: Scenario) -> Scenario:
    """The PDE whose small waves are those of the individuals.

    Velocities that they carry follow the momentum closure, whose small waves are those of the kinetic one. Their only
    viscosity is alignment·ℓ²/2, where the variance of the neighbourhood is ℓ² = spacing²/3. Only the momentum closure
    can take that in. Runners follow the kinetic closure, wherever that covers them.
    """
    changes: dict[str, Any] = {}
    for name in scenario.agents.species if scenario.agents.velocity == "own" else ():
        if (pursuit := scenario.species[name].pursuit) and (scenario.agents.alignment or not pursuit.is_kinetic):
            changes[f"species.{name}.pursuit.closure"] = "momentum"
            changes[f"species.{name}.pursuit.viscosity"] = (
                scenario.agents.alignment * scenario.domain.spacing[0] ** 2 / 6
            )
    for runs in (scenario.species[name].runs for name in scenario.agents.species):
        if runs and not runs.is_kinetic and not beyond_kinetic(scenario, runs):
            changes[f"{runs.key}.closure"] = "kinetic"
    return scenario.with_values(changes)


def _default_wavenumbers(dispersion: Dispersion) -> list[float]:
    domain = dispersion.scenario.domain
    unit = domain.least_wavenumber(0)
    peak = next((wave.k for wave in dispersion.peaks), min(dispersion.linear.wavenumber_scales[0], _POINTS * unit))
    numbers = np.round(np.linspace(0.4, 1.3, _POINTS) * peak / unit)
    return (unit * (numbers if (np.diff(numbers, prepend=0) > 0).all() else np.arange(1, _POINTS + 1))).tolist()


class _Strip:
    """The run for one wave, with the `times` that are fitted and the `eigenvalue` that theory expects."""

    def __init__(
        self, scenario: Scenario, state: dict[str, float], k: float, individuals: int, amplitude: float
    ) -> None:
        domain, length, self.state = scenario.domain, 2 * math.pi / k, state
        aligning = scenario.agents.velocity == "own" and scenario.agents.alignment  # then the spacing is a viscosity
        cells = max(_CELLS, round(length / domain.spacing[0]) if aligning else 0)
        shape = {"length": [length, *domain.length[1:]], "cells": [cells] + [1] * (domain.dimensions - 1)}
        strip = scenario.with_values({"domain": shape | {"boundary": PERIODIC.name}})
        theory = Dispersion(_limit_of_individuals(strip), state)
        self.travels, matrix = theory.linear.flows, theory.linear.matrix(np.array([k]))[0]
        self.eigenvalue = complex(theory(k)[0])
        fastest_rate = max(theory(k * np.arange(2, 12)).real.max(), theory.uniform.growth, abs(self.eigenvalue.real))
        end = min(
            3 * math.pi / max(abs(self.eigenvalue.imag), 1e-300),
            2 / max(fastest_rate, 1e-300),
            2000 / theory.linear.rate,
        )
        times = np.linspace(0, end, _SAVES + 1)
        seed, leading = self._seed(matrix, times)
        densities = np.array(list(state.values()))
        trajectory = np.array([linalg.expm(matrix * t) @ seed for t in times])[:, : len(state)] / densities
        clean = np.abs(trajectory - leading / densities).max(axis=1) < 3e-3 * np.abs(leading / densities).max()
        self.first = min(len(times) - int(np.argmin(np.append(clean[::-1], False))), _SAVES // 2)
        self.times = times[self.first :]
        relative = trajectory[0] * amplitude / np.abs(trajectory).max()
        initial = {
            name: f"{density!r}*(1 + {abs(wave)!r}*cos({k!r}*x + {np.angle(wave).item()!r}))"
            for (name, density), wave in zip(state.items(), relative.tolist(), strict=True)
        }
        total_amount = strip.domain.volume * sum(state[name] for name in scenario.agents.species)
        timing = {"end": end, "save_every": end / _SAVES, "discard": 0}
        self.scenario = strip.with_values(
            {"initial": initial, "time": timing, "agents.scale": individuals / total_amount}
        )

    def _seed(self, matrix: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The leading eigenvector, as nearly as a start at rest allows, and its part of the densities over time."""
        values, vectors = np.linalg.eig(matrix)
        count = len(self.state)
        seed = vectors[:, np.argmin(np.abs(values - self.eigenvalue))].astype(complex)
        if not self.travels:  # a standing wave, started at the moment when its velocity passes through 0
            resting = len(seed) > count and self.eigenvalue.imag != 0
            seed = (seed * 1j / seed[count] if resting and seed[count] else seed / seed[np.argmax(np.abs(seed))]).real
        seed[count:] = 0
        shares = np.linalg.lstsq(vectors, seed)[0] * np.isclose(values.real, self.eigenvalue.real, 1e-9, 1e-12)
        return seed, (np.exp(np.outer(times, values)) * shares) @ vectors[:count].T

    def amplitudes(self, result: xr.Dataset) -> np.ndarray:
        """[(replicate,) time, species], relative to the equilibrium."""
        others = self.scenario.domain.axes[1:]
        fields = np.stack([result[name].mean(others).values / density for name, density in self.state.items()], axis=-2)
        phase = np.exp(-2j * np.pi * result["x"].values / self.scenario.domain.length[0])
        waves = 2 * (fields * phase).mean(axis=-1)[..., self.first :, :]
        return waves if self.travels else waves.real
