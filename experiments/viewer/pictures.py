"""The page's two pictures. Each is drawn once, and stays until the next one is ready."""

from __future__ import annotations

import threading

from continuum import Stability
from experiments.figures.moment import Moment, MomentFigure, Ranges, ranges_of
from experiments.figures.style import png
from experiments.figures.theory import dispersion_figure
from experiments.viewer.live import LiveRun

_DRAWING = threading.Lock()  # matplotlib is not safe in threads
_DPI, _HEADROOM = 110, 0.15


class Pictures:
    def __init__(self) -> None:
        self.moment: bytes | None = None
        self.dispersion: bytes | None = None
        self._moment: Moment | None = None
        self._stability: Stability | None = None
        self._layout: object = None
        self._ranges: Ranges = {}

    def update(self, run: LiveRun) -> None:
        """A run that has nothing to show clears them, so that no picture stands beside values it is not of."""
        moment, stability, scenario = run.moment, run.stability, run.ecology
        with _DRAWING:
            if stability and stability is not self._stability:
                figure = dispersion_figure(stability)
                figure.set_size_inches(10.2, 2.2)
                self.dispersion, self._stability = png(figure, _DPI), stability
            elif not stability and run.problems:
                self.dispersion = None
            if moment and scenario and moment is not self._moment:
                if self._layout != scenario.domain:
                    self._figure, self._layout = MomentFigure(scenario), scenario.domain
                self._ranges = steady_ranges(self._ranges if moment.t else {}, ranges_of(moment))
                self.moment, self._moment = self._figure.png(moment, self._ranges, _DPI), moment
            elif not moment and run.started:
                self.moment = None


def steady_ranges(before: Ranges, needed: Ranges) -> Ranges:
    """A scale changes only when the densities leave it, or fill less than a quarter of it."""
    ranges = {}
    for name, now in needed.items():
        low, high = now["vmin"], now["vmax"]
        if (old := before.get(name)) and 4 * (high - low) > old["vmax"] - old["vmin"]:
            if old["vmin"] <= low and high <= old["vmax"]:
                ranges[name] = old
                continue
            low, high = min(low, old["vmin"]), max(high, old["vmax"])
        room = _HEADROOM * (now["vmax"] - now["vmin"])
        ranges[name] = {"vmin": max(min(low, now["vmin"] - room), 0), "vmax": max(high, now["vmax"] + room)}
    return ranges
