"""The predators of `pursuit-2d`: the cost of one step of one individual, against a plain Mesa model.

The plain model has one object per agent, with plain floats and lists. Each agent reads the velocity with cloud weights,
takes an Euler step, bounces off the walls and deposits itself. Its fields stand still, which favours it: ecobridge's
time includes stepping them. It has fewer agents too, which keeps them in the cache.
"""

import math
import time
from collections.abc import Callable

import mesa

from abm import Ecosystem
from ecomodel import load

TITLE, UNIT = "pursuit-2d, 128 x 128, per individual and step", "ns"
CELLS, LENGTH, DT, DIFFUSION = 128, math.pi, 0.02, 0.028


def _cloud(x: float) -> tuple[int, float]:
    at = min(max(x * CELLS / LENGTH - 0.5, 0.0), CELLS - 1.000001)
    return int(at), at - int(at)


def _bounce(x: float) -> float:
    return -x if x < 0 else 2 * LENGTH - x if x > LENGTH else x


class Predator(mesa.Agent):
    def __init__(self, model: mesa.Model) -> None:
        super().__init__(model)
        self.x, self.y = LENGTH * self.random.random(), LENGTH * self.random.random()

    def step(self) -> None:
        model = self.model
        (i, p), (j, q) = _cloud(self.x), _cloud(self.y)
        a, b, c, d = (1 - p) * (1 - q), (1 - p) * q, p * (1 - q), p * q
        u, v, gauss = model.u, model.v, model.random.gauss
        vx = a * u[i][j] + b * u[i][j + 1] + c * u[i + 1][j] + d * u[i + 1][j + 1]
        vy = a * v[i][j] + b * v[i][j + 1] + c * v[i + 1][j] + d * v[i + 1][j + 1]
        self.x = _bounce(self.x + vx * DT + gauss(0, model.spread))
        self.y = _bounce(self.y + vy * DT + gauss(0, model.spread))
        (i, p), (j, q), density = _cloud(self.x), _cloud(self.y), model.density
        density[i][j] += (1 - p) * (1 - q)
        density[i][j + 1] += (1 - p) * q
        density[i + 1][j] += p * (1 - q)
        density[i + 1][j + 1] += p * q


class PlainModel(mesa.Model):
    def __init__(self, count: int) -> None:
        super().__init__(rng=1)
        self.u, self.v = ([[0.01 * self.random.random() for _ in range(CELLS)] for _ in range(CELLS)] for _ in "uv")
        self.spread = math.sqrt(2 * DIFFUSION * DT)
        Predator.create_agents(self, count)

    def step(self) -> None:
        self.density = [[0.0] * CELLS for _ in range(CELLS)]
        self.agents.do("step")


def _timed(model: mesa.Model, calls: int, moves_per_call: int) -> Callable[[], float]:
    def measure() -> float:
        start = time.perf_counter()
        for _ in range(calls):
            model.step()
        return 1e9 * (time.perf_counter() - start) / (calls * moves_per_call)

    measure()
    return measure


def peer() -> tuple[str, Callable[[], float]]:
    return "plain Mesa, 100,000 agents", _timed(PlainModel(100_000), 4, 100_000)


def ours() -> tuple[str, Callable[[], float]]:
    settings = {
        "domain.cells": [CELLS] * 2,
        "time.save_every": 1,
        "agents.dt": DT,
        "agents.scale": 1e6 / 0.64 / LENGTH**2,
    }
    return "ecobridge, 1,000,000", _timed(Ecosystem(load("pursuit-2d", settings)), 2, 50 * 1_000_000)
