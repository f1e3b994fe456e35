"""Figures of sweeps: curves over one varied name, and maps over two."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from continuum.stability.diagrams import Diagram
from experiments.figures.style import COLOURS, DENSITY_MAP, MARKS, PALETTE, literal, panels, shared_legend, styled
from experiments.figures.theory import draw_curves
from experiments.sweeps.plan import is_number
from experiments.sweeps.table import pooled
from experiments.wording import LABELS

_CLASSES: dict[str, tuple[str, Any]] = {
    "uniform": (".", "0.55"),
    "uniformly oscillating": ("o", PALETTE[9]),
    "steady": (".", "0.55"),
    "cycling": ("o", PALETTE[9]),
    "stationary": ("s", PALETTE[2]),
    "hot spots": ("^", PALETTE[3]),
    "cold spots": ("v", PALETTE[0]),
    "stripes": ("s", PALETTE[2]),
    "standing wave": ("D", PALETTE[4]),
    "travelling wave": (">", PALETTE[1]),
    "front": ("<", PALETTE[6]),
    "stationary front": ("d", PALETTE[6]),
    "pulse": ("8", PALETTE[1]),
    "blow-up": ("P", PALETTE[3]),
    "irregular": ("*", PALETTE[5]),
    "unsettled": ("p", PALETTE[8]),
    "extinct": ("X", "0.2"),
    "unclassified": ("h", "0.75"),
    "failed": ("P", "red"),
}
_DIRECTION_STYLES = {"": "o-", "up": "^-", "down": "v--"}


class SweepAxis:
    """Where the values of a varied name lie along an axis: as numbers, perhaps on a log scale, or one after another."""

    def __init__(self, name: str, values: pd.Series) -> None:
        self.name, self.values = name, values.drop_duplicates().tolist()
        self.numeric = all(map(is_number, self.values))
        self.values = sorted(self.values) if self.numeric else self.values
        self.places = np.array(self.values if self.numeric else range(len(self.values)), float)
        self.log = False
        if self.numeric and len(self.places) > 2 and self.places[-1] > 8 * self.places[0] > 0:
            plain, logarithmic = (np.diff(places) for places in (self.places, np.log(self.places)))
            self.log = logarithmic.max() / logarithmic.min() < np.sqrt(plain.max() / plain.min())

    def at(self, values: Any) -> np.ndarray:
        return self.places[[self.values.index(value) for value in values]]

    def spaced(self, positions: np.ndarray) -> np.ndarray:
        """The places at fractional positions in the list of values, which may lie half a step past its ends."""
        places = np.log(self.places) if self.log else self.places
        wider = np.r_[2 * places[0] - places[1], places, 2 * places[-1] - places[-2]]
        found = np.interp(positions, np.arange(-1, len(places) + 1), wider)
        return np.exp(found) if self.log else found

    @property
    def edges(self) -> np.ndarray:
        return self.spaced(np.arange(len(self.values) + 1) - 0.5)

    def label(self, ax: Axes, axis: str) -> None:
        ax.set(**{f"{axis}label": literal(self.name), f"{axis}scale": "log" if self.log else "linear"})
        if not self.numeric:
            getattr(ax, f"set_{axis}ticks")(self.places, [literal(str(value)) for value in self.values])


def layers(table: pd.DataFrame) -> dict[tuple[str, str], pd.DataFrame]:
    """The rows of each engine and, in a chain, direction."""
    directions = table["direction"] if "direction" in table else pd.Series("", table.index)
    return dict(iter(table.groupby([table["engine"], directions], sort=False)))


def layer_title(engine: str, direction: str) -> str:
    return LABELS[engine] + f", {direction}" * bool(direction)


@styled
def curves_figure(table: pd.DataFrame, sweep_axis: SweepAxis, columns: Mapping[str, str]) -> Figure:
    """`columns` gives the label of each measurement to draw."""
    across = 3 if len(columns) in (3, 5, 6) or len(columns) > 8 else min(len(columns), 2)
    figure, axes = panels(-(-len(columns) // across), across, 2.6)
    growing = table.groupby(sweep_axis.name)["predicted_growth"].max().reindex(sweep_axis.values).to_numpy() > 1e-9
    for ax, (column, label) in zip(axes.flat, columns.items(), strict=False):
        for index in np.flatnonzero(growing):
            ax.axvspan(
                *sweep_axis.edges[index : index + 2], color="0.93", linewidth=0, label="unstable in linear theory"
            )
        for (engine, direction), rows in layers(table).items():
            mean, half = pooled(rows, [sweep_axis.name], column).reindex(sweep_axis.values).to_numpy(float).T
            style = _DIRECTION_STYLES[direction] if sweep_axis.numeric else _DIRECTION_STYLES[direction][0]
            ax.plot(
                sweep_axis.places,
                mean,
                style,
                color=COLOURS[engine],
                label=layer_title(engine, direction),
                **MARKS[engine],
            )
            ax.fill_between(sweep_axis.places, mean - half, mean + half, color=COLOURS[engine], alpha=0.2, linewidth=0)
        sweep_axis.label(ax, "x")
        ax.set_ylabel(label)
        least = 0.01 * table[f"mean_{column[3:]}"].max() if column.startswith("sd_") else 0  # or round-off would show
        ax.set_ylim(0, max(1.06 * ax.get_ylim()[1], least))
    for ax in axes.flat[len(columns) :]:
        ax.set_visible(False)
    shared_legend(figure)
    return figure


def _maps(table: pd.DataFrame, x: SweepAxis, y: SweepAxis) -> tuple[Figure, list[tuple[Axes, pd.DataFrame]]]:
    found = layers(table)
    figure, axes = panels(-(-len(found) // 2), min(len(found), 2), 5.0 if len(found) == 1 else 3.4)
    for ax, layer in zip(axes.flat, found, strict=True):
        x.label(ax, "x")
        y.label(ax, "y")
        ax.set(title=layer_title(*layer), xlim=x.edges[[0, -1]], ylim=y.edges[[0, -1]])
    return figure, list(zip(axes.flat, found.values(), strict=True))


@styled
def classes_figure(table: pd.DataFrame, x: SweepAxis, y: SweepAxis, diagram: Diagram | None) -> Figure:
    """The commonest pattern at each point, under the curves of linear theory."""
    figure, maps = _maps(table, x, y)
    size = min(110, (260 / max(len(x.values), len(y.values)) / min(len(maps), 2)) ** 2)
    marks, curves = {}, []
    for ax, rows in maps:
        kinds = rows["pattern"].replace("", "failed").groupby([rows[x.name], rows[y.name]])
        commonest = kinds.agg(lambda found: found.mode().iloc[0])
        for kind, (marker, colour) in _CLASSES.items():
            if points := commonest.index[commonest == kind].tolist():
                xs, ys = zip(*points, strict=True)
                marks[kind] = ax.scatter(x.at(xs), y.at(ys), size, [colour], marker=marker, linewidths=0, label=kind)
        curves = draw_curves(ax, diagram) if diagram else []
    figure.legend(handles=[*marks.values(), *curves], loc="outside right upper")
    return figure


@styled
def value_figure(table: pd.DataFrame, x: SweepAxis, y: SweepAxis, column: str, label: str) -> Figure:
    figure, maps = _maps(table, x, y)
    grids: Sequence[np.ndarray] = [
        pooled(rows, [y.name, x.name], column)["mean"]
        .unstack()
        .reindex(index=y.values, columns=x.values)
        .to_numpy(float)
        for _, rows in maps
    ]
    norm = Normalize(np.nanmin(grids), np.nanmax(grids))
    for (ax, _), grid in zip(maps, grids, strict=True):
        image = ax.pcolormesh(x.edges, y.edges, grid, norm=norm, cmap=DENSITY_MAP)
    figure.colorbar(image, ax=[ax for ax, _ in maps], label=label)
    return figure
