"""The figure of a convergence study."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from experiments.convergence.diagnosis import CAUSES
from experiments.convergence.run import Convergence
from experiments.figures.style import COLOURS, error_bars, panels, shared_legend, styled


@styled
def convergence_figure(found: Convergence) -> Figure:
    figure, ((left, right),) = panels(1, 2, 3.3)
    sizes = np.array([rung.scale for rung in found.rungs])
    counts = np.array([rung.individuals for rung in found.rungs])
    counts, label = (counts, "individuals") if counts.all() else (sizes, "agents.scale")
    errors, spans = error_bars([rung.error for rung in found.rungs])
    left.errorbar(counts, errors, spans, fmt="o", color=COLOURS["agents"], label=f"measured, slope {found.slope:.2f}")
    left.plot(counts, errors[0] * np.sqrt(sizes[0] / sizes), "--", color="0.4", label="slope −½")
    left.axhline(found.tolerance, color=COLOURS["theory"], linestyle=":", label="tolerance")
    left.set(xscale="log", yscale="log", xlabel=label, ylabel="rms error / mean density")
    shared_legend(figure)
    values, spans = error_bars(list(found.parts.values()))
    right.barh([CAUSES[name] for name in found.parts], values, xerr=spans, color=COLOURS["theory"])
    right.invert_yaxis()
    right.xaxis.set_major_formatter(PercentFormatter(1))
    right.set(xlabel=f"size at agents.scale = {found.scale:g}")
    return figure
