"""The correction against simulated individuals: it takes most of the gap away, and their pairs are as predicted."""

import numpy as np
import pytest
from scipy import stats
from support import FALSE_ALARM

from ecomodel import Scenario
from experiments import measure_correlations

RANGE = {"shape": "tophat", "radius": 0.5}
MODELS = {
    "spatial logistic": {
        "kernels": {"K": RANGE},
        "species": {"N": {"birth": 2, "death": "1 + near(N, K)", "dispersal": {"sd": 0.25}}},
        "agents": {"species": ["N"], "scale": 24, "sensing": "pairs"},
        "domain": {"length": [7, 7], "cells": [8, 8], "boundary": "periodic"},
    },
    "joint kills": {
        "kernels": {"K": {"shape": "tophat", "radius": 0.75}},
        "species": {
            "N": {"birth": 1, "dispersal": {"sd": 0.5}, "death": "0.5*near(N, K)"},
            "P": {"death": 0.5, "jumps": {"rate": 1, "kernel": {"sd": 0.5}}},
        },
        "feeding": [
            {"predator": "P", "prey": "N", "response": "N", "efficiency": 0.5, "kernel": RANGE}
            | {"conversion": "joint"}
        ],
        "agents": {"species": ["N", "P"], "scale": 25, "sensing": "pairs"},
        "domain": {"length": [8, 8], "cells": [8, 8], "boundary": "periodic"},
    },
    "three species, type II": {
        "kernels": {"K": RANGE},
        "species": {
            "R": {"birth": 2, "death": "near(R, K)", "dispersal": {"sd": 0.5}},
            "N": {"death": "0.25*near(N, K)", "jumps": {"rate": 1, "kernel": {"sd": 0.5}}, "dispersal": {"sd": 0.5}},
            "P": {"death": "0.25 + 0.5*near(P, K)", "dispersal": {"sd": 0.5}},
        },
        "feeding": [
            {"predator": "N", "prey": "R", "response": "2*R/(1 + R)", "efficiency": 1, "kernel": RANGE},
            {"predator": "P", "prey": "N", "response": "1.5*N/(1 + N)", "efficiency": 1, "kernel": RANGE},
        ],
        "equilibrium": {"near": {"R": 1, "N": 1, "P": 1}},
        "agents": {"species": ["R", "N", "P"], "scale": 50, "sensing": "pairs"},
        "domain": {"length": [20], "cells": [20], "boundary": "periodic"},
    },
    "epidemic": {
        "kernels": {"K": RANGE},
        "species": {name: {"jumps": {"rate": 0.5, "kernel": {"sd": 0.5}}} for name in "SI"},
        "transition": [{"from": "S", "to": "I", "rate": "near(I, K)"}, {"from": "I", "to": "S", "rate": 1}],
        "agents": {"species": ["S", "I"], "scale": 20, "sensing": "pairs"},
        "domain": {"length": [30], "cells": [30], "boundary": "closed"},
    },
    "grid, with taxis": {
        "species": {
            "N": {"birth": 2, "death": "N", "diffusion": 0.1},
            "P": {"death": "0.5 + 0.5*P", "diffusion": 0.2, "taxis": {"toward": "N", "sensitivity": 0.2}},
        },
        "feeding": [{"predator": "P", "prey": "N", "response": "2*N/(1 + N)", "efficiency": 1, "conversion": "joint"}],
        "agents": {"species": ["N", "P"], "scale": 40},
        "domain": {"length": [8, 8], "cells": [8, 8], "boundary": "closed"},
    },
    "grid, with a field": {
        "species": {"R": {"supply": 2, "death": 1, "diffusion": 0.05}, "N": {"death": 1, "diffusion": 0.05}},
        "feeding": [{"predator": "N", "prey": "R", "response": "2*R/(1 + R)", "efficiency": 1}],
        "agents": {"species": ["N"], "scale": 75},
        "domain": {"length": [40], "cells": [40], "boundary": "periodic"},
    },
}


def scenario_for(name, end=140, **changes):
    tables = MODELS[name]
    timing = {"end": end, "save_every": 1, "discard": 20}
    scenario = Scenario(seed=1, initial=dict.fromkeys(tables["species"], 1), time=timing, **tables)
    return scenario.with_values({"agents.replicates": 8} | changes)


@pytest.mark.parametrize(
    ("name", "end"),
    [
        pytest.param("grid, with taxis", 45, marks=pytest.mark.slow),
        *(pytest.param(name, 140, marks=pytest.mark.extended) for name in MODELS),
    ],
)
def test_the_correction_takes_four_fifths_of_the_gap_away(name, end):
    """What first order leaves out may be a fifth of it. Beyond that, only chance is allowed for."""
    found = measure_correlations(scenario_for(name, end))
    correction, chance = found.correction, stats.t.isf(FALSE_ALARM / 2, 7) / stats.t.isf(0.025, 7)
    species = max(
        correction.predicted["species"], key=lambda one: abs(correction.predicted["species"][one]["mean_shift"])
    )
    before, after, seen = (
        side["species"][species] for side in (correction.pde, correction.predicted, found.measured.means)
    )
    half, gap = seen["mean_interval"][1] - seen["mean"], abs(seen["mean"] - before["mean"])
    assert correction.reliable and 0.02 < abs(after["mean_shift"]) < 0.06
    assert abs(seen["mean"] - after["mean"]) < 0.2 * gap + half < gap
    for pair in found.pairs:
        allowed = chance * (pair["measured_interval"][:, 1] - pair["measured"])
        assert (np.abs(pair["measured"] - pair["predicted"]) < allowed + 0.2 * np.abs(pair["predicted"] - 1)).all()
    assert any((pair["measured_interval"][:3, 0] > 1).all() for pair in found.pairs)
