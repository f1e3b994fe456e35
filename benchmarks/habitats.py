"""A step on a map of 750 × 720 cells, beside one on a box of that size."""

import tempfile
import time
from pathlib import Path

import numpy as np
from harness import side_by_side
from scipy import ndimage

from abm import Ecosystem
from continuum.fields import Fields
from ecomodel import Scenario
from ecomodel.initial import initial_densities

CELLS = (750, 720)


def write_island(path):
    """An island with a ragged shore and lakes, in three classes of ground."""
    x, y = np.meshgrid(*(np.linspace(-1, 1, count) for count in CELLS))
    hills = ndimage.gaussian_filter(np.random.default_rng(0).standard_normal(x.shape), 12)
    height = 1.05 - x**2 - y**2 + 0.15 * hills / hills.std()
    header = f"ncols {CELLS[0]}\nnrows {CELLS[1]}\nxllcorner 500000\nyllcorner 6000000\ncellsize 1\nNODATA_value 0"
    np.savetxt(path, np.digitize(height, [0, 0.4, 0.8]), "%d", header=header, comments="", encoding="utf-8")


def scenario(domain, capacity, **tables):
    return Scenario(
        species={"N": {"birth": 1, "death": f"N/({capacity})", "diffusion": 1}, "P": {"death": 0.3, "diffusion": 2}},
        feeding=[{"predator": "P", "prey": "N", "response": "N/(1 + N)", "efficiency": 0.8}],
        domain=domain,
        initial={"N": 1, "P": 0.5},
        time={"end": 1000, "save_every": 0.2},
        agents={"scale": 2, "dt": 0.05},
        solver={"method": "explicit", "max_dt": 0.02},
        **tables,
    )


def step_of_the_pde(model):
    fields = Fields(model, initial_densities(model), 1e-3)

    def measure():
        integrator, start = fields.integrator, time.process_time()
        before = sum(integrator.steps.values())
        fields.advance(integrator.t + 0.2)
        return 1e3 * (time.process_time() - start) / (sum(integrator.steps.values()) - before)

    measure()
    return measure


def step_of_individuals(model):
    """The same number of individuals live in every habitat."""
    run = Ecosystem(model.with_values({"agents.scale": 2 * model.domain.size / model.domain.habitat_cells}))

    def measure():
        before, start = run.small_steps, time.process_time()
        run.advance()
        return 1e3 * (time.process_time() - start) / (run.small_steps - before)

    measure()
    return measure


def habitats(rounds):
    with tempfile.TemporaryDirectory() as folder:
        write_island(path := Path(folder) / "island.asc")
        models = {"box": scenario({"length": CELLS, "cells": CELLS}, "2")}
        for name, shore in {"closed": "closed", "hostile": "hostile", "leaky": {"leak": 0.5}}.items():
            domain = {"map": "ground", "shore": shore}
            models[f"map, {name} shore"] = scenario(domain, "1 + ground/2", maps={"ground": str(path)})
    for engine, step in (("the PDE", step_of_the_pde), ("1.6 million individuals", step_of_individuals)):
        contestants = {name: step(model) for name, model in models.items()}
        side_by_side(f"A step of {engine}, in CPU time", "ms", contestants, rounds)
