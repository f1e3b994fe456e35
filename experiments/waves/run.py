"""Wavetrains of several lengths, followed along a parameter; and runs of both engines to set beside wave theory."""

from __future__ import annotations

import contextlib
import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from continuum import follow_wave, wave_spectrum, wavetrain
from continuum.waves.branches import Branch
from continuum.waves.profile import WAVELENGTH, Wavetrain
from continuum.waves.spectrum import Spectrum
from continuum.waves.starts import NoWavetrain, small_wave_growth
from ecomodel import Scenario
from ecomodel.habitat import PERIODIC
from ecomodel.runtime.results import Progress

Search = tuple[str, float, float]


@dataclasses.dataclass
class Wavetrains:
    """`waves` are those found at the scenario's own values."""

    waves: list[tuple[Wavetrain, Spectrum]] = dataclasses.field(default_factory=list)
    branches: list[Branch] = dataclasses.field(default_factory=list)
    notes: list[str] = dataclasses.field(default_factory=list)

    def to_dict(self) -> dict[str, Any]:
        waves = [wave.to_dict() | spectrum.to_dict() for wave, spectrum in self.waves]
        first: dict[str, Any] = {"speed": None, "stability": None}
        for wave, spectrum in self.waves[:1]:
            x = wave.mesh.phase * wave.wavelength / math.tau
            first = waves[0] | {
                "profile": {"x": x, **wave.profile(x)},
                "spectrum": [m.to_dict() for m in spectrum.modes],
            }
        return first | {"waves": waves, "branches": [branch.to_dict() for branch in self.branches], "notes": self.notes}


def find_wavetrains(
    scenario: Scenario,
    wavelengths: Sequence[float],
    follow: Search | None,
    start: tuple[str, float] | None,
    progress: Progress,
) -> Wavetrains:
    found = Wavetrains()
    for index, wavelength in enumerate(wavelengths):
        wave = None
        try:
            wave = wavetrain(scenario, wavelength, start=start)
            found.waves.append((wave, wave_spectrum(wave)))
        except NoWavetrain as reason:
            found.notes.append(str(reason))
        if follow and (wave := _within(wave, scenario, wavelength, follow)):

            def on_progress(part: float, done: int = index) -> None:
                progress((done + part) / len(wavelengths))

            found.branches.append(follow_wave(wave, *follow, progress=on_progress))
        progress((index + 1) / len(wavelengths))
    return found


def _within(wave: Wavetrain | None, scenario: Scenario, wavelength: float, follow: Search) -> Wavetrain | None:
    """A wave to follow: this one if it lies in the range, or else one from where small waves grow fastest."""
    name, low, high = follow
    if name == WAVELENGTH or (wave and low <= scenario.parameters[name] <= high):
        return wave
    values = np.linspace(low, high, 13)[1:-1].tolist()
    growth = np.nan_to_num([small_wave_growth(scenario, name, value, wavelength) for value in values], nan=-np.inf)
    with contextlib.suppress(NoWavetrain):
        return wavetrain(scenario.with_values({name: values[int(np.argmax(growth))]}), wavelength)
    return None


def habitat_for(wave: Wavetrain) -> Scenario:
    """The wave's scenario, with the first axis periodic and the nearest whole number of waves long."""
    domain = wave.scenario.domain
    length = wave.wavelength * max(round(domain.length[0] / wave.wavelength), 1)
    cells = max(round(length / domain.spacing[0]), 16)
    shape = {"length": [length, *domain.length[1:]], "cells": [cells, *domain.cells[1:]]}
    sides = [ends if isinstance(ends, str) else [end.as_written for end in ends] for ends in domain.boundary[1:]]
    return wave.scenario.with_values({"domain": shape | {"boundary": [PERIODIC.name, *sides]}})
