"""One periodic travelling wave."""

from __future__ import annotations

import dataclasses
import math
from typing import Any

import numpy as np

from continuum.waves.equations import Equations
from continuum.waves.mesh import Mesh
from ecomodel.errors import ScenarioError
from ecomodel.scenario import Scenario
from ecomodel.scenario.seeds import noise_generator

WAVELENGTH = "wavelength"  # stands for a parameter's name, wherever one is followed


@dataclasses.dataclass(frozen=True)
class Wavetrain:
    """The densities are `values` [species, point] at the phases 2πx/wavelength − frequency·t of the `mesh`."""

    scenario: Scenario
    wavelength: float
    frequency: float
    mesh: Mesh = dataclasses.field(repr=False)
    values: np.ndarray = dataclasses.field(repr=False)

    @property
    def speed(self) -> float:
        """Toward larger x."""
        still = abs(self.frequency) * self.scenario.time.end < 1e-8  # but for round-off
        return 0.0 if still else self.frequency * self.wavelength / math.tau

    @property
    def means(self) -> np.ndarray:
        return self.values @ self.mesh.weights

    @property
    def amplitude(self) -> float:
        """The largest spatial standard deviation of any species, over its mean."""
        return float((np.sqrt((self.values - self.means[:, None]) ** 2 @ self.mesh.weights) / np.abs(self.means)).max())

    @property
    def equations(self) -> Equations:
        return Equations(self.scenario, self.mesh, math.tau / self.wavelength)

    def profile(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Each species' density at any places, at t = 0."""
        values = self.mesh.sample(self.values, math.tau * np.asarray(x, float) / self.wavelength)
        return dict(zip(self.scenario.species, np.maximum(values, 0), strict=True))

    def densities(self, scenario: Scenario, noise: float = 0.0) -> dict[str, np.ndarray]:
        """As the `start` of `solve` or `simulate`: stripes across a scenario's first axis, times 1 + noise·N(0, 1)."""
        domain = scenario.domain
        periods = domain.length[0] / self.wavelength
        if domain.edges[0].wraps and abs(periods - round(periods)) > 1e-3 * periods:
            raise ScenarioError(f"domain.length: holds {periods:.4g} waves of {self.wavelength:g}, not a whole number")
        found = {}
        for index, (name, line) in enumerate(self.profile(domain.centres(0)).items()):
            jitter = 1 + noise * noise_generator(scenario.seed, index).standard_normal(domain.cells)
            found[name] = domain.along(0, line) * np.maximum(jitter, 0)
        return found

    def with_value(self, name: str, value: float) -> Wavetrain:
        """The same profile, which is then only a guess."""
        if name == WAVELENGTH:
            return dataclasses.replace(self, wavelength=value)
        return dataclasses.replace(self, scenario=self.scenario.with_values({name: value}))

    def on(self, mesh: Mesh, centre: float = 0.0) -> Wavetrain:
        """With what was at the phase `centre` moved to 0."""
        return dataclasses.replace(self, mesh=mesh, values=self.mesh.sample(self.values, mesh.phase + centre))

    def to_dict(self) -> dict[str, Any]:
        fine = np.maximum(self.mesh.sample(self.values, Mesh(8 * self.mesh.size + 1, self.mesh.focus).phase), 0)
        parts = {"mean": self.means, "lowest": fine.min(axis=1), "highest": fine.max(axis=1)}
        return {
            **{key: getattr(self, key) for key in ("wavelength", "speed", "frequency", "amplitude")},
            "species": {
                name: {key: float(part[row]) for key, part in parts.items()}
                for row, name in enumerate(self.scenario.species)
            },
        }
