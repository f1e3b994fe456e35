"""The compiled events against a simulator that works out every rate from every pair before each event."""

import itertools

import numpy as np
import pytest
from scipy import integrate, stats
from support import FALSE_ALARM, PROFILES

from abm import Ecosystem, simulate
from ecomodel import Scenario
from ecomodel.habitat.kernels import Kernel

pytestmark = pytest.mark.filterwarnings("ignore:.*power kernel is cut:ecomodel.AccuracyWarning")
SCALE, END = 12, 1.5


class Pond:
    """Prey that compete and disperse; predators that jump, handle, interfere and breed by their kills; their young."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.axes, self.shape = 1 + seed % 3, list(PROFILES)[seed % 4]
        self.edges = rng.permutation(["closed", "periodic", "hostile"])[: self.axes].tolist()
        self.length, self.sd = rng.uniform(0.8, 1.3, self.axes), rng.uniform(0.1, 0.25)
        self.attack, self.handling, self.strife = rng.uniform(2, 5), rng.uniform(0.1, 0.4), rng.uniform(1, 3)
        self.reach = Kernel(self.shape, self.sd, self.axes, 12.0 if self.shape == "power" else None).scale
        sphere, profile = (2, 2 * np.pi, 4 * np.pi)[self.axes - 1], PROFILES[self.shape]
        mass = integrate.quad(
            lambda r: sphere * r ** (self.axes - 1) * profile(r), 0, 1 if self.shape == "tophat" else np.inf
        )
        self.height = 1 / (mass[0] * self.reach**self.axes * SCALE)
        images = [[0] if edge == "hostile" else range(-2, 3) for edge in self.edges]
        tiles = np.array(list(itertools.product(*images)))
        mirrored = (tiles % 2 == 1) & (np.array(self.edges) == "closed")
        self.signs, self.shifts = 1 - 2 * mirrored, (tiles + mirrored) * self.length

    def scenario(self, replicates=1):
        meal = {"predator": "P", "prey": "N", "response": f"{self.attack}*N/(1 + N)", "efficiency": 0.7, "kernel": "K"}
        meal |= {
            "conversion": "joint",
            "handling_time": self.handling,
            "interference": {"rate": self.strife, "time": 0.3},
        }
        hop = {"sd": 0.15}
        return Scenario(
            seed=2,
            kernels={"K": {"shape": self.shape, "sd": self.sd} | ({"exponent": 12} if self.shape == "power" else {})},
            species={
                "N": {"birth": "1 + x", "death": "0.5*near(N, K)^2", "dispersal": hop},
                "P": {"death": 0.3, "jumps": {"rate": 1, "kernel": hop}, "offspring": "J"},
                "J": {},
            },
            feeding=meal,
            transition={"from": "J", "to": "P", "rate": "0.5 + near(N, K)"},
            domain={"length": self.length, "cells": [2] * self.axes, "boundary": self.edges},
            initial={"N": 1, "P": 0.5, "J": 0},
            time={"end": END, "save_every": END},
            agents={"scale": SCALE, "sensing": "pairs", "replicates": replicates},
        )

    def weights(self, places):
        gaps = places[:, None, None] - (self.signs * places[None, :, None] + self.shifts)
        weights = self.height * PROFILES[self.shape](np.sqrt((gaps**2).sum(axis=-1)) / self.reach).sum(axis=-1)
        return weights * (1 - np.eye(len(places)))

    def hop(self, place, rng):
        """Return a list of the place where a hop ends, which is empty if that is past a hostile edge."""
        place = place + 0.15 * rng.standard_normal(self.axes)
        for axis, (edge, length) in enumerate(zip(self.edges, self.length, strict=True)):
            if edge == "hostile" and not 0 < place[axis] < length:
                return []
            place[axis] = (
                place[axis] % length if edge == "periodic" else length - abs(place[axis] % (2 * length) - length)
            )
        return [place]

    def run(self, rng):
        """Return the final numbers of N, P and J, and the kills."""
        counts = {"N": round(SCALE * self.length.prod()), "P": round(0.5 * SCALE * self.length.prod())}
        animals = [(kind, rng.random(self.axes) * self.length, 0.0) for kind, n in counts.items() for _ in range(n)]
        t, kills = 0.0, 0
        while animals:
            kinds, places, resumes = map(np.array, zip(*animals, strict=True))
            prey, hunter, weights = kinds == "N", kinds == "P", self.weights(places)
            food, searcher = weights @ prey, hunter & (resumes <= t)
            rates = [
                prey * (1 + places[:, 0]),
                0.5 * prey * food**2 + 0.3 * hunter,
                1.0 * hunter,
                (kinds == "J") * (0.5 + food),
            ]
            rates = np.array(
                [*rates, searcher * self.attack * food / (1 + food), searcher * self.strife * (weights @ searcher)]
            )
            change = resumes[resumes > t].min(initial=END)
            t = min(t + rng.exponential() / (rates.sum() + 1e-99), change)
            if t >= END:
                break
            if t == change:
                continue
            event, who = divmod(rng.choice(rates.size, p=rates.ravel() / rates.sum()), len(animals))
            kind, place, resume = animals[who]
            if event == 0:
                animals += [("N", landing, 0.0) for landing in self.hop(place, rng)]
            elif event <= 3:
                after = [[], self.hop(place, rng), [place]][event - 1]
                animals[who : who + 1] = [("P", landing, resume) for landing in after]
            else:
                animals[who] = (kind, place, t + (self.handling if event == 4 else rng.exponential(0.3)))
            if event == 4:
                animals += [("J", place, 0.0)] * (rng.random() < 0.7)
                del animals[rng.choice(len(prey), p=weights[who] * prey / food[who])]
                kills += 1
        return [*(sum(animal[0] == kind for animal in animals) for kind in "NPJ"), kills]


@pytest.mark.parametrize("seed", range(12))
def test_the_kill_rate_is_the_sum_over_all_pairs_and_their_images(seed):
    pond = Pond(seed)
    model = Ecosystem(pond.scenario().with_values({"initial.N": 6, "initial.P": 4}))
    prey, predators = (model.populations[name].positions for name in "NP")
    food = pond.weights(np.r_[predators, prey])[: len(predators), len(predators) :].sum(axis=1)
    exact = (pond.attack * food / (1 + food)).sum() / (SCALE * pond.length.prod())
    assert model.consumption()[0] == pytest.approx(exact, rel=2e-3 if pond.shape == "power" else 2e-4)


def outcomes(scenario, **options):
    end = simulate(scenario, **options).isel(time=-1)
    return np.column_stack([end["individuals"], end["kills"]])


def same_means(first, second):
    return stats.ttest_ind(first, second, equal_var=False).pvalue.min() > FALSE_ALARM


@pytest.mark.parametrize(
    "seed",
    [pytest.param(0, marks=pytest.mark.slow), *(pytest.param(n, marks=pytest.mark.extended) for n in range(1, 6))],
)
def test_whole_runs_have_the_means_of_the_brute_force(seed):
    pond, rng = Pond(seed), np.random.default_rng(seed)
    expected, scenario = np.array([pond.run(rng) for _ in range(250)]), pond.scenario(150)
    assert same_means(outcomes(scenario), expected)
    unhindered = {
        "feeding.0.handling_time": 0,
        "feeding.0.interference": None,
        "feeding.0.response": f"{pond.attack}*N",
    }
    assert not same_means(outcomes(scenario.with_values(unhindered)), expected)
