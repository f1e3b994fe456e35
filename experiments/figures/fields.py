"""The two engines' fields side by side, on one colour scale."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bridge.measurements.results import Result
from bridge.measurements.series import filters
from ecomodel.habitat import Domain
from experiments.figures.style import DENSITY_MAP, WIDTH, literal, panels, styled
from experiments.wording import LABELS

_MOST_ROWS = 600
_ORDER = ("continuum", "agents")


def smoothed(results: Mapping[str, Result], name: str, times: np.ndarray, smoothing: float) -> list[np.ndarray]:
    """The PDE's field, and that of the first replicate. They are nan outside the habitat."""
    pair = [results[engine] for engine in _ORDER]
    factors = [filters(result, smoothing, results["agents"].clouded)[name] for result in pair]
    fields = (one.modes.smooth(one.read(name, 0, times), factor) for one, factor in zip(pair, factors, strict=True))
    return [pair[0].scenario.domain.masked(field, np.nan) for field in fields]


def plane_of(domain: Domain) -> tuple[float, float, float, float]:
    """Where the habitat's box lies in x and y, as an image's extent."""
    return domain.origin[0], domain.far_corner[0], domain.origin[1], domain.far_corner[1]


def mark_places(ax: Axes, domain: Domain) -> None:
    """Make room on the axes for a map's long coordinates, and write them out in full."""
    if max(map(abs, domain.origin)) >= 1e4:
        ax.locator_params(nbins=3)
        ax.ticklabel_format(style="plain", useOffset=False)


def colour_range(fields: list[np.ndarray]) -> dict[str, float]:
    """Outliers do not set the scale, and a nearly uniform field does not look patterned."""
    fields = [known for field in fields if (known := field[np.isfinite(field)]).size] or [np.zeros(1)]
    low, high = min(np.percentile(f, 0.1) for f in fields), max(np.percentile(f, 99.9) for f in fields)
    margin = max(0.05 * high - (high - low), 0) / 2
    return {"vmin": max(low - margin, 0), "vmax": high + margin or 1.0}


@styled
def space_time_figure(results: Mapping[str, Result], smoothing: float, start: float = 0.0) -> Figure:
    agents = results["agents"]
    names, shown = agents.scenario.structured or list(agents.scenario.species), np.flatnonzero(agents.times >= start)
    shown = shown[:: -(-len(shown) // _MOST_ROWS)]
    figure, axes = panels(len(names), 2, 2.9, sharex=True, sharey=True)
    domain = agents.scenario.domain
    first, last = agents.times[shown[[0, -1]]] + np.array([-0.5, 0.5]) * (len(shown) == 1)
    extent = (domain.origin[0], domain.far_corner[0], first, last)
    for row, name in zip(axes, names, strict=True):
        fields = smoothed(results, name, shown, smoothing)
        for ax, engine, field in zip(row, _ORDER, fields, strict=True):
            image = ax.imshow(field, DENSITY_MAP, origin="lower", aspect="auto", extent=extent, **colour_range(fields))
            ax.set_title(f"{name}: {LABELS[engine]}")
        row[0].set_ylabel("time")
        figure.colorbar(image, ax=row, label=f"density of {name}")
    for ax in axes[-1]:
        ax.set_xlabel(literal(agents.scenario.domain.trait or "x"))
    return figure


@styled
def snapshots_figure(results: Mapping[str, Result], smoothing: float, name: str) -> Figure:
    """At three times. In three dimensions, the slice through the middle of z."""
    agents = results["agents"]
    domain, last = agents.scenario.domain, len(agents.times) - 1
    shown = np.unique(np.minimum([max(last // 8, 1), max(last // 2, 1), last], last))
    fields = smoothed(results, name, shown, smoothing)
    fields = [field[..., domain.cells[2] // 2] for field in fields] if domain.dimensions == 3 else fields
    ratio = domain.length[1] / domain.length[0]
    height = 0.8 * WIDTH / 3 * float(np.clip(ratio, 0.35, 1.4)) + 0.35
    figure, axes = panels(2, len(shown), height, sharex=True, sharey=True)
    look = {"origin": "lower", "extent": plane_of(domain), **colour_range(fields)}
    for row, engine, field in zip(axes, _ORDER, fields, strict=True):
        for ax, index, frame in zip(row, shown, field, strict=True):
            image = ax.imshow(frame.T, DENSITY_MAP, aspect="equal" if 0.3 < ratio < 1.5 else "auto", **look)
            ax.set_title(f"{LABELS[engine]}, t = {agents.times[index]:g}")
            mark_places(ax, domain)
        row[0].set_ylabel("y")
    for ax in axes[-1]:
        ax.set_xlabel("x")
    figure.colorbar(image, ax=axes, label=f"density of {name}", shrink=0.8)
    return figure
