"""Both engines side by side as a GIF, whose size is bounded however large the run."""

from __future__ import annotations

import io
from collections.abc import Iterator, Mapping

import numpy as np
from PIL import Image

from bridge.measurements.results import Result
from ecomodel.runtime.results import Progress
from experiments.figures.fields import smoothed
from experiments.figures.moment import Moment, MomentFigure, ranges_of

MOST_FRAMES, MOST_PIXELS = 200, 400_000
_MILLISECONDS = 100


def animation_gif(results: Mapping[str, Result], smoothing: float, progress: Progress) -> bytes:
    """The PDE and the first replicate, at evenly spaced saved times, smoothed alike and on one fixed scale."""
    scenario, times = results["agents"].scenario, results["agents"].times
    shown = range(0, len(times), -(-len(times) // MOST_FRAMES))

    def moments() -> Iterator[Moment]:  # read twice rather than kept, since a grid can be large
        for index in shown:
            pairs = {name: smoothed(results, name, np.array([index]), smoothing) for name in scenario.species}
            sides = enumerate(("continuum", "agents"))
            yield Moment(times[index], {engine: {name: pairs[name][i][0] for name in pairs} for i, engine in sides})

    each = [ranges_of(moment) for moment in moments()]
    ranges = {
        name: {"vmin": min(r[name]["vmin"] for r in each), "vmax": max(r[name]["vmax"] for r in each)}
        for name in each[0]
    }
    drawing, frames = MomentFigure(scenario, with_dots=False, most_pixels=MOST_PIXELS), []
    for done, moment in enumerate(moments(), 1):
        picture = drawing.image(moment, ranges)
        frames.append(picture.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE))
        progress(done / len(shown))
    buffer = io.BytesIO()
    frames[0].save(buffer, "GIF", save_all=True, append_images=frames[1:], duration=_MILLISECONDS, loop=0)
    return buffer.getvalue()
