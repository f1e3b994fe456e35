"""Figures of thresholds, bifurcation diagrams and the generalized model."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from continuum import GeneralizedModel
from continuum.stability.diagrams import NO_COEXISTENCE, Diagram
from continuum.stability.thresholds import Threshold
from experiments.figures.style import COLOURS, PALETTE, draw_regions, panels, styled
from experiments.figures.theory import CURVES, draw_curves, mark_points


@styled
def threshold_figure(threshold: Threshold) -> Figure:
    figure, ((ax,),) = panels(1, 1, 3.2, width=6.5)
    if len(threshold.samples):
        ax.plot(*threshold.samples.T, color=COLOURS["theory"], label="leading wave on the uniform state")
    if threshold.persistence:
        ax.plot(*threshold.persistence.samples.T, color=COLOURS["continuum"], label="a rare population in the habitat")
        ax.legend()
    ax.axhline(0, color="0.6", linewidth=0.8)
    for crossing in threshold.crossings:
        ax.plot(crossing.value, 0, "o", color=COLOURS["agents"])
        ax.annotate(f"{crossing.value:.5g}", (crossing.value, 0), xytext=(4, 6), textcoords="offset points")
    ax.set(xlabel=threshold.name, ylabel="leading growth rate")
    return figure


@styled
def diagram_figure(diagram: Diagram, parameters: Mapping[str, float]) -> Figure:
    (first, xs), (second, ys) = diagram.axes.items()
    tints = zip(sorted(set(diagram.kinds.flat)), itertools.cycle(PALETTE))
    colours = {kind: tuple(0.6 + 0.4 * np.array(tint)) for kind, tint in tints}
    figure, ((ax,),) = panels(1, 1, 5.0)
    handles: list = draw_regions(ax, xs, ys, diagram.kinds, {**colours, "stable": "white", NO_COEXISTENCE: "0.8"})
    handles += draw_curves(ax, diagram)
    if first in parameters and second in parameters:
        handles += ax.plot(parameters[first], parameters[second], "k+", markersize=10, label="the scenario")
    ax.set(xlabel=first, ylabel=second, xlim=xs[[0, -1]], ylim=ys[[0, -1]])
    figure.legend(handles=handles, loc="outside right upper")
    return figure


@styled
def generalized_figure(model: GeneralizedModel) -> Figure:
    phi = np.linspace(min(0, 1.2 * model.phi), max(1, 1.2 * model.phi), 600)
    figure, ((ax,),) = panels(1, 1, 4.6, width=7.5)
    for name, gamma in model.curves(phi).items():
        ax.plot(phi, gamma, CURVES[name][1], color=CURVES[name][0], label=name)
    mark_points(ax, [(kind, place) for kind, place in model.points().items() if place[0] <= phi[-1]])
    ax.plot(model.phi, model.gamma, "k+", markersize=10, label="this model")
    ax.set(xlabel="φ: elasticity of prey production", ylabel="γ: elasticity of predation to prey")
    ax.legend(title="stable above all curves")
    return figure
