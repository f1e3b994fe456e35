"""The data, the calibrated PDE's forecasts and their residuals, for a replicate that was held out if there is one."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from bridge.calibration.judging import Forecasts
from bridge.calibration.result import Calibration
from ecomodel.habitat.domain import Domain
from experiments.figures.fields import colour_range
from experiments.figures.style import COLOURS, DENSITY_MAP, WIDTH, panels, shared_legend, styled

_TITLES = ("data", "forecast", "data less forecast")


def calibration_figures(found: Calibration) -> list[tuple[Figure, str]]:
    """Return the figures that suit the habitat, each with its caption."""
    forecasts, windows = found.forecasts, found.forecasts.windows
    held = windows.replicate[windows.held & windows.used]
    shown = np.flatnonzero(windows.used & (windows.replicate == (held[0] if len(held) else 0)))
    which = "a replicate that was held out" if found.design["held_out"] == "replicates" else "the first replicate"
    shaded = " The shaded times were held out." * (found.design["held_out"] == "times")
    caption = f"The mean density in {which}. Each line is one forecast, from the census at its start.{shaded}"
    pictures = [(_means_figure(forecasts, shown, bool(shaded)), caption)]
    if forecasts.domain.dimensions == 1 and forecasts.domain.size > 1:
        caption = (
            f"The same in space, smoothed over {forecasts.width:.3g}. Residuals with a pattern show what is missing."
        )
        pictures.append((_space_time_figure(forecasts, shown), caption))
    elif forecasts.domain.size > 1:
        tested = shown[windows.held[shown]] if len(held) else shown
        first = tested[windows.forecast[tested] == windows.forecast[tested[0]]]
        start, end = forecasts.times[windows.first[first[0]]], forecasts.times[windows.last[first[-1]]]
        cut = ", in the slice through the middle of z" * (forecasts.domain.dimensions == 3)
        caption = f"The forecast from t = {start:g} to {end:g}{cut}, smoothed over {forecasts.width:.3g}."
        pictures.append((_maps_figure(forecasts, int(first[-1])), caption))
    return pictures


@styled
def _means_figure(forecasts: Forecasts, shown: np.ndarray, shade: bool) -> Figure:
    windows, mean = forecasts.windows, forecasts.domain.mean
    figure, axes = panels(len(forecasts.names), 2, 2.3, sharex=True)
    for row, (name, (left, right)) in enumerate(zip(forecasts.names, axes, strict=True)):
        for number in np.unique(windows.forecast[shown]):
            own = shown[windows.forecast[shown] == number]
            times = forecasts.times[np.r_[windows.first[own[0]], windows.last[own]]]
            start = mean(forecasts.first[own[:1], row])
            data, forecast = (np.r_[start, mean(fields[own, row])] for fields in (forecasts.data, forecasts.forecast))
            left.plot(times, data, ".", color=COLOURS["agents"], markersize=4, label="individuals")
            left.plot(times, forecast, color=COLOURS["continuum"], linewidth=1.2, label="calibrated PDE")
            right.plot(times[1:], (data - forecast)[1:], ".-", color=COLOURS["agents"], markersize=4, linewidth=0.8)
            for ax in (left, right) if shade and windows.held[own[0]] else ():
                ax.axvspan(times[0], times[-1], color="0.92", linewidth=0, zorder=0)
        level = float(mean(forecasts.data[shown, row]).max()) or 1.0
        for ax, middle in ((left, np.mean(left.get_ylim())), (right, 0.0)):  # Round-off must not look like a trend.
            ax.set_ylim(min(ax.get_ylim()[0], middle - 0.01 * level), max(ax.get_ylim()[1], middle + 0.01 * level))
        right.axhline(0, color="0.6", linewidth=0.8)
        left.set_ylabel(f"mean of {name}")
        right.set_ylabel(_TITLES[2])
    for ax in axes[-1]:
        ax.set_xlabel("time")
    shared_legend(figure)
    return figure


def _three_panels(figure: Figure, axes: np.ndarray, name: str, x: np.ndarray, y: np.ndarray, pair: np.ndarray) -> None:
    """Draw data, forecast and residual, given as pair[data or forecast, y, x] with nan where there is nothing."""
    known = np.isfinite(pair[0])
    scale, reach = colour_range([field[known] for field in pair]), np.abs(pair[0] - pair[1])[known].max() or 1.0
    looks = [{"cmap": DENSITY_MAP, **scale}] * 2 + [{"cmap": "RdBu_r", "vmin": -reach, "vmax": reach}]
    fields = [*pair, pair[0] - pair[1]]
    images = [ax.pcolormesh(x, y, field, **look) for ax, field, look in zip(axes, fields, looks, strict=True)]
    for ax, title in zip(axes, _TITLES, strict=True):
        ax.set_title(f"{name}: {title}")
    figure.colorbar(images[1], ax=axes[1])
    figure.colorbar(images[2], ax=axes[2])


@styled
def _space_time_figure(forecasts: Forecasts, shown: np.ndarray) -> Figure:
    windows = forecasts.windows
    figure, axes = panels(len(forecasts.names), 3, 2.9, sharex=True, sharey=True)
    edges = np.union1d(windows.first[shown], windows.last[shown])
    for row, name in enumerate(forecasts.names):
        pair = np.full((2, len(edges) - 1, forecasts.domain.size), np.nan)
        fields = np.array([forecasts.data[shown, row], forecasts.forecast[shown, row]])
        pair[:, np.searchsorted(edges, windows.first[shown])] = forecasts.domain.masked(fields, np.nan)
        _three_panels(figure, axes[row], name, forecasts.domain.faces(0), forecasts.times[edges], pair)
        axes[row, 0].set_ylabel("time")
    for ax in axes[-1]:
        ax.set_xlabel("x")
    return figure


@styled
def _maps_figure(forecasts: Forecasts, window: int) -> Figure:
    domain: Domain = forecasts.domain
    ratio = domain.length[1] / domain.length[0]
    height = 0.72 * WIDTH / 3 * float(np.clip(ratio, 0.35, 1.4)) + 0.35
    figure, axes = panels(len(forecasts.names), 3, height, sharex=True, sharey=True)
    for row, name in enumerate(forecasts.names):
        pair = domain.masked(np.array([forecasts.data[window, row], forecasts.forecast[window, row]]), np.nan)
        pair = pair[..., domain.cells[2] // 2] if domain.dimensions == 3 else pair
        _three_panels(figure, axes[row], name, domain.faces(0), domain.faces(1), pair.transpose(0, 2, 1))
        axes[row, 0].set_ylabel("y")
    for ax in axes[-1]:
        ax.set_xlabel("x")
        ax.locator_params(nbins=3)
    return figure
