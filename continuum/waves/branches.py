"""A family of wavetrains along one parameter, with where it folds and where its stability changes."""

from __future__ import annotations

import dataclasses
import itertools
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from continuum.waves.continuation import BranchEnd, Follower, Point
from continuum.waves.profile import WAVELENGTH, Wavetrain
from continuum.waves.spectrum import wave_spectrum
from ecomodel.errors import ScenarioError, suggestion
from ecomodel.runtime.results import Progress
from ecomodel.runtime.threads import one_thread
from ecomodel.scenario import Scenario

Segment = tuple[Point, Point]  # two neighbouring points of a branch, on the same mesh
_FINEST = 1 / 8  # a change of stability is located to within this share of a segment, or better


class _Sample(NamedTuple):
    share: float  # how far along its segment the point lies, from 0 to 1
    point: Point
    kind: str


@dataclasses.dataclass(frozen=True)
class Branch:
    """A family of wavetrains along one parameter, as `follow_wave` returns it.

    Attributes:
        name: The parameter, or "wavelength".
        values: Its value at each point, in order along the branch.
        waves: The wavetrain at each point.
        kinds: The stability of each wavetrain, as `Spectrum.kind` names it.
        folds: The values at which the branch turns back.
        changes: For each change of stability, its `value`, the wave's `speed` there, and the kinds that it goes `from`
            and `to`.
        ends: Why the branch stops at its first end and at its last, in words.
    """

    name: str
    values: list[float]
    waves: list[Wavetrain] = dataclasses.field(repr=False)
    kinds: list[str]
    folds: list[float]
    changes: list[dict[str, Any]]
    ends: tuple[str, str]

    def to_dict(self) -> dict[str, Any]:
        """Return the branch for JSON, with each wave's value, summary and stability under `points`."""
        points = zip(self.values, self.waves, self.kinds, strict=True)
        return {key: getattr(self, key) for key in ("name", "folds", "changes", "ends")} | {
            "points": [{"value": value, **wave.to_dict(), "stability": kind} for value, wave, kind in points]
        }


def require_followable(scenario: Scenario, name: str) -> None:
    """Raise `ScenarioError` unless `name` is a constant parameter of the scenario, or "wavelength"."""
    if name not in (known := [*scenario.parameters, WAVELENGTH]):
        raise ScenarioError(f"{name}: is neither a constant parameter nor the wavelength. {suggestion(name, known)}")


@one_thread()
def follow_wave(
    wave: Wavetrain, name: str, low: float, high: float, *, precision: float = 1e-3, progress: Progress | None = None
) -> Branch:
    """Follow a wavetrain in both directions along a parameter, through folds, and find where its stability changes.

    Stability is computed at about every fourth point, and at the points between wherever it changes.

    Args:
        wave: The wavetrain to start from, as `wavetrain` returns it.
        name: A constant parameter of its scenario, or "wavelength".
        low: The lower end of the range to stay in.
        high: The upper end of that range.
        precision: How closely each change of stability is located, as a share of the range.
        progress: A function that is called with the share of the stability calculations that is done.

    Returns:
        A `Branch`. If the branch is lost on the way, it holds what was found, and its `ends` say why.

    Raises:
        ScenarioError: If `name` cannot be followed, or if the range does not hold its present value.
    """
    require_followable(wave.scenario, name)
    value = wave.wavelength if name == WAVELENGTH else wave.scenario.parameters[name]
    if not low <= value <= high or low == high:
        raise ScenarioError(f"{name}: the range from {low:g} to {high:g} must hold its present value, {value:g}")
    follower, start = Follower(name, high - low), Point(wave, value)
    (down, first_end), (up, last_end) = (_one_way(follower, start, way, low, high) for way in (-1, 1))
    segments = [segment[::-1] for segment in reversed(down)] * ("closes" not in last_end) + up
    points = [segments[0][0], *(second for _, second in segments)] if segments else [start]
    kinds, changes = _stabilities(follower, points, segments, precision, progress)
    steps = np.diff([point.value for point in points])
    folds = [
        _fold(follower, segments[index : index + 2], np.sign(steps[index]))
        for index in np.flatnonzero(steps[1:] * steps[:-1] < 0)
    ]
    return Branch(
        name, [p.value for p in points], [p.wave for p in points], kinds, folds, changes, (first_end, last_end)
    )


def _one_way(follower: Follower, start: Point, way: int, low: float, high: float) -> tuple[list[Segment], str]:
    """Follow a branch down (`way` −1) or up (1) from `start`, and return its segments and why it ends."""
    segments: list[Segment] = []
    try:
        if start.value != (low, high)[way > 0]:
            for first, second in follower.walk(follower.set_out(start, way), start):
                if not low <= second.value <= high:
                    edge = follower.at(first, second, min(max(second.value, low), high))
                    segments += [(first, edge)] if edge else []
                    break
                segments.append((first, second))
    except BranchEnd as end:
        return segments, f"{end}, at {follower.name} = {(segments[-1][1] if segments else start).value:.4g}"
    return segments, "it leaves the range"


def _fold(follower: Follower, segments: list[Segment], way: float) -> float:
    """Return the parameter's extreme value on two segments that meet near a fold: the highest if `way` is 1."""

    def retreat(share: float, segment: Segment) -> float:
        return -way * (follower.between(*segment, share) or segment[0]).value

    return float(
        -way
        * min(
            optimize.minimize_scalar(retreat, bounds=(0, 1), args=(segment,), options={"xatol": 0.01}).fun
            for segment in segments
        )
    )


def _stabilities(
    follower: Follower, points: list[Point], segments: list[Segment], precision: float, progress: Progress | None
) -> tuple[list[str], list[dict[str, Any]]]:
    """Return the kind of stability at each point, and the places where it changes."""

    def kind(point: Point) -> str:
        return wave_spectrum(point.wave, phases=5).kind

    known, sampled = {}, sorted({*range(0, len(points), max(1, min(4, len(points) // 8))), len(points) - 1})
    for done, index in enumerate(sampled, 1):
        known[index] = kind(points[index])
        if progress:
            progress(done / len(sampled))
    for left, right in itertools.pairwise(sampled):
        for index in range(left + 1, right):
            known[index] = known[right] if known[index - 1] == known[right] else kind(points[index])

    def locate(segment: Segment, before: _Sample, after: _Sample) -> list[dict[str, Any]]:
        """Locate the changes of stability between two samples, by bisection.

        A third kind may lie between them, above all at a fold, where the value hardly moves.
        """
        if before.kind == after.kind:
            return []
        share, first, last = (before.share + after.share) / 2, before.point, after.point
        wide = abs(first.value - last.value) > precision * follower.span or after.share - before.share > _FINEST
        if wide and (point := follower.between(*segment, share)):
            middle = _Sample(share, point, kind(point))
            return locate(segment, before, middle) + locate(segment, middle, after)
        place = {"value": (first.value + last.value) / 2, "speed": (first.wave.speed + last.wave.speed) / 2}
        return [place | {"from": before.kind, "to": after.kind}]

    changes = [
        change
        for index, segment in enumerate(segments)
        for change in locate(
            segment, _Sample(0.0, segment[0], known[index]), _Sample(1.0, segment[1], known[index + 1])
        )
    ]
    return [known[index] for index in range(len(points))], changes
