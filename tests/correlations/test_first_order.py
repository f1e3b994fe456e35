"""The predicted correction, against published values, closed forms and exact master equations."""

import itertools
import math

import numpy as np
import pytest
from scipy import integrate, sparse
from scipy.linalg import solve_continuous_lyapunov
from scipy.sparse.linalg import spsolve
from scipy.special import j1

from bridge import predict_correlations
from ecomodel import Scenario, ScenarioError


def model(species, scale, length=None, cells=8, boundary="periodic", sensing="pairs", counted=None, **tables):
    agents = {"species": counted or list(species), "scale": scale} | ({"sensing": sensing} if length else {})
    if length:
        tables["domain"] = {"length": length, "cells": [cells] * len(length), "boundary": boundary}
    tables.setdefault("initial", dict.fromkeys(species, 1))
    return Scenario(species=species, agents=agents, time={"end": 10, "save_every": 1}, **tables)


def logistic(dispersal, competition, **more):
    species = {"N": {"birth": 0.4, "death": "0.2 + 0.001*near(N, K)", "dispersal": {"sd": dispersal}}}
    return model(species, 1, **{"length": [2, 2]} | more, kernels={"K": {"sd": competition}})


def predator_and_prey(scale, side, conversion):
    species = {
        "N": {"birth": 1, "dispersal": {"sd": 0.5}, "death": "0.5*near(N, K)"},
        "P": {"death": 0.5, "jumps": {"rate": 1, "kernel": {"sd": 0.5}}},
    }
    meal = {"predator": "P", "prey": "N", "response": "N", "efficiency": 0.5, "kernel": {"sd": 0.25}}
    return model(species, scale, [side, side], kernels={"K": {"sd": 0.5}}, feeding=[meal | {"conversion": conversion}])


def means(scenario):
    return [entry["mean"] for entry in predict_correlations(scenario).predicted["species"].values()]


@pytest.mark.parametrize(
    ("dispersal", "competition", "mean", "reliable", "cause"),
    [
        (0.12, 0.12, 195.7, True, "clumping"),
        (0.12, 0.04, 210.9, True, "spacing"),
        (0.12, 0.02, 267.2, False, "spacing"),
        (0.04, 0.12, 178.1, True, "clumping"),
        (0.03, 0.03, 131.7, False, "clumping"),  # The true mean is near 50.
    ],
)
def test_spatial_logistic(dispersal, competition, mean, reliable, cause):
    found = predict_correlations(logistic(dispersal, competition))
    assert found.predicted["species"]["N"]["mean"] == pytest.approx(mean, abs=0.05)
    assert (found.reliable, [one.kind for one in found.causes]) == (reliable, [cause])
    at_the_limit = logistic(dispersal, competition).with_values({"agents.scale": found.scale_needed(0.01)})
    assert abs(means(at_the_limit)[0] - 200) == pytest.approx(2)
    safely = at_the_limit.with_values({"agents.scale": found.scale_needed(0.01, next_order=True)})
    entry = predict_correlations(safely).predicted["species"]["N"]
    assert abs(entry["mean_shift"]) + entry["mean_error"] == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("scale", "side", "conversion", "expected"),
    [(20, 8, "joint", [1.0608, 0.4840]), (20, 8, "independent", [1.0454, 0.4856]), (5, 14, "joint", [1.2432, 0.4359])],
)
def test_predator_and_prey(scale, side, conversion, expected):
    found = predict_correlations(predator_and_prey(scale, side, conversion))
    prey, predators = (found.predicted["species"][name] for name in "NP")
    assert [prey["mean"], predators["mean"]] == pytest.approx(expected, abs=5e-5)
    assert found.reliable == (scale == 20) and found.causes[0].kind == "depletion"
    assert sum(cause.shifts["N"] for cause in found.causes) == pytest.approx(prey["mean_shift"])
    # Predators die at a fixed rate, so each must eat as much as in the PDE, whatever the correlations.
    assert found.predicted["feeding"][0]["g"] == pytest.approx(1)
    assert found.predicted["feeding"][0]["attack_rate_shift"] == pytest.approx(-prey["mean_shift"])


def test_the_pair_correlation_is_the_transform_of_the_published_spectrum():
    found = predict_correlations(logistic(0.04, 0.12, length=[4, 4]))
    edges, k = found.rings(), np.linspace(0, 200, 4001)
    born, crowded = 0.4 * np.exp(-((0.04 * k) ** 2) / 2), 0.2 * np.exp(-((0.12 * k) ** 2) / 2)
    within = integrate.simpson(
        200 * (born - crowded) / (0.4 - born + crowded) * edges[:, None] * j1(np.outer(edges, k)), x=k
    )
    assert found.pairs()["g"].values[0] - 1 == pytest.approx(
        np.diff(within) / np.diff(math.pi * edges**2) / 200**2, abs=1e-4
    )


@pytest.mark.parametrize("axes", [1, 2, 3])
@pytest.mark.parametrize("shape", ["tophat", "laplace", "gaussian"])
def test_every_kernel_in_every_dimension(shape, axes):
    """Both come and go at random, and B harms A. Then the shift of A is ∫K²/(6·scale) times its density."""
    species = {"A": {"supply": 2, "death": "1 + near(B, K)"}, "B": {"supply": 1, "death": 1}}
    scenario = model(species, 100, [10] * axes, kernels={"K": {"shape": shape, "sd": 0.2}})
    size, ball = scenario.neighbourhoods[0].kernel.scale, math.pi ** (axes / 2) / math.gamma(axes / 2 + 1)
    square = {"tophat": 1 / ball, "laplace": 1 / (2**axes * ball * math.factorial(axes))}
    square["gaussian"] = (4 * math.pi) ** (-axes / 2)
    assert means(scenario)[0] - 1 == pytest.approx(square[shape] / size**axes / 600, rel=1e-3)


def test_diffusing_predators_deplete_prey_as_in_the_theory_of_reactions():
    """a_eff = 4πDRΩ·(1 − tanh μ/μ), whose first order is a·(1 − 2μ²/5), when turnover is slow."""
    species = {"N": {"supply": 2e-6, "death": 1e-6}, "P": {"supply": 1e-12, "death": 1e-6, "diffusion": 1}}
    meal = {"predator": "P", "prey": "N", "response": "N", "efficiency": 0, "kernel": {"shape": "tophat", "radius": 1}}
    found = predict_correlations(model(species, 10, [1e4] * 3, feeding=[meal]))
    assert found.predicted["feeding"][0]["attack_rate_shift"] == pytest.approx(-0.4 / (10 * 4 * math.pi / 3), rel=5e-3)


def stationary(events, sizes):
    """The stationary distribution of a master equation, given each event's change and its rate in each state."""
    counts = np.indices(sizes).reshape(len(sizes), -1)
    generator = sparse.csr_matrix((counts.shape[1],) * 2)
    for change, rate in events:
        after = counts + np.array(change)[:, None]
        rates = rate(*counts) * ((after >= 0) & (after < np.array(sizes)[:, None])).all(axis=0)
        moves = (np.ravel_multi_index(after, sizes, mode="clip"), np.arange(len(rates)))
        generator += sparse.csr_matrix((rates, moves), generator.shape) - sparse.diags(rates)
    likely = np.ravel_multi_index([size // 3 for size in sizes], sizes)
    others = np.arange(counts.shape[1]) != likely
    chances = np.ones(len(others))
    chances[others] = spsolve(generator[others][:, others].tocsc(), -generator[others][:, likely].toarray().ravel())
    return counts, chances / chances.sum()


def test_well_mixed_joint_kills_and_a_curved_response_against_the_master_equation():
    species = {"N": {"supply": 2, "death": 1}, "P": {"supply": 0.5, "death": "0.5 + 1.5*P"}}
    meal = {"predator": "P", "prey": "N", "response": "2*N/(1 + N)", "efficiency": 1.5, "conversion": "joint"}
    left = []
    for scale in (20, 40):
        kills = lambda n, p, scale=scale: p * 2 * n / (scale + n)  # noqa: E731
        events = [((1, 0), lambda n, p, s=scale: 2.0 * s + 0 * n), ((-1, 0), lambda n, p: 1.0 * n)]
        events += [
            ((0, 1), lambda n, p, s=scale: 0.5 * s + 0 * n),
            ((0, -1), lambda n, p, s=scale: p * (0.5 + 1.5 * p / s)),
        ]
        events += [((-1, young), lambda n, p, kills=kills: kills(n, p) / 2) for young in (1, 2)]
        (n, p), chances = stationary(events, (2 * scale + 20,) * 2)
        found = predict_correlations(model(species, scale, feeding=[meal]))
        exact = [chances @ n / scale, chances @ p / scale, chances @ (p * 2 / (scale + n))]
        exact.append(chances @ (n * p) / (chances @ n) / (chances @ p))
        before, after = (
            np.array([side["species"]["N"]["mean"], side["species"]["P"]["mean"], side["feeding"][0]["Q"], g])
            for side, g in ((found.pde, 1), (found.predicted, found.pairs()["g"].values[1, 0]))
        )
        left.append(np.abs(exact - after))
        assert (left[-1] < 0.15 * np.abs(exact - before)).all()
    assert (left[1] < left[0] / 3).all()


@pytest.mark.parametrize(("birth", "death"), [(2, 1), (3, 0.5), (1.5, 1)])
def test_the_estimate_of_the_next_order_against_the_master_equation(birth, death):
    """Logistic growth to 400 individuals. The estimate is of the right size, and on the safe side."""
    crowding = birth - death
    found = predict_correlations(model({"N": {"birth": birth, "death": f"{death} + {crowding}*N"}}, 400))
    events = [((1,), lambda n: 1.0 * birth * n + (n == 0)), ((-1,), lambda n: n * (death + crowding * n / 400))]
    (n,), chances = stationary(events, (1200,))
    predicted = found.predicted["species"]["N"]
    left = abs(chances @ n / 400 - predicted["mean"])
    assert left < predicted["mean_error"] < 2 * left


def test_a_conserved_total_against_the_master_equation():
    changes = [{"from": "S", "to": "I", "rate": "0.1 + 2*I"}, {"from": "I", "to": "S", "rate": 1}]
    found = predict_correlations(model({"S": {}, "I": {}}, 200, transition=changes, initial={"S": 0.5, "I": 0.5}))
    (i,), chances = stationary([((1,), lambda i: (200 - i) * (0.1 + i / 100)), ((-1,), lambda i: 1.0 * i)], (201,))
    shift = found.predicted["species"]["I"]["mean"] - found.pde["species"]["I"]["mean"]
    assert shift == pytest.approx(chances @ i / 200 - found.pde["species"]["I"]["mean"], rel=0.03)
    assert sum(entry["mean"] for entry in found.predicted["species"].values()) == pytest.approx(1)


@pytest.mark.parametrize("boundary", ["periodic", "closed"])
@pytest.mark.parametrize("diffusion", [0.002, 0.2])
def test_the_grid_against_covariances_on_a_fine_lattice(boundary, diffusion):
    """Birth 1 and death N on 6 cells, with each cell cut into 25 sites between which individuals hop."""
    sites, x, wraps = 150, (np.arange(150) + 0.5) / 25, boundary == "periodic"
    cloud = np.zeros((6, sites))
    for cell in range(-1, 7):
        cloud[cell % 6 if wraps else np.clip(cell, 0, 5)] += np.maximum(1 - np.abs(x - cell - 0.5), 0)
    steps = (np.roll(np.eye(sites), 1, axis=1) - np.eye(sites))[: None if wraps else -1]
    mixing = diffusion * 25**2 * steps.T @ steps
    covariance = solve_continuous_lyapunov(mixing + cloud.T @ cloud / 25, 25 * (2 * np.eye(sites) + 2 * mixing))
    variance = np.trace(cloud @ covariance @ cloud.T) / 25**2 / 6
    scenario = model({"N": {"birth": 1, "death": "N", "diffusion": diffusion}}, 100, [6], 6, boundary, "grid")
    assert 100 * (1 - means(scenario)[0]) == pytest.approx(variance, rel=5e-3)


def test_near_on_a_fine_grid_is_as_among_pairs():
    grid = predict_correlations(logistic(0.12, 0.12, sensing="grid", cells=256))
    shifts = {cause.kind: cause.shifts["N"] for cause in grid.causes}
    assert 200 * (1 + shifts["clumping"]) == pytest.approx(195.7, abs=0.06)
    assert "own share" not in shifts


@pytest.mark.parametrize("boundary", ["periodic", "closed"])
def test_pairs_beside_a_slight_reading_of_the_grid_are_as_pairs_alone(boundary):
    for cells, competition in itertools.product((1, 8, 40), (0.02, 0.12)):
        alone = logistic(0.12, competition, cells=cells, boundary=boundary)
        mixed = alone.with_values({"species.N.birth": "0.4 - 1e-12*N"})
        assert means(mixed)[0] - 200 == pytest.approx(means(alone)[0] - 200, rel=0.01)


def test_a_flow_that_carries_everybody_changes_nothing_and_one_that_parts_them_mixes():
    still = predator_and_prey(20, 8, "joint")
    carried = still.with_values({"species.N.drift": [0.3, 1], "species.P.drift": [0.3, 1]})
    assert means(carried) == pytest.approx(means(still), rel=1e-6)
    along, across = (means(still.with_values({"species.P.drift": v})) for v in ([2, 0], [1.2, -1.6]))
    assert along == pytest.approx(across, rel=1e-4) and 1 < along[0] < 1.04


def cycles(capacity, scale=1e4):
    meal = {"predator": "P", "prey": "N", "response": "N/(1 + N)", "efficiency": 1}
    return model({"N": {"birth": 1, "death": f"N/{capacity}"}, "P": {"death": 0.5}}, scale, feeding=[meal])


@pytest.mark.parametrize(
    ("scenario", "doubt"),
    [
        (lambda: cycles(2.95, 1e6), "near an instability"),
        (lambda: model({"N": {"supply": 1, "death": 1}}, 5), "may die out"),
        (lambda: model({"N": {"supply": 1, "death": "1 + 5*max(N - 1.01, 0)"}}, 100), "not close to a parabola"),
    ],
)
def test_doubts(scenario, doubt):
    found = predict_correlations(scenario())
    assert not found.reliable and doubt in " ".join(found.doubts)


def test_a_species_that_lives_slowly_is_no_instability():
    species = {"A": {"birth": 1, "death": "A"}, "B": {"birth": "1e-4*A", "death": "1e-4*B"}}
    assert predict_correlations(model(species, 1000)).reliable and predict_correlations(cycles(2)).reliable


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"feeding.0.handling_time": 0.1}, "feeding.0.handling_time.*handling time"),
        ({"feeding.0.interference": {"rate": 1, "time": 1}}, "interference"),
        ({"domain.boundary": "hostile"}, "hostile"),
        ({"domain.boundary": "closed", "species.P.drift": [1, 0]}, "flow into a wall"),
        ({"species.P.death": "0.5 + x"}, "varies in place"),
        ({"species.P.jumps.rate": 0}, "species.P.*never settles"),
        ({"species.N.death": "0.1*near(N, K)", "feeding.0.response": "2*N/(1 + N)"}, "damps every"),
    ],
)
def test_what_is_not_covered_is_refused_by_name(changes, named):
    with pytest.raises(ScenarioError, match=named):
        predict_correlations(predator_and_prey(20, 8, "joint").with_values(changes))
