"""Predators and prey that meet within a radius, in 2D: the time for one step of one individual.

All contestants run one model, with the same step. Prey and predators diffuse on a periodic square, prey breed,
predators die, and a predator turns a prey within the radius into a new predator at a fixed rate. Smoldyn has no such
rate, so it gets the chance of a reaction in each step that the rate comes to. The Mesa model has a tenth of the
individuals at the same density, which favours it, since each of its searches looks at everybody.

Smoldyn runs in the Python that SMOLDYN_PYTHON names, since its wheel may not load in this one.
"""

import math
import os
import subprocess
import time

import mesa
from harness import Measure, on_threads, side_by_side
from mesa.experimental.continuous_space import ContinuousSpace, ContinuousSpaceAgent

from abm import Ecosystem
from ecomodel import Scenario

PREY, PREDATORS = 1.0, 0.5  # per unit area
RADIUS, DIFFUSION, DT, BIRTH, DEATH, ATTACK = 0.5, 0.1, 0.02, 0.5, 1.0, 1.0
CATCH = ATTACK / (math.pi * RADIUS**2)  # the rate for one pair within the radius
STEPS = 25
SMOLDYN = """
import time, smoldyn
model = smoldyn.Simulation(low=[0, 0], high=[{side}, {side}], boundary_type="p", seed=1)
prey, predator = (model.addSpecies(name, difc={DIFFUSION}) for name in "NP")
prey.addToSolution({prey})
predator.addToSolution({predators})
model.addReaction("birth", subs=[prey], prds=[prey, prey], rate={BIRTH})
model.addReaction("death", subs=[predator], prds=[], rate={DEATH})
model.addReaction("kill", subs=[prey, predator], prds=[predator, predator], rate=0, binding_radius={RADIUS},
                  reaction_probability={chance})
model.run(stop={DT}, dt={DT}, display=False, overwrite=True)
start = time.perf_counter()
model.runUntil(stop={DT} * (1 + {STEPS}), dt={DT}, display=False)
print("seconds", time.perf_counter() - start)
"""


def _side(count: float) -> float:
    return math.sqrt(count / (PREY + PREDATORS))


def ecobridge(count: float) -> Measure:
    kernel = {"shape": "tophat", "radius": RADIUS}
    meal = {"predator": "P", "prey": "N", "response": f"{ATTACK}*N", "efficiency": 1, "conversion": "joint"}
    scenario = Scenario(
        species={"N": {"birth": BIRTH, "diffusion": DIFFUSION}, "P": {"death": DEATH, "diffusion": DIFFUSION}},
        feeding=meal | {"kernel": kernel},
        domain={"length": [_side(count)] * 2, "cells": [64, 64], "boundary": "periodic"},
        initial={"N": PREY, "P": PREDATORS},
        time={"end": 100, "save_every": STEPS * DT},
        agents={"scale": 1, "sensing": "pairs", "dt": DT},
    )
    model = Ecosystem(scenario)
    model.step()

    def measure() -> float:
        before, steps, start = sum(p.count for p in model.populations.values()), model.small_steps, time.perf_counter()
        model.step()
        mean = (before + sum(p.count for p in model.populations.values())) / 2
        return 1e9 * (time.perf_counter() - start) / (model.small_steps - steps) / mean

    return measure


def smoldyn(count: float) -> Measure:
    side = _side(count)
    sizes = {"side": side, "prey": round(PREY * side**2), "predators": round(PREDATORS * side**2)}
    script = SMOLDYN.format(**globals(), **sizes, chance=-math.expm1(-CATCH * DT))

    def measure() -> float:
        command = [os.environ["SMOLDYN_PYTHON"], "-c", script]
        output = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout
        return 1e9 * float(output.rpartition("seconds")[2].split()[0]) / STEPS / count

    return measure


class Animal(ContinuousSpaceAgent):
    def __init__(self, model: mesa.Model, position: object, hunts: bool) -> None:
        super().__init__(model.space, model)
        self.position, self.hunts, self.alive = position, hunts, True

    def step(self) -> None:
        if not self.alive:
            return
        chance, spread = self.random.random, math.sqrt(2 * DIFFUSION * DT)
        self.position = [(x + self.random.gauss(0, spread)) % self.model.side for x in self.position]
        if not self.hunts:
            if chance() < BIRTH * DT:
                Animal(self.model, self.position.copy(), False)
        elif chance() < DEATH * DT:
            self.alive = False
            self.remove()
        else:
            for other in self.get_neighbors_in_radius(RADIUS)[0]:
                other.hunts = other.hunts or chance() < CATCH * DT


def plain_mesa(count: float) -> Measure:
    model = mesa.Model(rng=1)
    model.side = side = _side(count)
    model.space = ContinuousSpace([[0, side]] * 2, torus=True, random=model.random, n_agents=round(2 * count))
    for index in range(round(count)):
        Animal(model, side * model.rng.random(2), index < PREDATORS * side**2)

    def measure() -> float:
        start = time.perf_counter()
        model.agents.do("step")
        return 1e9 * (time.perf_counter() - start) / len(model.agents)

    return measure


def encounters(rounds: int) -> None:
    contestants = {"Smoldyn, 150,000": smoldyn(150e3)} if "SMOLDYN_PYTHON" in os.environ else {}
    if not contestants:
        print("Smoldyn is left out. Set SMOLDYN_PYTHON to a Python that has it.")
    contestants["plain Mesa, 15,000"] = plain_mesa(15e3)
    for count in (15e3, 150e3, 1.5e6):
        contestants |= on_threads(f"ecobridge, {count:,.0f}", ecobridge(count))
    side_by_side("predators and prey that meet, time per individual and step", "ns", contestants, rounds)
