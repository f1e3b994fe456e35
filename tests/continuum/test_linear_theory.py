import dataclasses

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import linalg

from continuum import GeneralizedModel, equilibria, find_threshold, linear_stability, solve, stability_diagram
from ecomodel import Scenario, ScenarioError, catalogue, load

WAVES = {"gamma_v": 6, "Du": 0, "Dv": 0}


@pytest.mark.parametrize(
    ("name", "values", "state", "k", "eigenvalue", "kind", "mechanism"),
    [
        ("fitness-taxis", {}, (1, 1), 0.66755, 0.61873, "Turing", "taxis and diffusion driven"),
        ("fitness-taxis", WAVES | {"gamma_u": 20}, (1, 1), 0.45813, 0.15940 + 4.14229j, "oscillatory", "taxis driven"),
        ("fitness-taxis", WAVES | {"gamma_u": 30}, (1, 1), 0.55798, 1.03159 + 6.27966j, "oscillatory", "taxis driven"),
        ("prey-taxis-allee", {}, (0.695194, 0.951941), 5.3363, 0.63008, "Turing", None),
        ("prey-taxis-hyperbolic-ratio", {}, (0.2, 0.210526), 2.3608, 0.43845, "Turing", None),
        ("prey-taxis-type2-crowding", {}, (0.296293, 0.291037), 2.1843, 0.026741, "Turing", None),
    ],
)
def test_fastest_waves(name, values, state, k, eigenvalue, kind, mechanism):
    found = linear_stability(load(name, values))
    measured = (*found.equilibrium.values(), found.fastest.k, found.fastest.growth, found.fastest.frequency)
    assert measured == pytest.approx((*state, k, eigenvalue.real, eigenvalue.imag), rel=1e-4)
    assert (found.kind, found.mechanism) == (kind, mechanism)


@pytest.mark.parametrize(
    ("name", "values", "search", "options", "crossings", "k", "kind"),
    [
        ("pursuit", {}, ("P0", 0.01, 1.2), {"k": 1}, [0.067633, 0.999899], 1, "oscillatory"),
        ("pursuit", {}, ("P0", 0.01, 0.5), {"modes": True}, [0.067633], 1, "oscillatory"),
        ("pursuit", {}, ("P0", 0.01, 0.5), {}, [0.02001 / 0.32001], 0, "oscillatory"),
        ("pursuit-2d", {}, ("P0", 0.1, 0.6), {"k": 1}, [0.3795], 1, "oscillatory"),
        ("fitness-taxis", WAVES, ("gamma_u", 10, 30), {}, [17.73548], 0.41773, "oscillatory"),
        ("fitness-taxis", WAVES | {"sigma": 0}, ("gamma_u", 1, 30), {}, [9 / 0.95], np.inf, "ill posed"),
        ("prey-taxis-allee", {}, ("chi", 0, 5), {}, [0.98685], None, "Turing"),
        ("prey-taxis-hyperbolic-ratio", {}, ("chi", 0, 5), {}, [3.20245], None, "Turing"),
        ("prey-taxis-type2-crowding", {}, ("chi", 0, 5), {}, [0.130682], None, "Turing"),
        ("turing-hopf", {}, ("gamma", 0.31, 0.5), {}, [0.340094], 0.97156, "Turing"),
        ("invasion-rosenzweig", {}, ("c", 1, 3), {}, [2], 0, "Hopf"),
        ("invasion-leslie", {}, ("c", 0.05, 0.5), {}, [0.157936], 0, "Hopf"),
        ("invasion-leslie", {"a": 0.76, "b": 0.04}, ("c", 0.05, 0.5), {}, [0.27838], 0, "Hopf"),
        ("mussels", {}, ("beta", 0, 20), {}, [5.93285], 0.08772, "flow-induced"),
        (
            "mussels",
            {"species.a.drift": ["0.6*beta", "-0.8*beta"]},
            ("beta", 0, 20),
            {},
            [5.93285],
            0.08772,
            "flow-induced",
        ),
        ("banded-vegetation", {"C": 0, "Du": 1}, ("A", 1, 5), {}, [3.26527], 0.42882, "flow-induced"),
        ("banded-vegetation", {}, ("A", 1, 5), {}, [3.44543], 0.52624, "flow-induced"),
        (
            "banded-vegetation",
            {"species.u.jumps.kernel.shape": "gaussian"},
            ("A", 1, 5),
            {},
            [3.34821],
            0.4711,
            "flow-induced",
        ),
    ],
)
def test_thresholds(name, values, search, options, crossings, k, kind):
    found = find_threshold(load(name, values), *search, **options)
    assert [crossing.value for crossing in found.crossings] == pytest.approx(crossings, rel=1e-4)
    assert k is None or found.k == pytest.approx(k, rel=1e-4)
    assert found.crossings[0].kind == kind


@pytest.mark.parametrize("row", ["linear-ratio", "type2", "type1"])
def test_a_range_with_no_crossing_says_which_side_it_is_on(row):
    found = find_threshold(load(f"prey-taxis-{row}"), "chi", 0, 50)
    assert (found.value, found.side) == (None, "stable")


def test_pursuit_modes_and_the_smallest_domain():
    found = linear_stability(load("pursuit", P0=0.2))
    assert dict(found.modes)[(1,)].eigenvalue == pytest.approx(0.020868 + 0.231066j, abs=1e-6)
    carried = linear_stability(load("pursuit", {"species.P.pursuit.closure": "momentum"}, P0=0.2, dv=0))
    assert carried.dispersion(1)[0] == pytest.approx(0.01149 + 0.23236j, abs=1e-5)
    for factor in (0.99, 1.01):
        sized = linear_stability(load("pursuit", {"domain.length": [factor * found.smallest_domain]}, P0=0.2))
        assert (sized.fastest_mode.growth > 0) == (factor > 1)


def test_mussels_and_all_equilibria():
    calm = linear_stability(load("mussels", nu=300, beta=0))
    assert calm.equilibrium == pytest.approx({"a": 0.665967, "m": 0.334401}, rel=1e-5)
    assert calm.kind == "Turing"
    assert [state.stable for state in equilibria(load("banded-vegetation"))] == [False, True, True]


@pytest.mark.parametrize(
    ("changes", "message"), [({"P0": 2}, "no uniform equilibrium"), ({"K": "2 + cos(x)"}, "varies in place.*set K")]
)
def test_scenarios_without_a_linear_theory(changes, message):
    with pytest.raises(ScenarioError, match=message):
        linear_stability(load("pursuit", changes))


def test_codimension_two_points_numerically_and_from_elasticities():
    expected = {"Takens-Bogdanov": (0.6, 0.3), "transcritical-Turing": (0.18, 0.09), "Turing-Hopf": (0.7225, 0.4225)}
    diagram = stability_diagram(
        load("turing-hopf"), {"phi": np.linspace(0.05, 0.95, 15), "gamma": np.linspace(0.03, 0.6, 15)}
    )
    model = GeneralizedModel.from_scenario(load("turing-hopf"))
    assert dataclasses.astuple(model) == pytest.approx((0.6, 0.33, 1, 2, 10 / 3, 0.3))
    assert sorted(kind for kind, _ in diagram.points) == sorted(expected)
    for kind, place in diagram.points:
        assert tuple(place.values()) == pytest.approx(expected[kind], rel=1e-4)
        assert model.points()[kind] == pytest.approx(expected[kind])
    assert model.curves(0.6)["Turing"] == pytest.approx(0.340094, rel=1e-5)


@pytest.mark.parametrize("name", ["prey-taxis-allee", "prey-taxis-hyperbolic-ratio", "invasion-rosenzweig"])
def test_elasticities_of_other_models_predict_their_instability(name):
    scenario = load(name, {"species.n.taxis": None} if "taxis" in name else {})
    assert GeneralizedModel.from_scenario(scenario).kinds() == linear_stability(scenario).kinds


def seeded_waves(scenario, k, cells, duration):
    """For a small wave seeded in each density in turn: the solver's relative amplitudes [species, time]."""
    state, axes = linear_stability(scenario).equilibrium, scenario.domain.dimensions
    strip = {"domain": {"length": [2 * np.pi / k] * axes, "cells": [cells] + [1] * (axes - 1), "boundary": "periodic"}}
    strip["time"] = {"end": duration, "save_every": duration / 8}
    courses = []
    for seeded in state:
        initial = {name: f"{value!r}*(1 + {1e-6 * (name == seeded)}*cos({k!r}*x))" for name, value in state.items()}
        result = solve(scenario.with_values(strip | {"initial": initial}))
        wave = np.exp(-1j * k * result.x)
        courses.append(
            np.array([((result[n] / v - 1) * wave).mean(scenario.domain.axes).values for n, v in state.items()])
        )
    return courses


def solver_eigenvalue(scenario, k, cells, duration):
    """The leading one, by dynamic mode decomposition."""
    courses = seeded_waves(scenario, k, cells, duration)
    now, later = (
        np.hstack([np.vstack([c[:, s : s + 7], c[:, s + 1 : s + 8]])[:, :6] for c in courses]) for s in (0, 1)
    )
    multipliers = np.linalg.eigvals(later @ np.linalg.pinv(now, 1e-5))
    return np.log(multipliers[np.argmax(np.abs(multipliers))].astype(complex)) / (duration / 8)


# An epidemic burns out, so it has no equilibrium with every class present. Waves need a plain, even box.
UNSUITED = ("epidemic-front", "area-restricted-search")
WITH_WAVES = [
    name for name in catalogue() if (box := load(name).domain).is_plain and not box.trait and name not in UNSUITED
]


@pytest.mark.parametrize("name", WITH_WAVES)
def test_a_small_wave_in_the_solver_follows_the_prediction(name):
    scenario = load(name)
    found = linear_stability(scenario)
    k = found.fastest_mode.k or 2 * np.pi / scenario.domain.length[0]
    cells = max(16, round(2 * np.pi / k / scenario.domain.spacing[0]))  # the catalogue's own resolution
    expected = found.dispersion(k)[0]
    measured = solver_eigenvalue(scenario, k, cells, 2 / abs(expected))
    assert (measured.real, abs(measured.imag)) == pytest.approx((expected.real, abs(expected.imag)), rel=0.01, abs=1e-6)


@settings(max_examples=8)
@given(st.lists(st.floats(0.2, 1), min_size=10, max_size=10), st.sampled_from(["linear", "momentum"]))
def test_random_food_chains_follow_the_prediction(numbers, closure):
    scenario = Scenario(
        parameters={f"p{index}": value for index, value in enumerate(numbers)},
        species={
            "grass": {
                "birth": 3,
                "death": "grass",
                "diffusion": "p0*(1 + hare)",
                "jumps": {"rate": "p1*grass", "kernel": {"shape": "laplace", "sd": 0.7}},
            },
            "hare": {
                "supply": 0.2,
                "death": "p2",
                "diffusion": 1,
                "drift": ["p3*lynx"],
                "taxis": [{"toward": "fitness", "sensitivity": "p4"}, {"toward": "lynx", "sensitivity": "-p5"}],
            },
            "lynx": {
                "supply": 0.3,
                "death": "p6*lynx",
                "diffusion": 0.5,
                "drift": [-0.3],
                "pursuit": {"toward": "hare", "acceleration": "p7", "friction": 0.2, "closure": closure},
            },
        },
        feeding=[
            {
                "predator": "hare",
                "prey": "grass",
                "response": "grass/(1 + grass)",
                "efficiency": 1,
                "kernel": {"shape": "tophat", "sd": "p8"},
            },
            {"predator": "lynx", "prey": "hare", "response": "p9*hare/(1 + lynx)", "efficiency": 0.5},
        ],
        equilibrium={"near": {"grass": 3}},
        domain={"length": 7, "cells": 64, "boundary": "periodic"},
        initial=dict.fromkeys(["grass", "hare", "lynx"], "equilibrium"),
        time={"end": 1},
    )
    found = linear_stability(scenario)
    assume(found.well_posed)
    state, matrix = np.array(list(found.equilibrium.values())), found.dispersion.linear.matrix(np.array([0.9]))[0]
    expected = 0.5e-6 * linalg.expm(2 * matrix)[:3, :3] * state / state[:, None]
    measured = np.transpose([course[:, -1] for course in seeded_waves(scenario, 0.9, 96, 2)])
    assert np.abs(measured - expected).max() < 0.01 * np.abs(expected).max()


def test_exactly_where_the_prey_can_no_longer_persist_there_is_no_coexistence():
    with pytest.raises(ScenarioError, match="no uniform equilibrium"):
        linear_stability(load("pursuit", P0=1))
    assert linear_stability(load("pursuit", P0=1 - 1e-5)).equilibrium["N"] == pytest.approx(1e-5)
