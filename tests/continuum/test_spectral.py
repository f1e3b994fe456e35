"""The spectral method: against exact solutions and finite volumes, and where it must give way to them."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special
from support import fitted_order, single

from abm import simulate
from bridge import compare, summarise
from continuum import solve
from continuum.rerun import is_spectral, method_of
from continuum.solver import Solution
from ecomodel import RunError, Scenario, ScenarioError, load
from ecomodel.initial import initial_densities
from experiments.storage.files import read_state, write_state

pytestmark = pytest.mark.filterwarnings("ignore::ecomodel.AccuracyWarning")


def last(scenario, name="u", **solver):
    result = solve(scenario.with_values({f"solver.{key}": value for key, value in solver.items()}))
    assert is_spectral(result) == (solver.get("method") != "finite-volume"), result.attrs.get("not_spectral")
    return result[name][-1]


def cell_means(exact, cells, length=1.0):
    places, weights = np.polynomial.legendre.leggauss(12)
    return exact((np.arange(cells)[:, None] + (places + 1) / 2) * length / cells) @ weights / 2


@pytest.mark.parametrize("edges", ["cpp", "pcp", "ppc", "ccp"])
def test_diffusion_and_flow_in_a_box_with_both_kinds_of_edge(edges):
    cells, speeds = [9, 12, 10], [0.3 * (at + 1) * (edge == "p") for at, edge in enumerate(edges)]
    ks = [np.pi * (2 if edge == "p" else 1) for edge in edges]
    boundary = [{"c": "closed", "p": "periodic"}[edge] for edge in edges]

    def exact(t):
        lines = [
            cell_means(lambda x, k=k, c=c: 2 + np.exp(-0.02 * k**2 * t) * np.cos(k * (x - c * t)), n)
            for k, c, n in zip(ks, speeds, cells, strict=True)
        ]
        return np.exp(-0.5 * t) * np.einsum("i,j,k", *lines)

    rates = {"diffusion": 0.02, "drift": speeds, "death": 0.5}
    result = solve(single(rates, length=[1] * 3, cells=cells, boundary=boundary), start={"u": exact(0)})
    assert result.u[-1].values == pytest.approx(exact(1), rel=1e-9)


def burgers(x, t, d=0.02):
    """A wave that steepens, by Cole and Hopf's transformation. It starts as 1 + sin(2πx)/2."""
    n = np.arange(1, 60)
    terms = 2 * special.ive(n, 0.5 / (4 * np.pi * d)) * np.exp(-d * (2 * np.pi * n) ** 2 * t)
    phases = 2 * np.pi * n * (x[..., None] - t)
    return 1 + 4 * np.pi * d * np.sin(phases) @ (n * terms) / (
        special.ive(0, 0.5 / (4 * np.pi * d)) + np.cos(phases) @ terms
    )


BURGERS = single({"diffusion": 0.02, "drift": ["u/2"]}, "1 + sin(2*pi*x)/2", cells=[64], boundary="periodic", end=0.5)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5, 1e-7, 1e-9])
def test_the_true_error_follows_the_tolerance_on_one_grid(tolerance):
    exact = cell_means(lambda x: burgers(x, 0.5), 64)
    assert np.std(last(BURGERS, tolerance=tolerance) - exact) < 10 * tolerance * np.ptp(exact)
    assert np.std(last(BURGERS, tolerance=tolerance, method="finite-volume") - exact) > 1e-5


def test_it_says_when_the_grid_limits_its_waves():
    steep = BURGERS.with_values({"domain.cells": [24], "solver.tolerance": 1e-9})
    assert method_of(solve(steep)) == "spectral, on up to 48 points, the most that the grid allows"
    assert "the most" not in method_of(solve(steep.with_values({"domain.cells": [256]})))


def test_fourth_order_in_time():
    exact, steps = cell_means(lambda x: burgers(x, 0.5), 64), [1 / 128, 1 / 256, 1 / 512]
    errors = [np.std(last(BURGERS, tolerance=1, max_dt=dt) - exact) for dt in steps]
    assert fitted_order(steps, errors) >= 3.9


@pytest.mark.parametrize(
    ("rates", "shape"),
    [
        ({"diffusion": 3, "taxis": {"toward": "cos(pi*x)", "sensitivity": 6}}, lambda x: np.exp(2 * np.cos(np.pi * x))),
        ({"diffusion": "3*(2 + cos(pi*x))"}, lambda x: 1 / (2 + np.cos(np.pi * x))),
        ({"diffusion": 3, "preference": "2 + cos(pi*x)"}, lambda x: 2 + np.cos(np.pi * x)),
    ],
)
def test_steady_states_in_a_smooth_habitat(rates, shape):
    exact = cell_means(shape, 24)
    assert last(single(rates, cells=[24], end=2), tolerance=1e-8).values == pytest.approx(
        exact / exact.mean(), rel=1e-7
    )


def test_what_drives_a_density_from_outside_is_integrated_to_the_tolerance():
    """Here the last stage of a step equals its result, so only the second estimate of the error sees anything."""
    u = last(single({"supply": "1 + tanh(40*(t - 0.61))"}, "2 + cos(pi*x)"), tolerance=1e-7)
    assert float(u.mean()) == pytest.approx(3 + np.log(np.cosh(40 * 0.39) / np.cosh(40 * 0.61)) / 40, abs=1e-6)


KERNEL = {"shape": "laplace", "sd": 0.2}
PURSUIT = {"toward": "u", "acceleration": "0.3*v", "viscosity": 0.01, "friction": "0.2*u"}
MOVES = {
    "fitness": {"taxis": {"toward": "fitness", "sensitivity": "0.03/(1 + v)"}},
    "near": {"taxis": {"toward": "log(near(u, wide))", "sensitivity": 0.05}, "death": "0.2*near(v, wide)^1.3"},
    "jumps": {"jumps": {"rate": "sqrt(u)", "kernel": KERNEL}, "dispersal": KERNEL},
    "runs": {"runs": {"speed": "0.3*exp(-u/2)", "turning": 2, "toward": "u", "bias": 0.5}},
    "seasons": {"diffusion": "0.02*v*(1 + max(sin(9*t), 0))", "supply": "min(t, 0.3)*(1 + cos(pi*x))*abs(t - 0.2)"},
    **{
        closure: {"pursuit": PURSUIT | {"closure": closure}, "supply": 0.5}
        for closure in ("linear", "convective", "momentum")
    },
}


def predators(moves, cells):
    wave = "0.3*cos(pi*x)" + "*cos(2*pi*y + 1)" * (len(cells) > 1)
    return Scenario(
        seed=1,
        kernels={"wide": {"sd": 0.15}},
        species={"u": {"birth": 1, "death": "u", "diffusion": 0.01}, "v": {"death": 0.3, "diffusion": 0.02} | moves},
        feeding={
            "predator": "v",
            "prey": "u",
            "response": "u",
            "efficiency": 0.5,
            "kernel": KERNEL,
            "handling_time": 1,
        },
        transition={"from": "v", "to": "u", "rate": "0.1*u"},
        initial={"u": f"1 + {wave}", "v": "0.5 + 0.1*cos(2*pi*x)"},
        domain={"length": [1] * len(cells), "cells": cells, "boundary": ["closed", "periodic"][: len(cells)]},
        time={"end": 0.5, "save_every": 0.5},
        solver={"tolerance": 1e-8},
    )


@pytest.mark.parametrize(
    "kind", [kind if kind in ("fitness", "momentum") else pytest.param(kind, marks=pytest.mark.slow) for kind in MOVES]
)
def test_finite_volumes_converge_on_it_for_every_process(kind):
    sizes, gaps = np.array([32, 64]), []
    for n in sizes.tolist():
        scenario = predators(MOVES[kind], [n, n])
        spectral, volumes = solve(scenario), solve(scenario.with_values({"solver.method": "finite-volume"}))
        assert is_spectral(spectral)
        gaps.append([float(abs(spectral[name] - volumes[name])[-1].mean()) for name in ("u", "v", "consumption")])
    assert fitted_order(1 / sizes, gaps).min() > 1.8


@settings(max_examples=15)
@given(st.floats(0.01, 0.1), st.floats(0, 0.3), st.floats(0, 30), st.sampled_from(["closed", "periodic"]))
def test_a_total_over_classes_is_kept_and_densities_stay_positive(diffusion, pull, rate, edge):
    moves = {"diffusion": "D*(1 + a)", "taxis": {"toward": "cos(2*pi*x)", "sensitivity": "chi"}}
    result = solve(
        Scenario(
            seed=1,
            parameters={"D": diffusion, "chi": pull, "k": rate},
            species={"a": moves, "b": {"jumps": {"rate": 2, "kernel": {"shape": "tophat", "sd": 0.1}}}},
            transition=[{"from": "a", "to": "b", "rate": "k*b"}, {"from": "b", "to": "a", "rate": "k"}],
            initial={"a": 1, "b": "1 + 0.5*cos(4*pi*x)"},
            domain={"length": [1], "cells": [48], "boundary": edge},
            time={"end": 1, "save_every": 0.1},
        )
    )
    assert result.attrs["steps_spectral"] > 0
    assert abs((result.a + result.b).mean("x") - 2).max() < 1e-12
    assert min(result.a.min(), result.b.min()) >= 0


def test_waves_that_could_grow_are_kept_however_faint():
    """The start is one long wave, and the Turing band lies at about 80 waves: far past the first choice of points."""
    changes = {"domain": {"length": [512], "cells": [1024], "boundary": "periodic"}, "gamma": 0.31}
    changes |= {"initial": {"u": "1 + 0.01*cos(2*pi*x/512)", "v": 1}, "time": {"end": 700, "save_every": 100}}
    u = last(load("turing-hopf", changes), tolerance=1e-4)
    assert 60 < np.abs(np.fft.rfft(u - u.mean())).argmax() < 100
    assert u.std() > 0.1


def test_a_long_run_in_the_plane_stays_real():
    """Births are linear among the waves here, and crowding acts at the points, which see only the real field."""
    rates = {"birth": 1, "death": "u", "dispersal": {"sd": 0.05}, "diffusion": 0.01}
    scenario = single(
        rates, "1 + 0.3*cos(2*pi*x + 1)*cos(2*pi*y)", length=[1, 1], cells=[16, 16], boundary="periodic", end=400
    )
    assert last(scenario).values == pytest.approx(1, rel=1e-6)


@pytest.mark.parametrize(
    ("scenario", "reason"),
    [
        (single({"diffusion": 0.01}, "1 + (x < 0.3)"), "the start is not smooth"),
        (single({"diffusion": 0.01}, "exp(-200*x^2)", cells=[64]), "nearly empty"),
        (single({"diffusion": 0.01, "death": "x"}, cells=[400]), "a formula of place is not smooth"),
        (single({"diffusion": 0.01, "death": "max(u - 2, 0)"}, "2 + cos(pi*x)"), "a step or a corner"),
        (single({"diffusion": 0.01, "drift": [0.1]}, "2 + cos(pi*x)"), "drift runs into a wall"),
        (single({"diffusion": 0.01}, "2 + cos(pi*x)", boundary="hostile"), "neither periodic nor closed"),
    ],
)
def test_what_is_not_smooth_goes_to_finite_volumes_or_is_refused(scenario, reason):
    result = solve(scenario)
    assert reason in result.attrs["not_spectral"] and result.attrs["steps_spectral"] == 0
    assert result.u.equals(solve(scenario.with_values({"solver.method": "finite-volume"})).u)
    if "start" not in reason:
        with pytest.raises(ScenarioError, match=f"solver.method: .*{reason}"):
            solve(scenario.with_values({"solver.method": "spectral"}))


def test_a_noisy_start_is_taken_on_when_asked():
    scenario = single({"diffusion": 0.01}, "1 + 0.05*noise()", cells=[33], boundary="periodic")
    start = initial_densities(scenario)["u"]
    exact = np.fft.irfft(np.fft.rfft(start) * np.exp(-0.01 * (2 * np.pi * np.arange(17)) ** 2), 33)
    assert last(scenario, method="spectral").values == pytest.approx(exact, rel=1e-9)


SHOCK = BURGERS.with_values({"species.u.diffusion": 0, "time.save_every": 0.05})  # It breaks at t = 1/π.


def test_a_front_that_forms_is_handed_over():
    result = solve(SHOCK)
    assert 0.2 <= result.attrs["spectral_until"] < 1 / np.pi and "too steep" in result.attrs["not_spectral"]
    assert abs(result.u.mean("x") - 1).max() < 1e-13
    volumes = solve(SHOCK.with_values({"solver.method": "finite-volume"}))
    assert abs(result.u - volumes.u).mean("x").max() < 0.01 * abs(result.u[-1] - result.u[0]).mean()
    assert "does not resolve" in json.loads(result.warnings)[0]
    assert summarise(result)["method"].startswith("spectral to t = ")
    with pytest.raises(RunError, match=r"spectral method cannot go on: .*too steep"):
        solve(SHOCK.with_values({"solver.method": "spectral"}))


def test_pursuers_keep_their_velocity_when_they_are_handed_over():
    scenario = predators(MOVES["linear"], [48, 48]).with_values({"time": {"end": 1, "save_every": 0.25}})
    run = Solution(scenario, initial_densities(scenario))
    run.frame_at(0.5, lambda: None)
    state = run.snapshot()
    onward = Solution(scenario, state["densities"], state["velocities"]).frame_at(0.5, lambda: None)["v"]
    from_rest = Solution(scenario, state["densities"]).frame_at(0.5, lambda: None)["v"]
    true = run.frame_at(1, lambda: None)["v"]
    assert np.std(onward - true) < 0.02 * np.std(from_rest - true)


def test_a_rate_that_turns_negative_is_explained_as_ever():
    with pytest.raises(RunError, match=r"species.u.birth is -.* at t = 1\.[34]"):
        solve(single({"birth": "1.3 - t", "diffusion": 0.1}, "2 + cos(pi*x)", end=2, saves=5))


@pytest.mark.parametrize("scenario", [SHOCK, load("fitness-taxis", {"time": {"end": 12, "save_every": 3}})])
def test_a_run_resumes_exactly_from_any_pause(scenario, tmp_path):
    start, times, stored = initial_densities(scenario), scenario.time.saved_times().tolist(), []
    whole = Solution(scenario, start)
    for done, t in enumerate(times):

        def pause(done=done):
            write_state(path := tmp_path / f"{len(stored)}.npz", whole.snapshot())
            stored.append((done, path))

        end = whole.frame_at(t, pause)
    assert len(stored) > len(times)
    for done, path in stored:
        resumed = Solution(scenario, start)
        resumed.restore(read_state(path, ""))
        frame = [resumed.frame_at(t, lambda: None) for t in times[done:]][-1]
        assert all(np.array_equal(frame[name], end[name]) for name in end)
        assert resumed.findings() == whole.findings()


@pytest.mark.slow
def test_a_gap_that_the_individuals_grid_makes_is_no_verdict():
    """The prey are a field, and on so few cells their wave diffuses too slowly beside the individuals."""
    scenario = Scenario(
        seed=1,
        species={"u": {"diffusion": 0.01}, "v": {"diffusion": 0.01}},
        initial={"u": "1 + 0.9*cos(5*pi*x)", "v": 1},
        domain={"length": [1], "cells": [10]},
        time={"end": 1, "save_every": 0.05, "discard": 0.9},
        agents={"species": ["v"], "scale": 100_000, "replicates": 4},
    )
    individuals, pde = simulate(scenario), solve(scenario)
    options = {"tolerance": 0.005, "smoothing": 0}
    found = compare(individuals, pde, **options)
    assert is_spectral(pde) and found.verdict == "undecided"
    assert "individuals' grid" in found.headline and "domain.cells" in found.advice[0]
    assert (
        compare(individuals, solve(scenario.with_values({"solver.grid_check": False})), **options).verdict == "differ"
    )
