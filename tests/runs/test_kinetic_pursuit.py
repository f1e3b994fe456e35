"""The density of pursuers over place and velocity, against exact results."""

import math

import numpy as np
import pytest
from scipy import integrate, special
from support import amplitude, assert_mean, fitted_order, habitat, single

from abm import simulate
from bridge import summarise
from continuum import linear_stability, solve
from continuum.solver import Solution, run_solution
from ecomodel import AccuracyWarning, Scenario, ScenarioError, load
from ecomodel.initial import initial_densities
from ecomodel.runtime.runs import carry_on

COARSE = "ignore:.*(classes do not resolve|grid does not resolve)"


def pursuit(toward="x", acceleration=1, **more):
    return {"pursuit": {"toward": toward, "acceleration": acceleration, "closure": "kinetic", **more}}


def in_a_bowl(diffusion, friction, alignment, end, cells=128, **solver):
    """A Gaussian cloud, at rest at x = 0.5 with a variance of 0.25, that is drawn to 0 as if by a spring."""
    rates = pursuit("-x^2/2", friction=friction) | {"diffusion": diffusion}
    domain = {"length": [8], "origin": [-4], "cells": [cells]}
    agents = {"velocity": "own", "alignment": alignment, "scale": 8000}
    return habitat(rates, domain, "exp(-2*(x - 0.5)^2)", end=end, agents=agents, solver=solver)


def cloud_in_a_bowl(diffusion, friction, alignment, end):
    """Its mean place and variance. It stays Gaussian in place and velocity, so its five moments obey closed ODEs."""

    def rates(_, moments):
        x, v, xx, xv, vv = moments
        cooling = 2 * alignment * (vv - xv**2 / xx)  # Alignment acts on the variance of velocity at one place.
        return [
            v,
            -x - friction * v,
            2 * xv + 2 * diffusion,
            vv - xx - friction * xv,
            -2 * xv - 2 * friction * vv - cooling,
        ]

    x, _, xx, _, _ = integrate.solve_ivp(rates, (0, end), [0.5, 0, 0.25, 0, 0], rtol=1e-10, atol=1e-12).y[:, -1]
    return x, xx


def error_in_a_bowl(u, *values):
    mean, variance = cloud_in_a_bowl(*values)
    shares = np.diff(special.ndtr((np.linspace(-4, 4, u.sizes["x"] + 1) - mean) / math.sqrt(variance)))
    return np.abs(u[-1].values / float(u[0].sum()) - shares).sum()


@pytest.mark.parametrize("values", [(0.1, 0, 0, 3), (0.1, 0.5, 0, 3), (0.1, 0, 2, 3), (0.1, 0, 20, 3), (0, 1, 5, 1)])
def test_a_cloud_in_a_bowl(values):
    u = solve(in_a_bowl(*values)).u
    assert error_in_a_bowl(u, *values) < 0.005
    assert u.min() >= 0 and u.sum("x").values == pytest.approx(float(u[0].sum()), rel=1e-12)


@pytest.mark.filterwarnings(COARSE)
@pytest.mark.parametrize("values", [(0.1, 0, 20, 3), (0, 0, 0, 1), (0, 1, 5, 1)])
def test_the_order_as_cells_and_classes_shrink(values):
    sizes = [32, 64, 128]
    runs = (solve(in_a_bowl(*values, cells, velocities=cells // 2 + 1, tolerance=1e-7)).u for cells in sizes)
    assert fitted_order(sizes, [error_in_a_bowl(u, *values) for u in runs]) < -1.9


def test_individuals_in_a_bowl():
    u = simulate(in_a_bowl(0.1, 0, 2, 3)).u.isel(time=-1)
    mean = (u * u.x).sum("x") / u.sum("x")
    variances = (u * (u.x - mean) ** 2).sum("x") / u.sum("x") - (8 / 128) ** 2 / 4  # Depositing adds that much.
    assert_mean(variances, cloud_in_a_bowl(0.1, 0, 2, 3)[1], but_not=cloud_in_a_bowl(0.1, 0, 3, 3)[1])


def with_a_spread(initial, friction, alignment, cells, classes=49, **domain):
    """A run with no pull, whose velocities are normal at the start, with an sd of 1 everywhere. Also its velocities."""
    scenario = single(
        pursuit(acceleration=0, friction=friction),
        initial,
        length=[math.pi if domain.get("boundary", "closed") == "closed" else math.tau],
        cells=[cells],
        agents={"alignment": alignment},
        solver={"velocities": classes, "tolerance": 1e-7},
        **domain,
    )
    densities, v = initial_densities(scenario), np.linspace(-6, 6, classes)
    rows = np.vstack([np.outer(np.exp(-(v**2) / 2), densities["u"]), np.full(cells, v[-1])])
    return Solution(scenario, densities, {"u": rows})


@pytest.mark.parametrize("boundary", ["closed", "periodic"])
def test_free_streaming_is_of_second_order_at_least(boundary):
    """Walls reflect, so between them a cosine fades as it does in the open."""
    sizes, errors = [16, 32, 64], []
    for cells in sizes:
        u = run_solution(with_a_spread("1 + 0.5*cos(x)", 0, 0, cells, boundary=boundary)).u
        errors.append(float(abs(u[1] - 1 - (u[0] - 1) * math.exp(-0.5)).mean()))
    assert fitted_order(sizes, errors) < -2 and errors[-1] < 1e-3


@pytest.mark.parametrize(("friction", "alignment"), [(0.5, 0), (0, 0.5), (0.2, 0.3)])
def test_friction_and_alignment_narrow_the_spread(friction, alignment):
    run = with_a_spread(1, friction, alignment, 4, 97)
    run.frame_at(1, carry_on)
    *classes, top = run.snapshot()["velocities"]["u"][:, 0]
    assert np.linspace(-top, top, 97) ** 2 @ classes == pytest.approx(math.exp(-1), rel=0.01)


def test_a_hostile_edge_takes_those_who_reach_it():
    run = with_a_spread(1, 0, 0, 64, 97, boundary="hostile")
    lost = 2 / math.sqrt(math.tau)  # Each edge takes the mean outward velocity, until the far edge's loss is felt.
    assert math.tau * (1 - float(run_solution(run).u[-1].mean())) == pytest.approx(lost, rel=0.005)


def test_the_young_keep_their_parents_velocity_and_immigrants_start_at_rest():
    """With no friction, each velocity is the time since a lineage came, or since it became a w, which falls back."""
    scenario = Scenario(
        species={"u": pursuit() | {"birth": 0.5, "supply": "exp(-8*x^2)"}, "w": pursuit(acceleration=-1)},
        transition={"from": "u", "to": "w", "rate": 0.8},
        initial={"u": "exp(-8*x^2)", "w": 0},
        domain={"length": [6], "origin": [-2.5], "cells": [96]},
        time={"end": 1.5, "save_every": 1.5},
        solver={"velocities": 65},
    )

    def rates(_, totals):  # the number, momentum and summed place of u, and then of w
        u, w = totals[:3], totals[3:]
        return [*(-0.3 * u + [1, u[0], u[1]]), *(0.8 * u + [0, -w[0], w[1]])]

    exact = integrate.solve_ivp(rates, (0, 1.5), [1, 0, 0, 0, 0, 0], rtol=1e-10).y[[0, 2, 3, 5], -1]
    result = solve(scenario)
    found = [float((result[name][-1] * result.x**power).sum() / result.u[0].sum()) for name in "uw" for power in (0, 1)]
    assert found == pytest.approx(exact, rel=0.002)


def chase(**changes):
    own = {"agents.velocity": "own", "species.P.pursuit.closure": "kinetic"}
    return load("pursuit", own | {key.replace("__", "."): value for key, value in changes.items()})


@pytest.mark.parametrize("alignment", [0, 5])
def test_small_waves_have_the_roots_of_the_cubic(alignment):
    """The unknowns are the heights of N, of P and of the momentum, which diffuses with P. Viscosity plays no part."""
    matrix = np.array([[-0.5 - 0.03, -0.5, 0], [0, -0.02, -1], [-0.3 * 0.5, 0, -0.02]])
    scenario = chase(
        dv=1,
        agents__alignment=alignment,
        initial__N="0.5 + 1e-3*cos(x)",
        domain__cells=[64],
        time={"end": 12, "save_every": 12, "discard": 0},
    )
    roots, shapes = np.linalg.eig(matrix)
    found = linear_stability(scenario).dispersion(1.0)[0]
    assert complex(found.real, abs(found.imag)) == pytest.approx(max(roots, key=lambda root: root.imag))
    exact = (shapes * np.exp(12 * roots) @ np.linalg.inv(shapes))[:2, 0].real
    result = solve(scenario)
    assert [1e3 * float(amplitude(result[name][-1], 1)) for name in "NP"] == pytest.approx(exact, abs=0.005)


@pytest.mark.filterwarnings("ignore:The grid does not resolve")
def test_too_few_classes_are_reported():
    with pytest.warns(AccuracyWarning, match="17 classes do not resolve .* typical speed .*solver.velocities=33"):
        solve(in_a_bowl(0.1, 0, 0, 3, velocities=16))
    kicked = pursuit("cos(2*pi*x)*(t < 0.5)", 0.3)
    with pytest.warns(AccuracyWarning) as caught:
        solve(single(kicked, cells=[64], boundary="periodic", end=20, saves=20, solver={"velocities": 9}))
    messages = " ".join(str(warning.message) for warning in caught)
    assert "show as separate streams" in messages and "range of the velocities of u ran out" in messages


@pytest.mark.filterwarnings(COARSE)
def test_the_grid_error_takes_in_that_of_the_classes():
    """Nearly all of this error is from the classes, so a second grid with the same classes would miss it.

    That error falls faster than at second order, so Richardson's rule overstates it.
    """
    coarse, fair, fine = (
        summarise(solve(in_a_bowl(0.1, 0, 0, 3, velocities=classes).with_values({"time.discard": 2.9})), smoothing=0)
        for classes in (17, 33, 129)
    )
    error = fair["species"]["u"]["sd"] - fine["species"]["u"]["sd"]
    assert fair["grid_error"]["species"]["u"]["sd"] / error > 1
    (advice,) = [note for note in coarse["warnings"] if "too coarse" in note]
    assert "--set solver.velocities=" in advice


KERNEL = {"shape": "gaussian", "sd": 0.1}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"domain": {"length": [1, 1], "cells": [4, 4]}}, "pursuit in two dimensions"),
        ({"domain": {"length": [1, 1, 1], "cells": [4, 4, 4]}}, "pursuit in three dimensions"),
        ({"domain.inside": "x < 0.5"}, "a shore"),
        ({"domain.boundary": "outflow"}, "an outflow"),
        ({"domain.boundary": {"leak": 1}}, "leaky"),
        ({"domain.boundary": {"density": {"u": 1}}}, "a reservoir"),
        ({"species.u.drift": 1}, "with drift"),
        ({"species.u.taxis": {"toward": "u", "sensitivity": 1}}, "with taxis"),
        ({"species.u.preference": "1 + x"}, "with preference"),
        ({"species.u.jumps": {"rate": 1, "kernel": KERNEL}}, "with jumps"),
        ({"species.u.runs": {"speed": 1, "turning": 1}}, "with runs"),
        ({"species.u.dispersal": KERNEL}, "with dispersal"),
    ],
)
def test_what_it_does_not_cover_is_refused(changes, cause):
    scenario = single(pursuit("u") | {"diffusion": 0.1, "birth": 1, "death": "u"}).with_values(changes)
    with pytest.raises(ScenarioError, match=rf"u\.pursuit\.closure: the kinetic closure does not cover .*{cause}"):
        solve(scenario)


def test_linear_theory_refuses_the_plane_too():
    with pytest.raises(ScenarioError, match="does not cover pursuit in two dimensions"):
        linear_stability(load("pursuit-2d", {"species.P.pursuit.closure": "kinetic"}))


@pytest.mark.parametrize("method", ["stabilised", "exponential", "implicit", "spectral"])
def test_other_methods_are_refused(method):
    with pytest.raises(ScenarioError, match=f"the {method} method does not cover the kinetic closure"):
        solve(chase(solver__method=method))


@pytest.mark.parametrize("classes", [8, 9.5, 2050])
def test_a_bad_number_of_classes_is_refused(classes):
    with pytest.raises(ScenarioError, match=r"solver\.velocities"):
        chase(solver__velocities=classes)


def test_velocities_cannot_pass_to_another_closure_or_to_individuals():
    scenario = Scenario(
        species={"u": pursuit(), "w": pursuit()},
        transition={"from": "u", "to": "w", "rate": 1},
        initial={"u": 1, "w": 1},
        domain={"length": [1], "cells": [8]},
        time={"end": 1},
        agents={"scale": 10, "velocity": "own", "species": ["w"]},
    )
    with pytest.raises(ScenarioError, match=r"passes velocities .*species\.w\.pursuit\.closure=kinetic"):
        solve(scenario.with_values({"species.w.pursuit.closure": "momentum"}))
    with pytest.raises(ScenarioError, match="velocities that pass between a field and individuals"):
        simulate(scenario)
    with pytest.raises(ScenarioError, match=r"no velocity field for individuals to share.*agents\.velocity=own"):
        simulate(chase(agents__velocity="field"))
