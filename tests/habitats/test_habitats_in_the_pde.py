"""The PDE at edges, shores and steps, against exact growth rates and settled densities."""

import numpy as np
import pytest
from scipy import optimize, sparse, special
from scipy.sparse.linalg import eigsh
from support import fitted_order, habitat, shared, write_map

from continuum import linear_stability, solve
from continuum.fields import Fields
from continuum.stability.dispersion import Dispersion
from ecomodel import ScenarioError

pytestmark = pytest.mark.filterwarnings("ignore::ecomodel.errors.AccuracyWarning")
DISC = {"length": [2.2, 2.2], "origin": [-1.1, -1.1], "cells": [100, 100], "inside": "x^2 + y^2 < 1"}


def late_growth(scenario):
    totals = solve(scenario)["u"].sum(scenario.domain.axes).values
    return np.log(totals[-1] / totals[-2]) / scenario.time.save_every


def leading_mode(scenario):
    """The growth rate and the profile's centre, from the matrix of the solver's own linear, symmetric equations."""
    domain, fields = scenario.domain, Fields(scenario, {"u": np.ones(scenario.domain.cells)}, 1e-5)
    program, (i, j), numbers = fields.program, np.indices(domain.cells), np.full(domain.cells, -1)
    numbers[domain.inside], matrix = np.arange(domain.habitat_cells), 0
    for colour in range(5):  # No cell has two neighbours of one colour.
        probed = np.pad(np.where((i + 2 * j) % 5 == colour, numbers, -1), 1, constant_values=-1)
        program.set(fields.terms.density["u"], 1.0 * (probed[1:-1, 1:-1] >= 0))
        program.run(0.0, 0, 1)
        source = np.max([probed[1 + i + a, 1 + j + b] for a, b in [(0, 0), (1, 0), (-1, 0), (0, 1), (0, -1)]], axis=0)
        kept = (source >= 0) & domain.inside
        entries = program.grid.interior(program.states[1, 0])[kept], (numbers[kept], source[kept])
        matrix = matrix + sparse.csc_array(entries, [domain.habitat_cells] * 2)
    (growth,), profile = eigsh(matrix, 1, sigma=1.01)
    places = [domain.within(np.broadcast_to(x, domain.cells)) for x in domain.places().values()]
    return growth, np.average(places, axis=1, weights=profile[:, 0])


@pytest.mark.parametrize(
    ("drift", "boundary", "critical"),
    [
        (0, {"leak": 0.7}, 2 * np.arctan(0.7)),
        (1.2, [["closed", "hostile"]], 2.76787),
        (-1.2, [["hostile", "closed"]], 2.76787),
        (1.2, [["closed", "outflow"]], 1.25 * np.arccos(0.28)),  # (2D/w)·arccos((2rD − v²)/2rD)
    ],
)
def test_the_critical_length_of_a_line(drift, boundary, critical):
    def growth(length):
        domain = {"length": length, "cells": 60, "boundary": boundary, "origin": -7}
        return late_growth(habitat({"birth": 1, "diffusion": 1, "drift": drift}, domain, end=12))

    assert growth(0.998 * critical) < 0 < growth(1.002 * critical)


def test_the_critical_length_of_a_preferred_patch():
    critical = 2 * np.arctan(np.sqrt(2 * 0.5) / 3)

    def growth(length):
        rates = {"birth": "x < L/2", "death": "2*(x > L/2)", "diffusion": "where(x < L/2, 1, 0.5)"}
        rates["preference"] = "where(x < L/2, 3, 1)"
        return late_growth(habitat(rates, {"length": "10*L", "cells": 400}, end=16, parameters={"L": length}))

    assert growth(0.998 * critical) < 0 < growth(1.002 * critical)


def test_a_reservoir_and_a_flow_across_a_step_are_of_second_order():
    """With a flow v between two reservoirs, density/w is a + b·exp(vx/D) on each side, and continuous."""
    rates = {"diffusion": "where(x < 0.5, 1, 0.25)", "preference": "where(x < 0.5, 1, 4)", "drift": 1}
    ends = [[{"density": {"u": 1}}, "hostile"]]
    flux = optimize.brentq(lambda j: j + (1 - j) * np.exp(0.5) - j / 4 * (1 - np.exp(-2)), 0, 10)
    errors = []
    for cells in (32, 64, 128):
        u = solve(habitat(rates, {"length": 1, "cells": cells, "boundary": ends}, end=12))["u"][-1]
        exact = np.where(u.x < 0.5, flux + (1 - flux) * np.exp(u.x), flux * (1 - np.exp(4 * (u.x - 1))))
        errors.append(float(abs(u - exact).mean()))
    assert errors[-1] < 1e-4
    assert fitted_order([4, 2, 1], errors) > 1.8


def test_a_reservoir_settles_to_an_exponential():
    domain = {"length": 12, "cells": 200, "boundary": [[{"density": {"u": "c"}}, "closed"]]}
    u = solve(habitat({"death": 1, "diffusion": 1}, domain, 0, end=20, parameters={"c": 1}))["u"][-1]
    assert abs(u - np.exp(-u.x)).max() < 1e-3


@pytest.mark.parametrize("method", ["explicit", "stabilised", "exponential", "implicit"])
def test_the_density_settles_in_proportion_to_preference(method):
    rates = {"diffusion": "where(x < 0.25, 0.5, 1)", "preference": "1 + floor(3*x)"}
    u = solve(habitat(rates, {"length": 1, "cells": 24}, end=6, solver={"method": method}))["u"][-1]
    np.testing.assert_allclose(u, (1 + np.floor(3 * u.x)) / 2, 1e-4)


def test_a_disc_has_its_critical_radius():
    leaky = optimize.brentq(lambda k: k * special.j1(k) - 0.5 * special.j0(k), 0.1, 2.4)
    for shore, wavenumber in (("hostile", 2.404826), ({"leak": 0.5}, leaky)):
        growth, _ = leading_mode(habitat({"diffusion": 1}, DISC | {"shore": shore}))
        assert np.sqrt(-growth) == pytest.approx(wavenumber, rel=0.01)


def test_the_growth_rates_on_a_real_map():
    maps = {"veg": str(shared("maps/vegetation.asc"))}
    growth, _ = leading_mode(habitat({"birth": 1, "diffusion": 1e6}, {"map": "veg", "shore": "hostile"}, maps=maps))
    assert growth == pytest.approx(0.0272, rel=0.002)
    rates = {"birth": "veg == 5", "death": "veg != 5", "diffusion": 1e4}
    growth, centre = leading_mode(habitat(rates, {"map": "veg"}, maps=maps))
    assert growth == pytest.approx(0.2889, rel=0.002)
    assert centre == pytest.approx([584698, 676476], abs=1)


@pytest.mark.parametrize("seed", range(4))
def test_any_closed_shape_keeps_its_mass(seed, tmp_path):
    rng = np.random.default_rng(seed)
    ground = np.where(rng.random((13, 11)) < 0.7, rng.integers(1, 4, (13, 11)), np.nan)
    rates = {"diffusion": "0.2*g", "preference": "1/g^2", "drift": [1.5, -0.5]}
    rates |= {"taxis": {"toward": "u", "sensitivity": -0.2}, "jumps": {"rate": 1, "kernel": {"sd": 2}}}
    rates["pursuit"] = {"toward": "g", "acceleration": 0.3, "viscosity": 0.2, "friction": 1}
    domain = {"map": "g", "boundary": ["periodic", "closed"][:: 1 if seed % 2 else -1]}
    tables = {
        "maps": {"g": write_map(tmp_path / "g.asc", ground)},
        "solver": {"method": ("explicit", "stabilised")[seed // 2]},
    }
    u = solve(habitat(rates, domain, "g == 1", end=3, **tables))["u"].values
    np.testing.assert_allclose(u.sum(axis=(1, 2)), (ground == 1).sum(), 1e-11)
    assert u.min() >= 0
    assert not u[:, np.isnan(ground)].any()


@pytest.mark.slow
@pytest.mark.parametrize("closure", ["convective", "momentum"])
def test_a_straight_shore_is_a_wall_to_pursuers(closure):
    rates = {"diffusion": 0.02, "pursuit": {"toward": "u", "acceleration": -0.1, "viscosity": 0.02, "closure": closure}}
    start = "1 + 0.5*cos(pi*x)*cos(pi*y)"
    box = solve(habitat(rates, {"length": [1, 1], "cells": [24, 24]}, start, end=2))["u"][-1]
    domain = {"length": [1.5, 1.5], "origin": [-0.25, -0.25], "cells": [36, 36], "inside": "(0 < x < 1)*(0 < y < 1)"}
    shaped = solve(habitat(rates, domain, start, end=2))["u"][-1, 6:-6, 6:-6]
    assert abs(box.values - shaped.values).max() < 0.01 * np.ptp(box.values)


@pytest.mark.parametrize("ends", [["closed", "hostile"], ["hostile", "closed"]])
@pytest.mark.parametrize("start", ["1 + x", "x < 0.5"])
def test_jumps_between_a_wall_and_a_hostile_end_are_half_of_a_mirrored_line(ends, start):
    rates, wall = {"jumps": {"rate": 2, "kernel": {"sd": 0.7}}}, ends.index("closed")
    half = solve(habitat(rates, {"length": 1, "cells": 10, "boundary": [ends]}, start))["u"][-1].values
    line = {"length": 2, "cells": 20, "boundary": "hostile", "origin": wall - 1}
    whole = solve(habitat(rates, line, start.replace("x", "(1 - abs(1 - x))" if wall else "abs(x)")))["u"][-1].values
    np.testing.assert_allclose(half, whole[:10] if wall else whole[10:], 1e-4)


def test_linear_theory_has_a_preference_that_depends_on_density():
    """With w = u², the flux is +D·∇u, so a short wave grows at the rate at which it would otherwise decay."""
    scenario = habitat({"birth": 1, "death": "u", "diffusion": 0.5, "preference": "u^2"}, {"length": 1, "cells": 8})
    assert Dispersion(scenario)(2.0).real == pytest.approx(-1 + 0.5 * 4)


@pytest.mark.parametrize(
    ("changes", "named"),
    [({"domain.inside": "x < 0.7"}, "domain.inside"), ({"domain.boundary": "outflow"}, "domain.boundary")],
)
def test_what_needs_a_plain_box_refuses_by_name(changes, named):
    scenario = habitat({"birth": 1, "death": "u", "diffusion": 1}, {"length": 1, "cells": 20}).with_values(changes)
    with pytest.raises(ScenarioError, match=named):
        linear_stability(scenario)
    with pytest.raises(ScenarioError, match=r"solver\.method"):
        solve(scenario.with_values({"solver.method": "exponential"}))


def test_a_barrier_that_the_grid_misses_gets_a_warning():
    result = solve(habitat({"diffusion": 1}, {"length": 1, "cells": 20, "inside": "abs(x - 0.52) > 0.005"}))
    assert "barrier" in result.attrs["warnings"]
