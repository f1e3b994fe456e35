import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from support import amplitude, fitted_order, single

from bridge import measure_patterns
from continuum import solve
from continuum.stepping.integrator import METHODS
from ecomodel import load
from ecomodel.habitat.kernels import SHAPES

VOLUMES = {"method": "finite-volume"}
TIGHT = {"solver": VOLUMES | {"tolerance": 1e-9}}
LOGISTIC = {"birth": "1 + sin(3*t)", "death": "u", "diffusion": 0.01, "drift": [0.2]}


@pytest.mark.parametrize("method", METHODS)
def test_diffusion_with_every_kind_of_edge_at_once(method):
    axes = 1 if method == "implicit" else 3
    start = "sin(pi*x)" + "*(2 + cos(pi*y))*(2 + sin(2*pi*z))" * (axes > 1)
    domain = {"length": [1] * axes, "cells": [32] * axes, "boundary": ["hostile", "closed", "periodic"][:axes]}
    u = solve(single({"diffusion": 0.05}, start, **domain, solver={"method": method})).u[-1]
    decay = np.exp(-0.05 * np.pi**2)
    exact = decay * np.sin(np.pi * u.x)
    if axes > 1:
        exact = exact * (2 + decay * np.cos(np.pi * u.y)) * (2 + decay**4 * np.sin(2 * np.pi * u.z))
    assert abs(u - exact).max() < 1e-3 * exact.max()


@pytest.mark.parametrize(
    ("rates", "boundary", "start", "exact"),
    [
        (
            {"diffusion": 0.1, "drift": [1]},
            "periodic",
            "2 + sin(2*pi*x)",
            lambda x: 2 + np.exp(-0.4 * np.pi**2) * np.sin(2 * np.pi * x),
        ),
        ({"diffusion": 3, "drift": [3]}, "closed", 1, lambda x: np.exp(x) / (np.e - 1)),
        ({"diffusion": "3*(1 + x)"}, "closed", 1, lambda x: 1 / (1 + x) / np.log(2)),
        (
            {"diffusion": 3, "taxis": {"toward": "cos(pi*x)", "sensitivity": 3}},
            "closed",
            1,
            lambda x: np.exp(np.cos(np.pi * x)) / special.i0(1),
        ),
        (
            {"diffusion": 0.1, "drift": [0.2]},
            "hostile",
            "exp(x)*sin(pi*x)",
            lambda x: np.exp(x - 0.1 - 0.1 * np.pi**2) * np.sin(np.pi * x),
        ),
    ],
)
def test_second_order_in_space(rates, boundary, start, exact):
    cells = np.array([32, 64, 128])
    fields = [solve(single(rates, start, cells=[n], boundary=boundary, **TIGHT)).u[-1] for n in cells]
    assert fitted_order(1 / cells, [float(abs(u - exact(u.x)).mean()) for u in fields]) >= 1.9


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("fitness-taxis", {"time.end": 0.5, "feeding.0.kernel.shape": "laplace"}),
        *(("pursuit", {"time.end": 6, "species.P.pursuit.closure": c}) for c in ("linear", "convective", "momentum")),
    ],
)
def test_second_order_in_space_for_nonlinear_models(name, changes):
    scenario = load(name, changes | {"solver": VOLUMES | {"tolerance": 1e-10}})
    fields = [
        solve(scenario.with_values({"domain.cells": [n]}))[list(scenario.species)[1]][-1].values
        for n in (50, 100, 200, 400)
    ]
    gaps = [np.abs(coarse - fine.reshape(-1, 2).mean(axis=1)).mean() for coarse, fine in itertools.pairwise(fields)]
    assert fitted_order([4, 2, 1], gaps) >= 1.9


@pytest.mark.parametrize(("method", "order"), list(zip(METHODS, (3, 2, 3, 3), strict=True)))
def test_order_in_time(method, order):
    def run(dt):
        solver = {"method": method, "max_dt": dt, "tolerance": 1}
        return solve(single(LOGISTIC, "1 + 0.3*sin(2*pi*x)", boundary="periodic", solver=solver)).u[-1].values

    closely = VOLUMES | {"tolerance": 1e-11}
    reference = solve(single(LOGISTIC, "1 + 0.3*sin(2*pi*x)", boundary="periodic", solver=closely)).u[-1].values
    steps = [1 / 32, 1 / 64, 1 / 128]
    assert fitted_order(steps, [np.abs(run(dt) - reference).max() for dt in steps]) >= order - 0.1


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("boundary", ["closed", "periodic"])
def test_jumps_damp_a_wave_by_the_kernels_transform(shape, boundary):
    kernel = {"shape": shape, "sd": 0.15, "exponent": 6 if shape == "power" else None}
    scenario = single({"jumps": {"rate": 2, "kernel": kernel}}, "2 + cos(2*pi*x)", cells=[128], boundary=boundary)
    expected = np.exp(2 * (scenario.species["u"].jumps.kernel.transform(2 * np.pi) - 1))
    for method in ("spectral", "finite-volume"):
        u = solve(scenario.with_values({"solver.method": method})).u[-1]
        assert amplitude(u, 2 * np.pi) == pytest.approx(expected, rel=1e-3)


@pytest.mark.filterwarnings("ignore::ecomodel.AccuracyWarning")
@settings(max_examples=20)
@given(
    st.floats(0, 0.1),
    st.floats(-2, 2),
    st.floats(0, 5),
    st.floats(0, 3),
    st.sampled_from(["closed", "periodic"]),
    st.sampled_from(METHODS),
)
def test_mass_is_kept_and_density_stays_non_negative(diffusion, speed, pull, reach, edge, method):
    rates = {
        "diffusion": "D*(1 + u)",
        "drift": ["c"],
        "taxis": {"toward": "sin(2*pi*x)", "sensitivity": "chi/10"},
        "jumps": {"rate": "x", "kernel": {"shape": "tophat", "sd": "reach"}},
    }
    parameters = {"D": diffusion, "c": speed, "chi": pull, "reach": reach}
    start = "where(x < 0.3, 1, 0)"
    u = solve(
        single(rates, start, cells=[40], boundary=edge, saves=5, parameters=parameters, solver={"method": method})
    ).u
    assert abs(u.mean("x") / u[0].mean() - 1).max() < 1e-12
    assert u.min() >= 0


@pytest.mark.filterwarnings("ignore::ecomodel.AccuracyWarning")
@pytest.mark.parametrize("moves", [{"diffusion": 1}, {"jumps": {"rate": 2, "kernel": {"sd": 1}}}])
def test_an_invasion_keeps_its_speed_and_the_habitat_ahead_stays_empty(moves):
    result = solve(single({"birth": 1, "death": "u", **moves}, "x < 3", length=[600], cells=[1500], end=120, saves=60))
    decay = np.linspace(0.1, 2, 2000)
    speed = 2 if "diffusion" in moves else ((1 + 2 * np.expm1(decay**2 / 2)) / decay).min()
    assert measure_patterns(result)["u"].front_speed == pytest.approx(speed, rel=0.02)  # Bramson's lag is 1%
    assert result.u[-1, -1] < 1e-60


def test_a_short_pulse_is_not_stepped_over():
    result = solve(single({"supply": "where(50.02 < t < 50.12, 10, 0)"}, 0, end=100))
    assert result.u[-1].values == pytest.approx(1, rel=1e-4)


@pytest.mark.parametrize("stiff", [{"diffusion": 300}, {"drift": [182.5, 0]}])
def test_stiff_transport_does_not_dictate_the_step(stiff):
    tables = {"length": [64, 64], "cells": [64, 64], "boundary": "periodic", "end": 200, "solver": VOLUMES}
    scenario = single({"supply": "1 + 0.3*sin(2*pi*x/64)", "death": 1, **stiff}, 1, **tables)
    chosen, explicit = solve(scenario), solve(scenario.with_values({"solver.method": "explicit"}))
    assert chosen.attrs["evaluations"] < explicit.attrs["evaluations"] / 3
    assert abs(chosen.u - explicit.u).max() < 1e-5
