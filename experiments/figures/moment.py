"""One moment of both engines, for the live page and the animation: a row for each species, a column for each view."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from ecomodel import Scenario
from experiments.figures.fields import colour_range, mark_places, plane_of
from experiments.figures.style import COLOURS, DENSITY_MAP, literal, panels, png, styled

MOST_DOTS = 4000
_DPI = 110
_TITLES = {"dots": "individuals", "agents": "density of individuals", "continuum": "density in the PDE"}
Ranges = Mapping[str, Mapping[str, float]]  # each species' vmin and vmax


@dataclass(frozen=True, eq=False)
class Moment:
    """`densities[engine][species]` is on the whole grid; an engine that has stopped is left out.

    `dots[species]` is as `dots_of` gives it.
    """

    t: float
    densities: Mapping[str, Mapping[str, np.ndarray]]
    dots: Mapping[str, np.ndarray] = field(default_factory=dict)


def _in_plane(density: np.ndarray) -> np.ndarray:
    """In three dimensions, the slice through the middle of z."""
    return density[..., density.shape[2] // 2] if density.ndim == 3 else density


def ranges_of(moment: Moment) -> Ranges:
    """For each species, one range for both engines. A line is never cut off, though a map's outliers are."""
    sides, ranges = list(moment.densities.values()), {}
    for name in sides[0]:
        planes = [_in_plane(side[name]) for side in sides]
        extremes = [
            extreme(plane, None, keepdims=True) for plane in planes for extreme in (np.fmin.reduce, np.fmax.reduce)
        ]
        ranges[name] = colour_range(extremes if planes[0].ndim == 1 else planes)
    return ranges


def dots_of(positions: np.ndarray, scenario: Scenario) -> np.ndarray:
    """A fair sample of about `MOST_DOTS` at most, as [individual, (across, up)]. In 1D, heights are random."""
    domain = scenario.domain
    if domain.dimensions == 3:
        positions = positions[domain.cells_of(positions)[2] == domain.cells[2] // 2]
    draws = np.random.default_rng(0).random(len(positions), np.float32)  # the same each time, so dots do not flicker
    share = MOST_DOTS / max(len(positions), MOST_DOTS)
    chosen = draws < share
    return np.c_[positions[chosen], draws[chosen] / share][:, :2]


class MomentFigure:
    """Axes and labels are drawn only when the ranges change, since they take far longer than what moves."""

    def __init__(self, scenario: Scenario, with_dots: bool = True, most_pixels: float = np.inf) -> None:
        self._scenario, self._views = scenario, list(_TITLES)[not with_dots :]
        self._artists: dict[tuple[str, str], Any] = {}
        self._ranges: Ranges = {}
        self.figure = styled(self._lay_out)()
        self.figure.set_dpi(int(min(_DPI, (most_pixels / self.figure.get_size_inches().prod()) ** 0.5)))
        self._canvas = FigureCanvasAgg(self.figure)

    def _lay_out(self) -> Figure:
        domain, names = self._scenario.domain, self._scenario.species
        flat = domain.dimensions == 1
        ratio = 0.55 if flat else float(np.clip(domain.length[1] / domain.length[0], 0.4, 0.7))
        figure, axes = panels(len(names), len(self._views), 2.7 * ratio + 0.4, 3.2 * len(self._views) + 0.6)
        for row, name in zip(axes, names, strict=True):
            for ax, view in zip(row, self._views, strict=True):
                self._artists[name, view] = self._dots(ax, name) if view == "dots" else self._density(ax, view)
                among = view == "agents" and name not in self._scenario.agents.species
                ax.set_title(f"{name}: {'field among individuals' if among else _TITLES[view]}")
                ax.set_xlim(domain.origin[0], domain.far_corner[0])
                mark_places(ax, domain)
                if not self._scenario.axes_of(name):
                    ax.set(xticks=[], xlabel="well mixed")
                elif domain.trait or name == list(names)[-1]:
                    ax.set_xlabel(literal(domain.trait or "x"))
                if not flat:
                    ax.set(ylim=plane_of(domain)[2:], ylabel="y" if ax is row[0] else "")
                    ax.set_aspect("equal" if 0.3 < domain.length[1] / domain.length[0] < 1.5 else "auto")
            if not flat:
                figure.colorbar(self._artists[name, "continuum"], cax=row[-1].inset_axes((1.05, 0, 0.05, 1)))
        self._clock = figure.suptitle("t", x=0.01, horizontalalignment="left", fontsize="medium")
        return figure

    def _dots(self, ax: Axes, name: str) -> Any:
        if name not in self._scenario.agents.species:
            ax.text(0.5, 0.5, "none: it is a field", ha="center", va="center", color="0.35", transform=ax.transAxes)
        if self._scenario.domain.dimensions == 1:
            ax.set(ylim=(0, 1), yticks=[])
            ax.spines["left"].set_visible(False)
        elif (domain := self._scenario.domain).shape:
            outside = np.where(_in_plane(domain.inside), np.nan, 0.15).T
            ax.imshow(outside, "Greys", vmin=0, vmax=1, origin="lower", extent=plane_of(domain))
        return ax.plot([], [], "o", color=COLOURS["agents"], markeredgewidth=0)[0]

    def _density(self, ax: Axes, engine: str) -> Any:
        domain = self._scenario.domain
        if domain.dimensions == 1:
            return ax.plot(domain.centres(0), np.zeros(domain.cells), color=COLOURS[engine])[0]
        return ax.imshow([[0.0]], DENSITY_MAP, origin="lower", extent=plane_of(domain))

    def _rescale(self, ranges: Ranges) -> None:
        """Draw all that does not move, and keep it."""
        for (name, view), artist in self._artists.items():
            low, high = ranges[name]["vmin"], ranges[name]["vmax"]
            if view != "dots" and self._scenario.domain.dimensions == 1:
                artist.axes.set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))
            elif view != "dots":
                artist.set_clim(low, high)
            artist.set_visible(False)
        self._clock.set_alpha(0)
        png(self.figure, round(self.figure.dpi))  # which leaves it on the canvas
        self._clock.set_alpha(1)
        self._background, self._ranges = self._canvas.copy_from_bbox(self.figure.bbox), dict(ranges)

    def image(self, moment: Moment, ranges: Ranges) -> Image.Image:
        domain = self._scenario.domain
        if ranges != self._ranges:
            self._rescale(ranges)
        self._canvas.restore_region(self._background)
        for (name, view), artist in self._artists.items():
            artist.set_visible(view == "dots" or view in moment.densities)
            if view == "dots":
                dots = moment.dots.get(name, np.zeros((0, 2)))
                artist.set(data=dots.T, markersize=np.clip(90 / (len(dots) + 1) ** 0.5, 1.5, 5))
            elif view in moment.densities:
                density = _in_plane(moment.densities[view][name])
                artist.set(data=(domain.centres(0), density) if density.ndim == 1 else density.T)
            self.figure.draw_artist(artist)
        cut = f", in the slice at z = {domain.centres(2)[domain.cells[2] // 2]:.4g}" if domain.dimensions == 3 else ""
        self._clock.set_text(f"t = {moment.t:.6g}{cut}")
        self.figure.draw_artist(self._clock)
        return Image.fromarray(np.asarray(self._canvas.buffer_rgba())).convert("RGB")
