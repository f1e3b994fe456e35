"""The plane wave that an invasion of W = 0 selects in W_t = W − (1 + iα)|W|²W + (1 + iβ)W_xx, and its stability.

The invasion runs toward larger x, and leaves W = r·exp(i(qx + ρt)) with q² = 1 − r². A disturbance exp(λt + νx) of
that wave has λ = s(ν) ± √Δ(ν), where

    s = ν² − 2βqν − r²,        Δ = (1 + α²)r⁴ − (βν² + 2qν − αr²)².
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy import optimize

STABLE, CONVECTIVE, ABSOLUTE = "stable", "convectively unstable", "absolutely unstable"


@dataclass(frozen=True)
class AmplitudeEquation:
    """The complex Ginzburg–Landau equation W_t = W − (1 + iα)|W|²W + (1 + iβ)W_xx.

    It describes small oscillations near a Hopf bifurcation. Its properties are those of the plane wave
    W = r·exp(i(qx + ρt)) that is left behind by an invasion of W = 0 toward larger x. All are in the equation's own
    scaled units.

    Attributes:
        alpha: α, which says how the frequency depends on the amplitude.
        beta: β, which says how the frequency depends on the wavenumber.
    """

    alpha: float
    beta: float

    @property
    def front_speed(self) -> float:
        """The speed of the invasion front, 2√(1 + β²)."""
        return 2 * math.hypot(1, self.beta)

    @property
    def amplitude(self) -> float:
        """The amplitude r of the selected wave."""
        return math.sqrt(2 / (math.hypot(1, self.alpha) * math.hypot(1, self.beta) + 1 + self.alpha * self.beta))

    @property
    def wavenumber(self) -> float:
        """The wavenumber q of the selected wave, with its sign. It follows from the frequency of the front."""
        square = self.amplitude**2
        return (self.beta * (2 - square) + self.alpha * square) / self.front_speed

    @property
    def frequency(self) -> float:
        """The angular frequency ρ of the selected wave, with its sign."""
        return -self.beta * self.wavenumber**2 - self.alpha * self.amplitude**2

    @functools.cached_property
    def _parts(self) -> tuple[Polynomial, Polynomial]:
        """The polynomials s(ν) and Δ(ν) of the module's docstring."""
        q, square = self.wavenumber, self.amplitude**2
        gap = (1 + self.alpha**2) * square**2 - Polynomial([-self.alpha * square, 2 * q, self.beta]) ** 2
        return Polynomial([-square, -2 * self.beta * q, 1]), gap

    def growth(self, k: np.ndarray) -> np.ndarray:
        """Compute the leading eigenvalue of disturbances of the selected wave.

        Args:
            k: The real wavenumbers of the disturbances.

        Returns:
            The complex eigenvalue λ at each wavenumber. Its real part is the growth rate.
        """
        mean, gap = self._parts
        return mean(1j * k) + np.sqrt(gap(1j * k))

    @functools.cached_property
    def _fastest(self) -> tuple[float, float]:
        """The highest growth rate, and the speed at which that disturbance travels."""
        k = np.geomspace(1e-3, 10, 800)
        values = self.growth(k)
        top = int(np.argmax(values.real))
        return float(values[top].real), float(-np.gradient(values.imag, k)[top])

    def growth_in_frame(self, speed: float) -> float:
        """Compute the growth rate of a local disturbance, as a moving observer sees it.

        Args:
            speed: The observer's velocity toward larger x.

        Returns:
            The growth rate at the highest saddle point of λ that meets the pinching condition, or −inf if none does.
        """
        mean, gap = self._parts
        mean = mean + Polynomial([0, speed])
        best = -math.inf
        for nu in (4 * gap * mean.deriv() ** 2 - gap.deriv() ** 2).trim(1e-14).roots().astype(complex).tolist():
            for value in mean(nu) + np.array([1, -1]) * np.sqrt(complex(gap(nu))):
                roots = ((value - mean) ** 2 - gap).roots()
                middle = roots[np.argsort(roots.real)][1:3]  # one root from each side must meet there
                if np.abs(middle - nu).max() < 1e-4 * (1 + abs(nu)):
                    best = max(best, float(value.real))
        return best

    @functools.cached_property
    def stability(self) -> str:
        """Whether the selected wave is "stable", "convectively unstable" or "absolutely unstable".

        A convective instability grows only while it moves away. An absolute one also grows where it started.
        """
        if self._fastest[0] <= 1e-13:
            return STABLE
        return ABSOLUTE if self.growth_in_frame(0.0) > 1e-12 else CONVECTIVE

    @functools.cached_property
    def frames(self) -> tuple[float, float] | None:
        """The two speeds between which an observer sees a disturbance grow, or None if there are none."""
        inside = self._fastest[1]
        if self.stability == STABLE or not self.growth_in_frame(inside) > 0:
            return None
        ends = []
        for way in (-1, 1):
            step = 1e-3
            while self.growth_in_frame(inside + way * step) > 0:
                step *= 1.5
            ends.append(
                optimize.bisect(
                    lambda v: min(max(self.growth_in_frame(v), -1), 1) - 1e-14, inside, inside + way * step, xtol=1e-7
                )
            )
        return ends[0], ends[1]

    @functools.cached_property
    def band(self) -> tuple[float, float] | None:
        """The width of the band of regular waves for each factor e of growth, and the disturbance's speed.

        The width is the distance behind the front at which a disturbance born at the front has first grown by a factor
        e. The property is None if no disturbance grows.
        """
        if not self.frames:
            return None
        if self.frames[1] >= self.front_speed:
            return 0.0, self.front_speed

        def per_length(speed: float) -> float:
            return -max(self.growth_in_frame(speed), 0) / (self.front_speed - speed)

        best = optimize.minimize_scalar(per_length, bounds=self.frames, options={"xatol": 1e-6})
        return -1 / float(best.fun), float(best.x)
