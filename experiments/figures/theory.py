"""Figures of linear theory that several studies show: dispersion relations and bifurcation curves."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from continuum.stability.analysis import Stability
from continuum.stability.diagrams import Diagram
from continuum.stability.dispersion import Dispersion
from experiments.figures.style import COLOURS, PALETTE, literal, panels, shared_legend, styled

CURVES: dict[str, tuple[Any, Any]] = {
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
    """Draw the dispersion relation or, where there are no waves, the eigenvalues."""
    scenario = stability.dispersion.scenario
    if scenario.domain.trait:
        return equilibrium_figure(stability)
    return (dispersion_figure if scenario.has_waves else eigenvalue_figure)(stability)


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


def mark_points(ax: Axes, points: Iterable[tuple[str, Iterable[float]]]) -> None:
    for kind, (x, y) in points:
        ax.plot(x, y, "o", color="white", markeredgecolor="black", markeredgewidth=1.5, zorder=5)
        box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "alpha": 0.8, "linewidth": 0}
        ax.annotate(kind, (x, y), xytext=(8, -12), textcoords="offset points", fontsize="small", bbox=box)


def draw_curves(ax: Axes, diagram: Diagram) -> list[Line2D]:
    """The bifurcation curves and their meeting points. Returns the entries for a legend."""
    handles = []
    for name, (colour, line) in CURVES.items():
        values = np.ma.masked_invalid(diagram.tests[name].T)
        if (values > 0).any() and (values < 0).any():
            ax.contour(*diagram.axes.values(), values, [0], colors=[colour], linestyles=[line], linewidths=1.6)
            label = "edge of stability" if name == "stability" else f"{name} curve"
            handles.append(Line2D([], [], color=colour, linestyle=line, label=label))
    mark_points(ax, [(kind, place.values()) for kind, place in diagram.points])
    return handles


@styled
def equilibrium_figure(stability: Stability) -> Figure:
    details, domain = stability.dispersion.details(), stability.dispersion.scenario.domain
    figure, ((left, right),) = panels(1, 2, 2.9)
    for row, (name, found) in enumerate(details["structured"].items()):
        density = found["distribution"]["density"]
        left.stairs(density, domain.faces(0), color=PALETTE[row % len(PALETTE)], linewidth=1.5, label=name)
    left.set(xlabel=literal(domain.trait or "x"), ylabel="density", title="at equilibrium", xlim=(0, domain.length[0]))
    left.legend()
    _draw_eigenvalues(right, stability.dispersion.uniform_eigenvalues)
    return figure


@styled
def eigenvalue_figure(stability: Stability) -> Figure:
    figure, ((ax,),) = panels(1, 1, 2.9, 5.0)
    _draw_eigenvalues(ax, stability.dispersion.uniform_eigenvalues)
    return figure


def _draw_eigenvalues(ax: Axes, values: np.ndarray) -> None:
    ax.plot(np.tile(values.real, 2), np.r_[values.imag, -values.imag], "o", color=COLOURS["theory"])
    ax.axvline(0, color="0.6", linewidth=0.8)
    ax.set(xlabel="growth rate", ylabel="frequency", title="leading eigenvalues")
    ax.locator_params("x", nbins=5)
