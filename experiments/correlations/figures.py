"""The figures of pair correlations, and of the point pattern behind them."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure

from ecomodel.habitat import Domain
from experiments.correlations.run import Correlations
from experiments.figures.style import COLOURS, PALETTE, literal, panels, shared_legend, styled

_SPECIES_COLOURS = [PALETTE[index] for index in (2, 4, 9, 1, 7, 5)]  # None is that of a curve.
_INTERVALS = ("predicted_interval", "measured_interval")
_MOST_POINTS = 2500
_RANGES_SHOWN = 5  # The picture's side is at most so many times the greatest distance of the pair correlations.


def _draw_pair(ax: Axes, entry: dict[str, Any]) -> None:
    first, second, r = entry["first"], entry["second"], entry["r"]
    ax.axhline(1, color="0.6", linewidth=1, linestyle="--", label="placed at random")
    if entry["predicted"] is not None:
        ax.plot(r, entry["predicted"], color=COLOURS["theory"], label="first order")
        low, high = entry["predicted_interval"].T
        ax.fill_between(r, low, high, color=COLOURS["theory"], alpha=0.15, linewidth=0, label="room for the next order")
    if entry["measured"] is not None:
        spans = np.abs(entry["measured_interval"].T - entry["measured"])
        spans = np.where(np.isfinite(spans), spans, 0)
        ax.errorbar(r, entry["measured"], spans, fmt=".", linewidth=1, color=COLOURS["agents"], label="individuals")
    ax.set(title=literal(f"{first} with {second}"), xlabel="distance r", xlim=(0, r[-1] + r[0]))
    ax.set_ylabel("pair correlation" if first == second else "cross correlation")
    # Young that have not yet left their parent's place can make the first ring dwarf the rest.
    curve = np.nan_to_num(np.abs((entry["measured"] if entry["predicted"] is None else entry["predicted"]) - 1))
    if curve[0] > 6 * curve[1:].max() > 0:
        shown = [entry[key][1:].ravel() for key in _INTERVALS if entry[key] is not None]
        values = np.r_[1.0, *shown]
        low, high = values[np.isfinite(values)].min(), values[np.isfinite(values)].max()
        ax.set_ylim(low - 0.05 * (high - low), high + 0.3 * (high - low))
        found = [f"{entry[key][0]:.3g} {key}" for key in ("predicted", "measured") if entry[key] is not None]
        ax.text(0.98, 0.98, f"first ring: {', '.join(found)}", transform=ax.transAxes, ha="right", va="top", size=8)


def _draw_pattern(ax: Axes, pattern: dict[str, np.ndarray], domain: Domain, reach: float) -> None:
    """Draw a corner of the habitat that is small enough for single individuals to show. In 3D it is a slab."""
    extent = np.minimum(domain.length, [_RANGES_SHOWN * reach, _RANGES_SHOWN * reach, reach / 4][: domain.dimensions])
    most = _MOST_POINTS if domain.dimensions > 1 else _MOST_POINTS / 3
    inside = sum(int((points - domain.origin <= extent).all(axis=1).sum()) for points in pattern.values())
    extent[:2] *= min(1, most / max(inside, 1)) ** (1 / min(domain.dimensions, 2))
    for row, ((name, points), colour) in enumerate(zip(pattern.items(), itertools.cycle(_SPECIES_COLOURS))):
        shown = points[(points - domain.origin <= extent).all(axis=1)]
        heights = (
            shown[:, 1] if domain.dimensions > 1 else row + np.random.default_rng(0).uniform(-0.3, 0.3, len(shown))
        )
        ax.scatter(shown[:, 0], heights, s=4, color=colour, linewidths=0, label=literal(name))
    ax.set(
        xlim=(domain.origin[0], domain.origin[0] + extent[0]),
        xlabel="x",
        title="the last census" + " (a slab)" * (domain.dimensions == 3),
    )
    if domain.dimensions > 1:
        ax.set(ylim=(domain.origin[1], domain.origin[1] + extent[1]), ylabel="y", aspect="equal")
    else:
        ax.set_yticks(range(len(pattern)), [*map(literal, pattern)])


@styled
def pairs_figure(found: Correlations) -> Figure:
    """Draw each pair correlation against distance and, if individuals were measured, where they were."""
    entries = found.pairs
    count = len(entries) + bool(found.measured)
    columns = min(count, 2 if count <= 4 else 3)
    figure, axes = panels(-(-count // columns), columns, 3.0 if columns < 3 else 2.5)
    for ax, entry in zip(axes.flat, entries, strict=False):
        _draw_pair(ax, entry)
    if found.measured:
        _draw_pattern(axes.flat[len(entries)], found.measured.pattern, found.scenario.domain, entries[0]["r"][-1])
    for ax in axes.flat[count:]:
        ax.set_visible(False)
    shared_legend(figure)
    for handle in figure.legends[0].legend_handles:
        if isinstance(handle, PathCollection):
            handle.set_sizes([25])
    return figure
