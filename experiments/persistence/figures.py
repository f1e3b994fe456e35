"""Figures of where a rare population would live, and of its growth rate along a parameter."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from experiments.figures.fields import mark_places, plane_of
from experiments.figures.style import COLOURS, DENSITY_MAP, PALETTE, WIDTH, literal, panels, styled
from experiments.persistence.run import Persistence
from experiments.persistence.threshold import CriticalValue


@styled
def profile_figure(found: Persistence) -> Figure:
    """Draw each rare class and each resident. North is up, and a third axis is averaged over."""
    domain, residents = found.invasion.scenario.domain, found.invasion.background["densities"]
    rare = {f"{name}, when rare": profile for name, profile in found.invasion.profile.items()}
    fields = rare | {f"{name}, resident": residents[name] for name in found.fate.residents}
    fields |= {f"{name}, settled with its arrivals": density for name, density in found.settled.items()}
    columns = min(len(fields), 2)
    width = WIDTH if columns > 1 else 7.0
    ratio = domain.length[1] / domain.length[0] if domain.dimensions > 1 else 0.0
    height = 0.6 * width / columns * float(np.clip(ratio, 0.35, 1.4)) + 0.5 if ratio else 2.8
    figure, axes = panels(-(-len(fields) // columns), columns, height, width)
    for ax, (name, field) in zip(axes.flat, fields.items(), strict=False):
        label = "relative density" if name in rare else "density"
        ax.set(title=name, xlabel="x")
        if domain.size == 1:
            ax.bar([0], field.ravel(), 0.4, color=PALETTE[0])
            ax.set(xlabel="", ylabel=label, xlim=(-1, 1), xticks=[])
        elif domain.dimensions == 1:
            ax.plot(domain.centres(0), domain.masked(field, np.nan), color=COLOURS["continuum"])
            ax.set(ylabel=label, ylim=(0, 1.08 * field.max() or 1), xlim=(domain.origin[0], domain.far_corner[0]))
        else:
            plane = np.ma.masked_array(field, ~domain.inside).reshape(*domain.cells[:2], -1).mean(axis=2)
            look = {"origin": "lower", "extent": plane_of(domain), "aspect": "equal" if 0.2 < ratio < 3 else "auto"}
            figure.colorbar(ax.imshow(plane.T, DENSITY_MAP, vmin=0, **look), ax=ax, label=label, shrink=0.85)
            ax.set_ylabel("y")
            mark_places(ax, domain)
    for ax in axes.flat[len(fields) :]:
        ax.set_visible(False)
    return figure


@styled
def growth_figure(search: CriticalValue) -> Figure:
    """Draw the sampled growth rates, and mark each crossing."""
    figure, ((ax,),) = panels(1, 1, 3.2, width=6.5)
    points = np.array(sorted([*search.samples.tolist(), *([one.value, 0.0] for one in search.crossings)]))
    ax.plot(points[:, 0], np.where(points[:, 1] > -1e99, points[:, 1], np.nan), ".-", color=COLOURS["continuum"])
    ax.axhline(0, color="0.6", linewidth=0.8)
    for crossing in search.crossings:
        ax.plot(crossing.value, 0, "o", color=COLOURS["agents"])
        ax.annotate(f"{crossing.value:.5g}", (crossing.value, 0), xytext=(4, 6), textcoords="offset points")
    if 0 < 100 * points[0, 0] < points[-1, 0]:
        ax.set_xscale("log")
    ax.set(xlabel=literal(search.name), ylabel="growth rate when rare")
    return figure
