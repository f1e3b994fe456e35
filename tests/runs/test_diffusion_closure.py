"""The diffusion limit of runs, in the PDE, in linear theory and in the verdict."""

import json
import math

import numpy as np
import pytest
from support import amplitude, single

import continuum
from abm import simulate
from bridge import compare, predicted_spectrum
from continuum import linear_stability, solve
from ecomodel import ScenarioError, load
from ecomodel.scenario.equations import equations


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_the_diffusion_coefficient(axes):
    rates = {"runs": {"speed": 2, "turning": 50, "persistence": 0.2}}
    scenario = single(rates, "1 + 0.5*cos(pi*x)", length=[1] * axes, cells=[64] + [1] * (axes - 1))
    rate = -0.1 / axes * math.pi**2
    assert float(amplitude(solve(scenario).u[-1], math.pi)) == pytest.approx(0.5 * math.exp(rate), rel=1e-3)
    assert linear_stability(scenario).dispersion(math.pi)[0] == pytest.approx(rate)
    assert f"= {0.1 / axes:.4g}" in equations(scenario)[-1]


def test_the_preference_and_the_taxis():
    runs = {"speed": "1 + x", "turning": "4*(1 + x)", "toward": "x", "bias": 0.25}
    settled = solve(single({"runs": runs}, cells=[64], end=8)).u[-1]
    exact = np.exp(settled.x) / (1 + settled.x)
    assert settled.values == pytest.approx((exact / exact.mean()).values, rel=1e-3)


def test_linear_theory_has_the_slopes_of_speed_and_cue():
    runs = {"speed": "2/(1 + u)", "turning": "5*u", "toward": "fitness", "bias": 0.3}
    scenario = single({"birth": 1, "death": "u", "runs": runs})
    # The flux is −(s/μ)·∇(s·u) + s·bias·u·∇(1 − u), with s = u = 1 and d(s·u)/du = 1/2.
    assert linear_stability(scenario).dispersion(2.0)[0] == pytest.approx(-1 - 4 * (0.1 + 0.3))


@pytest.mark.parametrize("turning", [0, "x > 0.5"])
def test_runs_with_no_turns_have_no_diffusion_limit(turning):
    with pytest.raises(ScenarioError, match=r"runs\.turning: is 0"):
        solve(single({"runs": {"speed": 1, "turning": turning}}))


@pytest.mark.parametrize(
    "analysis", [predicted_spectrum, lambda scenario: continuum.wavetrain(scenario, wavelength=100)]
)
def test_other_analyses_refuse_runs(analysis):
    with pytest.raises(ScenarioError, match=r"species\.p\.runs: .* does not cover runs"):
        analysis(load("invasion-rosenzweig", {"species.p.runs": {"speed": 1, "turning": 1}}))


def uneven(speed):
    """Runners with D = 0.1, in a habitat whose good half is 1 long."""
    rates = {"birth": "1 + 0.9*cos(pi*x)", "death": "u", "runs": {"speed": speed, "turning": speed**2 / 0.1}}
    scenario = single(rates, cells=[32], end=12, saves=24, agents={"scale": 3000, "replicates": 4})
    return scenario.with_values({"time.discard": 6})


@pytest.mark.slow
def test_the_verdict_turns_as_runs_shorten():
    individuals = {speed: simulate(uneven(speed)) for speed in (0.2, 3)}
    long, short = (compare(runs, solve(uneven(speed))) for speed, runs in individuals.items())
    for speed, runs in individuals.items():
        assert compare(runs, solve(uneven(speed).with_values({"species.u.runs.closure": "kinetic"}))).verdict == "agree"
    assert (long.verdict, short.verdict) == ("differ", "agree")
    (cause,) = [line for line in long.explanations if "run length" in line]
    assert "is 0.5." in cause and "turning rate of 0.4 " in cause and "growth rate" in cause


def test_growth_when_rare_has_the_closure_and_refuses_the_kinetic_one(cli, tmp_path):
    runs = {"speed": 2, "turning": 80, "toward": "x", "bias": 0.05}
    scenario = single({"birth": 1, "death": "u", "runs": runs}, cells=[64], boundary="hostile")
    (tmp_path / "patch.toml").write_text(scenario.to_toml(), encoding="utf-8")
    found = json.loads(cli("persistence", "patch.toml", "--json")[1])
    assert found["growth"] == pytest.approx(1 - 0.05 * math.pi**2 - 0.1**2 / 0.2, rel=2e-3)
    code, _, message = cli("persistence", "patch.toml", "--set", "species.u.runs.closure=kinetic")
    assert code and "the kinetic closure" in message
