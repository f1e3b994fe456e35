"""Each test runs on the compiled arrays and on object agents, so the two also check each other."""

import numpy as np
import pytest
from scipy import special
from support import amplitude, assert_mean, fitted_order, single

from abm import Ecosystem, Individual, simulate
from ecomodel import Scenario
from ecomodel.habitat.kernels import SHAPES


@pytest.fixture(params=["arrays", pytest.param("objects", marks=pytest.mark.slow)])
def kind(request):
    return request.param


def run(kind, scenario, count, dt=None):
    """The model at its end, started with about `count` individuals (ten times as many in arrays), and their start."""
    count *= 1 if kind == "objects" else 10
    scenario = scenario.with_values({"agents.scale": count / scenario.domain.volume, "agents.dt": dt})
    model = Ecosystem(
        scenario, behaviour=dict.fromkeys(scenario.agents.species, Individual) if kind == "objects" else None
    )
    start = model.populations["u"].positions.copy()
    model.run_model()
    return model.populations["u"], start


@pytest.mark.parametrize("axes", [1, 2, 3])
def test_mean_squared_displacement_and_drift(kind, axes):
    rates = {"diffusion": "0.6*t", "drift": [0.5] * axes}
    population, start = run(kind, single(rates, length=[100] * axes, cells=[4] * axes, boundary="periodic"), 3000, 0.25)
    steps = (population.positions - start + 50) % 100 - 50
    assert_mean(steps, 0.5, but_not=0.4)
    assert_mean((steps - 0.5) ** 2, 0.6, but_not=0.45)


def test_a_uniform_density_stays_uniform_by_walls(kind):
    population, _ = run(kind, single({"diffusion": 0.5}, length=[1, 1], cells=[8, 8]), 4000, 0.25)
    assert_mean(np.abs(population.positions - 0.5) > 0.45, 0.1, but_not=0.05)


@pytest.mark.parametrize(
    ("rates", "expected", "wrong"),
    [
        ({"diffusion": 1, "taxis": {"toward": "cos(pi*x)", "sensitivity": 1}}, special.i1(1) / special.i0(1), 0.3),
        ({"diffusion": "1/(1 + 0.5*cos(pi*x))"}, 0.25, 0.125),  # the wrong value is Stratonovich's
    ],
)
@pytest.mark.extended
def test_steady_distributions(kind, rates, expected, wrong):
    population, _ = run(kind, single(rates, cells=[32], end=0.6), 2000, 0.004 if kind == "objects" else 0.001)
    assert_mean(np.cos(np.pi * population.positions), expected, but_not=wrong)


def test_hostile_edges_take_those_who_cross_within_a_step(kind):
    population, start = run(
        kind, single({"diffusion": 0.1}, "pi/2*sin(pi*x)", cells=[64], boundary="hostile"), 4000, 0.1
    )
    assert population.count + population.escapes == len(start)
    assert_mean(np.arange(len(start)) < population.count, np.exp(-0.1 * np.pi**2), but_not=0.45)


@pytest.mark.parametrize("axes", [1, 3])
@pytest.mark.parametrize("shape", SHAPES)
def test_jumps_follow_the_kernel(kind, shape, axes):
    kernel = {"shape": shape, "sd": 0.25, "exponent": 7 if shape == "power" else None}
    domain = {"length": [1] * axes, "cells": [64, 1, 1][:axes], "boundary": "periodic"}
    scenario = single({"jumps": {"rate": 1, "kernel": kernel}}, "64*(x < 1/64)", **domain)
    population, _ = run(kind, scenario, 5000, 0.5)
    expected = np.exp(scenario.species["u"].jumps.kernel.transform(2 * np.pi) - 1) * np.sinc(1 / 64)
    assert_mean(np.cos(2 * np.pi * (population.positions[:, 0] - 1 / 128)), expected, but_not=1.15 * expected)


def test_a_kernel_wider_than_the_domain_scatters_evenly(kind):
    scenario = single({"jumps": {"rate": 20, "kernel": {"shape": "laplace", "sd": 300}}}, "4*(x < 0.25)")
    population, start = run(kind, scenario, 1000, 0.5)
    assert population.count == len(start)
    assert_mean(population.positions, 0.5, but_not=0.4)


def test_mean_and_variance_of_a_birth_death_process(kind):
    """Nobody moves, so each founder's family stays where the founder was."""
    population, start = run(kind, single({"birth": 1.5, "death": 1}), 4000, 0.5)
    founders = np.sort(start[:, 0])
    families = np.bincount(np.searchsorted(founders, population.positions[:, 0]), minlength=len(founders))
    mean = np.exp(0.5)
    assert_mean(families, mean, but_not=1.25**2 * 0.9)
    assert_mean((families - mean) ** 2, 5 * mean * (mean - 1), but_not=mean * (mean - 1))  # that of net births alone
    assert population.count == len(start) + population.births - population.deaths


def test_supply_arrives_throughout_a_step(kind):
    scenario = single({"supply": "4*x", "death": 2}, 0, saves=2, agents={"scale": 500, "replicates": 12, "dt": 0.5})
    result = simulate(scenario, behaviour={"u": Individual} if kind == "objects" else None)
    assert_mean(result.u[:, -1].mean("x"), 1 - np.exp(-2), but_not=np.exp(-1) + np.exp(-2))
    assert (result.individuals == result.arrivals - result.deaths).all()


def test_carried_velocities_feel_acceleration_and_friction(kind):
    rates = {"diffusion": 0.01, "pursuit": {"toward": "3*y", "acceleration": 1, "friction": 2}}
    scenario = single(rates, "2*(25 < y < 75)", length=[100, 100], cells=[4, 20], agents={"velocity": "own"})
    population, start = run(kind, scenario, 300, 0.02)
    assert population.velocities == pytest.approx(np.tile([0, 1.5 * (1 - np.exp(-2))], (len(start), 1)), abs=1e-4)
    assert_mean((population.positions - start)[:, 1], 1.5 * (1 - (1 - np.exp(-2)) / 2), but_not=1.5)


def test_alignment_keeps_momentum_and_narrows_the_spread(kind):
    rates = {"diffusion": 0.3, "pursuit": {"toward": "sin(2*pi*x)", "acceleration": 1}}
    scenario = single(rates, cells=[8], boundary="periodic", end=0.5, agents={"velocity": "own"})
    free, aligned = (run(kind, scenario.with_values({"agents.alignment": rate}), 500, 0.01)[0] for rate in (0, 40))
    assert aligned.velocity_spread() < free.velocity_spread() / 2
    assert aligned.local_mean_velocity().sum() == pytest.approx(aligned.velocities.sum())


@pytest.mark.parametrize("kernel", [None, {"shape": "gaussian", "sd": 0.2}])
def test_kills_and_the_births_that_they_feed(kind, kernel):
    """Lotka and Volterra's predators with efficiency 1 and no deaths grow logistically."""
    scenario = Scenario(
        species={"prey": {"diffusion": 1}, "predator": {"diffusion": 1}},
        feeding=[{"predator": "predator", "prey": "prey", "response": "prey", "efficiency": 1, "kernel": kernel}],
        domain={"length": 1, "cells": 4},
        initial={"prey": 1, "predator": 1},
        time={"end": 0.5, "save_every": 0.5},
        agents={"scale": 300 if kind == "objects" else 5000, "replicates": 12, "dt": 0.05},
    )
    end = simulate(scenario, behaviour=dict.fromkeys(scenario.species, Individual) if kind == "objects" else None).isel(
        time=-1
    )
    for counted in (end.kills, end.births.sel(species="predator")):
        assert_mean(counted / scenario.agents.scale, np.tanh(0.5), but_not=0.6)
    assert (end.individuals.sel(species="prey") + end.kills[:, 0] == scenario.agents.scale).all()


def test_individuals_follow_a_shared_velocity(kind):
    """The velocity is −0.4·t·sin x, along which tan(x/2) shrinks by exp(−0.2·t²)."""
    rates = {"pursuit": {"toward": "cos(x)", "acceleration": 0.4}}
    population, start = run(kind, single(rates, length=["pi"], cells=[64]), 500, 0.1)
    exact = 2 * np.arctan(np.tan(start / 2) * np.exp(-0.2))
    assert np.abs(population.positions - exact).max() < 1e-3 < np.abs(start - exact).max()


def test_the_scheme_is_second_order_in_time():
    def final(dt):
        """The positions, and the rms step: a run opens with a few shorter ones, so that is less than dt."""
        rates = {"drift": ["sin(2*pi*x)*(1 + t)/4"]}
        model = Ecosystem(single(rates, cells=[512], boundary="periodic", agents={"scale": 200, "dt": dt}))
        model.run_model()
        return model.populations["u"].positions, model.cubed_steps**0.5

    ends, steps = zip(*map(final, (1 / 16, 1 / 32, 1 / 64)), strict=True)
    assert fitted_order(steps, [np.abs(end - final(1 / 1024)[0]).mean() for end in ends]) > 1.9


def test_flickering_rates_are_not_biased():
    """Predators far fewer than cells make the prey's risk flicker. Each still eats at its response."""
    scenario = Scenario(
        species={"prey": {"diffusion": 10}, "predator": {"diffusion": 10}},
        feeding=[{"predator": "predator", "prey": "prey", "response": "prey", "efficiency": 0}],
        domain={"length": 1, "cells": 200},
        initial={"prey": 100, "predator": 0.5},
        time={"end": 1, "save_every": 1},
        agents={"scale": 40, "replicates": 12, "dt": 0.01},
    )
    assert_mean(simulate(scenario).prey[:, -1].mean("x"), 100 * np.exp(-0.5), but_not=100 * np.exp(-0.6))


def test_deposit_is_what_the_density_says():
    result = simulate(single({}, "1 + cos(pi*x)", cells=[64], agents={"scale": 1e5, "replicates": 12}))
    assert_mean(amplitude(result.u[:, 0], np.pi), 1, but_not=0.98)
    assert result.u.mean("x").values == pytest.approx(1, abs=1e-14)


def test_a_field_that_settles_at_once_does_not_lag_behind_the_individuals():
    """With w = 1/(1 + u), u' = u·w gives u + ln u = 1 + t. A lag of half a step would add 0.04 to that."""
    scenario = Scenario(
        species={"u": {"birth": "w"}, "w": {"supply": 1e4, "death": "1e4*(1 + u)"}},
        domain={"length": 1, "cells": 1},
        initial={"u": 1, "w": 0.5},
        time={"end": 4, "save_every": 4},
        agents={"species": ["u"], "scale": 20_000, "dt": 0.125, "replicates": 16},
    )
    u = simulate(scenario)["u"][:, -1, 0].values
    assert_mean(u + np.log(u), 5, but_not=5.04)
