"""Whether a wavetrain lasts: its spectrum over Bloch phases and, for stripes, over wavenumbers along the crests.

A disturbance is a periodic function times exp(λt + i·phase·x/wavelength + i·across·y), in the frame of the wave. A
discretisation has eigenvalues of its own, some unstable. So one only counts if the mesh resolves its mode, and
it only decides anything if it is found again on a finer mesh.
"""

from __future__ import annotations

import dataclasses
import math
import warnings
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, optimize

from continuum.waves.continuation import Follower, Point
from continuum.waves.mesh import Mesh
from continuum.waves.profile import WAVELENGTH, Wavetrain
from ecomodel.runtime.threads import one_thread

_LONG = 0.04 * math.pi  # the phase that stands for a long-wave disturbance
_RESOLVED, _KEPT = 2e-2, 12
STABLE, UNRESOLVED = "stable", "unresolved"


class Mode(NamedTuple):
    """One small disturbance of a wavetrain.

    Attributes:
        eigenvalue: Its complex growth rate λ, in the frame of the wave.
        phase: Its Bloch phase: the angle by which it turns from one period of the wave to the next.
        across: Its wavenumber along the crests.
    """

    eigenvalue: complex
    phase: float
    across: float = 0.0

    def to_dict(self) -> dict[str, float]:
        """Return the mode for JSON, with its eigenvalue as a `growth` rate and a `frequency`."""
        return {
            "growth": self.eigenvalue.real,
            "frequency": abs(self.eigenvalue.imag),
            "phase": self.phase,
            "across": self.across,
        }


@dataclasses.dataclass(frozen=True)
class Spectrum:
    """The linear stability of a wavetrain, as `wave_spectrum` returns it.

    `stability` and `break_up` are "unresolved" if a finer mesh does not confirm the wave.

    Attributes:
        stability: Its stability against disturbances along the direction of travel: "stable", "Eckhaus" (slow changes
            of wavelength), "Hopf" (an oscillation), "period-doubling" (neighbouring crests come to differ) or
            "amplitude" (all crests change alike).
        break_up: Its stability against disturbances that also vary along the crests: "stable", "zigzag" (long bends),
            or a break-up into spots that is "square", "rhombic" or "oblique". It is None with one axis.
        fastest: The leading mode along the direction of travel, if one was found.
        fastest_across: The leading mode that varies along the crests, if one was found.
        modes: The few fastest-growing modes at each phase and wavenumber that was tried.
    """

    stability: str
    break_up: str | None
    fastest: Mode | None
    fastest_across: Mode | None
    modes: list[Mode] = dataclasses.field(repr=False)

    @property
    def kind(self) -> str:
        """The instability along the wave if there is one, or else that along the crests, or else "stable"."""
        return self.break_up if self.stability == STABLE and self.break_up else self.stability

    def to_dict(self) -> dict[str, Any]:
        """Return the two kinds of stability and their leading modes, for JSON."""
        leading = {
            key: mode.to_dict() if (mode := getattr(self, key)) else None for key in ("fastest", "fastest_across")
        }
        return {"stability": self.stability, "break_up": self.break_up, **leading}


@one_thread()
def wave_spectrum(wave: Wavetrain, *, phases: int = 9) -> Spectrum:
    """Compute whether a wavetrain is stable against small disturbances.

    If its scenario has two axes or more, disturbances that vary along the crests are tried too.

    Args:
        wave: The wavetrain, as `wavetrain` returns it.
        phases: How many evenly spaced Bloch phases from 0 to π to try along the direction of travel.

    Returns:
        A `Spectrum`, which names the instabilities and holds the leading modes.
    """
    stripes = wave.scenario.domain.dimensions > 1
    finer = Mesh((3 * wave.mesh.size // 2) | 1, wave.mesh.focus)
    if not (found := Follower(WAVELENGTH, 1.0).correct(Point(wave.on(finer), wave.wavelength))):
        return Spectrum(UNRESOLVED, UNRESOLVED if stripes else None, None, None, [])
    bloch = _Bloch(wave, found[0].wave)
    stability, fastest = bloch.along(phases)
    break_up, fastest_across = bloch.crosswise() if stripes else (None, None)
    return Spectrum(stability, break_up, fastest, fastest_across, bloch.seen)


class _Bloch:
    """Finds the eigenvalues of a wave's disturbances, and confirms them on the same wave on a `finer` mesh."""

    def __init__(self, wave: Wavetrain, finer: Wavetrain) -> None:
        self.wave, self.finer = wave, finer
        self.seen: list[Mode] = []
        self._units = np.abs(wave.values).max(axis=1, keepdims=True)
        self._shift = wave.values @ wave.mesh.derivative.T
        # Translating the wave changes nothing, so that eigenvalue should be 0. Its size shows the error in them all.
        self._translation = self._refined(0j, self._shift, 0.0, 0.0)
        self.noise = 5 * abs(self._translation) + 1e-12 * float(np.abs(np.diag(self._matrix(wave, 0.0, 0.0))).min() + 1)

    @staticmethod
    def _matrix(wave: Wavetrain, phase: float, across: float) -> np.ndarray:
        return wave.equations.linearised(wave.values, wave.frequency, phase / math.tau, across)

    def _refined(self, near: complex, shape: np.ndarray, phase: float, across: float) -> complex:
        """Return the finer mesh's eigenvalue close to `near`, by inverse iteration from the coarser mode `shape`."""
        matrix = self._matrix(self.finer, phase, across)
        vector = self.wave.mesh.sample(shape.astype(complex), self.finer.mesh.phase).ravel()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", linalg.LinAlgWarning)
            factors = linalg.lu_factor(matrix - (near + 1e-11) * np.eye(len(matrix)))
        for _ in range(6):
            last = vector / np.linalg.norm(vector)
            vector = linalg.lu_solve(factors, last)
        return complex(near + 1e-11 + np.vdot(vector, last) / np.vdot(vector, vector))

    def leading(self, phase: float, across: float = 0.0, confirm: bool = True) -> Mode | None:
        """Return the fastest-growing mode that the mesh resolves, other than a translation of the wave.

        With `confirm`, it must also be found on the finer mesh.
        """
        values, vectors = np.linalg.eig(self._matrix(self.wave, phase, across))
        shapes = vectors.T.reshape(-1, *self.wave.values.shape)
        scaled = np.abs(np.fft.fft(shapes / self._units)) ** 2
        high = np.abs(np.fft.fftfreq(self.wave.mesh.size)) > 0.375
        resolved = scaled[..., high].sum(axis=(1, 2)) < _RESOLVED**2 * scaled.sum(axis=(1, 2))
        order = [index for index in np.argsort(-values.real) if resolved[index]][:_KEPT]
        translation = int(np.argmin(np.abs(values))) if phase == across == 0 else None
        best = None
        for index in order:
            value = complex(values[index])
            if best is None and index != translation and confirm:
                refined = self._refined(value, shapes[index], phase, across)
                if abs(refined - value) > 0.1 * abs(value.real) + 20 * self.noise:
                    continue
                value = refined
            self.seen.append(Mode(value, phase, across))
            best = best or (self.seen[-1] if index != translation else None)
        return best

    def _grows(self, mode: Mode | None) -> bool:
        return mode is not None and mode.eigenvalue.real > self.noise

    def along(self, count: int) -> tuple[str, Mode | None]:
        """Return the stability along the direction of travel and its leading mode, from `count` Bloch phases."""
        modes = [mode for phase in (_LONG, *np.linspace(0, math.pi, count).tolist()) if (mode := self.leading(phase))]
        if not modes:
            return UNRESOLVED, None
        fastest = max(modes, key=lambda mode: mode.eigenvalue.real)
        if not self._grows(fastest):
            return STABLE, fastest
        real = [
            mode for mode in self.seen if abs(mode.eigenvalue.imag) < 1e-4 * mode.eigenvalue.real and self._grows(mode)
        ]
        if any(mode.phase == 0 for mode in real):
            return "amplitude", fastest
        if self._refined(0j, self._shift, _LONG, 0.0).real > self.noise:
            return "Eckhaus", fastest
        return "period-doubling" if fastest in real and fastest.phase == math.pi else "Hopf", fastest

    def crosswise(self) -> tuple[str, Mode | None]:
        """Return the stability against disturbances that vary along the crests, and their leading mode.

        Only a peak of growth at a wavenumber above 0 counts, not the flank of an instability along the wave.
        """
        wavenumbers = math.tau / self.wave.wavelength * np.r_[0.03, 0.1, np.geomspace(0.25, 6, 15)]
        peaks = []
        for phase in (0.0, math.pi / 2, math.pi):

            def loss(across: float, phase: float = phase) -> float:
                return -mode.eigenvalue.real if (mode := self.leading(phase, across, confirm=False)) else 1e30

            losses = np.array([loss(across) for across in wavenumbers.tolist()])
            dips = 1 + np.flatnonzero((losses[1:-1] <= losses[:-2]) & (losses[1:-1] <= losses[2:]))
            for dip in dips[np.argsort(losses[dips])[:1]]:
                best = optimize.minimize_scalar(
                    loss, bounds=wavenumbers[[dip - 1, dip + 1]], options={"xatol": 3e-3 * wavenumbers[dip]}
                )
                peaks.append(self.leading(phase, float(best.x)))
            peaks += [self.leading(phase, float(wavenumbers[-1]))] if losses[-1] < losses[-2] else []
        bending = Mode(self._refined(0j, self._shift, 0.0, float(wavenumbers[0])), 0.0, float(wavenumbers[0]))
        fastest = max(filter(None, peaks), key=lambda mode: mode.eigenvalue.real, default=None)
        if fastest is None or not self._grows(fastest):
            return ("zigzag", bending) if self._grows(bending) else (STABLE, fastest)
        kinds = {0.0: "zigzag" if self._grows(bending) else "square", math.pi: "rhombic"}
        return kinds.get(fastest.phase, "oblique"), fastest
