"""Growth when rare in bounded and uneven habitats, against closed forms and against the solver."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special
from support import ROOT, single

from continuum import find_threshold, linear_stability, solve, stability_diagram
from continuum.persistence.fates import fates
from ecomodel import Scenario, load

FAULTS = ROOT / "tests" / "faults"
LOGISTIC = {"birth": 1, "death": "u", "diffusion": 1}


def growth(scenario):
    (fate,) = fates(scenario)
    return fate.growth


def patch(length, species, **tables):
    domain = {"length": [length], "cells": [200], "boundary": "hostile"}
    return Scenario(species=species, domain=domain, initial=dict.fromkeys(species, 0.5), time={"end": 1}, **tables)


def predator_and_prey(**predator):
    species = {"N": {"birth": 1, "death": "N", "diffusion": 1}, "P": {"death": 0.3, "diffusion": 1} | predator}
    feeding = [{"predator": "P", "prey": "N", "response": "N", "efficiency": 1}]
    return patch("L", species, feeding=feeding, parameters={"L": 4})


def test_a_small_patch_is_not_called_stable(cli):
    arguments = ("stability", FAULTS / "small-patch.toml", "--set", "L=2", "--threshold", "L=1:6")
    text, found = cli(*arguments)[1], json.loads(cli(*arguments, "--json")[1])
    assert text.startswith("In this habitat u dies out: its growth rate when rare is −1.4674.") and "Stable" not in text
    assert (found["stable"], found["kind"], found["threshold"]["unstable_side"]) == (False, "dies out", "below")
    assert found["persistence"][0]["growth"] == pytest.approx(1 - math.pi**2 / 4)
    assert found["threshold"]["value"] == pytest.approx(math.pi)
    assert linear_stability(load(FAULTS / "small-patch.toml")).kinds == ["stable"]


def test_a_river_washes_a_population_out():
    (crossing,) = find_threshold(load(FAULTS / "river.toml"), "v", 0, 4).crossings
    assert crossing.value == pytest.approx(2 * math.sqrt(1 - math.pi**2 / 1600)) and crossing.unstable_side == "above"
    assert find_threshold(load(FAULTS / "river.toml"), "v", 3, 4).side == "dies out"
    diagram = stability_diagram(load(FAULTS / "river.toml"), {"v": [0, 3], "L": [2, 40]})
    assert diagram.kinds.tolist() == [["dies out", "stable"], ["dies out", "dies out"]]


@settings(max_examples=6)
@given(st.floats(0.5, 2), st.floats(-4, 4), st.floats(1, 40))
def test_the_grid_gives_the_closed_form_of_a_river(spread, speed, length):
    """A trace of x in a rate makes the axis need a grid."""
    rates = {"birth": "1 + 1e-12*x", "diffusion": spread, "drift": [speed]}
    exact = 1 - spread * (math.pi / length) ** 2 - speed**2 / (4 * spread)
    assert growth(single(rates, length=[length], boundary="hostile")) == pytest.approx(exact, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("uneven", ["0", "x", "x*y", pytest.param("x*y*z", marks=pytest.mark.slow)])
def test_a_box_with_each_kind_of_edge(uneven):
    rates = {"birth": f"2 + 1e-12*{uneven}", "diffusion": 0.5, "drift": [0.5, 0.3, 1]}
    box = single(rates, length=[3, 2, 1], cells=[8] * 3, boundary=["hostile", "closed", "periodic"])
    assert growth(box) == pytest.approx(2 - 0.5 * math.pi**2 / 9 - 0.125, abs=1e-4)


def test_a_road_narrower_than_a_cell():
    def mismatch(rate):
        outside, inside = math.sqrt(rate), math.sqrt(100 - rate)
        return outside * math.tan(4.96 * outside) - inside * math.tanh(0.04 * inside)

    road = single({"diffusion": 1, "death": "100*(abs(x - 5) < 0.04)"}, length=[10], cells=[10])
    assert growth(road) == pytest.approx(-optimize.brentq(mismatch, 0.01, 0.1), rel=1e-4)


def test_a_disc_in_poor_land():
    def mismatch(rate):
        inside, outside = math.sqrt(1 - rate), math.sqrt(4 + rate)
        inner = inside * special.j1(2.5 * inside) / special.j0(2.5 * inside)
        return inner - outside * special.k1(2.5 * outside) / special.k0(2.5 * outside)

    within = "((x - 6)^2 + (y - 6)^2 < 6.25)"
    (fate,) = fates(single({"birth": f"5*{within}", "death": 4, "diffusion": 1}, length=[12, 12], cells=[20, 20]))
    assert abs(fate.growth - optimize.brentq(mismatch, 0.1, 0.9)) < fate.error < 0.005


@pytest.mark.slow
def test_stability_reports_on_rates_that_vary_in_place(cli):
    """A patch of length L in a wide matrix with death m holds a population if L > 2·arctan(√m)."""
    rates = {"birth": "5*(abs(x - 10) < L/2)", "death": "4 + u", "diffusion": 1}
    Path("patch.toml").write_text(single(rates, length=[20], parameters={"L": 1}).to_toml(), encoding="utf-8")
    found = json.loads(cli("stability", "patch.toml", "--threshold", "L=1:4", "--json")[1])
    assert found["kind"] == "dies out" and found["threshold"]["value"] == pytest.approx(2 * math.atan(2), rel=1e-4)


def test_linked_classes_are_one_population():
    species = {"J": {"death": 0.5, "diffusion": 2}, "A": {"birth": 3, "offspring": "J", "death": "0.2 + A"}}
    (fate,) = fates(patch(2, species, transition=[{"from": "J", "to": "A", "rate": 1}]))
    exact = np.linalg.eigvals([[-1.5 - 2 * math.pi**2 / 4, 3], [1, -0.2]]).max()
    assert fate.classes == ("J", "A") and fate.growth == pytest.approx(exact)


def test_a_disease_is_a_population_of_its_own():
    species = {name: {"death": 1, "diffusion": 1} for name in "EI"} | {"S": {"supply": 1, "death": 1}}
    steps = [{"from": "S", "to": "E", "rate": "6*I"}, {"from": "E", "to": "I", "rate": 2}]
    (fate,) = fates(patch(2, species, transition=steps))
    exact = np.linalg.eigvals([[-3, 6], [2, -1]]).max() - math.pi**2 / 4
    assert (fate.classes, fate.residents, fate.outcome) == (("E", "I"), ("S",), "dies out")
    assert fate.growth == pytest.approx(exact, rel=1e-5)


def test_a_class_that_nothing_changes_has_a_growth_rate_of_exactly_0():
    steps = [{"from": "S", "to": "I", "rate": "2*I"}, {"from": "I", "to": "R", "rate": 1}]
    epidemic = patch(2, {name: {} for name in "SIR"}, transition=steps).with_values({"initial.S": 0.8, "initial.R": 0})
    assert {fate.classes: fate.growth for fate in fates(epidemic)} == {("S",): 0, ("I",): pytest.approx(0.6)}


@pytest.mark.slow
def test_residents_that_cycle_leave_the_fate_of_their_predator_open():
    species = {"N": {"birth": 1, "death": "N/10"}, "P": {"death": 0.3}, "T": {"death": 0.1}}
    feeding = [
        {"predator": "P", "prey": "N", "response": "N/(1 + N)", "efficiency": 1},
        {"predator": "T", "prey": "P", "response": "0.01*P", "efficiency": 1},
    ]
    mixing = {name: rates | {"diffusion": 1} for name, rates in species.items()}
    top = fates(patch(30, mixing, feeding=feeding))[-1]
    assert top.outcome == "undetermined" and "no stable steady state of N and P" in top.reason


@pytest.mark.parametrize(
    "predator",
    [{}, pytest.param({"taxis": {"toward": "N", "sensitivity": 2}, "diffusion": "1 + x/4"}, marks=pytest.mark.slow)],
)
def test_a_predator_is_lost_from_a_patch_that_holds_its_prey(predator):
    scenario = predator_and_prey(**predator)
    prey, hunter = fates(scenario)
    assert (prey.outcome, hunter.outcome, hunter.residents) == ("persists", "dies out", ("N",))
    start = {"N": "0.4*sin(pi*x/L)", "P": "1e-3*sin(pi*x/L)"}
    run = solve(scenario.with_values({"initial": start, "time": {"end": 30, "save_every": 1}, "domain.cells": [64]}))
    assert hunter.growth == pytest.approx(np.diff(np.log(run.P.mean("x")))[-1], rel=3e-3)


@pytest.mark.parametrize(
    ("rates", "cause"),
    [
        ({"jumps": {"rate": 5, "kernel": {"shape": "gaussian", "sd": 1}}}, "jumps (species.u.jumps)"),
        ({"birth": "1.25*u", "death": "0.25 + u^2"}, "Allee effect"),
    ],
)
def test_what_is_not_covered_is_named_and_not_called_stable(rates, cause):
    scenario = single(LOGISTIC | rates, length=["L"], boundary="hostile", parameters={"L": 2})
    scenario = scenario.with_values({"equilibrium.near": {"u": 1}})
    found, threshold = linear_stability(scenario), find_threshold(scenario, "L", 1, 3)
    assert found.kinds == ["undetermined"] and not found.stable and cause in found.description
    assert threshold.side == "undetermined" and cause in threshold.description


def test_chemotaxis_is_not_diffusion_driven():
    assert linear_stability(load(FAULTS / "chemotaxis.toml")).mechanism == "taxis driven"
    assert linear_stability(load(FAULTS / "chemotaxis.toml", chi=0)).stable
    assert linear_stability(load("prey-taxis-allee", chi=0.1)).mechanism == "diffusion driven"
