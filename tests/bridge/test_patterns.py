"""Patterns with known measures, once as exact fields and once as individuals drawn from them."""

import numpy as np
import pytest
from scipy import ndimage
from support import single

from abm import simulate
from abm.populations.arrays import scatter_positions
from bridge import coarse_grain, measure_patterns
from continuum import solve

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
