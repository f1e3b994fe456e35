"""Figures of fitted functional responses: the data under each of the best forms, and what each leaves over."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from bridge.trophic.fitting import Fit, Ranking
from bridge.trophic.forms import Design
from bridge.trophic.observations import Points, Trials
from experiments.figures.style import COLOURS, literal, panels, styled

_SHOWN, _CURVES = 3, 6


@styled
def fits_figure(ranking: Ranking, title: str = "") -> Figure:
    observed, fits = ranking.observations, ranking.fits[:_SHOWN]
    figure, axes = panels(2, len(fits), 2.6, 4 + 5 * min(len(fits) - 1, 1), sharey="row")  # type: ignore[arg-type]
    levels = np.unique(observed.design.predators)
    levels = levels[np.unique(np.linspace(0, len(levels) - 1, _CURVES).round().astype(int))]
    shades = ScalarMappable(LogNorm(levels[0] / 1.01, levels[-1] * 1.01), colormaps["viridis"].resampled(256))
    for fit, (upper, lower) in zip(fits, axes.T, strict=True):
        upper.set_title(literal(fit.form[:34]) + ("" if fit.weight is None else f"\nweight {fit.weight:.2f}"))
        lower.axhline(0, color="0.6", linewidth=0.8)
        if isinstance(observed, Trials):
            _draw_trials(upper, lower, observed.totals or observed, fit, levels, shades)
        elif isinstance(observed, Points):
            _draw_points(upper, lower, observed, fit, levels, shades)
    for ax in axes[:, 1:].flat:
        ax.set_ylabel("")
    axes[0, 0].set_ylim(bottom=0)
    if observed.predators_vary:
        bar = figure.colorbar(shades, ax=axes, label="predators", ticks=levels, format="%.3g", aspect=35)
        bar.ax.yaxis.set_minor_locator(NullLocator())
    if title:
        figure.suptitle(literal(title[:80]))
    return figure


def _line(prey: np.ndarray, predators: float, others: float) -> Design:
    return Design(np.linspace(prey.max() / 200, prey.max(), 120), np.full(120, predators), np.full(120, others))


def _dots(ax: Axes, x: np.ndarray, y: np.ndarray, colours: np.ndarray, weights: np.ndarray) -> None:
    ax.scatter(x, y, 16 * np.sqrt(weights), colours, alpha=0.8, edgecolors="0.3", linewidths=0.4, zorder=3)


def _draw_trials(
    upper: Axes, lower: Axes, trials: Trials, fit: Fit, levels: np.ndarray, shades: ScalarMappable
) -> None:
    design, time = trials.design, float(np.median(trials.time))
    predators = design.predators[trials.setting]
    colours = shades.to_rgba(predators) if len(levels) > 1 else np.array([COLOURS["theory"]])
    effort, sizes = predators * trials.time[trials.setting] * trials.pooled, trials.weights * trials.pooled
    _dots(upper, trials.offered, trials.eaten / effort, colours, sizes)
    for level in levels:
        line = _line(design.prey, level, design.others[design.predators == level][0])
        eaten = trials.expected(fit.shape, fit.parameters, line, np.full(120, time))
        upper.plot(line.prey, eaten / (level * time), color=shades.to_rgba(level) if len(levels) > 1 else "black")
    _dots(lower, *trials.residuals(fit.shape, fit.parameters | fit.scatter), colours, sizes)
    upper.set(xlabel="prey offered", ylabel="eaten per predator and time")
    lower.set(xlabel="expected number eaten", ylabel="Pearson residual")


def _draw_points(
    upper: Axes, lower: Axes, points: Points, fit: Fit, levels: np.ndarray, shades: ScalarMappable
) -> None:
    design, colours = points.design, shades.to_rgba(points.design.predators)
    _dots(upper, design.prey, points.rates, colours, 4 * points.weights)
    for level in levels:
        line = _line(design.prey, level, level)
        upper.plot(line.prey, fit.shape.rate(fit.parameters, line), color=shades.to_rgba(level), linewidth=1)
    across = "predators" if points.predators_vary else "prey"
    residuals = np.round(points.log_residuals(fit.shape, fit.parameters), 6)
    _dots(lower, getattr(design, across), residuals, colours, 4 * points.weights)
    upper.set(xlabel="mean prey density", ylabel="g, per predator", ylim=(0, 1.15 * points.rates.max()))
    lower.set(xlabel=f"mean density of {across}", ylabel="residual of log g")
