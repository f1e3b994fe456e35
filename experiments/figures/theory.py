"""Figures of linear theory."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from continuum import GeneralizedModel
from continuum.stability.analysis import Stability
from continuum.stability.diagrams import NO_COEXISTENCE, Diagram
from continuum.stability.dispersion import Dispersion
from continuum.stability.thresholds import Threshold
from experiments.figures.style import COLOURS, PALETTE, draw_regions, panels, shared_legend, styled
from experiments.figures.traits import equilibrium_figure

_CURVES: dict[str, tuple[Any, Any]] = {
    "Hopf": (PALETTE[0], "--"),
    "transcritical": ("0.35", ":"),
    "Turing": (PALETTE[3], "-."),
    "oscillatory": (PALETTE[2], "-."),
    "stability": ("black", "-"),
}


def draw_dispersion(
    axes: Iterable[Axes],
    dispersion: Dispersion,
    top: float,
    direction: Iterable[float],
    label: str,
    colour: object,
    line: str = "-",
) -> None:
    """Growth on the first axes and frequency on the second, for k up to `top`."""
    k = np.linspace(0, top, 400)[1:]
    values = dispersion(np.outer(k, list(direction)))
    for ax, curve, name in zip(axes, (values.real, np.abs(values.imag)), ("growth rate", "frequency"), strict=True):
        ax.plot(k, curve, line, color=colour, label=label)
        ax.set(xlabel="wavenumber k", ylabel=name, xlim=(0, top))


def stability_figure(stability: Stability) -> Figure:
    return (equilibrium_figure if stability.dispersion.scenario.domain.trait else dispersion_figure)(stability)


@styled
def dispersion_figure(stability: Stability) -> Figure:
    dispersion, band, fastest = stability.dispersion, stability.unstable_band, stability.fastest
    landmarks = [wave.k for wave in dispersion.peaks[:1]] + [wave.k for _, wave in stability.modes[:5]]
    top = 1.5 * max(landmarks) or dispersion.linear.wavenumber_scales[0]
    if band and stability.well_posed:
        top = 1.4 * min(band[1], 6 * fastest.k or math.inf) if band[1] < math.inf else 3 * top
    figure, (axes,) = panels(1, 2, 2.9)
    draw_dispersion(axes, dispersion, top, fastest.direction, "linear theory", COLOURS["theory"])
    fitting = [wave for _, wave in stability.modes if wave.k <= top]
    if len(fitting) < 60 and (not dispersion.linear.flows or len(fastest.direction) == 1):
        for ax, values in zip(axes, ([w.growth for w in fitting], [w.frequency for w in fitting]), strict=True):
            ax.plot(
                [w.k for w in fitting],
                values,
                "o",
                color="0.25",
                markersize=4,
                label="fits the domain",
                clip_on=ax is axes[0],
            )
    if stability.well_posed and 0 < fastest.k < top:
        axes[0].plot(fastest.k, fastest.growth, "*", color=COLOURS["agents"], markersize=12, label="fastest")
    axes[0].axhline(0, color="0.6", linewidth=0.8)
    if band and stability.well_posed:
        axes[0].set_ylim(max(axes[0].get_ylim()[0], -3 * fastest.growth), 1.4 * fastest.growth)
    shared_legend(figure)
    return figure


@styled
def threshold_figure(threshold: Threshold) -> Figure:
    figure, ((ax,),) = panels(1, 1, 3.2, width=6.5)
    ax.plot(*threshold.samples.T, color=COLOURS["theory"])
    ax.axhline(0, color="0.6", linewidth=0.8)
    for crossing in threshold.crossings:
        ax.plot(crossing.value, 0, "o", color=COLOURS["agents"])
        ax.annotate(f"{crossing.value:.5g}", (crossing.value, 0), xytext=(4, 6), textcoords="offset points")
    ax.set(xlabel=threshold.name, ylabel="leading growth rate")
    return figure


def _mark_points(ax: Axes, points: Iterable[tuple[str, Iterable[float]]]) -> None:
    for kind, (x, y) in points:
        ax.plot(x, y, "o", color="white", markeredgecolor="black", markeredgewidth=1.5, zorder=5)
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
        ax.annotate(kind, (x, y), xytext=(8, -12), textcoords="offset points", fontsize="small", bbox=box)


def draw_curves(ax: Axes, diagram: Diagram) -> list[Line2D]:
    """The bifurcation curves and their meeting points. Returns the entries for a legend."""
    handles = []
    for name, (colour, line) in _CURVES.items():
        values = np.ma.masked_invalid(diagram.tests[name].T)
        if (values > 0).any() and (values < 0).any():
            ax.contour(*diagram.axes.values(), values, [0], colors=[colour], linestyles=[line], linewidths=1.6)
            label = "edge of stability" if name == "stability" else f"{name} curve"
            handles.append(Line2D([], [], color=colour, linestyle=line, label=label))
    _mark_points(ax, [(kind, place.values()) for kind, place in diagram.points])
    return handles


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
        ax.plot(phi, gamma, _CURVES[name][1], color=_CURVES[name][0], label=name)
    _mark_points(ax, [(kind, place) for kind, place in model.points().items() if place[0] <= phi[-1]])
    ax.plot(model.phi, model.gamma, "k+", markersize=10, label="this model")
    ax.set(xlabel="φ: elasticity of prey production", ylabel="γ: elasticity of predation to prey")
    ax.legend(title="stable above all curves")
    return figure
