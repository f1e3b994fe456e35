"""The command `correlations`, and the correction in `compare`, `converge` and `trophic`."""

import dataclasses
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from abm import simulate
from bridge import compare, predict_correlations
from continuum import solve
from ecomodel import Scenario, ScenarioError
from experiments import converge, measure_correlations, trophic
from experiments.convergence.report import convergence_report


def crowded(scale=10, **changes):
    """Each individual's death rate is the density round it, in a line of 20 cells."""
    return Scenario(
        seed=1,
        species={"N": {"birth": 1, "death": "N", "diffusion": 0.5}},
        initial={"N": 1},
        domain={"length": [20], "cells": [20], "boundary": "periodic"},
        time={"end": 60, "save_every": 1, "discard": 10},
        agents={"species": ["N"], "scale": scale, "replicates": 6},
    ).with_values(changes)


def turnover():
    """Predators and prey that come and go at random, and meet within a radius."""
    return Scenario(
        seed=1,
        kernels={"K": {"shape": "tophat", "radius": 1}},
        parameters={"P0": 1},
        species={"N": {"supply": 2, "death": 1}, "P": {"supply": "P0", "death": 1}},
        feeding=[
            {"predator": "P", "prey": "N", "response": "N", "efficiency": 0, "kernel": {"shape": "tophat", "radius": 1}}
        ],
        initial={"N": 1, "P": 1},
        domain={"length": [50], "cells": [10], "boundary": "periodic"},
        time={"end": 10, "save_every": 1},
        agents={"species": ["N", "P"], "scale": 10, "sensing": "pairs"},
    )


def saved(scenario):
    Path("model.toml").write_text(scenario.to_toml(), encoding="utf-8")
    return "model.toml"


@pytest.mark.slow
def test_the_command_predicts_and_measures(cli):
    code, out, _ = cli("correlations", saved(crowded(20)), "--json", "--out", "out", "--workers", 1)
    found = json.loads(out)
    (pair,), measured = found["pairs"], found["measured"]["species"]["N"]
    half = measured["mean_interval"][1] - measured["mean"]
    assert code == 0 and found["reliable"] and (pair["first"], pair["second"]) == ("N", "N")
    assert abs(found["predicted"]["species"]["N"]["mean"] - measured["mean"]) < 2.5 * half
    assert len(pair["r"]) == len(pair["predicted"]) == len(pair["measured"])
    assert "data:image/png" in Path("out/correlations.html").read_text(encoding="utf-8")


def test_theory_alone_and_a_table(cli):
    code, out, _ = cli("correlations", saved(crowded()), "--theory-only")
    assert code == 0 and "counts itself" in out and "individuals" not in out.split("statistic")[1]
    places = np.random.default_rng(1).uniform(0, 20, 600)
    pd.DataFrame({"time": np.repeat([1, 2, 3], 200), "x": places}).to_csv("seen.csv", index=False)
    found = json.loads(cli("correlations", "model.toml", "--data", "seen.csv", "--open-edges", "--json")[1])
    assert found["measured"]["species"]["N"]["mean"] == 1
    assert np.mean(found["pairs"][0]["measured"]) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--max-distance", 11], "half the shortest side"),
        (["--open-edges"], "table of positions"),
        (["--tolerance", 2], "tolerance"),
        (["--set", "domain.boundary=hostile"], "hostile"),
    ],
)
def test_bad_input_writes_nothing(cli, flags, message):
    code, _, err = cli("correlations", saved(crowded()), "--theory-only", "--out", "out", *flags)
    assert code == 2 and message in err and not list(Path().glob("out/correlations.*"))


@pytest.mark.slow
def test_a_well_mixed_model_has_one_correlation_for_each_pair():
    """With supply, births and deaths the count is negative binomial, here with a variance of 1.5 times its mean."""
    tables = crowded().to_dict() | {"species": {"N": {"supply": 1, "birth": 0.5, "death": 1.5}}}
    del tables["domain"]
    (pair,) = measure_correlations(Scenario(**tables).with_values({"time.end": 600})).pairs
    half = pair["measured_interval"][0, 1] - pair["measured"][0]
    assert pair["predicted"] == pytest.approx([1.05])
    assert abs(pair["measured"][0] - 1.05) < 2.5 * half < 0.05


def test_compare_explains_a_gap_and_keeps_its_verdict(monkeypatch):
    agents, pde = simulate(crowded(7)), solve(crowded(7))
    found = compare(agents, pde, tolerance=0.02)
    corrected = predict_correlations(crowded(7)).predicted["species"]["N"]["mean"]
    assert found.verdict == "differ" and "Each N counts itself" in found.explanations[0]
    assert f"{corrected:.4g}" in str(found) and f"{corrected:.4g}" in found._repr_html_()
    assert found.to_dict()["correction"]["predicted"]["species"]["N"]["mean"] == corrected

    def broken(scenario):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("bridge.verdict.correction.predict_correlations", broken)
    without = compare(agents, pde, tolerance=0.02)
    assert without.differences == found.differences and "corrected" not in str(without)
    assert "corrected" not in str(dataclasses.replace(found, correction=None))


@pytest.mark.slow
def test_compare_gives_one_account_of_a_gap_between_pairs(monkeypatch):
    scenario = turnover().with_values({"agents.scale": 2, "agents.replicates": 6, "time.end": 40, "time.discard": 8})
    scenario = scenario.with_values({"domain.length": [200], "species.N.death": "0.5 + 0.5*near(N, K)"})
    agents, pde = simulate(scenario), solve(scenario)
    (account,) = (line for line in compare(agents, pde, tolerance=0.02).explanations if "swings by" not in line)
    assert "Prey are depleted round predators" in account and "do not follow mass action" in account
    monkeypatch.setattr("bridge.verdict.comparison.correction_for", lambda *arguments: None)
    rules_of_thumb = " ".join(compare(agents, pde, tolerance=0.02).explanations)
    assert "depleted round each predator" in rules_of_thumb and "spacing of neighbours" in rules_of_thumb


def test_a_table_that_the_model_does_not_fit_is_said_to():
    """The model's individuals are clumped, and these are placed at random."""
    places = np.random.default_rng(2).uniform(0, 20, (40, 200))
    table = pd.DataFrame({"replicate": np.repeat(np.arange(40), 200), "x": places.ravel()})
    clumped = measure_correlations(crowded(**{"species.N.diffusion": 0.1}), data=table)
    assert clumped.pairs[0]["covers"] is False and "more than chance and the next order" in clumped.warnings[-1]
    at_random = measure_correlations(
        crowded(**{"species.N.birth": 0, "species.N.supply": 1, "species.N.death": 1}), data=table
    )
    assert at_random.pairs[0]["covers"] and not at_random.warnings


def test_compare_has_no_correction_while_the_pde_is_away_from_its_uniform_state():
    early = crowded(**{"initial.N": 0.2, "time": {"end": 2, "save_every": 0.5, "discard": 0}})
    assert compare(simulate(early), solve(early)).correction is None


@pytest.mark.slow
def test_converge_sets_the_prediction_beside_the_bias_that_it_measures():
    found = converge(crowded(20, **{"agents.replicates": 3}), scales=[10, 20, 40], horizon=2)
    shift = predict_correlations(crowded(20)).predicted["species"]["N"]["mean_shift"]
    assert found.to_dict()["predicted_bias"]["shifts"] == {"N": shift}
    assert f"{-shift:.2%}" in convergence_report(found).tables[1][-1]


@pytest.mark.slow
def test_trophic_predicts_the_aggregated_response_with_no_run(cli):
    """Both come and go at random, so the share of the attack rate lost is a/(scale·V·the sum of their turnovers)."""
    scenario = turnover()
    code, out, _ = cli("trophic", saved(scenario), "--vary", "P0=0.5,1,2,3", "--engine", "theory", "--json")
    points = json.loads(out)["points"]
    assert code == 0 and [point["engine"] for point in points] == ["theory"] * 4
    for point in points:
        lost = point["mixed_g"] / (10 * 2 * (2 + point["P0"]))
        assert point["covariance"] == pytest.approx(-lost, rel=1e-3) and point["curvature"] == 0
        assert point["g"] == pytest.approx(point["prey"] - lost, rel=1e-3)
    with pytest.raises(ScenarioError, match="hostile"):
        trophic(scenario.with_values({"domain.boundary": "hostile"}), {"P0": [1, 2]}, engine="theory")
