import numpy as np
import pytest
from support import consistent, single

from abm import simulate
from bridge import compare, power_spectrum, predicted_spectrum, summarise
from continuum import solve
from ecomodel import ScenarioError, load

LOGISTIC = single(
    {"birth": "r", "death": "u", "diffusion": 0.05},
    1,
    length=[4],
    cells=[32],
    end=30,
    saves=120,
    parameters={"r": 1},
    agents={"scale": 2000},
).with_values({"time.discard": 5})


@pytest.fixture(scope="module")
def individuals():
    return simulate(LOGISTIC)


def test_the_three_verdicts(individuals):
    assert compare(individuals, solve(LOGISTIC)).verdict == "agree"
    assert compare(individuals, solve(LOGISTIC.with_values(r=1.1))).verdict == "differ"
    borderline = summarise(individuals)["species"]["u"]["mean"] / 0.95
    unsure = compare(individuals, solve(LOGISTIC.with_values(r=borderline)))
    assert unsure.verdict == "undecided"
    assert "agents.scale" in unsure.advice[0]


def test_a_pattern_with_the_same_mean_differs(individuals):
    patterned = LOGISTIC.with_values({"species.u": {}, "initial.u": "1 + 0.2*cos(pi*x)"})
    assert [row.verdict for row in compare(individuals, solve(patterned)).differences] == ["agree", "differ"]


def test_extinction_on_both_sides_agrees_and_on_one_differs():
    dying = LOGISTIC.with_values({"species.u.death": 5, "agents.scale": 50})
    gone = simulate(dying)
    assert compare(gone, solve(dying)).verdict == "agree"
    against_survivors = compare(gone, solve(LOGISTIC))
    assert against_survivors.verdict == "differ"
    assert "died out in 8 of 8" in against_survivors.explanations[0]


def test_results_that_do_not_match_are_refused(individuals):
    for changes, message in (({"domain.cells": [8]}, "different domains"), ({"time.end": 20}, "different times")):
        with pytest.raises(ScenarioError, match=message):
            compare(individuals, solve(LOGISTIC.with_values(changes)))


def test_field_error_is_counting_noise_when_individuals_are_independent():
    scenario = single(
        {"diffusion": 1}, "1 + cos(pi*x)", cells=[32], end=0.2, saves=10, agents={"scale": 1000, "replicates": 30}
    )
    errors = compare(simulate(scenario), solve(scenario), smoothing=0).field_error
    ratios = ((errors["error"] / errors["noise"]) ** 2).mean("time")
    fixed_total = 1 - 1 / (32 * 2 / 3)  # the uniform mode has no noise
    assert consistent(ratios, fixed_total) and not consistent(ratios, 1.5)


def test_the_noise_approximation_for_logistic_growth(individuals):
    predicted, measured = (
        predicted_spectrum(LOGISTIC).isel(species=0, k=slice(8)),
        power_spectrum(individuals).isel(species=0, k=slice(8)),
    )
    assert (predicted["power"] + predicted["noise"])[0] == pytest.approx(1 / 8000, rel=0.01)  # just Poisson
    ratio = (measured["power"] + measured["noise"]) / (predicted["power"] + predicted["noise"])
    assert ratio.mean() == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("moves", [{"diffusion": 0.05}, {"jumps": {"rate": 1, "kernel": {"sd": 0.3}}, "drift": [0.1]}])
@pytest.mark.slow
def test_the_noise_approximation_with_fast_turnover(moves):
    """Births at 4 against a restoring rate of 1 put four times the Poisson power into long waves."""
    scenario = LOGISTIC.with_values(
        {
            "species.u": {"birth": 4, "death": "3 + u", **moves},
            "domain.boundary": "periodic",
            "time.end": 120,
            "agents.scale": 500,
            "domain.cells": [64],
        }
    )
    predicted, measured = (
        predicted_spectrum(scenario).isel(species=0, k=slice(6)),
        power_spectrum(simulate(scenario)).isel(species=0, k=slice(6)),
    )
    k = predicted["k"]
    mixing = 0.05 * k**2 if "diffusion" in moves else 1 - np.exp(-0.045 * k**2)
    whole = predicted["power"] + predicted["noise"]
    assert whole.values == pytest.approx(((4 + mixing) / (1 + mixing) / 2000).values, rel=0.06)  # the clouds' blur
    assert (measured["power"] + measured["noise"]).values == pytest.approx(whole.values, rel=0.1)
    assert whole[0] > 3 * predicted["noise"][0]


def test_the_noise_approximation_says_what_it_does_not_cover():
    for changes, message in (({}, "does not die away"), ({"P0": 0.03, "agents.velocity": "own"}, "does not cover")):
        with pytest.raises(ScenarioError, match=message):
            predicted_spectrum(load("pursuit", changes))


@pytest.mark.slow
def test_predators_with_their_own_velocity_differ_from_the_papers_pde():
    own = load("pursuit", {"agents.replicates": 4, "agents.velocity": "own"})
    carried = compare(simulate(own), solve(own))
    assert carried.verdict == "differ"
    assert carried.agents["Q"] == pytest.approx(0.500, rel=0.03)
    assert "--set species.P.pursuit.closure=momentum" in carried.explanations[0]


def test_offspring_that_never_leave_clump():
    scenario = LOGISTIC.with_values({"species.u": {"birth": 3, "death": 3}, "agents.scale": 200})
    found = compare(simulate(scenario), solve(scenario))
    assert found.verdict == "differ"
    assert any("clumps" in sentence for sentence in found.explanations)


@pytest.mark.slow
def test_a_pde_that_persists_on_less_than_one_individual_differs_from_extinction():
    scenario = LOGISTIC.with_values(
        {"species.u.death": "2000*u", "agents.scale": 200, "initial.u": 0.01, "time.end": 15}
    )
    found = compare(simulate(scenario), solve(scenario))
    assert found.verdict == "differ"
    assert "keeps the equivalent of 0.4 alive" in found.explanations[0]


def test_one_replicate_is_warned_of(individuals):
    assert "one replicate" in summarise(individuals.isel(replicate=[0]))["warnings"][0]
    assert not summarise(individuals)["warnings"]
