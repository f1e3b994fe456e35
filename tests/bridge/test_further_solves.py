"""Runs of the PDE from disturbed starts: when they narrow its time means, and what they reveal."""

import numpy as np
import pytest
from scipy import signal, stats
from support import FALSE_ALARM, single

from abm import simulate
from bridge import compare
from bridge.measurements.intervals import within_series
from bridge.verdict.equivalence import Difference, verdict_of
from bridge.verdict.long_run import ensemble_mean, settled_by
from continuum import solve
from ecomodel import ScenarioError
from experiments import compare_until_decided
from experiments.comparison.further_solves import disturbed_start

TIMES = np.arange(100.0)


def test_independent_runs_narrow_a_time_mean_and_their_interval_covers_the_truth():
    trials, misses, narrowings = 300, 0, []
    for runs in signal.lfilter([1], [1, -0.9], np.random.default_rng(1).standard_normal((trials, 25, 200)))[..., 100:]:
        if found := ensemble_mean(runs[0], runs[1:], TIMES):
            misses += abs(found[0]) > found[1].half_width
            narrowings.append(found[1].half_width / within_series(runs[0]).half_width)
    assert misses <= stats.binom.isf(FALSE_ALARM, trials, 0.05)
    assert len(narrowings) >= stats.binom.ppf(FALSE_ALARM, trials, 0.99) and np.median(narrowings) < 0.35


def test_runs_that_stay_in_phase_do_not_hide_that_the_window_cuts_a_cycle():
    runs = np.sin(TIMES / 9) + 1e-3 * np.random.default_rng(2).standard_normal((25, 100))
    mean, doubt = ensemble_mean(runs[0], runs[1:], TIMES)
    assert 100 * runs.mean(axis=1).std() < abs(mean) < doubt.half_width  # The mean over whole cycles is 0.
    assert ensemble_mean(runs[0] + 0.01, runs[1:], TIMES) is None


def test_disturbed_runs_settle_a_statistic_only_on_the_side_where_the_single_run_has_it():
    def row(gap, half):
        return Difference(
            "mean", "u", 1, 1 + gap, gap, (gap - half, gap + half), verdict_of(gap - half, gap + half, 0.05)
        )

    pairs = [(0.04, 0.02), (0.08, 0.02), (0.04, 0.09), (0.08, 0.09)]
    verdicts = [settled_by([row(single, 0.06)], [row(many, 0.01)], 0.05)[0].verdict for single, many in pairs]
    assert verdicts == ["agree", "undecided", "undecided", "differ"]


# Four isolated patches start just above an Allee threshold, so that chance in the start decides which of them fill.
ON_THE_BRINK = single(
    {"birth": "1.5*u", "death": "0.5 + u**2"}, cells=[4], end=80, saves=16, agents={"scale": 4000, "replicates": 4}
).with_values({"initial.u": 0.505, "time.discard": 60, "solver.grid_check": False})


def test_a_disturbed_start_keeps_the_total_and_has_the_counting_noise():
    start = {"u": np.array([0.0, 0.5, 1.0, 0.5])}
    draws = np.array([disturbed_start(ON_THE_BRINK, start, number)["u"] for number in range(400)])
    assert np.allclose(draws.sum(axis=1), 2) and not draws[:, 0].any()
    per_density = 4000 * ON_THE_BRINK.domain.cell_volume
    ratio = draws[:, 2].var(ddof=1) / (0.5 / per_density)  # A binomial half has half of a Poisson count's variance.
    assert abs(ratio - 1) < stats.norm.isf(FALSE_ALARM / 2) * np.sqrt(2 / 399)


@pytest.mark.filterwarnings("ignore::ecomodel.AccuracyWarning")
def test_a_pde_that_depends_on_chance_in_its_start_is_said_to_and_keeps_its_own_value():
    found = compare_until_decided(ON_THE_BRINK, max_replicates=4, tolerance=0.45)
    mean = found.comparison.differences[0]
    assert found.disturbed_pdes >= 6 and mean.continuum == pytest.approx(1, abs=1e-3)
    assert mean.disturbed_range[0] < 0.55 and any("chance in its start" in n for n in found.comparison.explanations)
    with pytest.raises(ScenarioError, match="disturbed: must be 3 or more"):
        compare(simulate(ON_THE_BRINK), solve(ON_THE_BRINK), disturbed=[solve(ON_THE_BRINK)])
