"""Guards measured frequencies against aliasing by the saved times.

An oscillation that is saved less than twice in a cycle looks like a slower one, or like none, and nothing in the saved
times gives it away. So the PDE is run on for a moment from a saved state, to see what happens in between.
"""

from __future__ import annotations

import dataclasses
import math
import warnings

import numpy as np
import xarray as xr

from bridge.measurements.results import Result
from bridge.patterns import classification
from bridge.patterns.classification import Pattern
from bridge.patterns.rhythm import Rhythm
from continuum.rerun import closer_look, is_solved
from ecomodel.errors import AccuracyWarning, RunError, ScenarioError
from ecomodel.uniform.states import keys_that_vary

BLOW_UP = "blow-up"
_PROBE_SAMPLES, _SAMPLES, _MOST_ZOOMS = 23, 128, 4
# In half a cycle a wave travels about three of its standard deviations. More than this between two saves is suspect.
_SUSPECT = 2.0
_STRIDE = 0.6  # the standard deviations that a field should travel between two of the finer samples
_FAINT = 0.005  # a standard deviation in time of less than this share of the mean is taken to be this much
_AT_REST = 1e-4  # the share of the mean by which the saved densities of a steady state may differ
_NEAR_NYQUIST = 0.9 * math.pi  # the radians per saved time from which a frequency cannot be told from its alias


def measure_patterns(result: xr.Dataset) -> dict[str, Pattern]:
    """Classify and measure each species' pattern from `time.discard` on, and its invasion front if it has one.

    `Pattern` describes the measures, and docs/comparing.md the kinds. If the saved times are too far apart for an
    oscillation, the PDE's is measured from finer samples. That of individuals is withheld, with an `AccuracyWarning`.
    A run of the PDE that blew up has the kind "blow-up", and no measures.

    Args:
        result: A result of either engine.

    Returns:
        A `Pattern` for each species, by name.

    Raises:
        ScenarioError: If the result is not complete.
    """
    patterns, notes = patterns_and_warnings(result)
    for note in notes:
        warnings.warn(note, AccuracyWarning, stacklevel=2)
    return patterns


def patterns_and_warnings(result: xr.Dataset) -> tuple[dict[str, Pattern], list[str]]:
    """Return what `measure_patterns` does, and its warnings as a list."""
    patterns, opened = classification.measure_patterns(result), Result(result)
    if result.attrs.get("blow_up"):
        return dict.fromkeys(patterns, Pattern(BLOW_UP)), []
    follows_scenario = not opened.customised if opened.from_individuals else is_solved(result)
    moving = [name for name, found in patterns.items() if follows_scenario and _may_cycle(opened, name, found)]
    if not (moving and len(opened.late()) > 2):
        return patterns, []
    try:
        finer = _finer_samples(opened, moving)
    except (RunError, ScenarioError):  # the PDE cannot be run from the state of these individuals
        return patterns, []
    return (patterns, []) if finer is None else _corrected(opened, patterns, moving, finer)


def _may_cycle(result: Result, name: str, found: Pattern) -> bool:
    """Say whether a species may oscillate. Saves that nearly keep step with a cycle show a slow drift, or nothing."""
    if found.kind == "extinct":
        return False
    if found.frequency or found.kind in ("unsettled", "irregular") or keys_that_vary(result.scenario, "t"):
        return True
    late = result.late()
    fields = _signals(result, name, late[:: max(1, len(late) // 6)])
    return not result.from_individuals and bool(np.ptp(fields, axis=0).max() > _AT_REST * fields.mean())


def _finer_samples(result: Result, names: list[str]) -> Result | None:
    """Run the PDE on from a saved state for a dozen cycles, if it moves too far between saves. Else give None."""
    scenario, late = result.scenario, result.late()
    save_every, end = scenario.time.save_every, result.times[-1]
    some = np.unique(np.r_[late[-24:], late[:: max(1, len(late) // 24)]])
    spreads = {name: _spread(_signals(result, name, some)) for name in names}

    def run(duration: float, samples: int) -> Result:
        index = max(int(np.searchsorted(result.times, end - duration * (1 - 1e-9), "right")) - 1, 0)
        at = result.dataset.isel(time=index, replicate=0, missing_dims="ignore")
        start = {name: at[name].values for name in scenario.species}
        return Result(closer_look(scenario, start, result.times[index], duration, samples))

    duration = 2 * save_every
    for _ in range(_MOST_ZOOMS):
        probe = run(duration, _PROBE_SAMPLES)
        strides = []
        for name in names:
            fields = _signals(probe, name, slice(None))
            steps = np.sqrt((np.diff(fields, axis=0) ** 2).mean(axis=1))
            # The first steps are left out, in which the counting noise of individuals is smoothed away.
            strides.append(steps[2 * result.from_individuals :].mean() / max(spreads[name], _spread(fields)))
        if max(strides) < 1.5 * _STRIDE:
            break
        duration /= 7
    pace = max(strides) * _PROBE_SAMPLES / duration
    if pace * save_every < _SUSPECT:
        return None
    return run(min(_SAMPLES * _STRIDE / pace, end - result.times[late[0]]), _SAMPLES)


def _spread(fields: np.ndarray) -> float:
    """Return the rms change of fields[time, ...] about their mean over time."""
    return max(math.sqrt(fields.var(axis=0).mean()), _FAINT * fields.mean(), 1e-200)


def _corrected(
    result: Result, patterns: dict[str, Pattern], names: list[str], finer: Result
) -> tuple[dict[str, Pattern], list[str]]:
    """Replace or withhold what the saved times got wrong, where the finer samples show too fast a cycle."""
    closer, notes = classification.measure_patterns(finer.dataset), []
    for name in names:
        fields = _signals(finer, name, slice(None))
        rhythm = Rhythm(fields[:, :: max(1, fields.shape[1] // 1999)], finer.scenario.time.save_every)
        frequency = closer[name].frequency or (rhythm.frequency if rhythm.cycles else 0.0)
        if frequency * result.scenario.time.save_every < _NEAR_NYQUIST:
            continue
        found, better = patterns[name], closer[name]
        if better.frequency and not result.from_individuals:
            # The long record is the better judge of the shape, and of whether the motion ever repeats.
            kind = found.kind if found.kind == "irregular" else better.kind
            wavelength, amplitude = (
                (found if found.wavelength and better.wavelength else better).wavelength,
                found.amplitude or better.amplitude,
            )
            speed = (
                better.frequency * wavelength / math.tau
                if wavelength and better.speed and kind == better.kind
                else None
            )
            patterns[name] = Pattern(kind, amplitude, wavelength, better.frequency, speed, found.front_speed)
        elif found.frequency or better.frequency:
            intervals = {key: ends for key, ends in found.intervals.items() if key not in ("frequency", "speed")}
            patterns[name] = dataclasses.replace(found, frequency=None, speed=None, intervals=intervals)
            notes.append(
                f"No frequency is given for {name}, because the saved times would alias it: they are "
                f"{result.scenario.time.save_every:.3g} apart, and a cycle takes about {math.tau / frequency:.3g}. Run "
                f"again with --set time.save_every={math.tau / frequency / 8:.2g}."
            )
    return patterns, notes


def _signals(result: Result, name: str, times: slice | np.ndarray) -> np.ndarray:
    """Return what is classified in the first replicate, as [time, place]: each cell or, with a trait, the total."""
    fields = result.read(name, 0, times)
    return fields.mean(axis=1, keepdims=True) if result.scenario.domain.trait else result.scenario.domain.within(fields)
