"""Bennett: bands of plants on a dry slope, with seeds that travel far."""

from __future__ import annotations

import numpy as np
import xarray as xr
from scipy import optimize

from abm import simulate
from bridge import measure_patterns
from continuum import find_threshold, follow_wave, wave_spectrum, wavetrain
from continuum.waves.continuation import Follower, Point
from continuum.waves.profile import Wavetrain
from ecomodel import RunError, load
from experiments.reproduction.checks import printed, reference
from experiments.reproduction.figures import maps_figure
from experiments.reproduction.measures import estimate_of
from experiments.reproduction.system import LINEAR, WAVES, Checklist, System
from experiments.waves.figures import branches_figure

_DIFFUSING = {"C": 0, "Du": 1}
_LAPLACE = {"C": 0.75**2, "width": "sqrt(2)/0.75", "A": 1.2}
_WAVELENGTH = 40


def onset_of_bands(checklist: Checklist) -> None:
    cases: tuple[tuple[str, dict, str, str], ...] = (
        ("diffusion", _DIFFUSING, "3.26527", "0.42882"),
        ("Laplace kernel", {}, "3.44543", "0.52624"),
        ("Gaussian kernel", {"species.u.jumps.kernel.shape": "gaussian"}, "3.34821", "0.47110"),
    )
    for label, values, rainfall, k in cases:
        onset = find_threshold(load("banded-vegetation", values), "A", 1, 5)
        checklist.check(f"{label}: rainfall A at onset", reference(rainfall), onset.value, LINEAR)
        checklist.check(f"{label}: k at onset", reference(k), onset.k, LINEAR)


def bands_with_diffusion(checklist: Checklist) -> None:
    for rainfall, speed, fate in ((2, "1.8972", "stable"), (1.2, "1.2535", "stable"), (0.6, "", "unstable")):
        wave = wavetrain(load("banded-vegetation", _DIFFUSING, A=rainfall), _WAVELENGTH)
        if speed:
            checklist.check(f"diffusion: speed of bands at A = {rainfall}", reference(speed), wave.speed, WAVES)
        kind = wave_spectrum(wave).stability
        found = kind if kind in ("stable", "unresolved") else "unstable"
        checklist.check(f"diffusion: bands at A = {rainfall}", reference(fate), found, WAVES)


def climbing_band(checklist: Checklist) -> None:
    habitat = {
        "domain.length": [_WAVELENGTH],
        "domain.cells": [320],
        "time": {"end": 40, "save_every": 0.5, "discard": 10},
    }
    sizes: dict[str, float] = (
        {"agents.scale": 500, "agents.replicates": 4} if checklist.quick else {"agents.scale": 2000}
    )
    scenario = load("banded-vegetation", _LAPLACE | habitat | sizes)
    wave = wavetrain(scenario, _WAVELENGTH)
    agents = simulate(scenario, start=wave.densities(scenario))
    speed = estimate_of(measure_patterns(agents)["u"], "speed")
    checklist.check(
        "Laplace, a = 0.75: speed of bands at A = 1.2", reference("0.8996"), wave.speed, WAVES, agents=speed
    )
    x, times = agents["x"].values, agents["time"].values
    theory = xr.DataArray(np.array([wave.profile(x - wave.speed * t)["u"] for t in times]), [("time", times), ("x", x)])
    checklist.show(
        maps_figure({"wave theory": theory, "individuals": agents["u"]}, "plant density"),
        "A band of wavelength 40 climbs the slope, at a rainfall of A = 1.2.",
    )


def _with_speed(wave: Wavetrain, speed: float) -> Wavetrain:
    """Along the branch in rainfall. Speed names a wave even at the fold, where rainfall does not."""
    follower, start = Follower("A", 2.0), Point(wave, wave.scenario.parameters["A"])
    legs = follower.walk(follower.set_out(start, 1 if speed > wave.speed else -1), start)
    first, second = next(leg for leg in legs if (leg[0].wave.speed - speed) * (leg[1].wave.speed - speed) <= 0)

    def between(share: float) -> Wavetrain:
        if not (point := follower.between(first, second, share)):
            raise RunError(f"the branch was lost near a speed of {speed:g}")
        return point.wave

    return between(optimize.brentq(lambda share: between(share).speed - speed, 0, 1, xtol=1e-4))


def three_regimes(checklist: Checklist) -> None:
    wave = wavetrain(load("banded-vegetation", _LAPLACE), _WAVELENGTH)
    for speed, kind in ((1.7, "Eckhaus"), (1, "stable"), (0.1, "Hopf"), (0.01, "stable")):
        found = wave_spectrum(_with_speed(wave, speed)).stability
        note = "The band is so sharp that our finest mesh cannot confirm it, either way." * (found == "unresolved")
        checklist.check(f"Laplace, a = 0.75: bands of speed {speed}", printed(kind), found, WAVES, note=note)
    branch = follow_wave(wave, "A", 0.45 if checklist.quick else 0.41, 3)
    checklist.show(
        branches_figure([branch], None),
        "Bands of wavelength 40 against rainfall, with long-range seeds: the branch of the thesis's figure 4.2. The "
        "Eckhaus stretch, just before the fold, is too short to show.",
    )


SYSTEM = System(
    "Banded vegetation",
    "Bennett, thesis on periodic travelling waves, chapter 4.",
    [onset_of_bands, bands_with_diffusion, climbing_band, three_regimes],
)
