"""A paired experiment: does enriching the habitat change the prey as much among individuals as in the PDE?

Each replicate has the same random numbers under both treatments, so its own difference is one observation.

    python examples/paired_experiment.py        (under a minute; writes enrichment/)
"""

from scipy import stats

from ecomodel import load
from experiments import sweep

scenario = load("pursuit", {"domain.cells": [64], "time.end": 300, "time.discard": 100, "agents.scale": 1000})
table = sweep(scenario, {"K": [1.0, 1.5]}, engine="both", replicates=6, out="enrichment")

prey = table.pivot(index=["engine", "replicate"], columns="K", values="mean_N")
effect = prey[1.5] - prey[1.0]
low, high = stats.ttest_1samp(effect["agents"], 0).confidence_interval()
print(f"Enrichment raises the mean prey density by {effect['continuum'].item():.4f} in the PDE,")
print(f"and by {effect['agents'].mean():.4f} ({low:.4f} to {high:.4f}) among individuals.")
