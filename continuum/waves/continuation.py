"""Follows wavetrains along a parameter, through folds, by pseudo-arclength continuation."""

from __future__ import annotations

import dataclasses
import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import linalg

from continuum.waves.mesh import UNIFORM, Mesh
from continuum.waves.profile import WAVELENGTH, Wavetrain
from ecomodel.errors import ScenarioError

_SMOOTH = 1e-5  # the roughness that a mesh must stay under
_SIZES = (25, 33, 45, 63, 81, 105, 135, 175, 225)
_FOCI = (UNIFORM, *(0.5**level for level in range(0, 16)))
_LONGEST_STEP, _SHORTEST_STEP, _MOST_STEPS = 0.15, 1e-5, 400
_FLAT = 5e-3


class BranchEnd(Exception):
    """A branch can be followed no further. The message says why."""


class Point(NamedTuple):
    """A point on a branch: a wavetrain, and the value of the parameter that is being followed."""

    wave: Wavetrain
    value: float


class Follower:
    """Follows a branch of wavetrains. It treats a point as one vector: the profile, the frequency and the parameter.

    Attributes:
        name: The parameter, or "wavelength".
        span: What counts as a large change in the parameter, which scales the steps. The wavelength is scaled by its
            own value instead.
    """

    def __init__(self, name: str, span: float) -> None:
        self.name, self.span = name, span

    def _vector(self, point: Point) -> np.ndarray:
        return np.r_[point.wave.values.ravel(), point.wave.frequency, point.value]

    def _point(self, vector: np.ndarray, like: Point) -> Point:
        wave = like.wave if vector[-1] == like.value else like.wave.with_value(self.name, float(vector[-1]))
        values = vector[:-2].reshape(wave.values.shape)
        return Point(dataclasses.replace(wave, values=values, frequency=float(vector[-2])), float(vector[-1]))

    def _units(self, point: Point) -> np.ndarray:
        """Return the scale of each entry of a point's vector, by which the length of a step is measured."""
        values = point.wave.values
        sizes = np.sqrt((values**2).sum(axis=1)) + 1e-100
        # The frequency follows the rest, so it takes no part in the length of a step.
        return np.r_[np.repeat(sizes, values.shape[1]), np.inf, point.value if self.name == WAVELENGTH else self.span]

    def correct(
        self, guess: Point, heading: np.ndarray | None = None, anchor: Point | None = None
    ) -> tuple[Point, int] | None:
        """Converge from a guess to a wavetrain, by Newton's method.

        Args:
            guess: The point to start from.
            heading: A direction along the branch. Corrections stay in the plane at right angles to it. With None, the
                parameter is held fixed.
            anchor: The wave is shifted in phase to match this point best. By default it is the guess.

        Returns:
            The point and the number of iterations that it took, or None if the method did not converge.
        """
        x, units, point, size = self._vector(guess), self._units(guess), guess, guess.wave.values.size
        matrix = np.zeros((size + 2, size + 2))
        pinned = (anchor or guess).wave.values
        shift = (pinned @ guess.wave.mesh.derivative.T).ravel() / units[:-2] ** 2
        matrix[-2, :-2], matrix[-1] = shift, np.eye(1, size + 2, size + 1) if heading is None else heading / units**2
        for iteration in range(1, 9):
            try:
                with np.errstate(all="ignore"), warnings.catch_warnings():
                    warnings.simplefilter("ignore", linalg.LinAlgWarning)
                    residual = self._linearise(point, matrix, heading is not None, 1e-7 * units[-1])
                    step = -linalg.lu_solve(
                        linalg.lu_factor(matrix), np.r_[residual, shift @ (x[:-2] - pinned.ravel()), 0]
                    )
                    step[-1] *= heading is not None
                    length = float(np.linalg.norm(step / units))
                    if not length < 1 or (self.name == WAVELENGTH and x[-1] + step[-1] <= 0):
                        return None
                    point = self._point(x := x + step, point)
            except (ValueError, ScenarioError):  # not finite, or a parameter that is out of its range
                return None
            if length < 1e-7:
                return point, iteration
        return None

    def _linearise(self, point: Point, matrix: np.ndarray, with_parameter: bool, nudge: float) -> np.ndarray:
        wave, equations = point.wave, point.wave.equations
        residual = equations.residual(wave.values, wave.frequency).ravel()
        matrix[:-2, :-2] = equations.linearised(wave.values, wave.frequency)
        matrix[:-2, -2] = (wave.values @ wave.mesh.derivative.T).ravel()
        if with_parameter:
            nudged = wave.with_value(self.name, point.value + nudge).equations
            matrix[:-2, -1] = (nudged.residual(wave.values, wave.frequency).ravel() - residual) / nudge
        return residual

    def between(self, first: Point, second: Point, share: float, exactly: float | None = None) -> Point | None:
        """Return the point of the branch at a `share` of the way between two neighbours, or None on failure.

        With `exactly`, the parameter is held at that value, which should lie between theirs.
        """
        start, end = self._vector(first), self._vector(second)
        guess = start + share * (end - start)
        guess[-1] = guess[-1] if exactly is None else exactly
        found = self.correct(self._point(guess, first), end - start if exactly is None else None)
        return found[0] if found else None

    def at(self, first: Point, second: Point, value: float) -> Point | None:
        """Return the point between two neighbours at which the parameter has this value, or None on failure."""
        for _ in range(3):  # narrow the bracket first, in case the branch is steep here
            middle = self.between(
                first, second, float(np.clip((value - first.value) / (second.value - first.value), 0.1, 0.9))
            )
            if middle:
                first, second = (
                    (middle, second) if (middle.value - value) * (second.value - value) <= 0 else (first, middle)
                )
        return self.between(first, second, (value - first.value) / (second.value - first.value), value)

    def set_out(self, point: Point, way: int) -> Point:
        """Return a close neighbour behind `point`, from which `walk` moves the parameter up (`way` 1) or down (−1)."""
        for step in (1e-3, 1e-5, 1e-7):
            value = point.value - way * step * self._units(point)[-1]
            if found := self.correct(self._point(np.r_[self._vector(point)[:-1], value], point)):
                return found[0]
        raise BranchEnd("it could not be followed from its first point, which may be a fold")

    def walk(self, before: Point, point: Point) -> Iterator[tuple[Point, Point]]:
        """Yield successive pairs of neighbours, going on from `point` and away from `before`.

        The two points of a pair are on the same mesh. The walk always ends by raising `BranchEnd`.
        """
        step, origin = 0.02, point
        for count in range(_MOST_STEPS):
            before, point = self._remeshed(before, point)
            x, units = self._vector(point), self._units(point)
            heading = x - self._vector(before)
            heading /= np.linalg.norm(heading / units)
            while not (found := self._try_step(point, x, heading, step)):
                if (step := step / 3) < _SHORTEST_STEP:
                    raise BranchEnd("it was lost, since Newton's method no longer converges")
            before, (point, iterations) = point, found
            step = min(step * (1.6 if iterations <= 4 else 1 if iterations == 5 else 0.7), _LONGEST_STEP)
            old, new = (p.wave.values - p.wave.means[:, None] for p in (before, point))
            if (old * new).ravel() @ units[:-2] ** -2 <= 0 or point.wave.amplitude < min(_FLAT, before.wave.amplitude):
                raise BranchEnd("it meets a uniform state")
            if point.wave.values.min() < -1e-3 * point.wave.values.max() or point.wave.means.min() <= 0:
                raise BranchEnd("a density turns negative")
            yield before, point
            if point.wave.amplitude < before.wave.amplitude:  # so as not to leap over a uniform state
                step = min(step, 0.5 * point.wave.amplitude)
            if count > 10 and self._returns_to(origin, before, point):
                raise BranchEnd("it closes on itself")
        raise BranchEnd(f"it was left after {_MOST_STEPS} steps")

    def _returns_to(self, origin: Point, before: Point, point: Point) -> bool:
        """Say whether the branch passes through `origin` again between `before` and `point`."""
        if (before.value - origin.value) * (point.value - origin.value) >= 0:
            return False
        again = self.at(before, point, origin.value)
        return again is not None and np.allclose(
            [*again.wave.means, again.wave.amplitude], [*origin.wave.means, origin.wave.amplitude], 1e-4, 0
        )

    def _try_step(self, point: Point, x: np.ndarray, heading: np.ndarray, step: float) -> tuple[Point, int] | None:
        """Take one step along the branch, and return what `correct` does.

        The result is also None if the step has to turn sharply, since that might land it on another branch.
        """
        try:
            guess = self._point(x + step * heading, point)
        except ScenarioError:
            return None
        found = self.correct(guess, heading, point)
        moved = (
            np.linalg.norm((self._vector(found[0]) - self._vector(guess)) / self._units(point)) if found else math.inf
        )
        return found if moved < max(0.35 * step, 3e-4) else None

    def _remeshed(self, before: Point, point: Point) -> tuple[Point, Point]:
        """Move a point to a better mesh if its own no longer resolves it, with a neighbour to keep its heading."""
        if point.wave.mesh.roughness(point.wave.values) < _SMOOTH:
            return before, point
        heading = self._vector(point) - self._vector(before)
        change = heading[:-2].reshape(point.wave.values.shape)
        for _ in range(3):
            mesh, centre = better_mesh(point.wave)
            change = point.wave.mesh.sample(change, mesh.phase + centre)
            heading = np.r_[change.ravel(), heading[-2:]]
            if not (found := self.correct(Point(point.wave.on(mesh, centre), point.value), heading)):
                raise BranchEnd("it was lost on a finer mesh")
            point = found[0]
            if point.wave.mesh.roughness(point.wave.values) < _SMOOTH:
                break
        return self._point(self._vector(point) - heading, point), point


def better_mesh(wave: Wavetrain) -> tuple[Mesh, float]:
    """Return the smallest mesh that leaves the profile room to sharpen, and the phase at which it should crowd."""
    mesh = wave.mesh
    # The highest modes are not resolved, so they are filtered out of the profile that other meshes must fit.
    spectrum, modes = np.fft.rfft(wave.values), np.arange(mesh.size // 2 + 1)
    bends = np.abs(wave.values @ mesh.second_derivative.T) / np.abs(wave.values).max(axis=1, keepdims=True)
    centre = float(mesh.phase[np.argmax(bends.max(axis=0))])
    smooth = np.fft.irfft(spectrum * np.exp(-((2.2 * modes / mesh.size) ** 16)), mesh.size)
    now = float(mesh.roughness(wave.values))
    for size in (size for size in _SIZES if size >= mesh.size):
        options = [(Mesh(size, focus), at) for focus in _FOCI for at in (centre, 0.0)]
        options = [(other, at) for other, at in options if other.focus > mesh.focus / 20 or other.focus > 0.05]
        scores = [float(other.roughness(mesh.sample(smooth, other.phase + at))) for other, at in options]
        best = int(np.argmin(np.add(scores, [1e-2 * _SMOOTH * (other.focus != UNIFORM) for other, _ in options])))
        if scores[best] < min(now, _SMOOTH) / 5 and (size > mesh.size or options[best] != (mesh, 0.0)):
            return options[best]
    raise BranchEnd("its profile grows too sharp to resolve")
