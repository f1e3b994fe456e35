"""Figures of sweeps under a periodic forcing: orbit diagrams, and maps of where runs lock to it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from experiments.figures.style import COLOURS, PALETTE, draw_regions, panels, shared_legend, styled
from experiments.sweeps.figures import SweepAxis, layer_title, layers
from experiments.sweeps.table import pooled
from experiments.wording import LABELS

_LONGER, _HYSTERESIS = "period above 4", "up and down differ"
_REGIONS = {
    **{"period 1": PALETTE[8], "period 2": PALETTE[2], "period 3": PALETTE[9], "period 4": PALETTE[3]},
    **{_LONGER: PALETTE[6], "irregular": "white", _HYSTERESIS: "black", "extinct": "0.5"},
    **{"unsettled": "0.88", "unclassified": "0.75", "failed": "0.3"},
}


def responses(rows: pd.DataFrame) -> pd.Series:
    """What each run of a sweep does under its forcing, in words."""
    periods = rows["period"].map(lambda period: f"period {period:g}" if period <= 4 else _LONGER)
    return periods.where(rows["locking"] == "locked", rows["locking"].replace("", "failed"))


@styled
def orbit_figure(table: pd.DataFrame, sweep_axis: SweepAxis, orbits: Mapping[str, Mapping[str, Any]]) -> Figure:
    figure, ((peaks, samples), (periods, pulses)) = panels(2, 2, 2.9, sharex=True)
    for (engine, direction), rows in layers(table[table["run"].isin(list(orbits))]).items():
        colour = {"continuum": PALETTE[0], "agents": PALETTE[1]}[engine] if direction == "down" else COLOURS[engine]
        order = 3 * (engine == "continuum") + 2 * (direction != "down")
        look: dict[str, Any] = {"color": colour, "markersize": 5 if direction == "down" else 2.5, "zorder": order}
        places, first = sweep_axis.at(rows[sweep_axis.name]), (rows["replicate"] == 0).to_numpy()
        for ax, key in ((peaks, "maxima"), (samples, "strobe")):
            values = [orbits[run][key] for run in rows["run"][first]]
            ax.plot(np.repeat(places[first], list(map(len, values))), np.concatenate([[], *values]), ".", **look)
        periods.plot(places, rows["period"].fillna(rows["locking"].map({"irregular": 0, "unsettled": -1})), "o", **look)
        between = pooled(rows, [sweep_axis.name], "pulse_interval")["mean"].reindex(sweep_axis.values)
        pulses.plot(sweep_axis.places, between, "o-", linewidth=1, label=layer_title(engine, direction), **look)
    signal = next(iter(orbits.values()))["signal"]
    peaks.set(ylabel=signal, title="peaks")
    samples.set(ylabel=signal, title="at whole forcing periods")
    multiples = list(range(1, int(np.nan_to_num(table["period"].max(), nan=1)) + 1))
    periods.set_yticks([-1, 0, *multiples], ["unsettled", "irregular", *map(str, multiples)])
    periods.set(ylabel="period / forcing period", ylim=(-1.3, multiples[-1] + 0.3))
    pulses.set(ylabel="time between pulses", ylim=(0, 1.05 * pulses.get_ylim()[1]))
    for ax in (periods, pulses):
        sweep_axis.label(ax, "x")
    shared_legend(figure)
    return figure


@styled
def locking_figure(table: pd.DataFrame, x: SweepAxis, y: SweepAxis, hysteresis: Sequence[Mapping[str, Any]]) -> Figure:
    engines = table.groupby("engine", sort=False)
    figure, (axes,) = panels(1, len(engines), 4.6)
    handles: dict[object, Any] = {}
    for ax, (engine, rows) in zip(axes, engines, strict=True):
        kinds = responses(rows).groupby([rows[x.name], rows[y.name]]).agg(lambda found: found.mode().iloc[0])
        for point in hysteresis:
            if point["engine"] == engine:
                kinds[point["at"][x.name], point["at"][y.name]] = _HYSTERESIS
        grid = kinds.unstack().reindex(index=x.values, columns=y.values).to_numpy(str)
        handles |= {patch.get_label(): patch for patch in draw_regions(ax, x.edges, y.edges, grid, _REGIONS)}
        x.label(ax, "x")
        y.label(ax, "y")
        ax.set_title(LABELS[str(engine)])
    figure.legend(handles=[handles[kind] for kind in _REGIONS if kind in handles], loc="outside right upper")
    return figure
