import numpy as np
import pytest
from support import amplitude

from bridge import measure_patterns, summarise
from continuum import lyapunov_functional, solve
from ecomodel import load


@pytest.mark.parametrize(
    ("density", "prey", "consumption", "linear", "momentum"),
    [
        (0.05, 0.95, 0.0475, 0.05, 0.05),
        (0.2, 0.816, 0.1109, 0.1362, 0.1726),
        (0.5, 0.651, 0.1314, 0.210, 0.356),
        (1.0, 0.514, 0.117, 0.268, 0.659),
    ],
)
def test_pursuit_table(density, prey, consumption, linear, momentum):
    result = solve(load("pursuit", P0=density))
    summary = summarise(result)
    assert (summary["species"]["N"]["mean"], summary["consumption"], summary["Q"]) == pytest.approx(
        (prey, consumption, linear), rel=0.02
    )
    assert abs(result.P.mean("x") / density - 1).max() < 1e-12
    assert min(result.N.min(), result.P.min()) >= 0
    closed = load("pursuit", {"species.P.pursuit.closure": "momentum"}, P0=density)
    assert summarise(solve(closed))["Q"] == pytest.approx(momentum, rel=0.02)


def test_pursuit_transients():
    result = solve(load("pursuit", {"time.end": 20})).sel(time=[10, 20])
    assert amplitude(result.N, 1).values == pytest.approx([-0.061684, 0.114280], rel=0.01)
    assert amplitude(result.P, 1).values == pytest.approx([0.037427, -0.053390], rel=0.01)
    square = solve(load("pursuit-2d", {"time.end": 30})).N[-1]
    assert (square.mean(), amplitude(square, 1)) == pytest.approx((0.35495, 0.06557), rel=0.01)


@pytest.mark.parametrize(("t", "expected"), [(2, (1.047405, 0.990021, 0.72916)), (60, (1.39658, 1.08510, 1.66449))])
def test_fitness_taxis_transients(t, expected):
    state = solve(load("fitness-taxis", {"time.end": t})).isel(time=-1)
    assert (state.u.mean(), state.v.mean(), amplitude(state.u, 6 * np.pi / 30)) == pytest.approx(expected, rel=0.01)


def test_fitness_taxis_standing_waves():
    changes = {"initial.u": "1 + 0.05*cos(4*pi*x/30)", "time.save_every": 0.1}
    result = solve(load("fitness-taxis", changes, gamma_u=20, gamma_v=6, Du=0, Dv=0))
    pattern, late = measure_patterns(result)["u"], result.u.sel(time=slice(30, None))
    assert pattern.kind == "standing wave"
    measured = (pattern.wavelength / 2, 2 * np.pi / pattern.frequency, late.min(), late.max())
    assert measured == pytest.approx((7.5, 1.76, 0.384, 2.266), rel=0.01)


@pytest.mark.parametrize("closure", ["convective", "momentum"])
def test_closures_treat_a_diagonal_wave_in_2d_as_they_do_in_1d(closure):
    common = {"species.P.pursuit.closure": closure, "domain.boundary": "periodic", "time.end": 12, "dv": 0.01}
    line = load("pursuit", common | {"domain.length": ["2*pi"], "domain.cells": [96], "initial.N": "0.5 + 0.3*cos(x)"})
    tilted = {
        "domain.length": ["2*pi*sqrt(2)"] * 2,
        "domain.cells": [96, 96],
        "initial.N": "0.5 + 0.3*cos((x + y)/sqrt(2))",
    }
    spreads = [
        float(solve(s).P[-1].std())
        for s in (line, line.with_values(tilted), line.with_values({"species.P.pursuit.closure": "linear"}))
    ]
    assert spreads[1] == pytest.approx(spreads[0], rel=0.005)
    assert spreads[2] != pytest.approx(spreads[0], rel=0.015)  # the linear closure is three times as far off


@pytest.mark.parametrize(
    ("row", "threshold", "k"),
    [("allee", 0.98685, 5.25744), ("hyperbolic-ratio", 3.20245, 1.83749), ("type2-crowding", 0.130682, 2.18156)],
)
def test_lees_patterns_form_and_end_at_the_sharp_threshold(row, threshold, k):
    scenario = load(f"prey-taxis-{row}")
    assert measure_patterns(solve(scenario))["v"].kind == "stationary"
    seeded = {
        "domain.length": [np.pi / k],
        "domain.cells": [64],
        "initial.v": f"equilibrium*(1 + 1e-6*cos({k}*x))",
        "time.end": 100,
    }
    for factor in (0.99, 1.01):
        wave = abs(amplitude(solve(scenario.with_values(seeded, chi=factor * threshold)).v, k))
        assert (wave[-1] > wave[len(wave) // 2]) == (factor < 1)


@pytest.mark.parametrize("chi", [0, 5])
@pytest.mark.parametrize("row", ["linear-ratio", "type2", "type1"])
def test_lees_other_rows_form_no_pattern(row, chi):
    assert measure_patterns(solve(load(f"prey-taxis-{row}", chi=chi)))["v"].kind == "uniform"


def test_lyapunov_functional_falls_only_where_it_should():
    assert np.diff(lyapunov_functional(solve(load("prey-taxis-type1")))).max() < 1e-14
    assert np.diff(lyapunov_functional(solve(load("prey-taxis-type2-crowding")))).max() > 1e-5


@pytest.mark.extended
@pytest.mark.parametrize(
    ("phi", "gamma", "rho_d", "kind"),
    [
        (0.4, 0.25, 0.3, "uniform"),
        (0.6, 0.33, 0.3, "cold spots"),
        (0.8, 0.44, 0.3, "stripes"),
        (0.8, 0.47, 0.3, "uniformly oscillating"),
        (0.8, 0.2, 0.3, "uniform"),
        (0.9, 0.55, 0.3, "hot spots"),
        (0.9, 0.54, 0.55, "irregular"),
    ],
)
def test_turing_hopf_classes(phi, gamma, rho_d, kind):
    large = {
        "domain.length": [64, 64],
        "domain.cells": [160, 160],
        "time": {"end": 1500, "save_every": 2, "discard": 1300},
    }
    result = solve(load("turing-hopf", large, phi=phi, gamma=gamma, rho_d=rho_d))
    assert measure_patterns(result)["u"].kind == kind
    assert gamma != 0.2 or result.u[-1].mean() == pytest.approx(4.42, abs=0.005)
