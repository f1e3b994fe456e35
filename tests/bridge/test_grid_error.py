"""The error from the grid is estimated and warned of, a blow-up is named, and no frequency is an alias."""

import json
import math

import numpy as np
import pytest
from support import ROOT, single
from typer.testing import CliRunner

from abm import simulate
from bridge import summarise
from bridge.grid_check import check_grid
from bridge.measurements.grid_error import second_grid_or_reason
from bridge.measurements.results import Result
from bridge.patterns.sampling import measure_patterns, patterns_and_warnings
from continuum import solve
from continuum.rerun import regridded
from ecomodel import AccuracyWarning, Scenario, load
from experiments.cli import app

pytestmark = pytest.mark.filterwarnings("ignore::ecomodel.AccuracyWarning")
FAULTS = ROOT / "tests" / "faults"


def fisher(cells):
    return solve(load(FAULTS / "fisher.toml", {"domain.cells": cells}))


@pytest.mark.parametrize("seed", range(4))
def test_another_grid_gets_the_means_over_its_cells(seed):
    rng = np.random.default_rng(seed)
    (a, b), (c, d) = rng.integers(1, 12, (2, 2))
    density = rng.random((a, b))
    assert regridded(density, (c, d)) == pytest.approx(
        np.kron(density, np.ones((c, d))).reshape(c, a, d, b).mean((1, 3))
    )


@pytest.mark.parametrize("cells", [12, 15])
def test_the_estimate_is_the_gap_to_the_exact_solution(cells):
    scenario = single({"diffusion": 1}, "sin(pi*x)", cells=[cells], boundary="hostile", end=0.2)
    summary = summarise(solve(scenario.with_values({"time.discard": 0.2, "solver.tolerance": 1e-8})))
    error = summary["species"]["u"]["mean"] - 2 / math.pi * math.exp(-0.2 * math.pi**2)
    assert summary["grid_error"]["species"]["u"]["mean"] == pytest.approx(error, rel=0.05)


@pytest.mark.parametrize("cells", [50, 100])
def test_a_front_that_the_grid_hurries_has_a_warning_whose_advice_helps(cells):
    coarse = fisher([cells])
    report, speed = check_grid(coarse), measure_patterns(coarse)["u"].front_speed
    assert "front speed of u is too high" in report.warnings[0]
    assert f"--set 'domain.cells={report.cells_needed}'" in report.warnings[0]
    assert 0.4 < report.species["u"]["front_speed"] / (speed - 2) < 1.5
    assert abs(measure_patterns(fisher(report.cells_needed))["u"].front_speed - 2) < (speed - 2) / 5


def test_a_resolved_front_has_no_warning_and_is_repeated_once():
    result = fisher([400])
    assert check_grid(result).warnings == summarise(result)["warnings"] == []
    assert second_grid_or_reason(Result(result)) is second_grid_or_reason(Result(result.copy()))


def test_a_given_start_is_repeated_and_a_part_of_a_run_is_not():
    scenario = single({"diffusion": 0.01}, saves=4)
    result = solve(scenario, start={"u": np.linspace(2, 4, 16)})
    assert float(second_grid_or_reason(Result(result)).result.dataset.u.mean()) == pytest.approx(3)
    assert isinstance(second_grid_or_reason(Result(result.isel(time=slice(1, None)))), str)
    assert isinstance(second_grid_or_reason(Result(solve(load(FAULTS / "epidemic.toml")))), str)


def test_the_command_gives_the_errors_unless_it_is_told_not_to(tmp_path):
    def run(*more):
        arguments = ["solve", str(FAULTS / "fisher.toml"), "--set", "domain.cells=[100]", "--json", "--overwrite"]
        return json.loads(CliRunner().invoke(app, [*arguments, "--out", str(tmp_path), *more]).stdout)

    checked, unchecked = run(), run("--no-grid-check")
    assert checked["grid_error"]["species"]["u"]["front_speed"] > 0.1
    assert sum("too coarse" in warning for warning in checked["warnings"]) == 1
    assert unchecked["grid_error"]["second_cells"] is None
    assert not any("too coarse" in warning for warning in unchecked["warnings"])


def test_a_collapse_is_named_only_above_the_critical_mass():
    result = solve(load(FAULTS / "collapse.toml"))
    (warning,) = summarise(result)["warnings"]
    assert warning.startswith("n blows up")
    assert "domain.cells" not in warning
    assert measure_patterns(result)["n"].kind == "blow-up"
    assert summarise(solve(load(FAULTS / "collapse.toml", M=20)))["warnings"] == []


def small_cycles(save_every, **agents):
    """Lotka and Volterra's cycles, of frequency 1 to within 1%."""
    return Scenario(
        seed=1,
        species={"N": {"birth": 1}, "P": {"death": 1}},
        feeding={"predator": "P", "prey": "N", "response": "N", "efficiency": 1},
        initial={"N": 1.25, "P": 1},
        time={"end": 240, "save_every": save_every, "discard": 0},
        agents=agents,
    )


@pytest.mark.parametrize("save_every", [1, 2.9, 4, 5.7, 6.3, 12])
def test_a_frequency_is_right_however_seldom_it_is_saved(save_every):
    assert measure_patterns(solve(small_cycles(save_every)))["N"].frequency == pytest.approx(1, rel=0.02)


def test_saves_that_keep_step_with_a_forcing_do_not_hide_it():
    result = solve(
        single({"supply": "1 + 0.5*sin(2*pi*t)", "death": 1}, end=40, saves=40).with_values({"time.discard": 20})
    )
    assert measure_patterns(result)["u"].frequency == pytest.approx(math.tau, rel=0.01)


@pytest.mark.slow
def test_an_aliased_frequency_of_individuals_is_withheld():
    seldom = simulate(small_cycles(5, scale=10_000, replicates=1).with_values({"time.end": 120}))
    with pytest.warns(AccuracyWarning, match=r"would alias it.*time\.save_every=0\.79"):
        assert measure_patterns(seldom)["N"].frequency is None
    patterns, notes = patterns_and_warnings(
        simulate(small_cycles(0.79, scale=10_000, replicates=1).with_values({"time.end": 60}))
    )
    assert patterns["N"].frequency == pytest.approx(1, rel=0.05)
    assert notes == []


@pytest.mark.slow
def test_the_plankton_has_its_true_frequency_and_its_chaos_is_no_grid_error():
    result = solve(load(FAULTS / "plankton.toml", {"time.end": 2500}))
    patterns = measure_patterns(result)
    assert patterns["u"].frequency == pytest.approx(0.52, rel=0.03)
    assert check_grid(result, patterns=patterns).warnings == []


@pytest.mark.extended
@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "ecomodel" / "catalogue").glob("*.toml")))
def test_the_catalogue_is_resolved(name):
    result = solve(load(name))
    patterns, notes = patterns_and_warnings(result)
    assert json.loads(result.warnings) + notes + check_grid(result, patterns=patterns).warnings == []
