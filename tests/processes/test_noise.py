"""The noise matrix's off-diagonal terms, and the spectrum in time."""

import json

import numpy as np
import pytest
from scipy import linalg
from support import assert_mean

from abm import simulate
from bridge import power_spectrum, predicted_spectrum, predicted_time_spectrum, time_spectrum
from ecomodel import Scenario, ScenarioError

# McKane and Newman (2005), with 3,200 sites.
QUASI_CYCLES = Scenario(
    seed=1,
    species={"prey": {"birth": "0.2*max(1 - prey - pred, 0)"}, "pred": {"death": 0.1}},
    feeding=[{"predator": "pred", "prey": "prey", "response": "0.6*prey", "efficiency": "5/6", "conversion": "joint"}],
    initial={"prey": "equilibrium", "pred": "equilibrium"},
    time={"end": 6000, "save_every": 2, "discard": 200},
    agents={"scale": 3200, "replicates": 8},
)
SIS = Scenario(
    seed=1,
    species={"S": {}, "I": {}},
    transition=[{"from": "S", "to": "I", "rate": "3*I"}, {"from": "I", "to": "S", "rate": 1}],
    initial={"S": "1/3", "I": "2/3"},
    time={"end": 60, "save_every": 0.25, "discard": 3},
    agents={"scale": 900, "replicates": 10},
)


def test_a_joint_kill_lowers_the_predicted_variance_of_the_predators():
    for conversion, variance in (("joint", 2560), ("independent", 2960)):
        found = predicted_time_spectrum(QUASI_CYCLES.with_values({"feeding.0.conversion": conversion}))
        assert 3200**2 * float(found["variance"].sel(species="pred")) == pytest.approx(variance)


def test_young_in_whole_numbers_add_their_own_variance():
    """A kill makes 2 or 3 young, so its square has the mean 6.5."""
    scenario = QUASI_CYCLES.with_values({"feeding.0.efficiency": 2.5, "feeding.0.response": "0.2*prey"})
    jacobian, kills = np.array([[-0.04, -0.08], [0.2, 0]]), 0.2 * 0.2 * 0.4
    noise = np.array([[2 * kills, -2.5 * kills], [-2.5 * kills, 6.5 * kills + 0.1 * 0.4]]) / 3200
    exact = np.diag(linalg.solve_continuous_lyapunov(jacobian, -noise))
    assert predicted_time_spectrum(scenario)["variance"].values == pytest.approx(exact)


@pytest.mark.extended
def test_quasi_cycles_have_the_exact_variance():
    counts = simulate(QUASI_CYCLES.with_values({"agents.replicates": 24}))["individuals"].sel(species="pred")
    late = counts.sel(time=slice(200, None))
    assert_mean(((late - late.mean()) ** 2).mean("time").values, 2587, but_not=2960)


@pytest.mark.slow
def test_the_spectrum_of_an_endemic_infection_is_lorentzian():
    predicted = predicted_time_spectrum(SIS)
    assert predicted["continuous"].values[1] == pytest.approx(4 / 3 / 900 / (4 + predicted["frequency"].values ** 2))
    result = simulate(SIS)
    spectra = [time_spectrum(result.isel(replicate=[row]), predicted.attrs["segment"]) for row in range(10)]
    ratios = np.array([(spectrum["power"] / predicted["power"]).values[1] for spectrum in spectra])
    for band in np.array_split(ratios[:, 1:], 2, axis=1):  # The upper band is mostly aliased power.
        assert_mean(band.mean(axis=1), 1, but_not=1.35)


def test_classes_that_trade_members_at_random_stay_scattered_at_random():
    walking = {"species.S.diffusion": 0.3, "species.I.diffusion": 0.01, "domain": {"length": [4], "cells": [16]}}
    linear = SIS.with_values(walking | {"transition.0.rate": 2})
    assert np.abs(predicted_spectrum(linear)["power"]).max() < 1e-15


@pytest.mark.extended
def test_joint_kills_shape_the_spectrum_in_space_as_predicted():
    walks = {"species.prey.diffusion": 0.01, "species.pred.diffusion": 0.01, "feeding.0.kernel": {"sd": 0.3}}
    ring = {"length": [16], "cells": [32], "boundary": "periodic"}
    joint = QUASI_CYCLES.with_values(walks | {"domain": ring, "time.end": 1200, "agents.scale": 1500})
    result, band = simulate(joint.with_values({"agents.replicates": 24})), {"species": "pred", "k": slice(0.5, 2.5)}
    measured = [float(power_spectrum(result.isel(replicate=[row]))["power"].sel(band).sum()) for row in range(24)]
    right, wrong = (
        float(predicted_spectrum(joint.with_values({"feeding.0.conversion": conversion}))["power"].sel(band).sum())
        for conversion in ("joint", "independent")
    )
    assert_mean(measured, right, but_not=wrong)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"agents.species": ["I"]}, "wanders by chance"),
        ({"time.save_every": 20}, "at least 16 saved times"),
        ({"domain": {"length": [1], "cells": [4]}}, "well-mixed"),
    ],
)
def test_what_has_no_spectrum_in_time_says_why(changes, message):
    with pytest.raises(ScenarioError, match=message):
        predicted_time_spectrum(SIS.with_values(changes))


def test_the_command_finds_the_quasi_cycle(cli, tmp_path):
    short = QUASI_CYCLES.with_values({"time.end": 600, "agents.replicates": 2})
    (tmp_path / "cycles.toml").write_text(short.to_toml(), encoding="utf-8")
    code, out, _ = cli("noise", "cycles.toml", "--json", "--workers", 1)
    predators = json.loads(out)["species"]["pred"]
    assert code == 0 and predators["quasi_cycle"]
    assert predators["peak"]["frequency"] == pytest.approx(0.125, abs=0.005)
    assert predators["variance_of_count"]["predicted"] == pytest.approx(2560)
