"""Mesa's own wolf-sheep model, unmodified, against a mass-action PDE with its nominal rates.

A step to one of four neighbouring cells is a diffusion of 1/4. The PDE knows nothing of the animals' energy, so
expect it to differ: the point is to see how.

    python examples/wolf_sheep.py        (under a minute; writes wolf-sheep.html)
"""

from mesa.examples.advanced.wolf_sheep import model as wolf_sheep
from mesa.examples.advanced.wolf_sheep.agents import GrassPatch, Sheep, Wolf

from bridge import compare, from_mesa, measure_patterns
from continuum import solve
from ecomodel import Scenario
from experiments import write_report

SIDE = 40
scenario = Scenario(
    title="Mesa's wolves and sheep",
    parameters={"regrowth": 30, "gain_sheep": 4, "gain_wolf": 20},
    species={
        "sheep": {"birth": 0.04, "death": "0.04 + 1/gain_sheep", "diffusion": 0.25},
        "wolves": {"birth": 0.05, "death": "0.05 + 1/gain_wolf", "diffusion": 0.25},
        "grass": {"supply": "1/regrowth", "death": "1/regrowth"},
    },
    feeding=[
        {"predator": "sheep", "prey": "grass", "response": "grass", "efficiency": 1},
        {"predator": "wolves", "prey": "sheep", "response": "sheep", "efficiency": 1},
    ],
    domain={"length": [SIDE, SIDE], "cells": [SIDE, SIDE], "boundary": "periodic"},
    initial={"sheep": 0.25, "wolves": 0.02, "grass": 0.5},
    time={"end": 120, "save_every": 2},
    agents={"scale": 1},
)


def new_model(seed: int) -> wolf_sheep.WolfSheep:
    settings = {"width": SIDE, "height": SIDE, "initial_sheep": 400, "initial_wolves": 32}
    if hasattr(wolf_sheep, "WolfSheepScenario"):  # from Mesa 3.5
        return wolf_sheep.WolfSheep(scenario=wolf_sheep.WolfSheepScenario(rng=seed, **settings))
    from mesa.experimental.devs import ABMSimulator

    return wolf_sheep.WolfSheep(seed=seed, simulator=ABMSimulator(), **settings)


def species_of(agent: object) -> str | None:
    if isinstance(agent, GrassPatch):
        return "grass" if agent.fully_grown else None
    return {Sheep: "sheep", Wolf: "wolves"}[type(agent)]


if __name__ == "__main__":
    individuals = from_mesa([new_model(seed) for seed in range(3)], scenario, species_of)
    pde = solve(scenario)
    print(compare(individuals, pde, smoothing=2))
    print("\nSheep:", measure_patterns(individuals)["sheep"].kind)
    print("Wrote", write_report(individuals, pde, "wolf-sheep.html", smoothing=2))
