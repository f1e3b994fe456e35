"""Patterns with known measures, once as exact fields and once as individuals drawn from them."""

import numpy as np
import pytest
from scipy import ndimage
from support import ROOT, assert_mean, single

from abm import simulate
from abm.populations.arrays import scatter_positions
from bridge import coarse_grain, measure_patterns
from continuum import solve
from ecomodel import load
from experiments.wording import pattern_line

FAULTS = ROOT / "tests" / "faults"
K = 2 * np.pi / 5


def hexagons(x, y, t):
    return sum(np.cos(K * (x * np.cos(a) + y * np.sin(a))) for a in (0, 2 * np.pi / 3, 4 * np.pi / 3)) / 6 + 0 * t


def turbulence(x, t):
    rough = np.random.default_rng(0).normal(size=(len(t), x.size))
    field = ndimage.gaussian_filter(rough, (1.5, 3), mode="wrap")
    return 0.2 * field / field.std()


def result_with(pattern, engine, axes, boundary):
    scenario = single(
        length=[20] * axes,
        cells=[48] * axes,
        boundary=boundary,
        end=40,
        saves=80,
        agents={"scale": 300, "replicates": 1, "dt": 1},
    )
    result = solve(scenario) if engine == "pde" else simulate(scenario)
    places = [values[None] for values in scenario.domain.places().values()]
    fields = 1 + pattern(*places, result.time.values.reshape(-1, *[1] * axes)) + np.zeros(result.u.shape[-axes - 1 :])
    if engine == "individuals":
        rng, domain = np.random.default_rng(1), scenario.domain
        draws = [scatter_positions(domain, field, round(field.mean() * domain.volume * 300), rng) for field in fields]
        fields = np.array([coarse_grain(positions.T, scenario) for positions in draws])
    result.u.values[:] = fields
    return result


@pytest.mark.parametrize("engine", ["pde", "individuals"])
@pytest.mark.parametrize(
    ("axes", "boundary", "pattern", "kind", "wavelength", "frequency"),
    [
        (1, "closed", lambda x, t: 0 * x, "uniform", None, None),
        (1, "closed", lambda x, t: 0.3 * np.sin(0.9 * t), "uniformly oscillating", None, 0.9),
        (1, "closed", lambda x, t: 0.3 * np.cos(K * x), "stationary", 5, None),
        (1, "closed", lambda x, t: 0.4 * np.cos(K * x) * np.sin(1.3 * t), "standing wave", 5, 1.3),
        (1, "periodic", lambda x, t: 0.4 * np.sin(K * x) * np.sin(1.3 * t), "standing wave", 5, 1.3),
        (1, "closed", lambda x, t: 0.4 * np.cos(K * x - 1.3 * t), "travelling wave", 5, 1.3),
        (1, "periodic", lambda x, t: 0.4 * np.cos(K * x + 0.08 * t), "travelling wave", 5, 0.08),
        (1, "periodic", turbulence, "irregular", ..., ...),
        (1, "closed", lambda x, t: 0.6 * np.cos(K * x) * (t / 20 - 1), "unsettled", 5, None),
        (2, "closed", hexagons, "hot spots", 5, None),
        (2, "closed", lambda *place: -hexagons(*place), "cold spots", 5, None),
        (2, "periodic", lambda x, y, t: 0.3 * np.cos(K * (x + 0.75 * y)), "stripes", 4, None),
    ],
)
def test_known_patterns(engine, axes, boundary, pattern, kind, wavelength, frequency):
    found = measure_patterns(result_with(pattern, engine, axes, boundary))["u"]
    assert found.kind == kind
    if wavelength is not ...:
        assert found.wavelength == (wavelength and pytest.approx(wavelength, rel=0.05))
        assert found.frequency == (frequency and pytest.approx(frequency, rel=0.01))


def test_counting_noise_is_no_part_of_the_amplitude():
    found = measure_patterns(result_with(lambda x, t: 0.2 * np.cos(K * x), "individuals", 1, "closed"))["u"]
    blur = np.sinc(K * 20 / 48 / (2 * np.pi)) ** 3  # drawn evenly within cells, then deposited
    standard_error = 1 / np.sqrt(6000 * 81)
    assert found.amplitude == pytest.approx(0.2 * blur / np.sqrt(2), abs=4 * standard_error)


@pytest.mark.parametrize(
    ("rates", "initial"),
    [
        ({"diffusion": 0.01}, "1 + cos(x)"),
        ({"birth": 0.1, "death": "0.1*u", "diffusion": 0.01}, "1/(1 + exp(4*(x - 3)))"),
    ],
)
def test_a_slow_change_is_not_stationary(rates, initial):
    slow = single(rates, initial, length=[4 * np.pi], cells=[128], end=30, saves=40)
    assert measure_patterns(solve(slow))["u"].kind == "unsettled"


def test_a_release_that_only_spreads_is_not_stationary():
    release = single({"diffusion": 1}, "x < 5", length=[200], cells=[400], end=80, saves=40)
    assert measure_patterns(solve(release.with_values({"time.discard": 40})))["u"].kind == "unsettled"


def step(distance):
    return 0.8 * np.tanh(-distance)


def hump(distance):
    return np.exp(-(distance**2))


@pytest.mark.parametrize("engine", ["pde", pytest.param("individuals", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("axes", "boundary", "pattern", "kind", "speed"),
    [
        (1, "closed", lambda x, t: step(x - 4 - 0.3 * t), "front", 0.3),
        (1, "closed", lambda x, t: step(4 + 0.3 * t - x), "front", -0.3),
        (1, "closed", lambda x, t: step(x - 4 - 0.6 * t), "front", 0.6),  # it reaches the wall
        (1, "periodic", lambda x, t: step(abs(x - 10) - 2 - 0.15 * t), "front", 0.15),
        (1, "closed", lambda x, t: step(x - 4 - 0.3 * t) + 4 * hump(x - 3 - 0.3 * t), "front", 0.3),
        (1, "closed", lambda x, t: step(x - 8), "stationary front", None),
        (1, "closed", lambda x, t: 2 * hump(x - 16 + 0.3 * t) - 1, "pulse", 0.3),
        (1, "closed", lambda x, t: 2 * hump(x - 8 - 0.04 * t), "pulse", 0.04),
        (1, "closed", lambda x, t: -0.9 * hump(x - 4 - 0.3 * t), "pulse", 0.3),
        (1, "closed", lambda x, t: 2 * hump(abs(x - 10) - 2 - 0.15 * t), "pulse", 0.15),
        (1, "periodic", lambda x, t: 2 * hump((x - 0.4 * t) % 20 - 10), "pulse", 0.4),
        (2, "closed", lambda x, y, t: step(y - 4 - 0.3 * t) + 0 * x, "front", 0.3),
        (2, "closed", lambda x, y, t: step(np.hypot(x - 10, y - 10) - 8 + 0.12 * t), "front", -0.12),
        (2, "closed", lambda x, y, t: 2 * hump(np.hypot(x, y) - 4 - 0.3 * t), "pulse", 0.3),
        (2, "periodic", lambda x, y, t: 3 * hump(np.hypot(x - 4 - 0.3 * t, y - 6 - 0.2 * t) / 2), "pulse", 0.3606),
    ],
)
def test_fronts_and_pulses(engine, axes, boundary, pattern, kind, speed):
    found = measure_patterns(result_with(pattern, engine, axes, boundary))["u"]
    assert (found.kind, found.wavelength) == (kind, None)
    assert found.speed == (speed and pytest.approx(speed, rel=0.03))


@pytest.mark.parametrize(
    "pattern",
    [
        lambda x, t: 3 * hump((x - 10) / np.sqrt(1 + t / 4)) / np.sqrt(1 + t / 4),
        lambda x, t: 2 * hump(x / np.sqrt(1 + t)),
        lambda x, t: step(x - 14 + 10 * np.exp(-t / 10)),
        lambda x, t: step(x - 10 - 4 * np.sin(t / 2)),
    ],
)
def test_what_spreads_stalls_or_sloshes_is_no_front(pattern):
    assert measure_patterns(result_with(pattern, "pde", 1, "closed"))["u"].kind not in ("front", "pulse")


@pytest.mark.parametrize(("a", "start"), [(0.45, "x < 30"), (0.49, "x < 30"), (0.7, "x < 90")])
def test_a_bistable_front_has_its_exact_speed(a, start):
    found = measure_patterns(solve(load(FAULTS / "allee-front.toml", {"initial.u": start}, a=a)))["u"]
    assert found.kind == "front" and found.speed == pytest.approx(np.sqrt(2) * (0.5 - a), rel=0.01)
    assert pattern_line(found.to_dict()).startswith("retreating front" if a > 0.5 else "front")


def test_the_speed_of_a_front_of_individuals_is_unbiased():
    """Individuals are counted afresh from a front that moves at 0.3, with about 20 to a cell."""
    scenario = single(length=[20], cells=[48], end=40, saves=40, agents={"scale": 50, "replicates": 12, "dt": 1})
    result = simulate(scenario)
    exact = (1 + np.tanh(4 + 0.3 * result.time - result.x)).values / 2
    result.u.values[:] = np.random.default_rng(0).poisson(exact * 21, result.u.shape) / 21
    runs = [measure_patterns(result.isel(replicate=[index]))["u"] for index in range(12)]
    assert_mean([run.speed for run in runs], 0.3, but_not=0.29)


def wandering_phase(x, t, shared):
    steps = np.random.default_rng(0).normal(size=(len(t), 1 if shared else x.size))
    phase = np.cumsum(ndimage.gaussian_filter1d(steps, 2, axis=1, mode="wrap"), axis=0)
    return 0.4 * np.cos(K * x - 2 * t + (0.25 if shared else 0.6) * phase)


@pytest.mark.parametrize("engine", ["pde", "individuals"])
def test_cycles_that_drift_out_of_step_are_no_wave(engine):
    found = measure_patterns(result_with(lambda x, t: wandering_phase(x, t, False), engine, 1, "closed"))["u"]
    assert (found.kind, found.speed) == ("irregular", None)


def test_a_wave_whose_phase_chance_shifts_is_still_a_wave():
    found = measure_patterns(result_with(lambda x, t: wandering_phase(x, t, True), "individuals", 1, "closed"))["u"]
    assert found.kind == "travelling wave"


@pytest.mark.slow
def test_plankton_chaos_is_no_travelling_wave():
    result = solve(load(FAULTS / "plankton.toml", {"time.end": 2500, "time.discard": 2000, "time.save_every": 2}))
    for found in measure_patterns(result).values():
        assert (found.kind, found.speed) == ("irregular", None) and found.frequency == pytest.approx(0.52, rel=0.02)
