"""The predators of `pursuit-2d`: the cost of one step of one individual, against a plain Mesa model.

The plain model has one object per agent, with plain floats and lists. Each agent reads the velocity with cloud weights,
takes an Euler step, bounces off the walls and deposits itself. Its fields stand still, which favours it: ecobridge's
time includes stepping them. It has fewer agents too, which keeps them in the cache. With births and deaths,
both rates depend on place.
"""

import math

import harness
import mesa
from harness import on_threads, side_by_side, timed

from abm import Ecosystem
from ecomodel import load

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


class Breeder(Predator):
    def step(self) -> None:
        super().step()
        (i, p), (j, q), model = _cloud(self.x), _cloud(self.y), self.model
        a, b, c, d, up, down = (1 - p) * (1 - q), (1 - p) * q, p * (1 - q), p * q, model.birth, model.death
        birth = a * up[i][j] + b * up[i][j + 1] + c * up[i + 1][j] + d * up[i + 1][j + 1]
        death = a * down[i][j] + b * down[i][j + 1] + c * down[i + 1][j] + d * down[i + 1][j + 1]
        chance = model.random.random() / DT
        if chance < birth:
            child = Breeder(model)
            child.x, child.y = self.x, self.y
        elif chance < birth + death:
            self.remove()


class PlainModel(mesa.Model):
    def __init__(self, kind: type[Predator], count: int) -> None:
        super().__init__(rng=1)
        self.u, self.v = ([[0.01 * self.random.random() for _ in range(CELLS)] for _ in range(CELLS)] for _ in "uv")
        self.spread = math.sqrt(2 * DIFFUSION * DT)
        self.birth = self.death = [[0.36] * CELLS for _ in range(CELLS)]
        kind.create_agents(self, count)

    def step(self) -> None:
        self.density = [[0.0] * CELLS for _ in range(CELLS)]
        self.agents.do("step")


def population(count: float, breeding: bool, steps: int = 25) -> Ecosystem:
    """Each call of its `step` takes so many small steps."""
    settings = {"domain.cells": [CELLS] * 2, "time.save_every": steps * DT, "agents.dt": DT}
    settings |= {"agents.scale": count / 0.64 / LENGTH**2, "feeding.0.efficiency": int(breeding)}
    model = Ecosystem(load("pursuit-2d", settings | {"species.P.death": "0.5625*P" if breeding else 0}))
    model.step()
    return model


def per_step(model: Ecosystem) -> harness.Measure:
    """Nanoseconds per individual and small step."""

    def measure() -> float:
        count, steps = model.populations["P"].count, model.small_steps
        return 1e9 * timed(model.step)() / (model.small_steps - steps) / ((count + model.populations["P"].count) / 2)

    return measure


def _against_mesa(title: str, kind: type[Predator], rounds: int) -> None:
    plain = PlainModel(kind, 100_000)
    peer = {"plain Mesa, 100,000 agents": timed(lambda: [plain.step() for _ in range(2)], 2e-9 * 100_000)}
    ours = on_threads("ecobridge, 1,000,000", per_step(population(1e6, kind is Breeder)))
    side_by_side(f"{title}, per individual and step", "ns", peer | ours, rounds)


def pursuers(rounds: int) -> None:
    _against_mesa("pursuing individuals", Predator, rounds)


def breeders(rounds: int) -> None:
    _against_mesa("the same with births and deaths", Breeder, rounds)
