"""The PDE along a trait, against exact solutions and the published values."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special
from support import fitted_order, sized

from bridge import measure_patterns, summarise
from continuum import solve
from ecomodel import AccuracyWarning, RunError, ScenarioError, load


@pytest.mark.parametrize("speed", [1.0, -1.0])
def test_a_cohort_stays_sharp_whichever_way_it_grows(speed):
    start = 1 if speed > 0 else 7
    result = solve(sized({"growth": speed, "death": 0.1}, f"{start} < x < {start + 1}", length=10, cells=100, end=5.97))
    x, low = result["x"], start + 5.97 * speed
    exact = np.exp(-0.597) * (np.minimum(x + 0.05, low + 1) - np.maximum(x - 0.05, low)).clip(0) / 0.1
    np.testing.assert_allclose(result["u"][-1], exact, atol=1e-4)


def test_it_converges_at_second_order_to_the_exact_spreading_of_sizes():
    errors, counts = [], [40, 80, 160]
    for cells in counts:
        rates = {"growth": "0.5*x", "death": "0.2*x"}
        tight = {"solver": {"tolerance": 1e-9}}
        result = solve(sized(rates, "exp(-8*(x - 1.5)^2)*(x < 4)", length=10, cells=cells, end=1.5, **tight))
        edges = np.linspace(0, 10, cells + 1)

        def density(x):
            start = x * np.exp(-0.75)
            return np.exp(-8 * (start - 1.5) ** 2 - 0.75 - 0.4 * (x - start))

        exact = [integrate.quad(density, 0, edge)[0] for edge in edges[1:]]
        errors.append(np.abs(np.cumsum(result["u"][-1].values) * 10 / cells - exact).max())
    assert fitted_order(counts, errors) == pytest.approx(-2, abs=0.25)


def test_a_population_grows_at_the_root_of_the_euler_lotka_equation():
    """Breeding starts at age 1.37, so 1 = ∫ 2·exp(−(r + 0.5)·a) da from there."""
    rates = {"growth": "where(x < 3, 1, 0)", "birth": "2*(x > 1.37)", "death": 0.5}
    totals = solve(sized(rates, "x < 1", length=4, cells=160, end=40, saves=4))["u"].sum("x").values
    assert np.log(totals[-1] / totals[-2]) / 10 == pytest.approx(special.lambertw(2.74).real / 1.37 - 0.5, rel=1e-3)


@settings(max_examples=15)
@given(st.floats(0.1, 2), st.floats(0.5, 5), st.floats(0, 3))
def test_nobody_is_lost_while_growth_swings_back_and_forth(strength, frequency, supply):
    rates = {"growth": "a*(1 + sin(w*t) - x/2)*x*(4.5 - x)/4", "supply": "s", "birth_size": 2}
    parameters = {"a": strength, "w": frequency, "s": supply}
    result = solve(sized(rates, "0.3 < x < 4.3", length=5, cells=50, end=6, saves=6, parameters=parameters))
    np.testing.assert_allclose(0.1 * result["u"].sum("x"), 4 + supply * result["time"], 1e-12)
    assert result["u"].min() >= 0


def test_case_a_has_settled_on_its_equilibrium_by_half_time():
    result = solve(load("daphnia"))
    late = result.sel(time=slice(result["time"][-1] / 2, None))
    for values, expected in (
        (late["F"], 0.234383),
        (late["birth_rate"], 3.15047),
        (3.5 * late["daphnia"].mean("x"), 12.6019),
    ):
        np.testing.assert_allclose(values, expected, 2e-4)
    assert result["F"].dims == ("time",) and measure_patterns(result)["F"].kind == "steady"
    assert summarise(result)["species"]["daphnia"]["birth_rate"] == pytest.approx(3.15047, 2e-4)


def test_case_b_cycles_as_published():
    result = solve(load("daphnia", K=0.7))
    pattern, births = measure_patterns(result)["daphnia"], result["birth_rate"].sel(time=slice(600, None))
    assert pattern.kind == "cycling" and 2 * np.pi / pattern.frequency == pytest.approx(27.6, abs=0.05)
    assert (births.min(), births.max()) == pytest.approx((0.549, 7.27), rel=3e-3)


def upwind_algae(cells, f, end):
    """F at the end, by first-order upwinding with newborns on a face. It shares no code with the solver."""
    step = 3.5 / cells
    faces, x = np.linspace(0, 3.5, cells + 1), (np.arange(cells) + 0.5) * step

    def change(t, y):
        n, h = y[:-1], y[-1] / (0.164 + y[-1])
        g = 0.11 * (3.5 * h - faces[1:-1])
        dn = -np.diff(np.r_[0, np.maximum(g, 0) * n[:-1] + np.minimum(g, 0) * n[1:], 0]) / step - 0.25 * n
        dn[round(0.6 / step) - (3.5 * h < 0.6)] += h * (x**2 * n)[x > 1.4].sum()
        grazing = 0.007 * h * (x**2 * n).sum() * step
        return np.r_[dn, 0.5 * (1 + f * np.sin(2 * np.pi * t / 30)) * y[-1] * (1 - y[-1] / 0.5) - grazing]

    start = np.r_[250 * np.exp(-2 * (x - 0.6)) * (x > 0.6) * (x < 2), 0.25]
    return integrate.solve_ivp(change, (0, end), start, t_eval=[end], rtol=1e-6, atol=1e-9).y[-1, -1]


def test_starving_animals_shrink_as_in_an_independent_solver():
    crowded = {"initial.daphnia": "250*exp(-2*(x - 0.6))*(0.6 < x < 2)", "time.end": 30}
    result = solve(load("daphnia", crowded, f=1))
    coarse, fine = (upwind_algae(cells, 1, 30) for cells in (350, 700))
    assert result["daphnia"].sel(x=slice(0.55)).max() > 1
    assert abs(result["F"][-1] - (2 * fine - coarse)) < 0.2 * abs(fine - coarse)


@pytest.mark.parametrize(
    ("changes", "error", "words"),
    [
        ({"species.daphnia.birth_size": 4}, ScenarioError, "birth_size: 4 lies outside the axis.*0 to 3.5"),
        ({"species.daphnia.birth_size": -1}, ScenarioError, "birth_size: -1 lies outside"),
        ({"domain.length": 2.05}, RunError, "growth carries individuals out of the axis at x = 2.05.*domain.length"),
        ({"species.daphnia.growth": -0.1}, RunError, "out of the axis at x = 0"),
        ({"species.daphnia.birth_size": None}, ScenarioError, "daphnia.birth_size: missing"),
        ({"species.F.death": "x"}, ScenarioError, "F.birth_size: missing"),
        ({"species.F.diffusion": 1}, ScenarioError, "F.diffusion: belongs to a habitat in space"),
        ({"domain.trait": None}, ScenarioError, "needs an axis that is a trait"),
        ({"species.daphnia.death": "1 - x"}, ScenarioError, r"daphnia.death is -1 at t = 0, x = 2"),
        ({"species.F.birth": "alpha - t/10"}, RunError, r"species.F.birth is -.* at t = 5"),
        ({"species.daphnia.birth": "daphnia", "feeding": []}, RunError, "daphnia (blew up|changes too fast)"),
    ],
)
def test_what_cannot_be_is_named(changes, error, words):
    with pytest.raises(error, match=words):
        solve(load("daphnia", changes))


def test_an_axis_far_too_long_for_its_cells_gets_a_warning():
    with pytest.warns(AccuracyWarning, match="does not resolve daphnia"):
        solve(load("daphnia", {"domain.length": 70, "time.end": 5}))
