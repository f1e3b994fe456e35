"""The figure of the spectra of fluctuations."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from experiments.figures.style import COLOURS, shared_legend, species_panels, styled
from experiments.noise.run import NoiseSpectra


@styled
def noise_figure(found: NoiseSpectra) -> Figure:
    k = found.predicted["k"].values
    figure, axes = species_panels(found.predicted["species"].values.tolist())
    for name, ax in axes.items():
        entry = found.of(name)
        shown = entry["predicted"] > 1e-4 * entry["predicted"].max()
        low, high = entry["measured_interval"][shown].T
        ax.fill_between(
            k[shown],
            np.maximum(low, entry["measured"][shown] / 3),
            high,
            color=COLOURS["agents"],
            alpha=0.25,
            linewidth=0,
        )
        ax.plot(k[shown], entry["measured"][shown], ".", color=COLOURS["agents"], label="individuals")
        ax.plot(k[shown], entry["predicted"][shown], color=COLOURS["theory"], label="linear noise approximation")
        if entry["counting_noise"].any():
            ax.plot(k, entry["counting_noise"], "--", color="0.6", linewidth=1, label="counting noise alone")
        ax.set(xlabel="wavenumber k", ylabel="power", xscale="log", yscale="log" if shown.any() else "linear")
    shared_legend(figure)
    return figure
