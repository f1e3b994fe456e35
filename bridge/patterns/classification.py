"""Naming and measuring the pattern that each species has settled into."""

from __future__ import annotations

import collections
import dataclasses
import math
from typing import Any

import numpy as np
import xarray as xr

from bridge.measurements.intervals import pooled_fields, with_intervals_beside
from bridge.measurements.results import Result
from bridge.patterns.fronts import front_speed
from bridge.patterns.recurrence import keeps_repeating
from bridge.patterns.rhythm import Rhythm, steady_turning
from bridge.patterns.shapes import shape_of
from bridge.patterns.solitary import front_or_pulse, is_a_step
from bridge.patterns.spectrum import Shells

FAINT = 0.01  # variation in space or time that is below this share of the mean density counts as none
_CHANCE = 5  # with individuals, a variance below this multiple of the counting noise also counts as none
_STILL = 0.1  # the share of a stationary pattern's variance that may fluctuate
_UNSETTLED = 0.3  # the share of a stationary pattern's variance that may drift slowly
_DRIFT = 0.1  # the share by which a stationary pattern's mean or amplitude may change steadily
_REGULAR = 0.7  # the autocorrelation above which an oscillation counts as repeating
_MOST_VALUES, _MOST_TIMES, _FEWEST_TIMES = 4_000_000, 2048, 8
_MEASURES = ("amplitude", "wavelength", "frequency", "speed", "front_speed")


@dataclasses.dataclass(frozen=True)
class Pattern:
    """The pattern of one species. A measure that the pattern does not have is None.

    Measures are means over the replicates of the commonest kind, except that `front_speed` uses all the replicates.

    Attributes:
        kind: The commonest kind of pattern among the replicates. docs/comparing.md lists the kinds.
        amplitude: The pattern's standard deviation, divided by the mean density.
        wavelength: The wavelength at the highest peak of the spatial spectrum.
        frequency: The frequency of oscillation, in radians per unit time.
        speed: The speed of a travelling wave's crests, of a pulse, or of a front. It is negative if a front retreats.
        front_speed: The speed of the species' invasion front.
        share: The share of the replicates that are of this kind.
        intervals: A 95% interval across replicates for each measure that two or more of them have.
    """

    kind: str
    amplitude: float | None = None
    wavelength: float | None = None
    frequency: float | None = None
    speed: float | None = None
    front_speed: float | None = None
    share: float = 1.0
    intervals: dict[str, tuple[float, float]] = dataclasses.field(default_factory=dict)

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes for JSON, with each interval under the key `NAME_interval`."""
        return with_intervals_beside(self)


def measure_patterns(result: xr.Dataset) -> dict[str, Pattern]:
    """Classify and measure each species' pattern from the saved times alone, with no check for aliasing or blow-up.

    `bridge.measure_patterns` adds those checks. docs/comparing.md describes the kinds of pattern.
    """
    opened = Result(result)

    def one(name: str, replicate: int) -> Pattern:
        if opened.scenario.domain.trait:
            return _classify_total(opened, name, replicate)
        return dataclasses.replace(_classify(opened, name, replicate), front_speed=front_speed(opened, name, replicate))

    replicates = range(opened.replicates)
    return {
        name: _pool_replicates([one(name, replicate) for replicate in replicates]) for name in opened.scenario.species
    }


def _pool_replicates(patterns: list[Pattern]) -> Pattern:
    kind, count = collections.Counter(pattern.kind for pattern in patterns).most_common(1)[0]
    values = {key: [getattr(p, key) for p in patterns if p.kind == kind or key == "front_speed"] for key in _MEASURES}
    return Pattern(kind, share=count / len(patterns), **pooled_fields(values))


def _late_fields(result: Result, name: str, replicate: int) -> tuple[np.ndarray, float]:
    """Return a species' fields at the last evenly spaced saved times, and the spacing of those times.

    The times lie after `time.discard`, and their number is limited to save memory.
    """
    late = result.late()
    gaps = np.diff(result.times[late])
    if len(gaps) > 1 and not math.isclose(gaps[-1], gaps[-2], rel_tol=1e-6):
        late = late[:-1]
    late = late[-max(min(_MOST_VALUES // result.scenario.domain.size, _MOST_TIMES), 32) :]
    return result.read(name, replicate, slice(late[0], late[-1] + 1)), float(gaps[0]) if len(gaps) else 1.0


def _chance_variance(result: Result, replicate: int) -> float:
    """Return the relative variance, in one mode, that chance may explain.

    A field that individuals act on shares their fluctuations, so the rarest species of individuals sets this variance
    for every species.
    """
    heads = result.read("individuals", replicate, result.late()).mean(axis=0) if result.individuals else np.zeros(0)
    return _CHANCE / heads[heads > 0].min(initial=math.inf)


def _is_extinct(result: Result, name: str, replicate: int, means: np.ndarray) -> bool:
    return bool(
        means[-1]
        <= 1e-12 * max(float(result.modes.domain.mean(result.read(name, replicate, slice(1)))[0]), means.max())
    )


def _classify_total(result: Result, name: str, replicate: int) -> Pattern:
    """Classify how a species' total changes over time, in one replicate of a scenario with a trait."""
    fields, interval = _late_fields(result, name, replicate)
    means = fields.mean(axis=1)
    if _is_extinct(result, name, replicate, means):
        return Pattern("extinct")
    rhythm = Rhythm(means[:, None] / means.mean(), interval)
    amplitude = math.sqrt(rhythm.variance)
    if rhythm.variance < np.clip(4 * _chance_variance(result, replicate), FAINT**2, _DRIFT**2):
        return Pattern("steady")
    if len(means) < _FEWEST_TIMES or not rhythm.cycles:
        return Pattern("unclassified" if len(means) < _FEWEST_TIMES else "unsettled", amplitude)
    if _drifts(np.abs(means - means.mean())) and not result.from_individuals:
        return Pattern("unsettled", amplitude, frequency=rhythm.frequency)
    return Pattern("cycling" if rhythm.regularity > _REGULAR else "irregular", amplitude, frequency=rhythm.frequency)


def _classify(result: Result, name: str, replicate: int) -> Pattern:
    """Classify and measure a species' spatial pattern in one replicate."""
    fields, interval = _late_fields(result, name, replicate)
    modes, domain = result.modes, result.scenario.domain
    means = domain.mean(fields)
    mean = float(means.mean())
    if _is_extinct(result, name, replicate, means):
        return Pattern("extinct")
    coefficients, noise = modes.analyse(fields / mean), result.noise(name) / mean
    power = (np.abs(coefficients) ** 2).mean(axis=0) - noise
    k, reach = _peak_and_reach(Shells(modes), power, noise, len(fields))
    band = (modes.wavenumber > 0) & (modes.wavenumber <= reach)
    spatial, chance = float(power[band].sum()), _chance_variance(result, replicate)
    overall = Rhythm(means[:, None] / mean, interval)
    swings = len(fields) >= _FEWEST_TIMES and overall.cycles and overall.variance > max(FAINT**2, 4 * chance)
    by_chance = chance * (band & (modes.wavenumber <= 0.55 * reach)).sum()
    if spatial < max(FAINT**2, by_chance, swings * 0.01 * overall.variance):
        if swings:
            return Pattern("uniformly oscillating", math.sqrt(overall.variance), frequency=overall.frequency)
        return Pattern("uniform")
    if len(fields) < _FEWEST_TIMES:
        return Pattern("unclassified", math.sqrt(spatial), 2 * math.pi / k)
    if not domain.shape and (lone := front_or_pulse(fields, interval, modes, result.noise(name))):
        return Pattern(lone.kind, math.sqrt(spatial), speed=lone.speed)
    filtered = modes.synthesise(coefficients * band)
    sparse = tuple(slice(None, None, max(1, int(1.3 / (reach * step)))) for step in domain.spacing)
    signals = filtered[(slice(None), *sparse)].reshape(len(fields), -1)
    rhythm = Rhythm(signals, interval, float(noise[band].sum()))
    repeats = rhythm.cycles and rhythm.regularity > _REGULAR
    repeats = repeats and keeps_repeating(signals, rhythm.noise, by_chance=result.from_individuals)
    strongest = coefficients.reshape(len(fields), -1)[:, np.argmax(power * band)]
    turning = steady_turning(strongest, interval) if np.iscomplexobj(strongest) else None
    kind, frequency = _motion(rhythm, overall if swings else None, turning, spatial, repeats)
    sizes = (means, filtered.std(axis=modes.axes), np.ptp(filtered, axis=modes.axes))
    if kind == "stationary" and any(map(_drifts, sizes)):
        kind = "unsettled"
    if kind == "stationary" and not domain.shape and is_a_step(fields.mean(axis=0), domain):
        return Pattern("stationary front", math.sqrt(spatial))
    if kind == "stationary" and not domain.shape and domain.dimensions == 2:
        kind = shape_of(filtered[-_FEWEST_TIMES:].mean(axis=0), domain, 2 * math.pi / k)
    speed = frequency / k if frequency and kind == "travelling wave" else None
    return Pattern(kind, math.sqrt(spatial), 2 * math.pi / k, frequency, speed)


def _drifts(series: np.ndarray) -> bool:
    """Say whether a series moves one way from quarter to quarter, by a large enough share, and is still moving."""
    quarters = np.array([part.mean() for part in np.array_split(series, 4)])
    changes = np.diff(quarters) / quarters.max()
    return bool(abs(np.sign(changes).sum()) == 3 and abs(changes.sum()) > _DRIFT and abs(changes[-1]) > _DRIFT / 5)


def _motion(
    rhythm: Rhythm, swing: Rhythm | None, turning: float | None, spatial: float, repeats: bool
) -> tuple[str, float | None]:
    """Return the kind and the frequency of a spatial pattern, from how it changes in time.

    Args:
        rhythm: The changes of the pattern itself.
        swing: The changes of the mean density, or None if that does not oscillate.
        turning: The rate at which the phase of the strongest mode turns, or None if it does not turn steadily.
        spatial: The pattern's spatial variance, relative to the squared mean density.
        repeats: Whether the pattern comes back, period after period.
    """
    changing = (rhythm.variance - rhythm.noise) / spatial
    if changing > _STILL and turning and (repeats or turning * rhythm.duration < 4 * math.pi):
        return "travelling wave", turning
    if changing > _STILL and repeats:
        return "standing wave" if rhythm.standing > 0.5 else "travelling wave", rhythm.frequency
    if changing < _UNSETTLED and swing and swing.variance > _STILL * spatial:  # a fixed pattern that waxes and wanes
        return "standing wave" if swing.regularity > _REGULAR else "irregular", swing.frequency
    if rhythm.fast_variance > _STILL * spatial:
        return "irregular", rhythm.frequency if rhythm.cycles else None
    return "unsettled" if changing > _UNSETTLED else "stationary", None


def _peak_and_reach(shells: Shells, power: np.ndarray, noise: np.ndarray, times: int) -> tuple[float, float]:
    """Return the wavenumber of the spectrum's highest peak, and the highest one that counts as part of the pattern.

    The peak's centre is a weighted mean over the nearby shells that reach a third of its height. The second wavenumber
    is high enough to take in the peak's second harmonic, and nine tenths of the power.
    """
    if not len(shells.k):
        return math.inf, math.inf
    # Three standard errors are taken off, so that the many modes at high k cannot count by chance.
    totals = (shells.mean(power) - 3 * shells.mean(noise) / np.sqrt(shells.count * times)) * shells.count
    peak = int(np.argmax(totals))
    if totals[peak] <= 0:
        return float(shells.k[peak]), float(shells.k[peak])
    near = (np.abs(shells.k / shells.k[peak] - 1) < 0.3) & (totals >= totals[peak] / 3)
    # Within a shell, each mode counts by its power: stripes may be all in one of them.
    positive, running = np.maximum(power, 0), np.cumsum(np.maximum(totals, 0))
    k = float(
        np.average(shells.mean(positive * shells.wavenumber)[near] / shells.mean(positive)[near], weights=totals[near])
    )
    return k, max(2.2 * k, float(shells.k[np.searchsorted(running, 0.9 * running[-1])]))
