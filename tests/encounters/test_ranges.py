"""near(), dispersal and named kernels, in the PDE, in linear theory and among individuals on the grid."""

import numpy as np
import pytest
from support import amplitude, assert_mean, single

from abm import Individual, simulate
from bridge.fluctuations.spatial import predicted_spectrum
from continuum import solve
from continuum.linearisation import Linearisation
from continuum.waves.normal_form import require_covered
from ecomodel import Scenario, ScenarioError

pytestmark = pytest.mark.filterwarnings("ignore:.*own share:ecomodel.AccuracyWarning")


def logistic(initial=1, **tables):
    rates = {"birth": 2, "death": "1 + near(u, K)", "dispersal": "B"}
    kernels = {"K": {"shape": "tophat", "radius": 0.3}, "B": {"sd": 0.1}}
    return single(rates, initial, length=[2], cells=[200], boundary="periodic", kernels=kernels, **tables)


def growth_of_wave(k):
    return 2 * np.exp(-0.5 * (0.1 * k) ** 2) - 2 - np.sinc(0.3 * k / np.pi)


def test_a_wave_in_the_spatial_logistic_model_changes_at_the_exact_rate():
    k = np.array([0.0, np.pi, 4 * np.pi])
    assert Linearisation(logistic(), {"u": 1.0}).matrix(k)[:, 0, 0] == pytest.approx(growth_of_wave(k))
    wave = amplitude(solve(logistic("1 + 0.001*cos(2*pi*x)", solver={"tolerance": 1e-9}))["u"], 2 * np.pi)
    assert float(np.log(wave[-1] / wave[0])) == pytest.approx(growth_of_wave(2 * np.pi), rel=2e-3)


def test_the_noise_spectrum_has_the_exact_pair_correlation():
    spectrum = predicted_spectrum(logistic(agents={"scale": 50})).isel(k=slice(0, 4))
    k = spectrum["k"].values
    exact = -2 / growth_of_wave(k) - 1
    assert spectrum["power"].values[0] * 50 * 2 == pytest.approx(exact, rel=0.01)


@pytest.mark.parametrize("young, behaviour", [("u", None), ("v", None), ("u", Individual), ("v", Individual)])
def test_young_land_by_the_kernel_and_are_lost_past_a_hostile_edge(young, behaviour):
    """Parents in the middle of a line of length 1 lose half of their young to a tophat of radius 1."""
    parent = {"birth": "abs(x - 0.5) < 0.4", "offspring": young, "dispersal": {"shape": "tophat", "radius": 1}}
    scenario = Scenario(
        species={"u": parent, "v": {}},
        domain={"length": 1, "cells": 50, "boundary": "hostile"},
        initial={"u": "abs(x - 0.5) < 0.1", "v": 0},
        time={"end": 1, "save_every": 0.5},
        agents={"scale": 400, "replicates": 10},
    )
    end = simulate(scenario, behaviour=behaviour and {"u": behaviour}).isel(time=-1).sel(species=young)
    assert_mean(end["escapes"] / end["births"], 0.5, but_not=0.3)
    assert (end["individuals"] == 80 * (young == "u") + end["births"] - end["escapes"]).all()
    gained = 0.2 * 0.5 if young == "v" else 0.2 * 0.5 * np.expm1(0.4) / 0.4
    assert_mean((end["births"] - end["escapes"]) / 400, gained, but_not=2 * gained)


def test_handling_time_is_shared_among_prey_in_the_pde():
    meals = [
        {"predator": "P", "prey": prey, "response": f"2*{prey}", "efficiency": 0, "kernel": {"sd": 0.1}}
        for prey in "AB"
    ]
    meals[1] |= {"handling_time": 0.5, "interference": {"rate": 3, "time": 0.2}}
    scenario = Scenario(
        species={"A": {}, "B": {}, "P": {}},
        feeding=meals,
        domain={"length": 1, "cells": 8},
        initial={"A": 1, "B": 3, "P": 2},
        time={"end": 0.01},
    )
    searchers = np.roots([0.6, 1 + 0.5 * 6, -2]).max()
    assert solve(scenario)["consumption"].values[0] == pytest.approx([2 * searchers, 6 * searchers])
    linear = Linearisation(scenario, {"A": 1, "B": 3, "P": 2})
    slope = 2 * searchers * 1 / (4 + 1.2 * searchers)  # more of B spares A
    assert linear.matrix(np.array([5.0]))[0, 0, 1] == pytest.approx(slope * np.exp(-0.25))


@pytest.mark.parametrize(
    "change, message",
    [
        ({"species.u.death": "near(u, Q)"}, "no kernel 'Q' under"),
        ({"species.u.death": "near(w, K)"}, "no species 'w'"),
        ({"species.u.death": "near(2*u, K)"}, "the name of a species"),
        ({"initial.u": "near(u, K)"}, "only be used in a rate"),
        ({"kernels.B.radius": 1}, "kernels.B.radius: only"),
        ({"kernels.K.sd": 1}, "not both"),
        ({"kernels.K.size": 1}, "kernels.K.size: unknown key"),
        ({"species.u.dispersal": "b"}, "Did you mean 'B'"),
        ({"domain": {"trait": "size", "length": 1, "cells": 4}}, "belongs to a habitat in space"),
    ],
)
def test_bad_ranges_are_refused_by_name(change, message):
    with pytest.raises(ScenarioError, match=message):
        logistic().with_values(change)


def test_an_analysis_without_ranges_refuses_them():
    with pytest.raises(ScenarioError, match=r"does not cover near\(\).*does not cover dispersal"):
        require_covered(logistic())
