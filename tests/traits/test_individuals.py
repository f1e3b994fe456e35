"""Individuals along a trait."""

import json
from pathlib import Path

import mesa
import numpy as np
import pytest
import xarray as xr
from scipy import stats
from support import FALSE_ALARM, assert_mean, pond, sized

import experiments
from abm import Ecosystem, Individual, TraitEcosystem, simulate
from bridge import compare, summarise
from continuum import solve
from ecomodel import RunError, ScenarioError, load


def test_births_and_deaths_have_the_mean_and_variance_of_their_process():
    rates = {"growth": "1 - x", "birth": 1.5, "death": 1}
    scenario = sized(rates, 1, length=1, cells=4, end=1, agents={"scale": 20, "dt": 0.5})
    models = [TraitEcosystem(scenario, seed) for seed in range(600)]
    for model in models:
        model.step()
    counts, growth = np.array([model.populations["u"].count for model in models]), np.exp(0.5)
    assert_mean(counts, 20 * growth, but_not=20 * 1.25**2)  # as if newborns waited for the next step
    assert_mean((counts - 20 * growth) ** 2, 20 * 5 * growth * (growth - 1), but_not=20 * growth * (growth - 1))


def test_sizes_settle_on_their_exact_distribution():
    rates = {"growth": "1 - x", "death": 2, "supply": 2}
    model = TraitEcosystem(sized(rates, 0, length=1, cells=50, end=8, agents={"scale": 20_000}))
    model.step()
    sizes = model.populations["u"].sizes
    assert stats.kstest(sizes, stats.beta(1, 2).cdf).pvalue > FALSE_ALARM
    assert stats.kstest(sizes, stats.beta(1, 2.2).cdf).pvalue < FALSE_ALARM


@pytest.mark.parametrize("made", [["algae", "grazer", "shrimp", "fish"], ["grazer", "fish"]])
def test_any_part_of_a_web_follows_the_pde_and_every_head_is_accounted_for(made):
    scenario = pond(agents={"species": made, "scale": 1000, "replicates": 16})
    result, pde = simulate(scenario), solve(scenario)
    wrong = solve(scenario.with_values({"feeding.1.response": "0.4*grazer*x/(1 + grazer)"}))
    for name in ("grazer", "fish"):
        amounts = [scenario.amount(name, run[-1].values) for run in result[name]]
        assert_mean(amounts, *(scenario.amount(name, other[name][-1].values) for other in (pde, wrong)))
    for name in made:
        own, eaten = result.sel(species=name), result["kills"].where(result["feeding_prey"] == name).sum("feeding")
        balance = own["individuals"].isel(time=0) + own["births"] + own["arrivals"] - own["deaths"] - eaten
        assert (own["individuals"] == balance).all()
        np.testing.assert_allclose(1000 * scenario.amount(name, result[name][0, -1].values), own["individuals"][0, -1])


def test_it_is_a_mesa_model():
    model = TraitEcosystem("daphnia", 1, K=0.7, **{"agents.scale": 20, "time.end": 2})
    model.run_model()
    table = model.datacollector.get_model_vars_dataframe()
    assert isinstance(model, mesa.Model) and table["t"].tolist() == [0, 0.5, 1, 1.5, 2]
    np.testing.assert_allclose(table["daphnia individuals"], 20 * table["daphnia"])
    with pytest.raises(ScenarioError, match="TraitEcosystem"):
        Ecosystem("daphnia")
    with pytest.raises(ScenarioError, match=r"behaviour.*domain\.trait"):
        simulate(load("daphnia"), behaviour={"daphnia": Individual})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"domain.length": 2.05}, "out of the axis at x = 2.05"),
        ({"species.daphnia.birth": 3, "feeding": [], "agents.max_individuals": 5000}, "exploded past 5,000"),
        ({"agents.dt": 0.5, "species.F.death": "1000*F"}, "agents.dt"),
    ],
)
def test_a_run_that_breaks_down_says_why(changes, words):
    with pytest.raises(RunError, match=words):
        simulate(load("daphnia", {"agents.scale": 100, **changes}))


@pytest.mark.parametrize("engine", [solve, simulate])
def test_a_run_that_is_cut_off_goes_on_to_the_same_result(engine, tmp_path):
    scenario = pond(agents={"species": ["grazer", "fish"], "scale": 50, "replicates": 1})
    folder = experiments.CheckpointFolder(tmp_path, every=1e-9)

    def cut_off(share):
        if share > 0.5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        engine(scenario, checkpoints=folder, progress=cut_off)
    assert folder.holds(scenario)
    xr.testing.assert_identical(engine(scenario, checkpoints=folder), engine(scenario))


@pytest.mark.extended
def test_the_error_falls_as_the_root_of_the_volume():
    found = experiments.converge(load("daphnia", {"agents.replicates": 16}), scales=[100, 400, 1600, 6400], horizon=90)
    low, high = found.slope_interval
    assert abs(found.slope + 0.5) < 2 * (high - low) / 2 < 0.15  # two 95% half-widths are four standard errors
    assert found.diagnosis == "sampling_noise"


@pytest.mark.extended
def test_compare_reports_sizes_births_and_locking_and_notices_a_small_volume(cli):
    forced = ["--set=f=0.3", "--set=time.end=600", "--set=agents.replicates=4"]
    summary = json.loads(
        cli("compare", "daphnia", *forced, "--set=agents.scale=300", "--json", "--out=big", "--animation")[1]
    )
    assert summary["verdict"] == "agree"
    assert {row["statistic"] for row in summary["differences"]} == {
        "mean",
        "size",
        "size_sd",
        "birth_rate",
        "Q",
        "swing",
    }
    assert summary["agents"]["locking"]["period"] == summary["continuum"]["locking"]["period"] == 1
    page = Path("big/report.html").read_text(encoding="utf-8")
    assert all(words in page for words in ("The size distribution", "The birth rate", "Under the forcing"))
    small = json.loads(cli("compare", "daphnia", *forced, "--set=agents.scale=0.5", "--json")[1])
    assert small["verdict"] == "differ" and small["agents"]["locking"]["kind"] == "extinct"


def test_individuals_that_die_out_keep_their_own_sizes_in_a_comparison():
    scenario = sized({"growth": "10 - x", "death": 0.1}, "x < 1", length=10, cells=50, end=6, saves=30)
    doomed = scenario.with_values({"species.u.death": "3", "agents": {"scale": 50, "replicates": 4}})
    individuals = simulate(doomed)
    (size,) = (row for row in compare(individuals, solve(scenario)).differences if row.statistic == "size")
    assert size.agents == pytest.approx(summarise(individuals)["species"]["u"]["size"])
