"""Estimate one predator's functional response at two scales: in a small arena, and over a whole habitat.

Locally it is mass action. Over the habitat, waves of pursuit make it look as if predators interfered.

    python examples/functional_response.py        (under a minute)
"""

from bridge import fit_trials
from ecomodel import load
from experiments import feeding_trials, trophic

FORMS = ["holling1", "holling2", "hassell-varley"]

arena = load("pursuit", {"domain.cells": [1], "agents.scale": 10})
trials = feeding_trials(arena, prey=[20, 40, 80, 160], predators=[2, 4, 8], time=2, replaced=False, replicates=30)
local = fit_trials(trials, replaced=False, forms=FORMS)

habitat = load("pursuit", {"domain.cells": [64]})
aggregated = trophic(habitat, {"P0": [0.2, 0.5, 0.8], "K": [0.7, 1.0, 1.5]}, forms=FORMS)

for scale, fits in (("arena", local.fits), ("habitat", aggregated.rankings["continuum"].fits)):
    interference = next(fit for fit in fits if fit.form == "hassell-varley")
    low, high = interference.intervals["m"]
    print(f"{scale}: {fits[0].form} fits best; m = {interference.parameters['m']:.2f} ({low:.2f} to {high:.2f})")
