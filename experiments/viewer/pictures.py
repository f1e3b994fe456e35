"""The page's two pictures. Each is drawn once, and stays until the next one is ready."""

from __future__ import annotations

import io
import threading

from continuum.stability.analysis import Stability
from ecomodel import Scenario
from ecomodel.habitat.domain import Domain
from experiments.figures.moment import Moment, MomentFigure, Ranges, ranges_of
from experiments.figures.style import png
from experiments.figures.theory import stability_figure
from experiments.viewer.live import LiveRun

_DRAWING = threading.Lock()  # matplotlib is not safe in threads
_DPI, _HEADROOM = 110, 0.25


class Pictures:
    def __init__(self) -> None:
        self.moment: bytes | None = None
        self.dispersion: bytes | None = None
        self._moment: Moment | None = None
        self._stability: Stability | None = None
        self._domain: Domain | None = None
        self._ranges: Ranges = {}

    def update(self, run: LiveRun) -> None:
        """A run that has nothing to show clears them, so that no picture stands beside values it is not of."""
        with _DRAWING:
            if (stability := run.stability) and stability is not self._stability:
                self.dispersion, self._stability = None, stability
                with run.reporting("curve"):
                    figure = stability_figure(stability)
                    figure.set_size_inches(10.2, 2.1)
                    self.dispersion = png(figure, _DPI)
            elif not stability and run.problems:
                self.dispersion = None
            if (moment := run.moment) and run.ecology and moment is not self._moment:
                self.moment, self._moment = None, moment
                with run.reporting("picture"):
                    self.moment = self._draw(moment, run.ecology)
            elif not moment and run.started:
                self.moment = None

    def _draw(self, moment: Moment, scenario: Scenario) -> bytes:
        if self._domain != scenario.domain:
            self._figure, self._domain = MomentFigure(scenario), scenario.domain
        self._ranges = steady_ranges(self._ranges if moment.t else {}, ranges_of(moment))
        buffer = io.BytesIO()
        self._figure.image(moment, self._ranges).save(buffer, "PNG", compress_level=1)
        return buffer.getvalue()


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
