"""Linear theory along a trait, against exact roots and against the solver, which shares only the formulas."""

import json

import numpy as np
import pytest
from scipy import linalg, special
from support import pond, sized

from continuum import find_threshold, linear_stability, selected_wave, solve
from continuum.traits.linearisation import linearised
from ecomodel import ScenarioError, load
from ecomodel.initial import initial_densities


def test_case_a_from_the_command_line(cli):
    code, out, _ = cli("stability", "daphnia", "--json")
    found = json.loads(out)
    daphnia = found["structured"]["daphnia"]
    assert code == 0 and found["stable"]
    assert found["equilibrium"] == pytest.approx({"daphnia": 12.6019, "F": 0.234383}, rel=5e-6)
    assert daphnia["birth_rate"] == pytest.approx(3.15047, rel=5e-6)
    assert found["eigenvalues"][0]["period"] == pytest.approx(27.4, rel=0.01)
    # Exactly: a share ((largest − x)/(largest − 0.6))^(μ/0.11) lives to reach x.
    largest = 3.5 * 0.234383 / (0.164 + 0.234383)
    reaching = ((largest - np.linspace(0, 3.5, 141).clip(0.6, largest)) / (largest - 0.6)) ** (0.25 / 0.11)
    np.testing.assert_allclose(daphnia["distribution"]["density"], -12.6019 * np.diff(reaching) / 0.025, atol=2e-4)
    assert [state["stable"] for state in found["equilibria"]] == [True, False, False]


def test_the_eigenvalues_of_a_delay_equation():
    """With a steady supply and breeding from age 2, λ solves λ + 1 = 3·exp(−2·(λ + 1))."""
    rates = {"growth": "x < 3", "birth": "3*(x > 2)", "death": 1, "supply": 1}
    found = linear_stability(sized(rates, 1, length=4, cells=40, end=1))
    assert found.equilibrium["u"] == pytest.approx(1 / (1 - 3 * np.exp(-2)), 1e-7)
    roots = [special.lambertw(6, branch) / 2 - 1 for branch in (0, 1)]
    np.testing.assert_allclose(found.dispersion.uniform_eigenvalues[:2], roots, 1e-5)


@pytest.mark.extended
def test_a_web_with_every_kind_of_jump_answers_a_nudge_as_predicted():
    scenario = pond(initial=dict.fromkeys(pond().species, "equilibrium"), time={"end": 20, "save_every": 1})
    scenario = scenario.with_values({"domain.cells": 640, "solver.tolerance": 1e-6})
    found, start = linear_stability(scenario), initial_densities(scenario)
    low, high = (solve(scenario, start=start | {"fish": factor * start["fish"]}) for factor in (0.99, 1.01))
    for name, total in found.equilibrium.items():
        assert scenario.amount(name, (low + high)[name][-1].values / 2) == pytest.approx(total, 1e-3)
    day = linalg.expm(linearised(found.dispersion.settled))  # the algae are its first unknown, and the fish its last
    predicted = np.array([np.linalg.matrix_power(day, t)[:, -1] for t in range(21)])
    for name, unknown in (("algae", 0), ("fish", -1)):
        measured = (high - low)[name] / (0.02 * found.equilibrium[name])
        np.testing.assert_allclose(measured, predicted[:, unknown], atol=0.005 * np.abs(measured).max().item())


@pytest.mark.extended
def test_the_solver_cycles_just_past_the_threshold_and_not_before():
    threshold = find_threshold(load("daphnia"), "K", 0.5, 0.7)
    assert threshold.crossings[0].kind == "Hopf"
    for factor in (0.998, 1.002):
        start = {"initial": {"daphnia": "equilibrium", "F": "1.01*equilibrium"}, "time.end": 3000}
        algae = solve(load("daphnia", start, K=factor * threshold.value))["F"]
        assert (algae[-1000:].std() > algae[1000:2000].std()) == (factor > 1)


def test_what_has_no_linear_theory_says_why():
    near = {"equilibrium.near": {"daphnia": 12, "F": 0.2}}
    with pytest.raises(ScenarioError, match="varies in time"):
        linear_stability(load("daphnia", f=0.3))
    with pytest.raises(ScenarioError, match=r"out of the axis at x = 1\.8"):
        linear_stability(load("daphnia", {"domain.length": 1.8, **near}))
    with pytest.raises(ScenarioError, match="needs a habitat in space"):
        selected_wave(load("daphnia"), "K", 0.5, 0.7)
