"""Measures how often the verdict is wrong, on pairs of runs whose true gap is known.

python docs/verdict_errors.py [PAIRS]        (240 by default, in some minutes)

Every model is linear and has no births, so its individuals are independent and follow their own PDE exactly on average.
A third of them are compared with that PDE, and a third with one whose densities leave a gap of ±10%. The rest have a
gap of ±6%, just past the tolerance. The numbers of individuals are so small that chance matters.
"""

import collections
import sys
import warnings

import numpy as np

from abm import simulate
from bridge import compare
from continuum import solve
from ecomodel import AccuracyWarning, Scenario

VERDICTS = ("agree", "undecided", "differ")
GAPS = (0.0, 0.1, 0.06)


def linear_model(seed):
    """Animals that arrive and die, or pass through two classes: well mixed, along a line or on a square."""
    rng = np.random.default_rng(seed)
    axes, staged = seed // 3 % 3, seed // 9 % 2
    walk = {"diffusion": "D"} if axes else {}
    tables = {
        "seed": seed,
        "parameters": {"level": 1, "m": rng.uniform(0.5, 2), "D": rng.uniform(0.02, 0.1), "bump": rng.uniform(0, 0.6)},
        "species": {"u": {"supply": "level*m*(1 + bump*cos(pi*x))" if axes else "level*m", "death": "m", **walk}},
        "initial": {"u": "level"},
        "time": {"end": 8, "save_every": 0.25, "discard": 2},
        "agents": {"scale": round(10 ** rng.uniform(2.3, 3.6)), "replicates": int(rng.choice([3, 4, 8]))},
    }
    if axes:
        tables["domain"] = {"length": [1] * axes, "cells": [12, 4][:axes]}
    if staged:
        tables["species"] |= {"u": tables["species"]["u"] | {"death": 0}, "v": {"death": "m", **walk}}
        tables |= {"transition": [{"from": "u", "to": "v", "rate": "m"}], "initial": dict.fromkeys("uv", "level")}
    return Scenario(**tables)


def count_verdicts(pairs):
    """The number of each verdict, by the size of the true gap."""
    counts = {gap: collections.Counter() for gap in GAPS}
    for seed in range(pairs):
        scenario, gap = linear_model(seed), GAPS[seed % 3]
        planted = scenario.with_values(level=1 / (1 + gap * (-1) ** (seed // 18)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AccuracyWarning)
            counts[gap][compare(simulate(scenario), solve(planted)).verdict] += 1
    return counts


if __name__ == "__main__":
    print("| true gap |", " | ".join(VERDICTS), "|")
    for gap, counts in count_verdicts(int(sys.argv[1]) if sys.argv[1:] else 240).items():
        print(f"| {gap:.0%} |", " | ".join(str(counts[verdict]) for verdict in VERDICTS), "|")
