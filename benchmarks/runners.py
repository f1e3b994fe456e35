"""A step of an individual that runs and turns, beside that of one that diffuses."""

import time

from harness import side_by_side

from abm import Ecosystem
from ecomodel import Scenario

COUNT, DT = 300_000, 0.5
LIVING = {"birth": 0.05, "death": "0.05*u"}
CASES = {  # A runner crosses half a cell in a step, and turns in one step of ten unless that is stated.
    "in an even habitat": ({"diffusion": 1}, {"runs": {"speed": 1, "turning": 0.2, "persistence": 0.5}}),
    "with a turn in one step of two": ({"diffusion": 1}, {"runs": {"speed": 1, "turning": 1, "persistence": 0.5}}),
    "with births and deaths": (LIVING | {"diffusion": 1}, LIVING | {"runs": {"speed": 1, "turning": 0.2}}),
    "with births and deaths, moving as the density says": (
        LIVING | {"diffusion": "2/(1 + u)"},
        LIVING | {"runs": {"speed": "2/(1 + u)", "turning": "0.1*(1 + u)"}},
    ),
}


def step_of(rates):
    """Nanoseconds of CPU time for each individual and small step, with sensing and depositing."""
    domain = {"length": [128, 128], "cells": [128, 128], "boundary": "closed"}
    times, agents = {"end": 1000, "save_every": 8 * DT}, {"scale": COUNT / 128**2, "dt": DT}
    run = Ecosystem(Scenario(species={"u": rates}, initial={"u": 1}, domain=domain, time=times, agents=agents))

    def measure():
        before, start = run.small_steps, time.process_time()
        run.advance()
        return 1e9 * (time.process_time() - start) / (run.small_steps - before) / run.populations["u"].count

    measure()
    return measure


def runners(rounds):
    for title, (walker, runner) in CASES.items():
        side_by_side(f"A step {title}", "ns", {"runs": step_of(runner), "diffusion": step_of(walker)}, rounds)
