"""Heilmann: patterns from climbing gradients of fitness."""

from __future__ import annotations

import math

import numpy as np
import xarray as xr

from abm import simulate
from bridge import measure_patterns
from continuum import find_threshold, linear_stability, solve
from ecomodel import load
from experiments.reproduction.checks import Measured, printed, reference
from experiments.reproduction.figures import dispersions_figure, maps_figure
from experiments.reproduction.measures import TwoGrids, over_replicates, state_at
from experiments.reproduction.system import LINEAR, Checklist, System

_NO_DIFFUSION = {"gamma_v": 6, "Du": 0, "Dv": 0}
_STANDING = _NO_DIFFUSION | {"gamma_u": 20, "initial.u": "1 + 0.05*cos(4*pi*x/30)", "time.save_every": 0.05}


def growing_waves(checklist: Checklist) -> None:
    for name, density in linear_stability(load("fitness-taxis")).equilibrium.items():
        checklist.check(f"equilibrium of {name}", printed("1", exact=True), density, LINEAR)
    dispersions = {}
    for label, values, expected in (
        ("γ = (10, 1), diffusing", {}, ("0.66755", "0.61873")),
        ("γ = (20, 6)", _NO_DIFFUSION | {"gamma_u": 20}, ("0.45813", "0.15940", "4.14229")),
        ("γ = (30, 6)", _NO_DIFFUSION | {"gamma_u": 30}, ("0.55798", "1.03159", "6.27966")),
    ):
        found = linear_stability(load("fitness-taxis", values))
        dispersions[label] = found.dispersion
        for key, text in zip(("k", "growth", "frequency"), expected, strict=False):
            checklist.check(f"{label}: {key} of the fastest wave", reference(text), getattr(found.fastest, key), LINEAR)
    onset = find_threshold(load("fitness-taxis", _NO_DIFFUSION), "gamma_u", 10, 30)
    checklist.check("γu at onset, for γv = 6", reference("17.73548"), onset.value, LINEAR)
    checklist.check("k at onset", reference("0.41773"), onset.k, LINEAR)
    local = linear_stability(load("fitness-taxis", _STANDING, sigma=0))
    checklist.check("γ = (20, 6) with no feeding range", printed("ill posed"), local.kind, LINEAR)
    dispersions["γ = (20, 6), no range"] = local.dispersion
    checklist.show(
        dispersions_figure(dispersions, 1.2, (-2, 2)),
        "A feeding range damps short waves. Without one, growth has no bound. γ is (γu, γv), and only the first case "
        "has diffusion.",
    )


def stationary_patches(checklist: Checklist) -> None:
    runs = TwoGrids(load("fitness-taxis", {"time.save_every": 1}))
    early = {
        "time": {"end": 2, "save_every": 2},
        "agents.scale": 3000,
        "agents.replicates": 6 if checklist.quick else 16,
    }
    agents = {2: simulate(load("fitness-taxis", early))}
    if not checklist.quick:
        agents[60] = simulate(load("fitness-taxis", {"time.save_every": 60, "agents.replicates": 6}))
    measures = {"mean u": ("u", 0.0), "mean v": ("v", 0.0), "amplitude of cos(πx/5) in u": ("u", math.pi / 5)}
    for t, expected in ((2, ("1.047405", "0.990021", "0.72916")), (60, ("1.39658", "1.08510", "1.66449"))):
        for (label, (name, k)), text in zip(measures.items(), expected, strict=True):
            checklist.check(
                f"patches: {label} at t = {t}",
                reference(text),
                runs.measure(state_at, name, t, k),
                agents=over_replicates(state_at(agents[t], name, t, k)) if t in agents else None,
            )


def _late_prey(result: xr.Dataset) -> xr.DataArray:
    return result["u"].sel(time=slice(30, None))


def standing_waves(checklist: Checklist) -> None:
    runs = TwoGrids(load("fitness-taxis", _STANDING))
    few = {"agents.scale": 100 if checklist.quick else 500, "agents.replicates": 1, "time.end": 40, "time.discard": 30}
    agents = simulate(load("fitness-taxis", _STANDING | few))
    checklist.check(
        "γ = (20, 6): pattern",
        printed("standing wave"),
        measure_patterns(runs.fine)["u"].kind,
        agents=measure_patterns(agents)["u"].kind,
        note="With no diffusion, offspring never leave their parent, so individuals collapse into clumps.",
    )
    for label, expected, value_of in (
        ("width of a patch", printed("7.5"), lambda run: (measure_patterns(run)["u"].wavelength or math.nan) / 2),
        ("period", reference("1.76"), lambda run: math.tau / (measure_patterns(run)["u"].frequency or math.nan)),
    ):
        checklist.check(f"γ = (20, 6): {label}", expected, runs.measure(value_of))
    for label, text, extreme in (("lowest u", "0.384", np.min), ("highest u", "2.266", np.max)):
        coarse, fine = (float(extreme(_late_prey(run).values)) for run in (runs.coarse, runs.fine))
        checklist.check(
            f"γ = (20, 6): {label}",
            reference(text),
            Measured(coarse, 0.0, "grid", abs(fine - coarse)),
            note=f"An extreme depends on the cells. This is among the scenario's own; twice as many give {fine:.4f}.",
        )
    results = {"PDE": runs.fine, "individuals": agents}
    checklist.show(
        maps_figure({title: run["u"].sel(time=slice(32, 40)) for title, run in results.items()}, "prey density", False),
        "Standing waves at γ = (20, 6), with no diffusion. After figure 3 of paper II.",
    )


def travelling_waves(checklist: Checklist) -> None:
    uneven = {"gamma_u": 30, "initial.u": "1 + 0.05*noise()", "domain.cells": [240], "time.end": 80}
    result = solve(load("fitness-taxis", _STANDING | uneven)).sel(time=slice(66, None))
    checklist.show(
        maps_figure({"prey": result["u"], "predators": result["v"]}, "density", False),
        "At γ = (30, 6), a wave runs from edge to edge over the standing waves of the PDE, as in the same figure.",
    )


SYSTEM = System(
    "Fitness taxis",
    "Heilmann (2017), thesis, chapter 4 and paper II.",
    [growing_waves, stationary_patches, standing_waves, travelling_waves],
)
