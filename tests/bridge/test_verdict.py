"""What the verdict covers besides time means, what it says of its window and its grid, and how it decides."""

import json
import re
import runpy
import shlex

import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import FALSE_ALARM, ROOT, single

from abm import simulate
from bridge import compare
from bridge.measurements.intervals import across_replicates
from bridge.verdict.dynamics import period_of
from bridge.verdict.equivalence import verdict_of
from continuum import solve
from ecomodel import ScenarioError, load
from experiments import compare_until_decided
from experiments.comparison.deciding import levels_of_looks, planned_looks

FAULTS = ROOT / "tests" / "faults"
pytestmark = pytest.mark.filterwarnings("ignore::ecomodel.AccuracyWarning")


def compared(scenario, pde=None):
    return compare(simulate(scenario), solve(pde or scenario))


def row(found, statistic, subject="u"):
    return next(one for one in found.differences if (one.statistic, one.subject) == (statistic, subject))


def advised(sentence):
    """The settings that a sentence recommends."""
    words = shlex.split(sentence[sentence.index("--set") :])
    return {key: json.loads(value) for key, value in (word.split("=") for word in words[1::2])}


@pytest.mark.slow
def test_a_slower_front_differs_even_when_the_window_misses_the_invasion():
    short = {
        "domain.length": [80],
        "domain.cells": [160],
        "time": {"end": 100, "save_every": 1},
        "agents.replicates": 16,
        "agents.scale": 60,
    }
    found = compared(load(FAULTS / "fisher.toml", short))
    assert (row(found, "mean").verdict, row(found, "front_speed").verdict, found.verdict) == (
        "agree",
        "differ",
        "differ",
    )
    assert "front speed of u" in found.headline and any("misses the invasion" in note for note in found.explanations)


def test_a_front_that_the_saved_times_miss_is_said_to_be_untested():
    seldom = load(FAULTS / "fisher.toml", {"domain.length": [40], "domain.cells": [80], "time.save_every": 10})
    found = compared(seldom.with_values({"agents.replicates": 2}))
    (note,) = [note for note in found.explanations if "speed was not tested" in note]
    assert "front speeds" not in found.tested
    assert "front speeds" in compared(seldom.with_values(advised(note) | {"agents.replicates": 2})).tested


@pytest.mark.slow
def test_a_narrow_release_keeps_its_mass_and_its_spreading_is_no_front():
    found = compared(load(FAULTS / "narrow-release.toml"))
    assert (row(found, "mean").continuum, row(found, "mean").agents) == pytest.approx((0.1, 0.1), rel=1e-3)
    assert found.verdict == "agree" and "front" not in found.headline and "mean densities" in found.headline
    assert "0.0% to" not in str(found)


@pytest.mark.slow
def test_a_coarse_grid_takes_the_blame_for_its_own_front():
    coarse = {"domain.cells": [50], "initial.u": "x<4", "agents.scale": 300, "time.end": 60}
    scenario = load(FAULTS / "fisher.toml", coarse)
    found = compared(scenario)
    assert row(found, "front_speed").interval[1] < -0.2
    assert found.verdict == "undecided" and "grid" in found.headline
    assert row(compared(scenario.with_values(advised(found.advice[0]))), "front_speed").continuum < 2.05


def test_two_engines_that_are_wrong_together_do_not_agree():
    found = compared(load(FAULTS / "thin-strip.toml", {"agents.replicates": 3}))
    assert row(found, "mean").continuum == pytest.approx(0.225, rel=0.03)
    assert found.verdict != "agree" and any("narrower than a cell" in warning for warning in found.warnings)


def test_quasi_cycles_differ_from_a_pde_that_rests():
    found = compared(load(FAULTS / "quasi-cycles.toml", {"time.end": 1200, "agents.replicates": 4}))
    assert [one.statistic for one in found.differences if one.verdict != "agree"] == ["swing", "swing"]
    swing, period = re.search(r"pred swings by about (\d+)%.* period near ([\d.]+\d)", str(found)).groups()
    assert found.verdict == "differ" and 20 <= int(swing) <= 30 and float(period) == pytest.approx(50.3, rel=0.1)


def test_counting_noise_is_no_swing_and_no_cycle():
    few = single({"supply": 1, "death": 1}, cells=[1], end=100, saves=100, agents={"scale": 100, "replicates": 10})
    result = simulate(few)
    assert float(result.u.std("time").mean()) > 0.09
    assert compare(result, solve(few)).verdict == "agree"
    assert period_of(result.u.values[..., 0], 1.0) is None


def test_dying_out_at_the_very_end_differs_though_the_means_agree():
    scenario = single({"supply": 1, "death": 1}, cells=[1], end=20, saves=100, agents={"scale": 2000})
    result = simulate(scenario)
    result["u"][:, -1], result["individuals"][:, -1] = 0, 0
    found = compare(result, solve(scenario))
    assert (row(found, "mean").verdict, row(found, "extinction").verdict) == ("agree", "differ")


def test_a_class_that_appears_in_some_replicates_is_not_said_never_to_exist():
    seeded = {"initial.I": 0.001, "initial.S": 0.999, "agents.replicates": 12}
    text = str(compared(load(FAULTS / "epidemic.toml", seeded)))
    assert "never any" not in text and re.search(r"In \d of 12 replicates, no R ever appeared", text)


def test_a_transient_in_the_window_is_named_and_the_advice_leaves_it_behind():
    growing = single(
        {"birth": 1, "death": "u"}, 0.05, cells=[1], end=6, saves=40, agents={"scale": 500, "replicates": 3}
    )
    (note,) = [note for note in compared(growing).explanations if "transient" in note]
    assert "mean density of u is still growing" in note
    assert "transient" not in str(compared(growing.with_values(advised(note))))


@pytest.mark.slow
def test_a_pattern_that_is_still_growing_is_a_transient():
    found = compared(load("banded-vegetation", {"time.end": 40, "time.discard": 20, "agents.replicates": 2}))
    assert "spatial pattern of u is still growing" in str(found)


@pytest.mark.slow
def test_a_gap_in_a_linear_model_is_called_numerical_and_the_advice_shrinks_it():
    scenario = load(FAULTS / "stiff-source.toml", {"M": 300, "time.end": 6, "agents.scale": 1500, "domain.length": [5]})
    # The gap is 6%, of which the PDE's own grid error is 1.6%. With that check, chance decides which of them is named.
    scenario = scenario.with_values({"solver.grid_check": False})
    found = compared(scenario.with_values({"domain.cells": [50]}))
    (note,) = [note for note in found.explanations if "the cause is numerical" in note]
    assert "noise" not in str(found)
    after = compared(scenario.with_values(advised(note)))
    assert abs(row(after, "sd").difference) < abs(row(found, "sd").difference) / 2


def test_replicates_that_settle_on_another_wavelength_differ_even_if_the_mean_sd_is_open():
    def banded(bands, height):
        start = f"1 + {height}*cos(2*pi*{bands}*x)"
        return single({}, start, cells=[96], end=12, saves=12, agents={"scale": 8000, "replicates": 8})

    def mixed(other):
        """Five replicates of the PDE's own model, and three of another."""
        runs = simulate(banded(4, 0.5))
        runs["u"].values[:3] = simulate(other.with_values({"agents.replicates": 3}))["u"].values
        return compare(runs, solve(banded(4, 0.5)))

    found = mixed(banded(3, 0.65))
    assert (row(found, "sd").verdict, found.verdict, row(found, "other_pattern").agents) == (
        "undecided",
        "differ",
        3 / 8,
    )
    assert any("In 3 of 8 replicates" in note for note in found.explanations)
    for alike in (banded(4, 0.65), banded(3, 0.5)):  # Neither the sd nor the wavelength is enough by itself.
        assert "other_pattern" not in {one.statistic for one in mixed(alike).differences}


NOISY = single({"supply": 1, "death": 1}, cells=[1], end=4, saves=16, agents={"scale": 400, "replicates": 4})


def test_until_decided_reuses_its_replicates_and_gives_one_result(cli, tmp_path, monkeypatch):
    from abm.replicate import Replicate

    starts, frame_at = [], Replicate.frame_at

    def watched(model, t, pause):
        starts.extend([model.number] * (t == 0))
        return frame_at(model, t, pause)

    monkeypatch.setattr(Replicate, "frame_at", watched)
    decision = compare_until_decided(NOISY, max_replicates=128)
    assert (decision.comparison.verdict, decision.reason) == ("agree", "decided") and len(decision.looks) > 1
    assert starts == list(range(decision.looks[-1]))
    xr.testing.assert_identical(decision.agents, simulate(NOISY.with_values({"agents.replicates": len(starts)})))
    (tmp_path / "noisy.toml").write_text(NOISY.to_toml(), encoding="utf-8")
    flags = ("--until-decided", "--max-replicates", 128, "--json", "--workers", 1)
    summary = json.loads(cli("compare", "noisy.toml", *flags)[1])
    assert summary["until_decided"]["looks"] == decision.looks and summary["confidence"] == pytest.approx(0.996)
    assert summary["differences"][0]["difference"] == decision.comparison.differences[0].difference
    assert not list(tmp_path.rglob("state.npz"))


def test_until_decided_says_when_the_budget_is_spent_or_the_gap_sits_at_the_tolerance():
    assert compare_until_decided(NOISY, tolerance=0.002, max_replicates=8).reason == "budget"
    # 10.5 individuals round to 10, whatever the seed; a few arrivals leave the gap uncertain.
    rounded = single({"supply": 1e-3}, cells=[1], end=4, saves=8, agents={"scale": 10.5, "replicates": 32})
    gap = 0.5 / 10.5 / 1.002
    decision = compare_until_decided(rounded, tolerance=gap, max_replicates=256)
    assert decision.reason == "tolerance" and "sits at the tolerance" in decision.description
    with pytest.raises(ScenarioError, match="max_replicates"):
        compare_until_decided(NOISY, max_replicates=2)


@pytest.mark.slow
def test_a_longer_run_narrows_the_mean_of_slow_cycles_but_not_of_a_transient():
    cycling = single({"supply": "1 + 0.5*sin(t)", "death": 1}, cells=[1], end=20, saves=40, agents={"scale": 4000})
    cycling = cycling.with_values({"time.discard": 4})
    out_of_phase = simulate(cycling.with_values({"species.u.supply": "1 + 0.5*sin(t*3.1416*2)"}))
    longer = {"time.end": 400}
    plain, narrowed = (
        row(compare(out_of_phase, solve(cycling), longer=more), "mean")
        for more in (None, solve(cycling.with_values(longer)))
    )
    assert (plain.verdict, narrowed.verdict) == ("undecided", "agree") and narrowed.continuum == pytest.approx(
        1, abs=0.01
    )
    fading = cycling.with_values({"species.u.supply": "1 + 0.5*sin(t) + exp(-t/15)"})
    kept = row(compare(out_of_phase, solve(fading), longer=solve(fading.with_values(longer))), "mean")
    assert kept.continuum == row(compare(out_of_phase, solve(fading)), "mean").continuum > 1.3
    with pytest.raises(ScenarioError, match="same PDE"):
        compare(out_of_phase, solve(cycling), longer=solve(fading.with_values(longer)))


def test_repeated_looks_keep_their_level():
    """With the true gap at the tolerance, any decision is an error. Plain 95% intervals at each look make too many."""
    looks, trials = planned_looks(8, 512), 1500
    gaps = 0.05 + 0.1 * np.random.default_rng(1).standard_normal((trials, looks[-1]))

    def errors(levels):
        def decided(sample, level):
            half = across_replicates(sample).half_width_at(level)
            return verdict_of(sample.mean() - half, sample.mean() + half, 0.05) != "undecided"

        return sum(any(map(decided, (trial[:count] for count in looks), levels)) for trial in gaps)

    assert errors(levels_of_looks(looks)) <= stats.binom.isf(FALSE_ALARM, trials, 0.05) < errors([0.95] * len(looks))
    assert [sum(1 - level for level in levels_of_looks(looks[:n])) for n in (1, 2, 7)] == pytest.approx([0.05] * 3)


@pytest.mark.extended
def test_the_verdict_is_seldom_wrong_and_mostly_decided():
    counts = runpy.run_path(str(ROOT / "docs" / "verdict_errors.py"))["count_verdicts"](240)
    assert max(counts[0.0]["differ"], counts[0.1]["agree"], counts[0.06]["agree"]) < 0.05 * 80
    assert min(counts[0.0]["agree"], counts[0.1]["differ"]) > 30
