"""Individuals at edges, shores and steps. Their steps are long, so that any bias from the step would show."""

import copy

import numpy as np
import pytest
from scipy import optimize, special, stats
from support import FALSE_ALARM, assert_mean, habitat, write_map

from abm import Individual, simulate
from abm.kernels.cloud import space_of
from abm.kernels.ground import NOTHING, OUTFLOW
from abm.kernels.rows import MOVE, PATH_ROWS, PLACE, TURN
from abm.kernels.tracing.segments import carry
from abm.replicate import Replicate
from continuum import solve
from continuum.stencils.padding import padded_grid
from ecomodel import Scenario
from ecomodel.runtime.runs import carry_on

pytestmark = pytest.mark.filterwarnings("ignore::ecomodel.errors.AccuracyWarning")
OBJECTS = {"u": Individual}


def line(boundary, cells=8):
    return {"length": 1, "cells": cells, "origin": 3, "boundary": boundary}


def agents(scale, dt, **more):
    return {"scale": scale, "dt": dt, "replicates": 16, **more}


def decay_rates(result):
    counts = result["individuals"].values[..., 0]
    return np.log(counts[:, 1] / counts[:, 2]) / float(result.time[1])


def root(function, high):
    return optimize.brentq(function, 1e-3, high)


@pytest.mark.parametrize(
    ("drift", "boundary", "rate", "behaviour"),
    [
        (0, {"leak": 0.7}, root(lambda k: k * np.tan(k / 2) - 0.7, 3) ** 2, None),
        (1.2, [["closed", "hostile"]], 0.36 + root(lambda k: k / np.tan(k) + 0.6, 3) ** 2, None),
        (1.2, [["closed", "outflow"]], 0.36 + root(lambda k: k * np.tan(k / 2) - 0.6, 3) ** 2, None),
        pytest.param(
            1.2,
            [["closed", "outflow"]],
            0.36 + root(lambda k: k * np.tan(k / 2) - 0.6, 3) ** 2,
            OBJECTS,
            marks=pytest.mark.extended,
        ),
    ],
)
def test_a_line_empties_at_its_exact_rate(drift, boundary, rate, behaviour):
    settings = agents(1500 if behaviour else 30_000, 0.1 if behaviour else 0.03)
    scenario = habitat({"diffusion": 1, "drift": drift}, line(boundary), end=0.8, agents=settings)
    assert_mean(
        decay_rates(simulate(scenario, behaviour=behaviour)), rate, but_not=rate * (1.25 if behaviour else 1.07)
    )


@pytest.mark.slow
@pytest.mark.parametrize("shore", ["hostile", {"leak": 2}])
def test_a_disc_empties_at_its_exact_rate(shore):
    k = 2.404826 if shore == "hostile" else root(lambda k: k * special.j1(k) - 2 * special.j0(k), 2.4)
    domain = {
        "length": [2.1, 2.1],
        "origin": [-1.05] * 2,
        "cells": [100, 100],
        "inside": "x^2 + y^2 < 1",
        "shore": shore,
    }
    scenario = habitat({"diffusion": 1}, domain, "1 - (x^2 + y^2)/1.3", end=0.4, agents=agents(3000, 0.004))
    assert_mean(decay_rates(simulate(scenario)), k**2, but_not=1.1 * k**2)


@pytest.mark.parametrize(
    ("drift", "behaviour"), [(0, None), (1, None), pytest.param(1, OBJECTS, marks=pytest.mark.slow)]
)
def test_a_reservoir_fills_a_line_to_its_exact_density(drift, behaviour):
    domain = line([[{"density": {"u": 2}}, "closed"]]) | {"length": 6, "cells": 24}
    settings, decay = agents(60 if behaviour else 1500, 0.05), np.sqrt(drift**2 + 3.2) / 0.4 - drift / 0.4
    scenario = habitat({"diffusion": 0.2, "death": 4, "drift": drift}, domain, 0, end=2, agents=settings)
    totals = simulate(scenario, behaviour=behaviour)["individuals"].values[:, -1, 0] / settings["scale"]
    assert_mean(totals, 2 / decay, but_not=2 / decay * (1.4 if behaviour else 1.12))


@pytest.mark.parametrize(
    ("rates", "share", "behaviour"),
    [
        ({"diffusion": "where(x < 3.5, 2, 0.5)"}, 1 / 5, None),
        ({"diffusion": "where(x < 3.5, 2, 0.5)", "preference": "where(x < 3.5, 3, 1)"}, 3 / 4, None),
        pytest.param({"diffusion": "x - 2", "preference": "x - 2.5"}, 3 / 8, None, marks=pytest.mark.slow),
        pytest.param({"diffusion": "where(x < 3.5, 2, 0.5)"}, 1 / 5, OBJECTS, marks=pytest.mark.extended),
    ],
)
def test_individuals_settle_in_proportion_to_preference(rates, share, behaviour):
    scenario = habitat(
        rates, line("closed"), end=1, agents=agents(300 if behaviour else 5000, 0.05 if behaviour else 0.02)
    )
    if "where" not in rates["diffusion"]:  # A smooth change is followed to first order in the step.
        scenario = scenario.with_values({"agents.dt": 0.004, "time.end": 0.5})
    lower = simulate(scenario, behaviour=behaviour)["u"].values[:, -1, :4].sum(axis=1) / 8
    assert_mean(lower, share, but_not=share + (0.06 if behaviour else 0.015))


def random_ground(seed):
    rng = np.random.default_rng(seed)
    ground = np.where(rng.random((12, 9)) < 0.75, rng.integers(1, 4, (12, 9)), np.nan)
    ground[np.arange(9) + 1, np.arange(9)] = np.nan  # a slanting barrier, whose cells only touch at their corners
    return ground


@pytest.mark.parametrize("seed", range(3))
def test_nobody_crosses_a_barrier_or_piles_up_at_a_shore(seed, tmp_path):
    ground, maps = random_ground(seed), {"g": write_map(tmp_path / "g.asc", random_ground(seed))}
    start, settings = "x - 500000 > y - 4000000 + 1", agents(400, 0.5, replicates=1, save_positions=30_000)
    result = simulate(habitat({"diffusion": 3}, {"map": "g"}, start, end=4, maps=maps, agents=settings))
    counts, (i, j) = 400 * result["u"].values[0, -1], np.indices(ground.shape)
    settled = ~np.isnan(ground) & (i > j + 1)
    assert not counts[~settled].any()
    places = result["positions"].values[0, -1, 0, : 400 * settled.sum()] - [500_000, 4_000_000]
    assert settled[tuple(places.astype(int).T)].all()
    for within_cells in (places % 1).T:
        assert stats.kstest(within_cells, "uniform").pvalue > FALSE_ALARM
    assert (
        stats.chisquare(
            np.bincount(np.ravel_multi_index(places.astype(int).T, ground.shape), minlength=ground.size)[
                settled.ravel()
            ]
        ).pvalue
        > FALSE_ALARM
    )


def community(tmp_path, shore, **settings):
    kernel = {"sd": 1.2}
    pursuit = {"toward": "N", "acceleration": 0.2, "friction": 1}
    return Scenario(
        seed=2,
        maps={"g": write_map(tmp_path / "g.asc", random_ground(5))},
        kernels={"K": kernel},
        species={
            "N": {"birth": "0.5*g", "death": "0.5*near(N, K)*(3.5 - g)", "dispersal": kernel, "diffusion": "0.1*g"},
            "P": {"death": 0.3, "jumps": {"rate": 1, "kernel": kernel}, "pursuit": pursuit, "offspring": "J"},
            "J": {"diffusion": 0.1, "drift": [0.5, 0.2]},
        },
        feeding=[
            {
                "predator": "P",
                "prey": "N",
                "response": "0.3*N*g",
                "efficiency": 1,
                "kernel": kernel,
                "conversion": "joint",
            }
        ],
        transition=[{"from": "J", "to": "P", "rate": 1}],
        domain={"map": "g", "shore": shore, "boundary": [["closed", "hostile"], "periodic"]},
        initial={"N": 1, "P": 0.5, "J": 0.2},
        time={"end": 1, "save_every": 0.5},
        agents=settings,
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shore", "settings", "behaviour"),
    [
        ("closed", {"scale": 100}, None),
        ("hostile", {"scale": 100}, None),
        ({"leak": 0.2}, {"scale": 20, "sensing": "pairs"}, None),
        pytest.param("closed", {"scale": 4}, {"N": Individual, "P": Individual}, marks=pytest.mark.extended),
    ],
)
def test_every_process_follows_the_pde_on_a_map(shore, settings, behaviour, tmp_path):
    scenario = community(tmp_path, shore, replicates=8, save_positions=20_000, **settings)
    result, finer = simulate(scenario, behaviour=behaviour), scenario.with_split_cells(9)
    places = result["positions"].values.reshape(-1, 2)
    assert scenario.domain.contains(places[~np.isnan(places[:, 0])]).all()
    for name, u in solve(finer).isel(time=-1)[["N", "P", "J"]].items():
        expected = finer.domain.mean(u.values)
        assert_mean(
            scenario.domain.mean(result[name].values[:, -1]), expected, but_not=expected * (2 if behaviour else 1.4)
        )


@pytest.mark.slow
def test_handling_on_the_grid_finds_prey_in_the_predators_own_cell_at_a_border(tmp_path):
    """Every cloud is cut, and only prey on the predators' own kind of ground can be met."""
    scenario = Scenario(
        maps={"g": write_map(tmp_path / "g.asc", np.indices((6, 6)).sum(axis=0) % 2)},
        species={"N": {}, "P": {}},
        feeding=[{"predator": "P", "prey": "N", "response": "N*(g + 1)/2", "efficiency": 0, "handling_time": 1e-3}],
        domain={"map": "g"},
        initial={"N": 1, "P": "g"},
        time={"end": 1, "save_every": 1},
        agents={"scale": 200, "replicates": 8},
    )
    prey, hunted = simulate(scenario)["N"].values, scenario.maps["g"].values == 1
    np.testing.assert_array_equal(prey[:, 0, ~hunted], prey[:, -1, ~hunted])
    assert_mean(prey[:, -1, hunted].sum(axis=1) / prey[:, 0, hunted].sum(axis=1), np.exp(-1), but_not=np.exp(-0.75))


def test_a_segment_bounces_off_a_shore_and_leaves_by_an_outflow():
    domain = {"length": [4, 4], "cells": [4, 4], "origin": [10, 0], "inside": "x < 13", "shore": {"leak": 2}}
    scenario = habitat({}, domain | {"boundary": [["outflow", "closed"], "periodic"]})
    space, path = space_of(padded_grid(scenario.domain), scenario.borders), np.zeros((PATH_ROWS, 2))
    path[PLACE], path[MOVE] = [11.5, 3.25], [2, 1]
    assert carry(space, path) == pytest.approx((NOTHING, 2, 2 * 0.5))
    np.testing.assert_allclose([path[PLACE], path[TURN]], [[12.5, 0.25], [-1, 1]])
    path[MOVE] = [5, 0]
    assert carry(space, path)[0] == OUTFLOW


@pytest.mark.parametrize("boundary", ["closed", "periodic", "hostile"])
def test_an_origin_only_moves_the_coordinates(boundary):
    def run(origin):
        rates = {"diffusion": 0.1, "birth": "x - x0", "jumps": {"rate": 1, "kernel": {"sd": 0.3}}}
        settings = agents(300, 0.1, replicates=1, save_positions=2000)
        return simulate(habitat(rates, line(boundary) | {"origin": "x0"}, parameters={"x0": origin}, agents=settings))

    np.testing.assert_allclose(run(-8)["positions"] + 8, run(0)["positions"], atol=1e-9)


def test_a_run_on_a_map_resumes_exactly_from_a_snapshot(tmp_path):
    rates = {"birth": 0.5, "diffusion": "0.2*g", "drift": [0.5, 0]}
    domain = {"map": "g", "shore": {"leak": 0.3}, "boundary": [[{"density": {"u": 1}}, "outflow"], "closed"]}
    maps = {"g": write_map(tmp_path / "g.asc", random_ground(1))}
    scenario = habitat(rates, domain, maps=maps, agents=agents(20, 0.1))
    first, second = Replicate(scenario, 0), Replicate(scenario, 0)
    first.frame_at(0.5, carry_on)
    second.restore(copy.deepcopy(first.snapshot()))
    np.testing.assert_array_equal(first.frame_at(1.0, carry_on)["u"], second.frame_at(1.0, carry_on)["u"])
