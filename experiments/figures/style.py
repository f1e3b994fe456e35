"""One look for all figures, in colours that stay apart with any colour vision."""

from __future__ import annotations

import functools
import io
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ParamSpec

import matplotlib as mpl
import numpy as np
import seaborn as sns
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from bridge.measurements.ladder import Estimate

PALETTE = sns.color_palette("colorblind")
COLOURS = {"continuum": "#222222", "agents": PALETTE[3], "theory": PALETTE[0]}
MARKS: dict[str, dict] = {
    "continuum": {"markersize": 7, "fillstyle": "none"},
    "agents": {"markersize": 3.5, "linewidth": 1},
}
DENSITY_MAP = "viridis"
WIDTH = 9.0
_STYLE = {**sns.axes_style("ticks"), **sns.plotting_context("notebook", font_scale=0.9), "legend.frameon": False}
_STYLE |= {"axes.spines.top": False, "axes.spines.right": False, "text.parse_math": True, "font.family": "DejaVu Sans"}
P = ParamSpec("P")


def styled(draw: Callable[P, Figure]) -> Callable[P, Figure]:
    @functools.wraps(draw)
    def in_style(*args: P.args, **kwargs: P.kwargs) -> Figure:
        with mpl.rc_context(_STYLE):
            figure = draw(*args, **kwargs)
            for axis in (axis for ax in figure.axes if ax.get_navigate() for axis in (ax.xaxis, ax.yaxis)):
                if axis.get_scale() == "log" and np.ptp(np.log10(axis.get_view_interval())) < 2.3:
                    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))  # rather than crowded powers of ten
                    axis.set(major_formatter=StrMethodFormatter("{x:g}"), minor_formatter=NullFormatter())
            return figure

    return in_style


def literal(text: str) -> str:
    """Users' text, which must not be taken for mathematics."""
    return text.replace("$", r"\$")


def panels(rows: int, columns: int, height: float, width: float = WIDTH, **sharing: bool) -> tuple[Figure, np.ndarray]:
    """`height` is that of one row, in inches."""
    figure = Figure(figsize=(width, rows * height + 0.4), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **sharing)  # type: ignore[call-overload]


def species_panels(names: Sequence[str]) -> tuple[Figure, dict[str, Axes]]:
    figure, axes = panels(-(-len(names) // 2), min(len(names), 2), 2.8)
    for ax, name in zip(axes.flat, names, strict=False):
        ax.set_title(name)
    for ax in axes.flat[len(names) :]:
        ax.set_visible(False)
    return figure, dict(zip(names, axes.flat, strict=False))


def draw_regions(ax: Axes, x: np.ndarray, y: np.ndarray, kinds: np.ndarray, colours: Mapping[str, Any]) -> list[Patch]:
    """A map of kinds[x, y], where x and y are the cells' centres or edges. Returns the entries for a legend."""
    found, regions = np.unique(kinds.astype(str), return_inverse=True)
    shades = [colours.get(kind, "0.9") for kind in found]
    ax.pcolormesh(x, y, regions.reshape(kinds.shape).T, cmap=ListedColormap(shades), vmin=-0.5, vmax=len(found) - 0.5)
    return [Patch(facecolor=shade, edgecolor="0.6", label=kind) for kind, shade in zip(found, shades, strict=True)]


def shared_legend(figure: Figure) -> None:
    """One legend above the panels, with each label once."""
    entries = {
        label: handle for ax in figure.axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=3 + (len(entries) == 4))


def png(figure: Figure, dpi: int = 130) -> bytes:
    buffer = io.BytesIO()
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a name in a script that the font lacks
        figure.savefig(buffer, format="png", dpi=dpi, metadata={"Software": None})
    return buffer.getvalue()


def error_bars(estimates: Sequence[Estimate]) -> tuple[np.ndarray, np.ndarray]:
    values = np.array([estimate.value for estimate in estimates])
    return values, np.abs(np.array([estimate.interval for estimate in estimates]).T - values)
