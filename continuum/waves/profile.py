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
from ecomodel.seeds import noise_generator

WAVELENGTH = "wavelength"  # can be given in place of a parameter's name, to follow a wave along its wavelength


@dataclasses.dataclass(frozen=True)
class Wavetrain:
    """A periodic wave that travels along the first axis without changing its shape.

    The densities are functions of the phase, 2πx/wavelength − frequency·t.

    Attributes:
        scenario: The scenario whose equations it solves.
        wavelength: The length of one period.
        frequency: The angular frequency, in radians per unit time. It is positive for a wave toward larger x.
        mesh: The phases at which the densities are held.
        values: The densities at those phases, as an array [species, point].
    """

    scenario: Scenario
    wavelength: float
    frequency: float
    mesh: Mesh = dataclasses.field(repr=False)
    values: np.ndarray = dataclasses.field(repr=False)

    @property
    def speed(self) -> float:
        """The velocity of the crests, which is positive toward larger x."""
        still = abs(self.frequency) * self.scenario.time.end < 1e-8  # the wave is stationary, apart from round-off
        return 0.0 if still else self.frequency * self.wavelength / math.tau

    @property
    def means(self) -> np.ndarray:
        """Each species' mean density over one period, in the scenario's order."""
        return self.values @ self.mesh.weights

    @property
    def amplitude(self) -> float:
        """The largest ratio, among the species, of the spatial standard deviation to the mean."""
        return float((np.sqrt((self.values - self.means[:, None]) ** 2 @ self.mesh.weights) / np.abs(self.means)).max())

    @property
    def equations(self) -> Equations:
        """The scenario's equations for a profile of this wavelength on this mesh."""
        return Equations(self.scenario, self.mesh, math.tau / self.wavelength)

    def profile(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """Evaluate the wave at t = 0.

        Args:
            x: Any positions along the first axis.

        Returns:
            Each species' density at those positions, by name.
        """
        values = self.mesh.sample(self.values, math.tau * np.asarray(x, float) / self.wavelength)
        return dict(zip(self.scenario.species, np.maximum(values, 0), strict=True))

    def densities(self, scenario: Scenario, noise: float = 0.0) -> dict[str, np.ndarray]:
        """Lay the wave on a scenario's grid, as stripes across its first axis.

        Args:
            scenario: The scenario that gives the grid, and the seed of the noise.
            noise: The density in each cell is multiplied by 1 + noise·N(0, 1), or by 0 if that is negative.

        Returns:
            Each species' density on the grid, which can be the `start` of `solve` or `simulate`.

        Raises:
            ScenarioError: If the first axis is periodic and does not hold a whole number of waves.
        """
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
        """Change a parameter but keep the profile.

        Args:
            name: A parameter, or "wavelength".
            value: Its new value.

        Returns:
            A copy, whose profile is now only a first guess at a solution.
        """
        if name == WAVELENGTH:
            return dataclasses.replace(self, wavelength=value)
        return dataclasses.replace(self, scenario=self.scenario.with_values({name: value}))

    def on(self, mesh: Mesh, centre: float = 0.0) -> Wavetrain:
        """Interpolate the wave onto another mesh.

        Args:
            mesh: The new mesh.
            centre: The phase that is to become 0, where an uneven mesh crowds its points.

        Returns:
            The shifted wave on the new mesh.
        """
        return dataclasses.replace(self, mesh=mesh, values=self.mesh.sample(self.values, mesh.phase + centre))

    def to_dict(self) -> dict[str, Any]:
        """Return the wavelength, speed, frequency and amplitude, and each species' mean and extremes, for JSON."""
        fine = np.maximum(self.mesh.sample(self.values, Mesh(8 * self.mesh.size + 1, self.mesh.focus).phase), 0)
        parts = {"mean": self.means, "lowest": fine.min(axis=1), "highest": fine.max(axis=1)}
        return {
            **{key: getattr(self, key) for key in ("wavelength", "speed", "frequency", "amplitude")},
            "species": {
                name: {key: float(part[row]) for key, part in parts.items()}
                for row, name in enumerate(self.scenario.species)
            },
        }
