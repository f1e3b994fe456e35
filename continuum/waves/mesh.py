"""Fourier collocation over one period, on points that can crowd round a sharp front or spike.

The phase θ runs from 0 to 2π. Points are evenly spaced in s, with ds/dθ ∝ 1/√(1 + (sin(θ/2)/focus)²), so a feature of
width δ at θ = 0 takes a number of points that grows only as ln(1/δ).
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, interpolate, special

from ecomodel.habitat.kernels import Kernel

UNIFORM = math.inf
_FINER, _TABLE = 4, 8192


@dataclass(frozen=True)
class Mesh:
    """The collocation points over one period, and the operators on values at those points.

    Attributes:
        size: The number of points. It is odd, so that every mode has a derivative.
        focus: Roughly the width in phase of the region round θ = 0 where points crowd. UNIFORM spaces them evenly.
    """

    size: int
    focus: float = UNIFORM

    def _phase_at(self, s: np.ndarray) -> np.ndarray:
        squeeze = 1 + self.focus**-2
        sine, cosine, *_ = special.ellipj(s / math.pi * special.ellipk(1 - 1 / squeeze), 1 - 1 / squeeze)
        return 2 * np.arctan2(sine / math.sqrt(squeeze), cosine)

    @functools.cached_property
    def phase(self) -> np.ndarray:
        """The phase θ of each point."""
        return self._phase_at(math.tau * np.arange(self.size) / self.size)

    @functools.cached_property
    def weights(self) -> np.ndarray:
        """Each point's share of the period."""
        stretch = np.hypot(1, np.sin(self.phase / 2) / self.focus)
        return stretch * 2 * special.ellipk(-(self.focus**-2)) / math.pi / self.size

    @functools.cached_property
    def _modes(self) -> np.ndarray:
        return fft.fftfreq(self.size, 1 / self.size)

    @functools.cached_property
    def derivative(self) -> np.ndarray:
        """The matrix that differentiates values at the points with respect to the phase."""
        by_s = fft.ifft(1j * self._modes[:, None] * fft.fft(np.eye(self.size), axis=0), axis=0).real
        return by_s / (self.size * self.weights[:, None])

    @functools.cached_property
    def second_derivative(self) -> np.ndarray:
        """The matrix that differentiates values at the points twice with respect to the phase."""
        return self.derivative @ self.derivative

    def sample(self, values: np.ndarray, phase: np.ndarray) -> np.ndarray:
        """Interpolate values[..., point] to any phases."""
        m = -(self.focus**-2)
        s = math.pi * special.ellipkinc(phase % math.tau / 2, m) / special.ellipk(m)
        found = fft.fft(values) @ np.exp(1j * np.outer(self._modes, s)) / self.size
        return found if np.iscomplexobj(values) else found.real

    def roughness(self, values: np.ndarray) -> np.ndarray:
        """Measure how poorly values[..., species, point] are resolved, for the worst species.

        The measure is the rms size of the highest quarter of the modes, relative to that of all the modes.
        """
        power = np.abs(fft.fft(values)) ** 2
        top = power[..., np.abs(self._modes) > 0.375 * self.size].sum(axis=-1)
        return np.sqrt(top / np.maximum(power.sum(axis=-1), 1e-300)).max(axis=-1)

    def convolution(self, kernel: Kernel, k: float, shift: float, across: float) -> np.ndarray:
        """Return the matrix that convolves with a kernel, for a period of length 2π/k.

        It acts on the periodic factor of a function that also has the factor exp(i·shift·k·x + i·across·y).
        """
        if self.focus == UNIFORM or kernel.sd == 0:
            factors = kernel.transform(np.hypot(k * (self._modes + shift), across))
            matrix = fft.ifft(factors[:, None] * fft.fft(np.eye(self.size), axis=0), axis=0)
        else:
            matrix = self._by_quadrature(kernel, k, shift, across)
        return matrix if shift else matrix.real

    def _by_quadrature(self, kernel: Kernel, k: float, shift: float, across: float) -> np.ndarray:
        """Return the matrix of `convolution` for unevenly spaced points.

        The rule uses the kernel's second antiderivative, and is exact for piecewise linear functions. Its results on
        two finer meshes are extrapolated.
        """
        modes = fft.fftfreq(_TABLE, 1 / _TABLE)
        factors = kernel.transform(np.hypot(k * (modes + shift), across))
        twice = fft.ifft(np.r_[0, -factors[1:] / modes[1:] ** 2]) * _TABLE / math.tau
        closed = np.append(twice, twice[0])
        spline = interpolate.CubicSpline(
            np.linspace(0, math.tau, _TABLE + 1), closed if shift else closed.real, bc_type="periodic"
        )
        nodes, upsampling = self._finer
        values, matrix = spline(self.phase[:, None] - nodes), np.zeros((self.size, len(nodes)), spline.c.dtype)
        for stride, share in ((1, 4 / 3), (2, -1 / 3)):
            gaps = np.diff(nodes[::stride], append=math.tau)
            slopes = (np.roll(values[:, ::stride], -1, axis=1) - values[:, ::stride]) / gaps
            mean = factors[0] * (gaps + np.roll(gaps, 1)) / (2 * math.tau)
            matrix[:, ::stride] += share * (slopes - np.roll(slopes, 1, axis=1) + mean)
        return matrix @ upsampling

    @functools.cached_property
    def _finer(self) -> tuple[np.ndarray, np.ndarray]:
        count = _FINER * self.size
        upsampling = fft.irfft(fft.rfft(np.eye(self.size), axis=0), count, axis=0) * _FINER
        return self._phase_at(math.tau * np.arange(count) / count), upsampling
