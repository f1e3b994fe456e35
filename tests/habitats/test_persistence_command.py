"""Growth when rare on the solver's grid, its thresholds and founding groups, against exact results."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from scipy import integrate, linalg, optimize
from support import FALSE_ALARM, ROOT, habitat, shared, write_map

from bridge.measurements.intervals import probability_interval
from continuum import solve
from continuum.persistence.fates import fates
from ecomodel import Scenario, ScenarioError, load
from experiments import assess_persistence

pytestmark = pytest.mark.filterwarnings("ignore::ecomodel.errors.AccuracyWarning")
FAULTS, LOGISTIC = ROOT / "tests" / "faults", {"birth": 1, "death": "u", "diffusion": 1}
slow = pytest.mark.slow


def assess(scenario, *arguments, **options):
    return assess_persistence(scenario, *arguments, **{"groups": 0} | options)


def community(species, domain=None, **tables):
    return Scenario(species=species, domain=domain, initial=dict.fromkeys(species, 0.5), time={"end": 20}, **tables)


@pytest.fixture
def command(cli):
    def run(scenario, *flags):
        Path("model.toml").write_text(scenario.to_toml(), encoding="utf-8")
        code, out, err = cli("persistence", "model.toml", "--json", "--groups", 0, "--out", "out", *flags)
        assert code == 0, err
        return json.loads(out), xr.load_dataset("out/persistence.nc")

    return run


@pytest.mark.parametrize(
    ("rates", "boundary", "exact"),
    [
        ({}, "hostile", math.pi),
        pytest.param({}, {"leak": 0.7}, 2 * math.atan(0.7), marks=slow),
        pytest.param({"drift": 1.2}, [["closed", "hostile"]], 2.76787, marks=slow),
        pytest.param({"drift": -1.2}, [["outflow", "closed"]], 1.25 * math.acos(0.28), marks=slow),
    ],
)
def test_the_critical_length_of_a_line(command, rates, boundary, exact):
    line = habitat(LOGISTIC | rates, {"length": 4, "cells": 20, "boundary": boundary})
    found = command(line, "--threshold", "domain.length=0.5:6")[0]["threshold"]
    assert found["value"] == pytest.approx(exact, rel=2e-4) and found["persists"] == "above"
    assert abs(found["value"] - exact) < 2 * found["error"] + 2e-5


@slow
def test_a_long_river_washes_a_population_out(command):
    found, profile = command(load(FAULTS / "river.toml"), "--threshold", "v=0:4")
    assert found["threshold"]["value"] == pytest.approx(2 * math.sqrt(1 - math.pi**2 / 1600), rel=1e-4)
    exact = np.exp(profile.x / 2) * np.sin(np.pi * profile.x / 40)
    np.testing.assert_allclose(profile.u, exact / exact.mean(), 0.02)


@slow
def test_the_critical_length_of_a_preferred_patch(command):
    inside = "(abs(x) < L/2)"
    rates = {"birth": inside, "death": f"2*(1 - {inside})", "diffusion": f"where({inside}, 1, 0.5)"}
    rates["preference"] = f"where({inside}, 3, 1)"
    patch = habitat(rates, {"length": 10, "origin": -5, "cells": 100}, parameters={"L": 1})
    found = command(patch, "--threshold", "L=0.2:3")[0]["threshold"]
    assert found["value"] == pytest.approx(2 * math.atan(1 / 3), rel=2e-3)


@slow
def test_the_critical_radius_of_a_disc(command):
    disc = {"length": [6, 6], "origin": [-3, -3], "cells": [100, 100], "inside": "x^2 + y^2 < R^2", "shore": "hostile"}
    found = command(habitat(LOGISTIC, disc, parameters={"R": 2}), "--threshold", "R=1.5:2.9")[0]["threshold"]
    assert found["value"] == pytest.approx(2.404826, rel=0.02)


@slow
def test_a_reservoir_is_left_out_of_the_growth_rate(command):
    domain = {"length": 12, "cells": 200, "boundary": [[{"density": {"u": 1}}, "closed"]]}
    found, profile = command(habitat({"death": 1, "diffusion": 1}, domain, 0))
    assert found["supplied"] and found["growth"] == pytest.approx(-1 - (math.pi / 24) ** 2, rel=1e-5)
    assert abs(profile.u_settled - np.exp(-profile.x)).max() < 1e-3


@slow
def test_the_profile_follows_preference(command):
    found, profile = command(
        habitat({"diffusion": "1 + x", "preference": "1 + floor(3*x)"}, {"length": 1, "cells": 24})
    )
    assert found["growth"] == 0
    np.testing.assert_allclose(profile.u, (1 + np.floor(3 * profile.x)) / 2, 1e-6)


@slow
@pytest.mark.parametrize(
    ("rates", "shore", "exact", "finer"),
    [
        ({"birth": 1, "diffusion": 1e6}, "hostile", 0.0272, 0.0258),
        ({"birth": "veg == 5", "death": "veg != 5", "diffusion": 1e4}, "closed", 0.2889, 0.2799),
    ],
)
def test_a_real_map(command, rates, shore, exact, finer):
    found, _ = command(habitat(rates, {"map": "veg", "shore": shore}, maps={"veg": str(shared("maps/vegetation.asc"))}))
    assert found["growth"] == pytest.approx(exact, rel=0.002) and 1 < found["grid_error"] / (exact - finer) < 2
    assert shore == "hostile" or found["centre"] == pytest.approx({"x": 584698, "y": 676476}, abs=1)


def test_no_crossing_is_explained_and_bad_input_is_named(cli):
    patch = ("persistence", FAULTS / "small-patch.toml", "--groups", 0)
    assert "No threshold: when rare it declines for L from 1 to 2" in cli(*patch, "--threshold", "L=1:2")[1]
    for flags, cause in ((("--species", "v"), "no species 'v'"), (("--threshold", "Q=1:2"), "no parameter 'Q'")):
        code, _, err = cli(*patch, *flags)
        assert code == 2 and cause in err
    assert "ecobridge persistence" in cli("stability", FAULTS / "small-patch.toml")[1]


def test_stability_knows_a_leak():
    (fate,) = fates(habitat(LOGISTIC, {"length": 2, "cells": 20, "boundary": {"leak": 0.7}}))
    assert fate.growth == pytest.approx(1 - optimize.brentq(lambda k: k * math.tan(k) - 0.7, 0, 1.5) ** 2, rel=3e-4)


@slow
@pytest.mark.parametrize("cells", [[4, 5], [2, 7], [1, 8]])
def test_a_torus_of_any_size_keeps_a_flat_profile(cells):
    found = assess(habitat(LOGISTIC | {"drift": [3, -1]}, {"length": [1, 2], "cells": cells, "boundary": "periodic"}))
    assert found.growth == pytest.approx(1) and np.allclose(found.profile.u, 1)


@slow
@pytest.mark.parametrize(("cells", "drift"), [(50, 0), (300, 0), (100, 0.3)])
def test_dispersal_and_jumps_against_the_integral_equation(cells, drift):
    rates = {"birth": 2, "death": 1, "dispersal": {"sd": 0.5}, "jumps": {"rate": 1, "kernel": {"sd": 1}}}
    ring = habitat(rates | {"birth": "2 + cos(x)", "drift": drift}, {"length": "2*pi", "cells": cells})
    k = np.arange(-40, 41)
    births = np.exp(-(k[:, None] ** 2) / 8) * linalg.toeplitz([2, 0.5] + [0] * 79)
    exact = np.linalg.eigvals(births + np.diag(np.exp(-(k**2) / 2) - 2 - 1j * drift * k)).real.max()
    found = assess(ring.with_values({"domain.boundary": "periodic"}))
    assert abs(found.growth - exact) < 3.5 * found.grid_error + 1e-6 < 0.01


@slow
def test_stages_in_seasons_against_the_monodromy_matrix():
    species = {"J": {"death": 2, "diffusion": 0.1}, "A": {"birth": "12*(mod(t, 1) < 0.25)", "offspring": "J"}}
    species["A"] |= {"death": "0.5 + A", "diffusion": 0.3}
    line = {"length": "pi", "cells": 32, "boundary": "hostile"}
    found = assess(community(species, line, transition=[{"from": "J", "to": "A", "rate": 3}]))
    breeding, rest = (np.array([[-5.1, birth], [3, -0.8]]) for birth in (12, 0))
    exact = math.log(np.linalg.eigvals(linalg.expm(0.75 * rest) @ linalg.expm(0.25 * breeding)).max())
    assert found.growth == pytest.approx(exact, rel=5e-4) and found.invasion.method == "Floquet"
    assert abs(exact - np.linalg.eigvals(0.25 * breeding + 0.75 * rest).max()) > 0.02


@slow
def test_a_patch_that_moves_round_a_ring_is_a_flow():
    ring = {"length": "2*pi", "cells": 48, "boundary": "periodic"}
    moving = assess(habitat({"birth": "1 + cos(x - 2*t)", "diffusion": 0.3}, ring))
    flowing = assess(habitat({"birth": "1 + cos(x)", "diffusion": 0.3, "drift": -2}, ring))
    assert moving.growth == pytest.approx(flowing.growth, rel=5e-4)


@slow
def test_a_predator_among_prey_that_follow_the_seasons():
    """The mean of logistic prey over a period is that of their rate of birth."""
    species = {"N": {"birth": "1 + 0.9*sin(t)", "death": "N"}, "P": {"death": 0.3}}
    found = assess(community(species, feeding={"predator": "P", "prey": "N", "response": "N", "efficiency": 0.5}))
    assert (found.fate.classes, found.fate.residents) == (("P",), ("N",))
    assert found.growth == pytest.approx(0.2, rel=1e-4)


@slow
def test_a_total_that_nothing_changes_has_a_growth_rate_of_exactly_0():
    found = assess(habitat({"diffusion": 1, "drift": "sin(t)"}, {"length": 3, "cells": 16}))
    assert (found.growth, found.fate.outcome, found.warnings) == (0, "persists", [])


@slow
def test_a_top_predator_among_residents_that_cycle():
    species = {"N": {"birth": 1, "death": "N/3"}, "P": {"death": 0.3}, "T": {"death": 0.1}}
    feeding = [
        {"predator": "P", "prey": "N", "response": "N/(1 + N)", "efficiency": 1},
        {"predator": "T", "prey": "P", "response": "0.2*P", "efficiency": 1},
    ]

    def change(_, y):
        return [y[0] * (1 - y[0] / 3 - y[1] / (1 + y[0])), y[1] * (y[0] / (1 + y[0]) - 0.3), 0.2 * y[1] - 0.1]

    run = integrate.solve_ivp(change, (0, 300), [1, 1, 0], events=lambda _, y: y[0] - 1, rtol=1e-9, atol=1e-12)
    exact = (run.y_events[0][-1, 2] - run.y_events[0][-3, 2]) / (run.t_events[0][-1] - run.t_events[0][-3])
    found = assess(community(species, feeding=feeding))
    assert found.invasion.method == "long-run mean" and found.growth == pytest.approx(exact, rel=1e-3)


@slow
@pytest.mark.parametrize("kind", ["taxis", "pursuit"])
def test_a_predator_that_seeks_uneven_prey_grows_as_in_the_solver(kind):
    seeking = {"taxis": {"sensitivity": 2}, "pursuit": {"acceleration": 2, "friction": 1}}[kind] | {"toward": "N"}
    species = {"N": {"birth": 1, "death": "N", "diffusion": 0.3}, "P": {"death": 0.3, "diffusion": 1, kind: seeking}}
    feeding = {"predator": "P", "prey": "N", "response": "N", "efficiency": 1, "kernel": {"sd": 0.3}}
    scenario = community(species, {"length": 4, "cells": 64, "boundary": [["closed", "hostile"]]}, feeding=feeding)
    run = solve(scenario.with_values({"initial.P": 1e-20, "time": {"end": 30, "save_every": 1}}))
    assert assess(scenario).growth == pytest.approx(np.diff(np.log(run.P.mean("x")))[-1], rel=3e-3)


@slow
def test_what_has_no_growth_rate_says_so():
    line = {"length": 2, "cells": 20, "boundary": "hostile"}
    assert assess(habitat(LOGISTIC | {"birth": "5*u"}, line)).fate.outcome == "undetermined"
    with pytest.raises(ScenarioError, match="forcing_period"):
        assess(habitat(LOGISTIC | {"birth": "1 + t"}, line))
    with pytest.raises(ScenarioError, match="no one value"):
        assess(habitat(LOGISTIC | {"taxis": {"toward": "log(u)", "sensitivity": 0.5}}, line))


def assert_share(found, expected, but_not):
    low, high = probability_interval(found.established, found.groups, 1 - FALSE_ALARM)
    assert found.undecided <= 1 and low < expected < high and not low < but_not < high, found


@slow
@pytest.mark.parametrize("founders", [1, 3])
def test_founders_establish_as_a_branching_process_does(founders):
    scenario = habitat({"birth": 1, "death": "0.6 + u", "diffusion": 1}, {"length": 5, "cells": 200})
    found = assess(scenario, founders=founders, groups=4000).establishment
    assert_share(found, 1 - 0.6**founders, but_not=1 - 0.66**founders)


@slow
def test_founders_between_hostile_edges():
    """The chance p(x) that a lineage lasts solves p'' + p − p² = 0, and founders are placed as sin(πx/L)."""
    x = np.linspace(0, 4, 201)
    shape = np.sin(np.pi * x / 4)
    equation, ends = (lambda _, p: [p[1], p[0] ** 2 - p[0]]), (lambda low, high: [low[0], high[0]])
    chance = integrate.solve_bvp(equation, ends, x, [0.5 * shape, 0 * x]).sol(x)[0]
    found = assess(load(FAULTS / "small-patch.toml"), founders=1, groups=4000).establishment
    assert_share(found, np.average(chance, weights=shape), but_not=chance.mean())


@slow
def test_an_infection_takes_off_as_a_branching_process_does():
    steps = [{"from": "S", "to": "I", "rate": "4*I"}, {"from": "I", "to": "R", "rate": 1}]
    found = assess(community({name: {} for name in "SIR"}, transition=steps), founders=1, groups=100)
    assert found.fate.classes == ("I",) and found.growth == pytest.approx(1)
    assert_share(found.establishment, 0.5, but_not=0.9)


def test_a_copy_of_the_island_has_its_map(cli):
    assert cli("new", "island", "mine/copy.toml")[0] == 0
    assert load("mine/copy.toml") == load("island")
    write_map("mine/island.asc", np.ones((2, 2)))
    code, _, err = cli("new", "island", "mine/other.toml")
    assert code == 2 and "island.asc already exists" in err and not Path("mine/other.toml").exists()
