"""The estimator of pair correlations, against point processes whose correlations are known."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from support import FALSE_ALARM, assert_mean, single

from bridge import pair_correlations
from bridge.correlations.estimator import count_pairs, pool_censuses, ring_edges
from ecomodel import ScenarioError
from ecomodel.habitat import Domain
from experiments import measure_correlations


def box(length, boundary):
    return Domain(tuple(length), (1,) * len(length), (boundary,) * len(length))


@pytest.mark.parametrize("boundary", ["closed", "periodic", "hostile"])
@pytest.mark.parametrize("length", [(3,), (2, 1), (1, 1.5, 1)])
def test_random_points_give_one_however_near_the_edges(length, boundary):
    """The rings reach half way across, so with no correction the last would lack at least a sixth of its pairs."""
    rng, domain = np.random.default_rng(1), box(length, boundary)
    found = [
        pair_correlations({name: rng.random((90, len(length))) * length for name in "AB"}, domain, min(length) / 2)
        for _ in range(20)
    ]
    for pair in range(3):
        assert_mean([one["g"].values[pair, -5:].mean() for one in found], 1, but_not=5 / 6)
    misses = np.array([np.abs(one["g"].values - 1) for one in found])
    assert np.mean(misses <= [one["half_width"] for one in found]) > 0.95 - 4 * math.sqrt(0.05 * 0.95 / 1200)
    curves_outside = (misses > [one["band_half_width"] for one in found]).any(axis=2).sum()
    assert curves_outside <= stats.binom.isf(FALSE_ALARM, 60, 0.05)


@pytest.mark.parametrize(("open_edges", "count"), [(False, 100), (True, 100), (True, 500)])
def test_the_interval_of_one_census_is_as_wide_as_the_scatter_among_censuses(open_edges, count):
    """Pairs that span two strips would make it too narrow, and the lack of neighbours at an open edge too wide."""
    rng, domain = np.random.default_rng(6), box((1, 1), "closed")
    found = [pair_correlations({"A": rng.random((count, 2))}, domain, open_edges=open_edges) for _ in range(200)]
    stated = np.mean([one["half_width"].values[0, 10:] ** 2 for one in found]) / stats.t.isf(0.025, 11) ** 2
    scatter = np.mean([(one["g"].values[0, 10:] - 1) ** 2 for one in found], axis=1)
    slack = 4 * stats.sem(scatter)
    assert scatter.mean() - slack < stated < 1.5 * (scatter.mean() + slack)


@pytest.mark.parametrize("length", [(1,), (2, 1), (1, 1, 2)])
def test_each_strip_of_an_open_plot_expects_the_pairs_that_it_finds(length):
    rng, domain = np.random.default_rng(7), box(length, "closed")
    points = [rng.random((300, len(length))) * length for _ in range(20)]
    counted = [count_pairs([one], domain, ring_edges(domain, 0.5), open_edges=True) for one in points]
    at_the_ends = [one.found[0, [0, -1], 10:].sum() / one.expected[0, [0, -1], 10:].sum() for one in counted]
    assert_mean(at_the_ends, 1, but_not=0.8)


def test_counts_equal_those_of_a_loop_over_all_pairs():
    rng = np.random.default_rng(2)
    for _ in range(10):
        length = rng.uniform(1, 3, rng.integers(1, 4))
        domain, points = box(length, "periodic"), rng.random((40, len(length))) * length
        edges, gaps = ring_edges(domain, length.min() / 2), np.abs(points[:, None] - points)
        distances = np.linalg.norm(np.minimum(gaps, length - gaps), axis=2)[~np.eye(40, dtype=bool)]
        assert (
            count_pairs([points], domain, edges).found[0].sum(axis=0).tolist()
            == np.histogram(distances, edges)[0].tolist()
        )


def test_a_plot_cut_from_a_clustered_pattern_has_its_correlation():
    """Thomas's process: 40 parents per area, with young scattered by an sd of 0.04."""
    rng, domain, found = np.random.default_rng(3), box((1, 1), "closed"), []
    edges = ring_edges(domain, 0.2)
    for _ in range(120):
        parents = rng.uniform(-0.25, 1.25, (rng.poisson(40 * 1.5**2), 2))
        young = np.repeat(parents, rng.poisson(4, len(parents)), axis=0)
        young += rng.normal(0, 0.04, young.shape)
        found.append(count_pairs([young[(np.abs(young - 0.5) < 0.5).all(axis=1)]], domain, edges, open_edges=True))
    pooled = pool_censuses([[census] for census in found], ["A"], edges, given_counts=False)
    exact = 1 + np.diff(stats.rayleigh.cdf(edges, scale=0.04 * math.sqrt(2))) / (40 * math.pi * np.diff(edges**2))
    assert (np.abs(pooled["g"][0] - exact) < 2 * pooled["half_width"][0]).all()
    assert (np.abs(pooled["g"][0, :8] - 1) > 2 * pooled["half_width"][0, :8]).all()


def test_looking_from_only_some_individuals_is_unbiased():
    rng, domain = np.random.default_rng(4), box((1,), "closed")
    counted = [count_pairs([rng.random((300, 1))], domain, ring_edges(domain, 0.2), most_pairs=2000) for _ in range(20)]
    assert counted[0].found.sum() < 3000
    assert_mean([census.found.sum() / census.expected.sum() for census in counted], 1, but_not=0.9)


def test_a_table_is_measured_as_its_positions_are_even_with_no_theory():
    points = np.random.default_rng(5).random((200, 2))
    scenario = single(length=(1, 1), cells=(4, 4), boundary="hostile")
    found = measure_correlations(scenario, data=pd.DataFrame(points, columns=["x", "y"])).to_dict()
    assert found["pairs"][0]["measured"] == pytest.approx(
        pair_correlations({"u": points}, scenario.domain)["g"][0].values
    )
    assert found["predicted"] is None and not found["reliable"] and found["warnings"][0].startswith("No prediction")


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ({"x": [0.5, 2], "species": "u"}, "outside the domain"),
        ({"x": [0.5, None], "species": "u"}, "missing value"),
        ({"x": [0.5, 0.6], "species": ["u", "v"]}, "not among the individuals"),
        ({"x": [0.5, 0.6], "count": [1, 0.5]}, "not whole"),
    ],
)
def test_bad_rows_are_named(rows, message):
    with pytest.raises(ScenarioError, match=message):
        measure_correlations(single(), data=pd.DataFrame(rows))


def test_bad_positions_and_distances_are_refused():
    with pytest.raises(ScenarioError, match="needs 2 coordinate"):
        pair_correlations({"A": [[0.5, 1.5]]}, box((1, 1), "closed"))
    with pytest.raises(ScenarioError, match="half the shortest side"):
        pair_correlations({"A": [[0.5, 0.5]]}, box((1, 1), "closed"), 0.6)
