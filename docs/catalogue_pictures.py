"""Draws the catalogue's pictures: the PDE beside one replicate, with each model's defaults.

python docs/catalogue_pictures.py [NAME ...]        (some minutes for all)
"""

import io
import sys
from pathlib import Path

import numpy as np
from PIL import Image

from abm import simulate
from bridge.measurements.results import Result
from bridge.measurements.summary import default_smoothing
from continuum import solve
from ecomodel import catalogue, load
from experiments.figures.fields import plane_of, smoothed
from experiments.figures.style import DENSITY_MAP, panels, png, styled
from experiments.wording import LABELS

LAST = {"pursuit": 100}  # of the time, where the whole run would be too crowded


@styled
def picture(name):
    scenario = load(name, {"agents.replicates": 1})
    results = {"continuum": Result(solve(scenario)), "agents": Result(simulate(scenario))}
    times, domain, lead = results["agents"].times, scenario.domain, next(iter(scenario.species))
    start = times[-1] - LAST.get(name, 150 if domain.trait else times[-1])
    fields = smoothed(results, lead, (times >= start).nonzero()[0], default_smoothing(scenario))
    flat = domain.dimensions == 1
    fields = fields if flat else [field[-1].T for field in fields]
    figure, (axes,) = panels(1, 2, 1.9, 5.6, sharey=True)
    extent = (domain.origin[0], domain.far_corner[0], start, times[-1]) if flat else plane_of(domain)
    low, high = np.nanmin(fields), np.nanmax(fields)
    for ax, engine, field in zip(axes, results, fields, strict=True):
        image = ax.imshow(field, DENSITY_MAP, origin="lower", aspect="auto", extent=extent, vmin=low, vmax=high)
        ax.set(title=LABELS[engine], xlabel=domain.trait or "x")
    axes[0].set_ylabel("time" if flat else "y")
    figure.colorbar(image, ax=axes, label=lead)
    return figure


for name in sys.argv[1:] or catalogue():
    path = Path(__file__).parent / "images" / "catalogue" / f"{name}.png"
    path.parent.mkdir(exist_ok=True)
    Image.open(io.BytesIO(png(picture(name), 80))).convert("RGB").quantize(128).save(path, optimize=True)
