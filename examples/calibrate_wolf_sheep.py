"""Which PDE do Mesa's wolves and sheep follow? Calibrate one to a few runs, and then let it predict fresh runs.

The agents keep an account of their energy and step toward food, of which the PDE knows nothing. Its nominal rates,
read off the agents' code, are only where the search starts. Grass regrows after a fixed time, which the PDE imitates
with a chain of stages that nobody observes. The fresh runs start with other numbers of animals.

    python examples/calibrate_wolf_sheep.py        (under a minute; writes calibrated-wolf-sheep.html and .png)
"""

from itertools import pairwise

import numpy as np
from matplotlib.figure import Figure
from mesa.examples.advanced.wolf_sheep import model as wolf_sheep
from mesa.examples.advanced.wolf_sheep.agents import GrassPatch, Sheep, Wolf

from bridge import calibrate, from_mesa
from continuum import solve
from ecomodel import Scenario
from experiments import write_calibration_report

SIDE = 40
STAGES = [f"bare{number}" for number in range(8)]
NOMINAL = {"regrowth": 1 / 30, "grazing": 1, "lambs": 1, "starving": 0.25, "hunting": 1, "cubs": 1, "wolf_death": 0.05}
scenario = Scenario(
    title="Mesa's wolves and sheep",
    parameters=NOMINAL,
    species={
        "sheep": {"birth": "0.04 + lambs*grass", "death": "starving", "diffusion": 0.25},
        "wolves": {"birth": 0.05, "death": "wolf_death", "diffusion": 0.25},
        **{name: {} for name in ("grass", *STAGES)},
    },
    feeding=[{"predator": "wolves", "prey": "sheep", "response": "hunting*sheep", "efficiency": "cubs"}],
    transition=[
        {"from": "grass", "to": STAGES[0], "rate": "grazing*sheep"},
        *({"from": a, "to": b, "rate": f"{len(STAGES)}*regrowth"} for a, b in pairwise([*STAGES, "grass"])),
    ],
    domain={"length": [SIDE, SIDE], "cells": [8, 8], "boundary": "periodic"},
    initial={"sheep": 0.1, "wolves": 0.01, "grass": 0.5} | dict.fromkeys(STAGES, 0.5 / len(STAGES)),
    time={"end": 80, "save_every": 2},
    agents={"scale": 1, "species": ["sheep", "wolves", "grass"]},
)


def new_model(seed: int, sheep: int, wolves: int) -> wolf_sheep.WolfSheep:
    settings = {"width": SIDE, "height": SIDE, "initial_sheep": sheep, "initial_wolves": wolves}
    if hasattr(wolf_sheep, "WolfSheepScenario"):  # from Mesa 3.5
        return wolf_sheep.WolfSheep(scenario=wolf_sheep.WolfSheepScenario(rng=seed, **settings))
    from mesa.experimental.devs import ABMSimulator

    return wolf_sheep.WolfSheep(seed=seed, simulator=ABMSimulator(), **settings)


def species_of(agent: object) -> str | None:
    if isinstance(agent, GrassPatch):
        return "grass" if agent.fully_grown else None
    return {Sheep: "sheep", Wolf: "wolves"}[type(agent)]


if __name__ == "__main__":
    starts = [(100, 10), (250, 30), (120, 30), (250, 10), (160, 20)]
    runs = from_mesa([new_model(seed, *start) for seed, start in enumerate(starts)], scenario, species_of, partial=True)
    found = calibrate(scenario, runs, list(NOMINAL))
    print(found, "\n\nWrote", write_calibration_report(found, "calibrated-wolf-sheep.html"))

    others = [new_model(seed, 200, 16) for seed in (101, 102, 103)]
    fresh = from_mesa(others, scenario, species_of, partial=True).mean(["x", "y"])
    start = {f"initial.{name}": float(fresh[name].isel(time=0).mean()) for name in scenario.agents.species}
    models = {"nominal": scenario, "calibrated": found.scenario}
    predicted = {label: solve(model.with_values(start)).mean(["x", "y"]) for label, model in models.items()}
    print("\nThe rms error in predicting three fresh runs from their start, as a share of the mean density:")
    figure = Figure(figsize=(10, 3), layout="constrained")
    for name, ax in zip(scenario.agents.species, figure.subplots(1, 3), strict=True):
        seen = fresh[name]
        errors = {label: np.sqrt(((seen - pde[name]) ** 2).mean()) / seen.mean() for label, pde in predicted.items()}
        errors["chance alone"] = np.sqrt(seen.var("replicate", ddof=1).mean()) / seen.mean()
        print(f"{name:7}", ", ".join(f"{label} {float(error):.0%}" for label, error in errors.items()))
        ax.plot(seen["time"], seen.values.T, color="0.7", label=["fresh runs", "_", "_"])
        for label, pde in predicted.items():
            ax.plot(pde["time"], pde[name], "-" if label == "calibrated" else ":", label=f"{label} PDE")
        ax.set(title=name, xlabel="step", ylabel="per cell", ylim=(0, 2 * float(seen.max())))
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig("calibrated-wolf-sheep.png")
