"""What `measure_correlations` finds among simulated individuals, against its own prediction."""

import numpy as np
import pytest
from scipy import stats
from support import FALSE_ALARM

from ecomodel import Scenario
from experiments import measure_correlations


@pytest.mark.slow
def test_the_first_ring_holds_the_young_that_a_whole_step_would_scatter():
    """The model is linear, so first order is exact. With ordinary steps up to each census, that ring is 0.36 short."""
    scenario = Scenario(
        seed=1,
        species={"N": {"supply": 1, "birth": 1, "death": 2, "diffusion": 0.2}},
        initial={"N": 1},
        domain={"length": [50, 50], "cells": [50, 50], "boundary": "periodic"},
        time={"end": 24, "discard": 4, "save_every": 0.5},
        agents={"species": ["N"], "scale": 1, "replicates": 12},
    )
    (pair,) = measure_correlations(scenario, max_distance=2).pairs
    chance = stats.t.isf(FALSE_ALARM / 40, 11) / stats.t.isf(0.025, 11)
    allowed = chance * (pair["measured_interval"][:, 1] - pair["measured"])
    assert (np.abs(pair["measured"] - pair["predicted"]) < allowed).all() and allowed[0] < 0.3


WITH_A_FIELD = {
    "species": {"R": {"supply": 2, "death": 1, "diffusion": 0.05}, "N": {"death": 1, "diffusion": 0.05}},
    "feeding": [{"predator": "N", "prey": "R", "response": "2*R/(1 + R)", "efficiency": 1}],
    "agents": {"species": ["N"], "scale": 50, "replicates": 12},
    "domain": {"length": [100], "cells": [100], "boundary": "periodic"},
    "initial": {"R": 1, "N": 1},
    "time": {"end": 50, "save_every": 1, "discard": 12},
}


@pytest.mark.slow
def test_individuals_beside_a_field_have_the_predicted_means_and_pairs():
    found = measure_correlations(Scenario(seed=1, **WITH_A_FIELD))
    chance = stats.t.isf(FALSE_ALARM / 2, 11) / stats.t.isf(0.025, 11)
    after, seen = found.correction.predicted["species"]["R"], found.measured.means["species"]["R"]
    allowed = chance * (seen["mean_interval"][1] - seen["mean"]) + after["mean_error"]
    assert abs(seen["mean"] - after["mean"]) < allowed < abs(seen["mean"] - 1)
    (pair,) = found.pairs
    excess = np.abs(pair["predicted"] - 1)
    allowed = chance * (pair["measured_interval"][:, 1] - pair["measured"]) + found.correction.relative_error * excess
    assert (np.abs(pair["measured"] - pair["predicted"]) < allowed).all() and allowed[0] < excess[0]
