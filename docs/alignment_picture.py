"""Draws the predation rate Q of the catalogue's `pursuit` against alignment, and prints the values.

python docs/alignment_picture.py        (three minutes; writes docs/images/alignment.png)
"""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from abm import simulate
from bridge import summarise
from continuum import solve
from ecomodel import Scenario, load
from experiments.figures.style import COLOURS, PALETTE, panels, png, styled

ALIGNMENTS = (0, 0.03, 0.1, 0.3, 1, 3, 20)
DENSITIES = (0.1, 0.2, 0.3, 0.5, 0.7, 0.9)
KINETIC, INDIVIDUALS, PAPER, MOMENTUM, MIXED = COLOURS["continuum"], COLOURS["agents"], PALETTE[0], PALETTE[2], "0.55"


def measured(engine: Callable[[Scenario], xr.Dataset], closure: str, alignment: float, density: float) -> Any:
    changes = {"agents.velocity": "own", "agents.alignment": alignment, "species.P.pursuit.closure": closure}
    summary = summarise(engine(load("pursuit", changes | {"solver.grid_check": False}, P0=density)))
    values = [summary["Q"], *summary.get("Q_interval", [])]
    print(f"{engine.__name__:9}{closure:9} alignment {alignment:<5g}P0 {density}  Q", *(f"{q:.4f}" for q in values))
    return values if engine is simulate else values[0]


def draw_alignment(ax: Axes) -> None:
    for label, rate, colour in (
        ("mass action", 0.5, MIXED),
        ("momentum closure", measured(solve, "momentum", 0, 0.5), MOMENTUM),
        ("the paper's PDE", measured(solve, "linear", 0, 0.5), PAPER),
    ):
        ax.axhline(rate, color=colour, linestyle="--", linewidth=1.4)
        ax.text(0.3, rate + 0.005, label, color=colour, ha="center")
    kinetic = [measured(solve, "kinetic", alignment, 0.5) for alignment in ALIGNMENTS]
    mean, low, high = np.transpose([measured(simulate, "kinetic", alignment, 0.5) for alignment in ALIGNMENTS])
    ax.plot(ALIGNMENTS, kinetic, "o-", color=KINETIC, fillstyle="none", markersize=8, label="kinetic closure")
    ax.errorbar(ALIGNMENTS, mean, [mean - low, high - mean], fmt="o", color=INDIVIDUALS, ms=4, label="individuals")
    ax.set_xscale("symlog", linthresh=ALIGNMENTS[1], linscale=0.5)
    ax.set_xticks(ALIGNMENTS, [f"{alignment:g}" for alignment in ALIGNMENTS])
    ax.minorticks_off()
    ax.set(xlabel="rate of alignment", ylabel="predation rate Q", xlim=(-0.008, 28), ylim=(0.18, 0.53))
    ax.set_title("Alignment gives back half of the shelter", fontweight="bold")
    ax.legend(loc=(0.02, 0.22))


def draw_density(ax: Axes) -> None:
    ax.plot(DENSITIES, DENSITIES, "--", color=MIXED, linewidth=1.4)
    ax.text(0.92, DENSITIES[-1], "mass action", color=MIXED, va="center")
    for label, closure, alignment, colour in (
        ("alignment 0.3", "kinetic", 0.3, KINETIC),
        ("alignment 1", "kinetic", 1, KINETIC),
        ("momentum closure", "momentum", 0, MOMENTUM),
        ("the paper's PDE", "linear", 0, PAPER),
    ):
        rates = [measured(solve, closure, alignment, density) for density in DENSITIES]
        ax.plot(DENSITIES, rates, "-" if closure == "kinetic" else "--", color=colour, linewidth=1.4)
        ax.text(0.92, rates[-1], label, color=colour, va="center")
    ax.set(xlabel="mean predator density", ylabel="predation rate Q", xlim=(0, 1.3), ylim=(0, 0.95))
    ax.set_xticks(np.linspace(0, 1, 6))
    ax.set_title("But Q no longer levels off", fontweight="bold")


@styled
def picture() -> Figure:
    figure, ((alignment, density),) = panels(1, 2, 3.3, 9.6)
    draw_alignment(alignment)
    draw_density(density)
    return figure


if __name__ == "__main__":
    drawn = Image.open(io.BytesIO(png(picture(), 150))).convert("RGB")
    drawn.save(Path(__file__).parent / "images" / "alignment.png", optimize=True)
