"""Time series and spectra of a pair of runs."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bridge.measurements.statistics import STATISTICS, Statistic
from bridge.patterns.locking import Locking
from bridge.verdict.comparison import Comparison
from continuum.stability.analysis import Stability
from experiments.figures.style import COLOURS, PALETTE, panels, shared_legend, species_panels, styled
from experiments.wording import LABELS

_OF_FEEDING = (STATISTICS["Q"], Statistic("consumption by", "consumption", "consumption"))


def _band(ax: Axes, times: np.ndarray, values: np.ndarray, colour: object, label: str) -> None:
    """The first of values[replicate, time], in a band that holds them all. Their mean would flatten their cycles."""
    masked = np.ma.masked_invalid(values)
    if len(values) > 1:
        ax.fill_between(times, masked.min(axis=0), masked.max(axis=0), color=colour, alpha=0.25, linewidth=0)
    ax.plot(times, masked[0], color=colour, linewidth=1.1, label=label)


@styled
def series_figure(comparison: Comparison) -> Figure:
    shown = [
        (statistic, row, name)
        for row, (name, entry) in enumerate(comparison.agents["species"].items())
        for key, statistic in STATISTICS.items()
        if key in entry
    ]
    for row, entry in enumerate(comparison.agents["feeding"]):
        shown += [(statistic, row, f"{entry['predator']} on {entry['prey']}") for statistic in _OF_FEEDING]
    figure, axes = panels(-(-len(shown) // 2), 2, 1.9)
    for ax, (statistic, row, subject) in zip(axes.flat, shown, strict=False):
        for engine, series in comparison.series.items():
            values = series[statistic.series].values[row]
            values = values if statistic.transform is float else np.sqrt(np.maximum(values, 0))
            _band(ax, series["time"].values, values, COLOURS[engine], LABELS[engine])
        ax.axvspan(0, comparison.window[0], color="0.93", zorder=0)
        ax.set(title=f"{statistic.label} {subject}", xlim=(0, comparison.window[1] or 1))
        low, high = ax.get_ylim()
        if high - low < 0.04 * abs(high):  # a constant, give or take rounding
            ax.set_ylim(0.97 * low, 1.03 * high)
    for ax in axes.flat[: len(shown)][-2:]:
        ax.set_xlabel("time")
    for ax in axes.flat[len(shown) :]:
        ax.set_visible(False)
    shared_legend(figure)
    return figure


@styled
def field_error_figure(errors: xr.Dataset) -> Figure:
    figure, ((ax,),) = panels(1, 1, 2.6)
    for row, name in enumerate(errors["species"].values):
        colour = PALETTE[row % len(PALETTE)]
        _band(ax, errors["time"].values, errors["error"].values[row], colour, name)
        if np.nan_to_num(errors["noise"].values[row]).any():
            ax.plot(
                errors["time"], errors["noise"][row], "--", color=colour, linewidth=1, label=f"{name}, counting noise"
            )
    ax.set(xlabel="time", ylabel="rms difference / mean", ylim=(0, min(ax.get_ylim()[1], 5)))
    figure.legend(loc="outside right upper")
    return figure


@styled
def spectrum_figure(
    spectra: Mapping[str, xr.Dataset], prediction: Stability | None, expected: xr.Dataset | None
) -> Figure:
    """`expected` is the linear noise approximation, where it applies."""
    figure, axes = species_panels(spectra["agents"]["species"].values.tolist())
    for name, ax in axes.items():
        peak = max(float(spectrum["power"].sel(species=name).max()) for spectrum in spectra.values())
        for engine, spectrum in spectra.items():
            power = spectrum["power"].sel(species=name)
            shown = power.where(power > 1e-7 * peak)
            ax.plot(spectrum["k"], shown, ".-", color=COLOURS[engine], linewidth=1, markersize=4, label=LABELS[engine])
        if (noise := spectra["agents"]["noise"].sel(species=name)).any():
            ax.plot(noise["k"], noise, "--", color="0.6", linewidth=1, label="counting noise, taken off")
        if expected is not None:
            power = expected["power"].sel(species=name)
            ax.plot(
                power["k"],
                power.where(power > 1e-7 * peak),
                color=COLOURS["theory"],
                label="linear noise approximation",
            )
        if prediction and not prediction.stable and 0 < prediction.fastest.k < np.inf:
            ax.axvline(prediction.fastest.k, color=COLOURS["theory"], linestyle=":", label="fastest in linear theory")
        ax.set(xlabel="wavenumber k", ylabel="power", xscale="log", yscale="log" if peak > 0 else "linear")
    shared_legend(figure)
    return figure


@styled
def strobe_figure(lockings: Mapping[str, Locking]) -> Figure:
    figure, ((left, right),) = panels(1, 2, 3.0)
    for engine, locking in lockings.items():
        look: dict[str, Any] = {"color": COLOURS[engine], "label": LABELS[engine], "markersize": 4}
        left.plot(locking.strobe, "o", **look)
        right.plot(locking.strobe[:-1], locking.strobe[1:], "o", **look)
    left.set(xlabel="forcing periods after time.discard", ylabel=locking.signal, ylim=(0, 1.05 * left.get_ylim()[1]))
    right.set(xlabel="one sample", ylabel="the next", xlim=left.get_ylim(), ylim=left.get_ylim())
    shared_legend(figure)
    return figure
