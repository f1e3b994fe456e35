"""The figure of the measured dispersion relation."""

from __future__ import annotations

from matplotlib.figure import Figure

from experiments.dispersion.run import MeasuredDispersion
from experiments.figures.style import COLOURS, error_bars, panels, shared_legend, styled
from experiments.figures.theory import draw_dispersion


@styled
def measured_dispersion_figure(found: MeasuredDispersion) -> Figure:
    figure, (axes,) = panels(1, 2, 3.1)
    k, direction = [wave.k for wave in found.waves], found.pde.axes[0]
    draw_dispersion(axes, found.pde, 1.2 * max(k), direction, "the PDE", COLOURS["continuum"])
    if found.predicted.scenario != found.pde.scenario:
        draw_dispersion(axes, found.predicted, 1.2 * max(k), direction, found.closure, COLOURS["theory"], "--")
    for ax, estimates in zip(axes, ([w.growth for w in found.waves], [w.frequency for w in found.waves]), strict=True):
        ax.errorbar(
            k, *error_bars(estimates), fmt="o", markersize=4, capsize=3, color=COLOURS["agents"], label="individuals"
        )
    axes[0].axhline(0, color="0.6", linewidth=0.8)
    shared_legend(figure)
    return figure
