"""Feeding trials that are published as means, against the trials that they were made from."""

import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special, stats
from support import shared

from bridge import fit_trials
from bridge.trophic.forms import FORMS
from bridge.trophic.means import trials_from_means
from ecomodel import ScenarioError

TRUTH = {"a": 0.6, "h": 0.05}
TWO_FORMS = ["holling1", "holling2"]


def trials(replaced, seed, dispersion=0.0):
    """A type II response, with 5 to 12 trials at each of eight numbers of prey."""
    rng, prey = np.random.default_rng(seed), np.repeat([2, 4, 8, 15, 30, 50, 80, 120], [12, 10, 8, 8, 6, 6, 5, 5])
    a, h = TRUTH.values()
    if replaced:
        mean = a * prey / (1 + a * h * prey)
        eaten = rng.poisson(rng.gamma(1 / dispersion, mean * dispersion) if dispersion else mean)
    else:
        share = 1 - special.lambertw(a * h * prey * np.exp(a * h * prey - a)).real / (a * h * prey)
        eaten = rng.binomial(prey, rng.beta(share / dispersion, (1 - share) / dispersion) if dispersion else share)
    return pd.DataFrame({"prey": prey, "eaten": eaten})


def means_of(table, spread=None, keys=("prey",), eaten="eaten"):
    spreads = {spread: {"SE": "sem", "SD": "std"}[spread]} if spread else {}
    return table.groupby(list(keys))[eaten].agg(eaten="mean", n="size", **spreads).reset_index()


def assert_same_fits(found, expected):
    for fit in expected.fits:
        same = found[fit.form]
        assert same.aicc - found.best.aicc == pytest.approx(fit.aicc - expected.best.aicc, abs=1e-3)
        if fit.identified:
            assert same.parameters == pytest.approx(fit.parameters, rel=1e-4)
            assert np.array([*same.intervals.values()]) == pytest.approx(np.array([*fit.intervals.values()]), rel=2e-3)


@pytest.mark.parametrize("replaced", [True, False])
@pytest.mark.parametrize("spread", [None, "SE", "SD"])
def test_rounded_means_give_what_the_trials_give(replaced, spread):
    table = trials(replaced, 1)
    raw, found = (fit_trials(t, replaced=replaced, forms=TWO_FORMS) for t in (table, means_of(table, spread).round(2)))
    assert_same_fits(found.groups[None], raw.groups[None])
    assert found.to_dict()["n"] == 60 and ("are assumed to vary as" in " ".join(found.warnings)) == (spread is None)


@pytest.mark.slow
@pytest.mark.parametrize("file", ["Hossie_2016_cl.csv", "Medoc_2013.csv", "Reeve_1997.csv"])
def test_means_of_real_trials(file):
    table = pd.read_csv(shared("feeding-trials") / file)
    means = means_of(table, "SE", ["Nprey", "Npredator", "Time"], "Nconsumed")
    means = means.rename(columns={"eaten": "Nconsumed.mean", "SE": "Nconsumed.se"})
    raw, found = (fit_trials(each, replaced=file.startswith("Medoc")) for each in (table, means))
    assert_same_fits(found.groups[None], raw.groups[None])
    assert found.warnings == raw.warnings


@settings(max_examples=60)
@given(st.lists(st.integers(0, 12), min_size=2, max_size=9), st.sampled_from([1, 40]), st.booleans())
def test_the_counts_that_stand_in_have_the_mean_and_variance_of_the_trials(counts, factor, replaced):
    counts = factor * np.array(counts)
    row = [12 * factor, 1, 1, counts.mean(), len(counts), counts.std(ddof=1)]
    found = trials_from_means(np.array([row]), replaced, False, True)
    assert found.count == len(counts) and not (found.eaten % 1).any()
    assert np.average(found.eaten, weights=found.weights) == pytest.approx(counts.mean(), abs=1e-9)
    assert np.average((found.eaten - counts.mean()) ** 2, weights=found.weights) == pytest.approx(counts.var(), 1e-4)


def test_a_total_varies_as_a_sum_of_overdispersed_trials():
    values, p = {"a": 0.3, "dispersion": 0.2}, -np.expm1(-0.3)
    one = {True: stats.nbinom(5, 1 / (1 + 0.2 * 3)), False: stats.betabinom(10, p / 0.2, (1 - p) / 0.2)}
    for replaced, total in ((True, np.arange(200)), (False, np.arange(41))):
        rows = np.array([[10, 1, 1, eaten / 4, 4, np.nan] for eaten in total])
        chances = np.exp(-trials_from_means(rows, replaced, True, True).losses(FORMS["holling1"], values))
        mean = chances @ total
        assert (mean, chances @ (total - mean) ** 2) == pytest.approx(4 * np.array(one[replaced].stats()))


def test_a_spread_shows_overdispersion_as_the_trials_do():
    table, options = trials(True, 1, 0.5), {"replaced": True, "forms": ["holling2"]}
    raw, found = (fit_trials(each, **options).warnings for each in (table, means_of(table, "SE")))
    assert found == raw and "--overdispersed" in found[0]


def coverage(replaced, spread, dispersion, **options):
    tables = (means_of(trials(replaced, seed, dispersion), spread).round(2) for seed in range(200))
    fits = [fit_trials(table, replaced=replaced, forms=["holling2"], **options).fits[0] for table in tables]
    return [np.mean([fit.intervals[key][0] <= TRUTH[key] <= fit.intervals[key][1] for fit in fits]) for key in TRUTH]


@pytest.mark.extended
@pytest.mark.parametrize(
    ("replaced", "spread", "dispersion", "options"),
    [
        (False, None, 0, {}),
        (True, "SE", 0.3, {"overdispersed": True}),
        (False, "SD", 0.15, {"overdispersed": True}),
        (True, None, 0.3, {"overdispersed": True}),
        (False, None, 0.15, {"overdispersed": True}),
        (True, "SE", 0, {"bootstrap": 200}),
    ],
)
def test_intervals_from_means_cover_the_truth(replaced, spread, dispersion, options):
    """With 200 samples, a true coverage of 95% has a standard error of 1.5%. Four of those are allowed."""
    assert min(coverage(replaced, spread, dispersion, **options)) >= 0.888
    assert not dispersion or min(coverage(replaced, spread, dispersion)) < 0.888


@pytest.mark.parametrize(
    ("headings", "options"),
    [
        (["N", "mean", "n", "SEM"], {}),
        (["hosts", "Mean eaten", "n", "s.e."], {}),
        (["density", "eaten (mean)", "Replicates", "eaten_se"], {}),
        (["prey", "y", "k", "error"], {"eaten": "y", "replicates": "k", "se": "error"}),
    ],
)
def test_the_headings_of_means(headings, options):
    table = means_of(trials(True, 1), "SE").set_axis(headings, axis=1)
    columns = fit_trials(table, replaced=True, forms=["holling1"], **options).columns
    assert [columns[role] for role in ("prey", "eaten", "replicates", "se")] == headings


def test_what_is_wrong_with_means_is_named():
    table = means_of(trials(False, 1), "SD")
    for changed, options, message in (
        (table[["prey", "eaten"]], {}, "not whole.*--replicates"),
        (table.assign(n=2.5), {}, "replicates that is 0 or not whole"),
        (table.assign(n=[1, 2] * 4), {}, "as if it numbered single trials"),
        (table.assign(SD=-1), {}, "negative"),
        (table.rename(columns={"SD": "SE"}), {}, "is an SD given as an SE"),
        (table.drop(columns="SD"), {"bootstrap": 100}, "bootstrap: needs the trials themselves"),
        (table.assign(SE=1), {"se": "SE", "sd": "SD"}, "not both"),
    ):
        with pytest.raises(ScenarioError, match=message):
            fit_trials(changed, replaced=False, **options)
    found = fit_trials(trials(False, 1).assign(n=8), replaced=False, prey="prey", predators=1, time=1, forms="holling1")
    assert "Took each row as one trial, and left out 'n'" in found.warnings[0]


def test_a_sheet_of_trials_is_preferred_to_a_sheet_of_their_means(tmp_path):
    with pd.ExcelWriter(tmp_path / "book.xlsx") as book:
        trials(True, 1).groupby("prey").eaten.agg(["mean", "std"]).to_excel(book, sheet_name="summary")
        trials(True, 1).to_excel(book, sheet_name="raw", index=False)
    assert fit_trials(tmp_path / "book.xlsx", replaced=True, forms=["holling1"]).notes == ["Read the sheet 'raw'."]


def test_means_on_the_command_line(cli):
    table = trials(False, 1).groupby("prey").head(5)
    means_of(table).drop(columns="n").to_csv("means.csv", index=False)
    code, out, _ = cli("fit", "means.csv", "--depleted", "--replicates", 5, "--form", "holling1", "--json")
    expected = -np.log1p(-table.eaten.sum() / table.prey.sum())
    assert code == 0 and json.loads(out)["fits"][0]["parameters"]["a"] == pytest.approx(expected)
