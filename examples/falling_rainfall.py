"""Vegetation bands as the rain slowly fails: the pattern lengthens in steps, and then the land turns to desert.

python examples/falling_rainfall.py        (a minute or two; writes falling-rainfall.png)
"""

import numpy as np
from matplotlib.figure import Figure

from continuum import solve, wavetrain
from ecomodel import load

wet = load("banded-vegetation", {"domain.length": [160], "domain.cells": [640]}, A=2.5, C=0, Du=1)
# Unstable waves only break up if something disturbs them, so the plants' death rate varies a little with place.
drying = wet.with_values(
    {"A": "2.5 - t/1000", "species.u.death": "B*(1 + 0.01*sin(x^2))", "time": {"end": 2350, "save_every": 1}}
)
plants = solve(drying, start=wavetrain(wet, 16).densities(wet)).u
rainfall = 2.5 - plants.time.values / 1000

above = plants.values > np.maximum(plants.values.max(axis=1, keepdims=True) / 2, 0.01)
bands = (above & ~np.roll(above, 1, axis=1)).sum(axis=1)
for index in np.flatnonzero(np.diff(np.minimum.accumulate(bands), prepend=99)):
    print(f"A = {rainfall[index]:.2f}: {bands[index]} bands")

figure = Figure(figsize=(7, 4), layout="constrained")
ax = figure.subplots()
figure.colorbar(ax.pcolormesh(rainfall, plants.x, plants.T), label="plant density")
ax.set(xlabel="rainfall A, falling", ylabel="x, uphill", xlim=rainfall[[0, -1]])
figure.savefig("falling-rainfall.png", dpi=100)
