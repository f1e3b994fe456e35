"""Figures of convergence, measured dispersion and noise spectra."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from bridge.measurements.ladder import Estimate
from experiments.figures.style import COLOURS, panels, shared_legend, species_panels, styled
from experiments.figures.theory import draw_dispersion
from experiments.studies.convergence import CAUSES, Convergence
from experiments.studies.noise import NoiseSpectra
from experiments.studies.seeded_waves import MeasuredDispersion


def _bars(estimates: Sequence[Estimate]) -> tuple[np.ndarray, np.ndarray]:
    values = np.array([estimate.value for estimate in estimates])
    return values, np.abs(np.array([estimate.interval for estimate in estimates]).T - values)


@styled
def convergence_figure(found: Convergence) -> Figure:
    figure, ((left, right),) = panels(1, 2, 3.3)
    sizes = np.array([rung.scale for rung in found.rungs])
    counts = np.array([rung.individuals for rung in found.rungs])
    counts, label = (counts, "individuals") if counts.all() else (sizes, "agents.scale")
    errors, spans = _bars([rung.error for rung in found.rungs])
    left.errorbar(counts, errors, spans, fmt="o", color=COLOURS["agents"], label=f"measured, slope {found.slope:.2f}")
    left.plot(counts, errors[0] * np.sqrt(sizes[0] / sizes), "--", color="0.4", label="slope −½")
    left.axhline(found.tolerance, color=COLOURS["theory"], linestyle=":", label="tolerance")
    left.set(xscale="log", yscale="log", xlabel=label, ylabel="rms error / mean density")
    shared_legend(figure)
    values, spans = _bars(list(found.parts.values()))
    right.barh([CAUSES[name] for name in found.parts], values, xerr=spans, color=COLOURS["theory"])
    right.invert_yaxis()
    right.xaxis.set_major_formatter(PercentFormatter(1))
    right.set(xlabel=f"size at agents.scale = {found.scale:g}")
    return figure


@styled
def measured_dispersion_figure(found: MeasuredDispersion) -> Figure:
    figure, (axes,) = panels(1, 2, 3.1)
    k, direction = [wave.k for wave in found.waves], found.pde.axes[0]
    draw_dispersion(axes, found.pde, 1.2 * max(k), direction, "the PDE", COLOURS["continuum"])
    if found.predicted.scenario != found.pde.scenario:
        draw_dispersion(axes, found.predicted, 1.2 * max(k), direction, "momentum closure", COLOURS["theory"], "--")
    for ax, estimates in zip(axes, ([w.growth for w in found.waves], [w.frequency for w in found.waves]), strict=True):
        ax.errorbar(
            k, *_bars(estimates), fmt="o", markersize=4, capsize=3, color=COLOURS["agents"], label="individuals"
        )
    axes[0].axhline(0, color="0.6", linewidth=0.8)
    shared_legend(figure)
    return figure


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
