"""The correction against simulated individuals, each model at two scales with the same number of individuals.

What the correction leaves over is a few parts in a thousand, which a plain mean would take hours to resolve. But in the
long run the events add nothing to any species, on average. So each census's net growth, which is worked out here from
the positions, is a control variate: divided by the Jacobian, it has a mean of 0 and cancels most of the noise.

Run with -s to see the figures.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pytest
import xarray as xr
from scipy import optimize, spatial, stats
from support import FALSE_ALARM, consistent

from abm.replicate import Replicate
from bridge import predict_correlations
from bridge.correlations.estimator import count_pairs, pool_censuses
from bridge.correlations.prediction import Correction
from ecomodel import Scenario
from ecomodel.runtime.runs import carry_on
from ecomodel.uniform.conservation import conserved_totals
from experiments.correlations.measuring import approach_census

REPLICATES, REACH = 20, 2
RANGE = {"shape": "tophat", "radius": 0.5}
JUMPS = {"rate": 1, "kernel": {"sd": 0.5}}


class Model(NamedTuple):
    """A model, and how to run it.

    Attributes:
        tables: Its processes.
        growth: Gives each species' net growth, from the densities and `near(who looks, at whom, radius)`.
        scales, sides: The larger and the smaller scale, and the habitat at each.
        window: The times between which it is measured.
    """

    tables: dict
    growth: Callable
    scales: tuple[int, int]
    sides: tuple[list[int], list[int]]
    window: tuple[int, int]
    boundary: str = "periodic"
    sensing: str = "pairs"


def logistic_growth(n, near):
    return [n["N"] * (1 - near("N", "N", 0.5).mean())]


def predation_growth(n, near):
    kills = n["P"] * near("P", "N", 0.5).mean()
    return [n["N"] * (1 - 0.5 * near("N", "N", 0.75).mean()) - kills, 0.5 * (kills - n["P"])]


def chain_growth(n, near):
    plants, prey = near("N", "R", 0.5), near("P", "N", 0.5)
    grazed, killed = n["N"] * (2 * plants / (1 + plants)).mean(), n["P"] * (1.5 * prey / (1 + prey)).mean()
    crowding = {name: n[name] * near(name, name, 0.5).mean() for name in "RNP"}
    return [
        2 * n["R"] - crowding["R"] - grazed,
        grazed - 0.25 * crowding["N"] - killed,
        killed - 0.25 * n["P"] - 0.5 * crowding["P"],
    ]


def epidemic_growth(n, near):
    falling_ill = n["S"] * near("S", "I", 0.5).mean() - n["I"]
    return [-falling_ill, falling_ill]


def grid_growth(n, near):
    prey, predators = n["N"], n["P"]
    kills = predators * 2 * prey / (1 + prey)
    return [np.mean(prey * (2 - prey) - kills), np.mean(kills - predators * (0.5 + 0.5 * predators))]


MODELS = {
    "spatial logistic": Model(
        {
            "kernels": {"K": RANGE},
            "species": {"N": {"birth": 2, "death": "1 + near(N, K)", "dispersal": {"sd": 0.25}}},
        },
        logistic_growth,
        (27, 9),
        ([7, 7], [12, 12]),
        (10, 100),
    ),
    "joint kills": Model(
        {
            "kernels": {"K": {"shape": "tophat", "radius": 0.75}},
            "species": {
                "N": {"birth": 1, "dispersal": {"sd": 0.5}, "death": "0.5*near(N, K)"},
                "P": {"death": 0.5, "jumps": JUMPS},
            },
            "feeding": [
                {"predator": "P", "prey": "N", "response": "N", "efficiency": 0.5, "kernel": RANGE}
                | {"conversion": "joint"}
            ],
        },
        predation_growth,
        (24, 6),
        ([6, 6], [12, 12]),
        (20, 160),
    ),
    "three species, type II": Model(
        {
            "kernels": {"K": RANGE},
            "species": {
                "R": {"birth": 2, "death": "near(R, K)", "dispersal": {"sd": 0.5}},
                "N": {"death": "0.25*near(N, K)", "jumps": JUMPS, "dispersal": {"sd": 0.5}},
                "P": {"death": "0.25 + 0.5*near(P, K)", "dispersal": {"sd": 0.5}},
            },
            "feeding": [
                {"predator": "N", "prey": "R", "response": "2*R/(1 + R)", "efficiency": 1, "kernel": RANGE},
                {"predator": "P", "prey": "N", "response": "1.5*N/(1 + N)", "efficiency": 1, "kernel": RANGE},
            ],
            "equilibrium": {"near": {"R": 1, "N": 1, "P": 1}},
        },
        chain_growth,
        (40, 10),
        ([12], [48]),
        (20, 160),
    ),
    "epidemic": Model(
        {
            "kernels": {"K": RANGE},
            "species": {name: {"jumps": JUMPS | {"rate": 0.5}} for name in "SI"},
            "transition": [{"from": "S", "to": "I", "rate": "near(I, K)"}, {"from": "I", "to": "S", "rate": 1}],
        },
        epidemic_growth,
        (21, 7),
        ([40], [120]),
        (20, 120),
        boundary="closed",
    ),
    "grid, with taxis": Model(
        {
            "species": {
                "N": {"birth": 2, "death": "N", "diffusion": 0.1},
                "P": {"death": "0.5 + 0.5*P", "diffusion": 0.2, "taxis": {"toward": "N", "sensitivity": 0.2}},
            },
            "feeding": [
                {"predator": "P", "prey": "N", "response": "2*N/(1 + N)", "efficiency": 1, "conversion": "joint"}
            ],
        },
        grid_growth,
        (28, 7),
        ([20, 20], [24, 24]),
        (12, 84),
        boundary="closed",
        sensing="grid",
    ),
}


def scenario_for(name, scale, sides):
    model = MODELS[name]
    return Scenario(
        seed=1,
        initial=dict.fromkeys(model.tables["species"], 1),
        time={"discard": model.window[0], "end": model.window[1], "save_every": 1},
        domain={"length": sides, "cells": sides, "boundary": model.boundary},
        agents={"species": list(model.tables["species"]), "scale": scale, "sensing": model.sensing},
        **model.tables,
    ).with_values({"agents.dt": 1 / 32} if model.sensing == "grid" else {})  # The others are exact at any step.


def density_within(scenario, positions, who, whom, radius):
    """The density of the others within a radius of each individual, on a periodic square or on any line."""
    centres, others, length = positions[who], positions[whom], scenario.domain.length
    if len(length) == 2:
        found = spatial.cKDTree(others % length, boxsize=length).query_ball_point(centres, radius, return_length=True)
        return (found - (who == whom)) / (np.pi * radius**2 * scenario.agents.scale)
    x, wraps = others[:, 0], scenario.domain.edges[0].wraps
    assert wraps or who != whom  # An individual's own mirror image would have to be left out.
    line = np.sort(np.r_[x, x - length[0], x + length[0]] if wraps else np.r_[x, -x, 2 * length[0] - x])
    found = np.searchsorted(line, centres[:, 0] + radius) - np.searchsorted(line, centres[:, 0] - radius)
    return (found - (who == whom)) / (2 * radius * scenario.agents.scale)


class Outcome(NamedTuple):
    """The shifts are shares of the PDE's means. The measured ones are [replicate, species]."""

    correction: Correction
    predicted: np.ndarray
    plain: np.ndarray
    controlled: np.ndarray
    pairs: xr.Dataset

    @property
    def left(self):
        return self.controlled.mean(axis=0) - self.predicted

    @property
    def error(self):
        return stats.sem(self.controlled)

    @property
    def left_of_pairs(self):
        return self.pairs["g"].values - self.correction.pairs(REACH)["g"].values


def run(name, scale, sides):
    model, scenario = MODELS[name], scenario_for(name, scale, sides)
    correction, names = predict_correlations(scenario), list(scenario.species)
    pde = np.array([correction.pde["species"][one]["mean"] for one in names])
    scenario = scenario.with_values({"initial": dict(zip(names, pde.tolist(), strict=True))})
    rings = correction.rings(REACH)

    def mass_action(densities):
        n = dict(zip(names, densities, strict=True))
        return model.growth(n, lambda who, whom, radius: n[whom])

    jacobian = np.reshape(optimize.approx_fprime(pde, mass_action), (len(names), len(names)))
    totals = conserved_totals(scenario)
    means, growth, censuses = [], [], []
    for number in range(REPLICATES):
        replicate = Replicate(scenario, number)
        censuses.append([])
        for t in np.arange(model.window[0], model.window[1], dtype=float):
            if t % 4 == 0:
                approach_census(replicate, t, correction.crossing_time(rings[1]))
            frame = replicate.frame_at(t, carry_on)
            positions = {one: replicate.populations[one].positions for one in names}
            means.append([len(positions[one]) / (scale * scenario.domain.volume) for one in names])
            n = frame if model.sensing == "grid" else dict(zip(names, means[-1], strict=True))
            growth.append(model.growth(n, functools.partial(density_within, scenario, positions)))
            if t % 4 == 0:
                censuses[-1].append(count_pairs([*positions.values()], scenario.domain, rings, most_pairs=30_000))
    plain, net = (np.reshape(series, (REPLICATES, -1, len(names))).mean(axis=1) for series in (means, growth))
    controlled = plain - np.linalg.solve(jacobian - totals.T @ totals, net.T).T
    predicted = np.array([correction.predicted["species"][one]["mean_shift"] for one in names])
    pairs = pool_censuses(censuses, names, rings, given_counts=False)
    return Outcome(correction, predicted, plain / pde - 1, controlled / pde - 1, pairs)


def show(name, outcome):
    correction = outcome.correction
    print(f"\n{name}, scale {correction.scenario.agents.scale:g}, reliable: {correction.reliable}")
    for index, (species, entry) in enumerate(correction.predicted["species"].items()):
        plain = outcome.plain[:, index]
        print(
            f"  {species}: predicted {entry['mean_shift']:+.2%}, give or take {entry['mean_error']:.2%}; plain mean "
            f"{plain.mean():+.2%} ± {stats.sem(plain):.2%}; "
            f"left {outcome.left[index]:+.3%} ± {outcome.error[index]:.3%}"
        )
    misses, excess = np.abs(outcome.left_of_pairs), outcome.pairs["g"].values - outcome.left_of_pairs - 1
    for key in ("half_width", "band_half_width"):
        print(f"  rings of each curve outside the {key}: {(misses > outcome.pairs[key].values).sum(axis=1)}")
    strongest = np.argmax(np.abs(excess[:, 1:5]).sum(axis=1))
    share = outcome.left_of_pairs[strongest, 1:5].sum() / excess[strongest, 1:5].sum()
    print(f"  the strongest curve's excess over 1, in rings 2 to 5, is {share:+.1%} off")


def check_means(large, small, ratio):
    sure = stats.t.isf(
        0.01, REPLICATES - 1
    )  # The sizes of the runs leave about three standard errors or more to spare.
    gaps = np.abs(large.controlled.mean(axis=0))
    assert large.correction.reliable and 0.02 < gaps.max() < 0.06
    assert (np.abs(large.left) + sure * large.error < 0.2 * gaps.max()).all()
    assert (np.abs(large.left) - 4 * large.error < 0.2 * gaps)[gaps > 0.02].all()
    # Were first order wrong, what is left would fall as 1/scale.
    worst = np.argmax(np.abs(small.left))
    below = abs(small.left[worst]) / ratio - abs(large.left[worst])
    below /= np.hypot(small.error[worst] / ratio, large.error[worst])
    order = np.log(abs(small.left[worst] / large.left[worst])) / np.log(ratio)
    print(f"  what is left falls as 1/scale^{order:.2f}, and is {below:.1f} standard errors below 1/scale")
    assert below > sure
    for outcome in (large, small):
        assert all(consistent(net, 0) for net in (outcome.plain - outcome.controlled).T)
        estimate = max(entry["mean_error"] for entry in outcome.correction.predicted["species"].values())
        assert np.abs(outcome.left).max() - 4 * outcome.error.max() < 1.5 * estimate


def check_pairs(large, small, ratio):
    """Each ring is as predicted, but for chance and a remainder that falls at least as 1/scale^1.5."""
    widths = large.pairs["half_width"].values
    chance = widths * stats.t.isf(FALSE_ALARM / 2 / widths.size, REPLICATES - 1) / stats.t.isf(0.025, REPLICATES - 1)
    allowed = chance + np.abs(small.left_of_pairs) / ratio**1.5
    assert (np.abs(large.left_of_pairs) < allowed).all()
    assert (np.abs(large.pairs["g"].values - 1) > allowed).any()


@pytest.mark.extended
@pytest.mark.parametrize("name", MODELS)
def test_the_correction_takes_four_fifths_of_the_gap_away_and_leaves_a_higher_order(name):
    model = MODELS[name]
    large, small = (run(name, scale, sides) for scale, sides in zip(model.scales, model.sides, strict=True))
    show(name, large)
    show(name, small)
    check_means(large, small, model.scales[0] / model.scales[1])
    check_pairs(large, small, model.scales[0] / model.scales[1])


def test_a_correction_that_is_over_a_third_short_is_not_reliable():
    """At this scale the epidemic's predicted shift is −9.7%, and the true one is near −15%."""
    found = predict_correlations(scenario_for("epidemic", 20 / 3, [30]))
    assert not found.reliable and "The next order may move" in found.doubts[0]
