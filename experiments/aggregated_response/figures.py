"""Figures of the aggregated response: beside the well-mixed one, and split into its causes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from experiments.aggregated_response.result import LABELS, AggregatedResponse
from experiments.figures.style import COLOURS, MARKS, PALETTE, literal, panels, shared_legend, styled

_MEASURES = {
    "Q": "Q, consumption per prey",
    "g": "g, consumption per predator",
    "consumption": "mean consumption",
    "prey": "mean prey density",
}
_CAUSES = {"covariance": PALETTE[0], "curvature": PALETTE[1]}
_MOST_LABELLED = 6


def _abscissa(found: AggregatedResponse) -> tuple[str, str]:
    """Predators if they vary, or else prey."""
    predators = found.points["predators"]
    return (
        ("predators", "mean predator density")
        if np.ptp(predators) > 0.02 * predators.max()
        else ("prey", "mean prey density")
    )


def _lines(found: AggregatedResponse, points: pd.DataFrame) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """A line follows the name that moves the abscissa most. Gives its engine, the other names' values, and its rows."""
    across = _abscissa(found)[0]
    along = max(found.varied, key=lambda name: points.groupby(name)[across].mean().var(ddof=0))
    others = [name for name in found.varied if name != along and points[name].nunique() > 1]
    for (engine, *values), rows in points.groupby(
        ["engine", *others, *points.columns.intersection(["direction"])], sort=False
    ):
        label = ", ".join(
            f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
            for name, value in zip(others, values, strict=False)
        )
        yield str(engine), literal(label), rows


@styled
def aggregated_figure(found: AggregatedResponse) -> Figure:
    figure, axes = panels(2, 2, 2.9)
    (across, title), lines = _abscissa(found), list(_lines(found, found.points))
    for ax, (key, label) in zip(axes.flat, _MEASURES.items(), strict=True):
        for engine, name, rows in lines:
            look = engine if engine in MARKS else "agents"  # Theory predicts the individuals.
            ax.plot(rows[across], rows[key], "o-", color=COLOURS[look], label=LABELS[engine], **MARKS[look])
            high = rows[f"{key}_high"].replace(np.inf, np.nan)
            ax.fill_between(rows[across], rows[f"{key}_low"], high, color=COLOURS[engine], alpha=0.2, linewidth=0)
            if engine == lines[0][0]:
                ax.plot(
                    rows[f"mixed_{across}"], rows[f"mixed_{key}"], "--", color=COLOURS["theory"], label="well mixed"
                )
                if len({name for _, name, _ in lines}) <= _MOST_LABELLED and key in ("consumption", "prey"):
                    end = rows.loc[rows[across].idxmax()]
                    ax.annotate(
                        name,
                        (end[across], end[key]),
                        xytext=(5, 0),
                        textcoords="offset points",
                        fontsize="x-small",
                        va="center",
                    )
        ax.set(xlabel=title, ylabel=label, xlim=(0, None), ylim=(0, None))
    shared_legend(figure)
    return figure


@styled
def causes_figure(found: AggregatedResponse, points: pd.DataFrame, example: pd.Series) -> Figure:
    """`example` is the point whose windows are shown."""
    figure, ((left, right),) = panels(1, 2, 3.1, sharey=True)
    across, title = _abscissa(found)
    place = [*found.varied, *points.columns.intersection(["direction"])]
    windows = found.windows[(found.windows[place] == example[place]).all(axis=1)]
    curves = [(left, across, engine, rows) for engine, _, rows in _lines(found, points)]
    for ax, x, engine, rows in curves + [
        (right, "width", str(engine), rows) for engine, rows in windows.groupby("engine")
    ]:
        for cause, colour in _CAUSES.items():
            share = np.round(rows[cause] / rows["local"], 6)
            ax.plot(rows[x], share, "o-", color=colour, label=f"{cause}, {LABELS[engine]}", **MARKS[engine])
    for ax in (left, right):
        ax.axhline(0, color="0.6", linewidth=0.8)
    left.yaxis.set_major_formatter(PercentFormatter(1))
    left.set(xlabel=title, ylabel="departure from the local response")
    right.set(xlabel="width of the observation window", xscale="log")
    shared_legend(figure)
    return figure
