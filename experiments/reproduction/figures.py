"""Figures of the papers' results that no other command draws."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bridge.measurements.ladder import Estimate
from continuum.stability.dispersion import Dispersion
from experiments.figures.style import COLOURS, DENSITY_MAP, PALETTE, panels, shared_legend, styled
from experiments.figures.theory import draw_dispersion

_LINES = ("-", "--", "-.", ":")


@styled
def maps_figure(fields: Mapping[str, xr.DataArray], label: str, one_scale: bool = True) -> Figure:
    """A titled panel for each field over x and either time or y. Of replicates, the first is shown."""
    shown = [field.isel(replicate=0, missing_dims="ignore").transpose(..., "x") for field in fields.values()]
    columns = len(shown) if len(shown) <= 4 else 3
    is_map = shown[0].dims[0] == "y"
    figure, axes = panels(-(-len(shown) // columns), columns, 2.2 if is_map and columns == 4 else 2.7, sharey=True)
    figure.set_layout_engine("compressed" if is_map and one_scale else "constrained")
    low, high = min(float(field.min()) for field in shown), max(float(field.quantile(0.999)) for field in shown)
    for ax, title, field in zip(axes.flat, fields, shown, strict=False):
        if not one_scale:  # a nearly uniform field must not look patterned
            margin = max(0.05 * float(field.max()) - float(np.ptp(field.values)), 0) / 2
            low, high = float(field.min()) - margin, float(field.max()) + margin
        image = ax.pcolormesh(field["x"], field[field.dims[0]], field, cmap=DENSITY_MAP, vmin=low, vmax=high)
        ax.set(title=title, xlabel="x", aspect="equal" if is_map else "auto")
        if not one_scale:
            figure.colorbar(image, ax=ax, label=label if ax in axes[:, -1] else "")
    for ax in axes[:, 0]:
        ax.set_ylabel(shown[0].dims[0])
    for ax in axes.flat[len(shown) :]:
        ax.set_visible(False)
    if one_scale:
        figure.colorbar(image, ax=axes, label=label)
    return figure


@styled
def dispersions_figure(dispersions: Mapping[str, Dispersion], top: float, growth: tuple[float, float]) -> Figure:
    """Up to four, along x, for k up to `top` and growth rates in a range."""
    figure, (axes,) = panels(1, 2, 2.9)
    for (label, dispersion), colour, line in zip(dispersions.items(), PALETTE, _LINES, strict=False):
        draw_dispersion(axes, dispersion, top, dispersion.axes[0], label, colour, line)
    axes[0].axhline(0, color="0.6", linewidth=0.8)
    axes[0].set_ylim(growth)
    shared_legend(figure)
    return figure


@styled
def predation_figure(means: Mapping[float, Mapping[str, float]], agents: Mapping[float, Estimate]) -> Figure:
    """By predator density: the pursuit PDE's Q, consumption and mean prey; and the individuals' Q."""
    figure, (axes,) = panels(1, 3, 2.9, sharex=True)
    density = np.linspace(0, max(means), 300)
    prey = np.maximum(1 - density, 0)
    curves = (
        ("Q", "predation mortality Q", np.where(prey > 0, density, np.nan)),
        ("consumption", "mean consumption", density * prey),
        ("mean", "mean prey density", prey),
    )
    for ax, (key, label, mixed) in zip(axes, curves, strict=True):
        ax.plot(density, mixed, "--", color="0.55", label="well mixed")
        ax.plot(list(means), [entry[key] for entry in means.values()], ".-", color=COLOURS["continuum"], label="PDE")
        ax.set(xlabel="mean predator density P0", ylabel=label, ylim=(0, None))
    rates = [rate.value for rate in agents.values()]
    axes[0].plot(list(agents), rates, "o", color=COLOURS["agents"], label="individuals")
    shared_legend(figure)
    return figure
