"""What is narrower than a cell is found, keeps its amount, and never gives a wrong mean in silence."""

import math

import numpy as np
import pytest
from support import ROOT, assert_mean, single, sized

from abm import Ecosystem, simulate
from bridge import summarise
from continuum import solve
from ecomodel import AccuracyWarning, Scenario, load
from ecomodel.expressions import evaluate, parse
from ecomodel.habitat.bounds import Bounds, bounds_of
from ecomodel.initial import initial_densities

pytestmark = pytest.mark.filterwarnings("ignore::ecomodel.AccuracyWarning")
FAULTS = ROOT / "tests" / "faults"


def narrow_shapes(rng, axes):
    """Formulas of features from a third to a thousandth of a cell of 0.25 wide, each with its exact integral."""
    (a, b), w, slope = rng.uniform(2, 8, 2), 0.25 * 10 ** rng.uniform(-3, -0.5), rng.uniform(-0.15, 0.15)
    if axes == 1:
        return {
            f"exp(-(x - {a})^2/(2*{w}^2))": w * math.sqrt(math.tau),
            f"abs(x - {a}) < {w}": 2 * w,
            f"max(0, 1 - abs(x - {a})/{w})": w,
            f"tanh((x - {a})/{w} + 1) - tanh((x - {a})/{w} - 1)": 4 * w,
        }
    return {
        f"exp(-((x - {a})^2 + (y - {b})^2)/(2*{w}^2))": math.tau * w**2,
        f"(x - {a})^2 + (y - {b})^2 < {w}^2": math.pi * w**2,
        f"({a} < x < {a} + {w})*(y < {b})": w * b,
        f"(abs(y - {b} - {slope}*x) < {w})*(x < 30*{w})": 60 * w**2,
    }


@pytest.mark.parametrize("axes", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_a_narrow_feature_anywhere_keeps_its_mass(axes, seed):
    for formula, mass in narrow_shapes(np.random.default_rng(seed), axes).items():
        density = initial_densities(single({}, formula, length=[10] * axes, cells=[40] * axes))["u"]
        assert density.mean() * 10**axes == pytest.approx(mass, rel=1e-3), formula


@pytest.mark.slow
def test_a_long_diagonal_road_keeps_its_area():
    density = initial_densities(single({}, "abs(x + y - 10.03) < 0.004", length=[10, 10], cells=[50, 50]))["u"]
    assert density.mean() * 100 == pytest.approx(0.008 * 9.97, rel=1e-3)


@pytest.mark.parametrize(
    "text",
    ["sin(3*x)*cos(x^2)", "1/(x - 1)^3", "x^x", "where(x < 1, sqrt(x), log(x))", "min(x, 2 - x)*max(tanh(x), 0.5)"],
)
def test_bounds_hold_every_value(text):
    rng, formula = np.random.default_rng(1), parse(text, frozenset("x"))
    low, width = rng.uniform(0, 3, 500), 10 ** rng.uniform(-3, 0.5, 500)
    found = bounds_of(formula, {}, {"x": Bounds(low, low + width)})
    values = evaluate(formula, {"x": low + width * rng.random((50, 500))})
    assert ((found.low <= values) & (values <= found.high)).all()
    assert np.median((found.high - found.low) / np.ptp(values, axis=0)) < 3


@pytest.mark.parametrize("cells", [50, 51])
def test_a_narrow_release_has_its_mass_on_any_grid(cells):
    summary = summarise(solve(load(FAULTS / "narrow-release.toml", {"domain.cells": [cells]})))
    assert summary["species"]["u"]["mean"] == pytest.approx(0.1, rel=1e-6)
    assert not any("narrower" in warning for warning in summary["warnings"])


def test_individuals_start_from_the_release_itself_and_not_from_its_cells():
    places = Ecosystem(load(FAULTS / "narrow-release.toml")).populations["u"].positions[:, 0]
    assert len(places) == 20_000
    assert_mean((places - 5) ** 2, 0.04**2, but_not=0.2**2 / 3)


def test_individuals_arrive_where_a_narrow_supply_is():
    model = Ecosystem(single({"supply": "100*(0.31 < x < 0.32)"}, 0, cells=[4], agents={"scale": 2000}))
    model.step()
    places = model.populations["u"].positions[:, 0]
    assert abs(len(places) - 2000) < 4 * math.sqrt(2000)
    assert places.min() > 0.3099
    assert places.max() < 0.3201


def test_a_road_between_cell_centres_kills_and_its_advice_helps():
    scenario = load(FAULTS / "thin-strip.toml")
    coarse = summarise(solve(scenario))
    assert coarse["species"]["u"]["mean"] == pytest.approx(0.225, rel=0.03)
    assert "species.u.death has a feature narrower than a cell" in coarse["warnings"][0]
    assert "domain.cells=[800]" in coarse["warnings"][0]
    fine = summarise(solve(scenario.with_values({"domain.cells": [800]})))
    assert fine["species"]["u"]["mean"] == pytest.approx(0.225, rel=0.005)
    assert fine["warnings"] == []


def steady_mean_by_a_road(place, width, death):
    """The mean on [0, 10] of the solution of u'' + 1 − 0.1u − death·u·(on the road) = 0, between walls."""
    k, q, level = math.sqrt(0.1), math.sqrt(0.1 + death), 1 / (0.1 + death)
    sides, (c, s) = np.array([place, 10 - place]) - width / 2, (math.cosh(q * width / 2), math.sinh(q * width / 2))
    leak = k * np.tanh(k * sides)
    even, odd = np.linalg.solve(np.column_stack([q * s + leak * c, (q * c + leak * s) * [-1, 1]]), leak * (10 - level))
    edges = level + even * c + odd * s * np.array([-1, 1])
    return ((10 * sides + (edges - 10) * leak / k**2).sum() + level * width + 2 * even * s / q) / 10


@pytest.mark.parametrize("axes", [1, 2])
def test_a_mean_that_a_narrow_road_makes_wrong_has_a_warning(axes):
    rng, outcomes = np.random.default_rng(axes), set()
    for strength in np.geomspace(1e-3, 100, 11):
        place, width = rng.uniform(0.5, 9.5), 10 ** rng.uniform(-3, -0.5)
        rates = {"supply": 1, "death": f"0.1 + {strength / width}*(abs(x - {place}) < {width / 2})", "diffusion": 1}
        scenario = single(rates, 5, length=[10, 3][:axes], cells=[12, 4][:axes], end=200, saves=4)
        summary = summarise(solve(scenario.with_values({"time.discard": 150})))
        error = summary["species"]["u"]["mean"] / steady_mean_by_a_road(place, width, strength / width) - 1
        outcomes.add((abs(error) > 0.02, bool(summary["warnings"])))
    assert (True, False) not in outcomes
    assert {(True, True), (False, False)} <= outcomes


@pytest.mark.parametrize("axes", [1, 2])
def test_a_narrow_release_that_crowds_itself_has_a_warning(axes):
    rng = np.random.default_rng(axes)
    for _ in range(4):
        formula = next(iter(narrow_shapes(rng, axes)))
        with pytest.warns(AccuracyWarning, match="initial.u has a feature narrower than a cell"):
            solve(single({"death": "u"}, formula, length=[10] * axes, cells=[20] * axes))


@pytest.mark.parametrize(
    ("supply", "total"),
    [
        ("where(abs(x - 0.33) < 0.001, 2*t, 0)", 0.002),
        ("min(t, 5*(abs(x - 0.33) < 0.001))", 0.001),
        ("exp(-((x - 0.33)/0.001)^2)*(t + x)", 0.001 * math.sqrt(math.pi) * 0.83),
        ("where(x > 0.33, sqrt(x - 0.33)*t, 0)", 0.67**1.5 / 3),
    ],
)
def test_a_formula_that_mixes_place_with_time_is_averaged(supply, total):
    result = solve(single({"supply": supply}, 0, cells=[8]))
    assert float(result.u[-1].mean()) == pytest.approx(total, rel=1e-4)
    assert "narrower" not in result.warnings


@pytest.mark.parametrize(
    ("death", "message"),
    [("abs(x - 0.2 - t/2) < 0.001", "mixes place with time"), ("1/x", "cannot be averaged over every cell")],
)
def test_what_cannot_be_averaged_is_named(death, message):
    with pytest.warns(AccuracyWarning, match=f"species.u.death.*{message}"):
        solve(single({"death": death}))


def test_a_step_in_diffusion_within_a_cell_holds_the_right_share():
    """At rest D·u is even, so a cell holds individuals in proportion to its integral of 1/D."""
    result = solve(single({"diffusion": "where(x < 0.3, 0.1, 1)"}, cells=[4], end=40))
    assert result.u[-1].values == pytest.approx(np.array([10, 2.8, 1, 1]) / 3.7, rel=1e-4)
    assert "narrower" not in result.warnings


def test_consumption_counts_a_narrow_feeding_ground():
    scenario = Scenario(
        species={"N": {}, "P": {}},
        feeding={"predator": "P", "prey": "N", "response": "N*(abs(x - 0.33) < 0.001)", "efficiency": 0},
        initial={"N": 2, "P": 3},
        domain={"length": 1, "cells": 8},
        time={"end": 1, "save_every": 1},
    )
    assert float(solve(scenario).consumption[0, 0]) == pytest.approx(6 * 0.002)


def test_sizes_within_less_than_a_cell_are_kept():
    density = initial_densities(sized({"growth": 1}, "0.51 < x < 0.52", length=2, cells=10, end=1))["u"]
    assert density.sum() * 0.2 == pytest.approx(0.01)


@pytest.mark.parametrize("engine", [solve, simulate])
def test_with_nobody_infected_nothing_at_all_is_eaten_or_supplied(engine):
    changes = {"initial.I": 0, "agents.replicates": 2, "agents.species": ["S", "I"], "time.end": 1}
    result = engine(load(FAULTS / "epidemic.toml", changes))
    assert summarise(result)["Q"] == 0
    assert not result.R.any()
    assert not result.consumption.any()


def test_the_least_density_reaches_no_output_along_a_trait():
    scenario = Scenario(
        species={"u": {"birth_size": 0, "growth": 0.1, "birth": "P"}, "P": {}, "R": {"supply": "P"}},
        feeding={"predator": "P", "prey": "u", "response": "u", "efficiency": 1},
        initial={"u": "x < 1", "P": 0, "R": 0},
        domain={"trait": "size", "length": 2, "cells": 40},
        time={"end": 1, "save_every": 1},
    )
    result = solve(scenario)
    assert not any(result[name].any() for name in ("R", "consumption", "birth_rate"))
