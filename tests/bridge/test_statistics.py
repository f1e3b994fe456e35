import numpy as np
import pytest
from scipy import signal, stats
from support import FALSE_ALARM, assert_mean, single

from abm import simulate
from bridge import measure_extinction
from bridge.measurements import ladder
from bridge.measurements.intervals import mean_of

TRIALS = 600


def assert_covers(hits):
    assert stats.binomtest(int(np.sum(hits)), len(hits), 0.95).pvalue > FALSE_ALARM


@pytest.mark.parametrize("replicates", [1, 5])
def test_intervals_cover_the_mean_of_an_autocorrelated_series(replicates):
    noise = np.random.default_rng(0).normal(size=(TRIALS, replicates, 700))
    series = signal.lfilter([1], [1, -0.9], noise)[..., 200:]
    found = [mean_of(trial, np.arange(500)) for trial in series]
    assert_covers([abs(mean) < spread.half_width for mean, spread in found])
    assert np.mean([abs(trial.mean()) < 1.96 * stats.sem(trial.ravel()) for trial in series]) < 0.5  # as if independent


def test_a_ladder_recovers_its_slope_bias_and_floor():
    rng, sizes = np.random.default_rng(0), np.array([1, 4, 16, 64])
    floor, bias = 0.3 * np.eye(30)[0], 1.5 * np.eye(30)[1]
    hits, squares = [], []
    for _ in range(TRIALS):
        noise = [rng.normal(size=(8, 30)) / np.sqrt(10 * size) for size in sizes]
        low, high = ladder.fitted_slope(sizes, noise).interval
        hits.append(low < -0.5 < high)
        rungs = [part + floor + bias / size for part, size in zip(noise, sizes, strict=True)]
        squares.append(
            [ladder.systematic_size(rungs, weights).value ** 2 for weights in ladder.extrapolation_weights(sizes)]
        )
    assert_covers(hits)
    assert_mean(np.array(squares)[:, 0], 0.09, but_not=0.097)  # with the noise left in
    assert_mean(np.array(squares)[:, 1], 2.25, but_not=2.7)


def test_size_needed():
    size = ladder.size_needed(0.05, 100, 0.2, 0.1, 0.03)
    assert np.sqrt(0.2**2 * 100 / size + (0.1 * 100 / size) ** 2 + 0.03**2) == pytest.approx(0.05)
    assert ladder.size_needed(0.05, 100, 0.2, 0.1, 0.06) is None


def test_extinction_of_a_critical_branching_process():
    """From n founders, the chance of having died out by t is (t/(1 + t))^n, while the PDE stays where it is."""
    scenario = single(
        {"birth": 1, "death": 1}, cells=[1], end=8, saves=16, agents={"scale": 3, "replicates": 300, "dt": 0.5}
    )
    found = measure_extinction(simulate(scenario))["u"]
    assert (
        stats.binomtest(found.extinct, 300, (8 / 9) ** 3).pvalue
        > FALSE_ALARM
        > stats.binomtest(found.extinct, 300, 8 / 9).pvalue
    )
    assert found.probability_interval == pytest.approx(stats.binomtest(found.extinct, 300).proportion_ci())
    low, high = ((t / (1 + t)) ** 3 for t in found.median_time_interval)
    assert high - low > 2 * 1.96 * 0.5 / np.sqrt(300) * 0.8  # as wide as a median's interval must be
    assert abs((low + high) / 2 - 0.5) < stats.norm.isf(FALSE_ALARM / 2) * 0.5 / np.sqrt(300)
