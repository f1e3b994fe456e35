import pytest
from support import single

from continuum import solve
from ecomodel import AccuracyWarning, RunError, ScenarioError, load


@pytest.mark.parametrize(
    ("rates", "message", "last_saved"),
    [
        ({"birth": "u"}, r"t = (1|0.999).*u blew up.*density-dependent death", 0.8),
        ({"birth": "1.3 - t"}, r"species.u.birth is -.* at t = 1\.[34].*must not be negative", 1.2),
        ({"death": "0.9/u"}, r"t = 1.11.*u (is being driven below zero|changes too fast)", 0.8),
    ],
)
def test_a_run_that_breaks_down_says_when_and_keeps_what_it_saved(rates, message, last_saved):
    with pytest.raises(RunError, match=message) as stop:
        solve(single(rates, end=2, saves=5))
    assert stop.value.partial.time[-1] == pytest.approx(last_saved)
    assert stop.value.partial.attrs["status"].startswith("failed")


def test_diffusion_that_is_negative_somewhere_is_bad_input():
    with pytest.raises(ScenarioError, match=r"species.u.diffusion is -.*x = "):
        solve(single({"diffusion": "x - 0.5"}))


def test_an_ill_posed_problem_is_refused():
    with pytest.raises(ScenarioError, match=r"ill posed.*kernel"):
        solve(load("fitness-taxis", sigma=0))


def test_a_coarse_grid_is_reported():
    with pytest.warns(AccuracyWarning, match=r"does not resolve P.*cells=\[32\]"):
        solve(load("pursuit", {"domain.cells": [16], "time.end": 80, "agents.species": ["P"], "dN": 0.1}))


def test_ratio_dependence_stays_finite_where_there_is_nobody():
    empty = {f"initial.{name}": "0.2*max(cos(2*x), 0)^4*(x < 1)" for name in "vn"}
    result = solve(load("prey-taxis-hyperbolic-ratio", empty | {"time.end": 0.5, "domain.cells": [128]}))
    assert result.v.notnull().all() and result.n.notnull().all() and result.consumption.notnull().all()
    assert result.v.min() == 0


def test_initial_noise_may_fade_without_a_warning_of_the_grid():
    species = {"u": {"diffusion": 0.05}, "v": {"diffusion": 0.1, "taxis": {"toward": "u", "sensitivity": 1}}}
    noisy = {"species": species, "initial": {"u": "1 + 0.1*noise()", "v": 1}, "time": {"end": 20, "save_every": 0.05}}
    scenario = single(length=(4,)).with_values(noisy)
    assert solve(scenario).attrs["warnings"] == "[]"
    with pytest.warns(AccuracyWarning, match="does not resolve"):
        solve(scenario.with_values({"time.discard": 0.1}))
