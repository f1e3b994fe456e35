"""The density over place and heading, against exact results."""

import math

import numpy as np
import pytest
from scipy import linalg
from support import amplitude, fitted_order, habitat, single

from continuum import linear_stability, solve
from ecomodel import AccuracyWarning, Scenario, ScenarioError
from experiments import measure_dispersion


def kinetic(speed, turning, **more):
    return {"runs": {"speed": speed, "turning": turning, "closure": "kinetic", **more}}


def wave(rates, axes, cells=48, **more):
    shape = {"length": [math.tau, 1][:axes], "cells": [cells, 1][:axes], "boundary": "periodic"}
    return single(rates, "1 + 0.5*cos(x)", **shape, **more)


@pytest.mark.parametrize(("axes", "persistence"), [(1, 0), (1, -1), (2, 0), (2, 0.6)])
def test_mean_squared_displacement(axes, persistence):
    domain = {"length": [8, 1][:axes], "origin": [-4, 0][:axes], "cells": [96, 1][:axes], "boundary": "periodic"}
    rates = kinetic(1, 1.5 / (1 - persistence), persistence=persistence)
    u = solve(habitat(rates, domain, "exp(-4*x^2)", end=2, saves=1)).u
    variances = (u * u.x**2).sum(u.dims[1:]) / u.sum(u.dims[1:])
    assert float(variances[1] - variances[0]) * axes == pytest.approx(2 * (2 + math.exp(-3)) / 1.5**2, rel=0.005)
    assert u.min() >= 0 and float(u[1].sum()) == pytest.approx(float(u[0].sum()), rel=1e-12)


def test_a_wave_in_the_plane():
    scenario = wave(kinetic(0.8, 1), 2, end=16, saves=4)
    heights = amplitude(solve(scenario).u, 1).values
    assert math.log(heights[4] / heights[3]) / 4 == pytest.approx(-0.4, rel=0.01)
    assert linear_stability(scenario).dispersion(1.0)[0] == pytest.approx(-0.4, rel=1e-6)


@pytest.mark.parametrize(("growth", "speed", "end", "cells"), [(0.25, 0.8, 400, 1500), (2, 1, 16, 1300)])
@pytest.mark.filterwarnings("ignore:The grid does not resolve")  # The faster front is a jump.
def test_a_logistic_front(growth, speed, end, cells):
    """A pulled front nears its speed only as 1/t, and a jump needs fine cells."""
    rates, length = kinetic(1, 1) | {"birth": growth, "death": f"{growth}*u"}, speed * end + 10
    u = solve(single(rates, "x < 2", length=[length], cells=[cells], end=end, saves=2)).u
    measured = float((u[2] - u[1]).mean()) * length / (end / 2)
    assert measured == pytest.approx(speed, rel=0.02)


def test_the_order_in_space_between_walls():
    sizes, errors = [8, 16, 32, 64], []
    exact = linalg.expm(np.array([[0, -math.pi], [math.pi, -1]]) * 0.7)[0, 0]
    for cells in sizes:
        u = solve(single(kinetic(1, 1), "1 + 0.5*cos(pi*x)", cells=[cells], end=0.7, solver={"tolerance": 1e-8})).u
        errors.append(float(abs(u[1] - 1 - (u[0] - 1) * exact).mean()))
    assert fitted_order(sizes, errors) < -2


@pytest.mark.parametrize(("outlet", "resistance"), [("hostile", 1), ({"leak": 0.25}, 4)])
def test_runners_cross_from_a_reservoir(outlet, resistance):
    domain = {"length": [1], "cells": [16], "boundary": [[{"density": {"u": 1}}, outlet]]}
    u = solve(habitat(kinetic(1, 1), domain, 0.5, end=40)).u[-1]
    assert u.values == pytest.approx(((resistance + 1 - u.x) / (resistance + 2)).values, rel=1e-3)


def test_where_runners_settle_within_a_shore():
    domain = {"length": [1, 1], "cells": [16, 16], "inside": "(x - 0.5)^2 + (y - 0.5)^2 < 0.45^2"}
    scenario = habitat(kinetic("where(x < 0.5, 1, 3)", 6), domain, end=6)
    u = solve(scenario).u.values
    assert u[-1].sum() == pytest.approx(u[0].sum(), rel=1e-12)
    assert u[-1, :8][scenario.domain.inside[:8]] == pytest.approx(1.5, rel=1e-3)


def test_a_bias_on_a_line():
    u = solve(single(kinetic(2, 16, persistence=0.5, toward="x", bias=-0.5), cells=[48], end=5)).u[-1]
    assert u.values == pytest.approx(np.exp(-2 * u.x.values) * 2 / -math.expm1(-2), rel=3e-3)


@pytest.mark.parametrize("axes", [1, 2])
def test_linear_theory_follows_the_solver_with_every_kind_of_term(axes):
    young = kinetic("2/(1 + A)", "1 + J", persistence=0.4, toward="A", bias=0.5) | {"diffusion": 0.1}
    scenario = Scenario(
        species={"J": young, "A": kinetic(0.7, 2) | {"birth": 1, "death": "A", "offspring": "J"}},
        transition={"from": "J", "to": "A", "rate": 1},
        initial={"J": "1 + 1e-3*cos(x)", "A": 1},
        domain={"length": [math.pi, 1][:axes], "cells": [40, 1][:axes]},
        time={"end": 2, "save_every": 2},
    )
    result, matrix = solve(scenario), linear_stability(scenario).dispersion.linear.matrix(np.ones(1))[0]
    heights = [1e3 * float(amplitude(result[name][-1], 1)) for name in "JA"]
    assert heights == pytest.approx(linalg.expm(2 * matrix)[:2, 0], rel=0.005)


def test_too_few_headings_are_reported():
    with pytest.warns(AccuracyWarning, match="8 headings do not resolve"):
        solve(wave(kinetic(1, 0), 2, end=8, saves=4, solver={"headings": 8}))


@pytest.mark.parametrize("analysis", [solve, linear_stability])
@pytest.mark.parametrize(("more", "axes", "cause"), [({}, 3, "three dimensions"), ({"drift": 1}, 1, "drift")])
def test_what_it_does_not_cover_is_refused(analysis, more, axes, cause):
    with pytest.raises(ScenarioError, match=f"the kinetic closure does not cover .*{cause}"):
        analysis(single(kinetic(1, 1) | more, length=[1] * axes, cells=[4] * axes))


@pytest.mark.slow
def test_individuals_show_the_kinetic_rate_and_not_that_of_diffusion():
    scenario = wave({"runs": {"speed": 1, "turning": 2.5}}, 1, agents={"replicates": 6})
    found = measure_dispersion(scenario, [1.0], individuals=40_000, amplitude=0.6)
    (one,) = found.waves
    assert (one.predicted, one.pde, found.closure) == (pytest.approx(-0.5), pytest.approx(-0.4), "kinetic closure")
    assert one.covers(one.predicted + one.method_bias) and not one.covers(one.pde)
