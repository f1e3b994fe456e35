"""The figure of the spectra of fluctuations."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from experiments.figures.style import COLOURS, shared_legend, species_panels, styled
from experiments.noise.run import NoiseSpectra
from experiments.noise.well_mixed import TimeSpectra


def _draw_spectra(ax: Axes, at: np.ndarray, entry: dict, label: str) -> None:
    """Draw one species' measured and predicted spectra, as far as they are not negligible."""
    shown = entry["predicted"] > 1e-4 * entry["predicted"].max()
    measured, (low, high) = entry["measured"][shown], entry["measured_interval"][shown].T
    ax.fill_between(at[shown], np.maximum(low, measured / 3), high, color=COLOURS["agents"], alpha=0.25, linewidth=0)
    ax.plot(at[shown], measured, ".", color=COLOURS["agents"], label="individuals")
    ax.plot(at[shown], entry["predicted"][shown], color=COLOURS["theory"], label="linear noise approximation")
    ax.set(xlabel=label, ylabel="power", xscale="log", yscale="log" if shown.any() else "linear")


@styled
def noise_figure(found: NoiseSpectra) -> Figure:
    """Draw each species' spectrum in space."""
    k = found.predicted["k"].values
    figure, axes = species_panels(found.predicted["species"].values.tolist())
    for name, ax in axes.items():
        _draw_spectra(ax, k, entry := found.of(name), "wavenumber k")
        if entry["counting_noise"].any():
            ax.plot(k, entry["counting_noise"], "--", color="0.6", linewidth=1, label="counting noise alone")
    shared_legend(figure)
    return figure


@styled
def time_figure(found: TimeSpectra) -> Figure:
    """Draw each species' spectrum in time."""
    figure, axes = species_panels(found.predicted["species"].values.tolist())
    for name, ax in axes.items():
        _draw_spectra(ax, found.predicted["frequency"].values, found.of(name), "frequency, in radians per unit time")
    shared_legend(figure)
    return figure
