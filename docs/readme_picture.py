"""Draws the README's picture: a `differ` and its cause, from the catalogue's `encounters` with its defaults.

python docs/readme_picture.py        (half a minute; writes docs/images/differ.png)
"""

import io
from pathlib import Path

import numpy as np
from matplotlib.patches import Circle
from PIL import Image

from abm import simulate
from bridge import compare, pair_correlations
from continuum import solve
from ecomodel import load, scenario_of
from experiments.figures.style import COLOURS, PALETTE, panels, png, styled

PDE, INDIVIDUALS, PREY, PREDATOR = COLOURS["continuum"], COLOURS["agents"], PALETTE[2], "#5b3794"
PLOT_SIDE = 2.5  # of the corner of the habitat that is shown


def census(positions):
    """The places of each species' living individuals, from the saved positions of one time and replicate."""
    return {name: positions.sel(species=name).dropna("individual").values for name in ("N", "P")}


def set_titles(ax, title, subtitle):
    ax.set_title(title, fontweight="bold", fontsize=12, pad=22)
    ax.text(0.5, 1.03, subtitle, transform=ax.transAxes, ha="center", va="bottom")


def draw_gap(ax, agents, pde):
    comparison = compare(agents, pde)
    prey = next(row for row in comparison.differences if row.label == "mean density of N")
    runs, solved = (result["N"].mean(["x", "y"]) for result in (agents, pde))
    ax.plot(runs.time, runs.T, color=INDIVIDUALS, linewidth=0.7, alpha=0.3)
    ax.plot(runs.time, runs.mean("replicate"), color=INDIVIDUALS, linewidth=2.2)
    ax.plot(solved.time, solved, color=PDE, linewidth=2.2)
    middle = float(solved.time.mean())
    ax.text(middle, float(runs.max()) * 1.02, f"individuals ({len(runs)} runs)", color=INDIVIDUALS, ha="center")
    ax.text(middle, prey.continuum * 0.96, "PDE", color=PDE, ha="center", va="top")
    ax.set(xlabel="time", ylabel="prey density", ylim=(0.4, float(runs.max()) * 1.12))
    gap = prey.agents / prey.continuum - 1
    set_titles(ax, f"The verdict: {comparison.verdict}", f"{gap:.0%} more prey than in the PDE")


def draw_individuals(ax, places, radius):
    for centre in places["P"]:
        ax.add_patch(Circle(centre, radius, color=PREDATOR, alpha=0.13, linewidth=0))
    ax.scatter(*places["N"].T, s=16, color=PREY, linewidths=0, label="prey", zorder=2)
    ax.scatter(*places["P"].T, s=26, color=PREDATOR, marker="^", linewidths=0, label="predator and its reach", zorder=2)
    ax.set(xlim=(0, PLOT_SIDE), ylim=(0, PLOT_SIDE), xticks=[], yticks=[], aspect="equal")
    ax.spines[:].set(visible=True, color="0.6")
    ax.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, columnspacing=0.4, handletextpad=0, markerscale=1.5)
    set_titles(ax, "A close look", "a corner of one run")


def draw_cause(ax, agents, scenario, radius):
    settled = agents["positions"].sel(time=slice(scenario.time.discard, None, 5))
    censuses = [census(positions) for replicate in settled for positions in replicate]
    found = [pair_correlations(places, scenario.domain, 4 * radius) for places in censuses]
    across = np.flatnonzero(found[0]["first"] != found[0]["second"])[0]
    distance, share = found[0]["r"], 100 * np.mean([pairs["g"][across] for pairs in found], axis=0)
    ax.axvspan(0, radius, color=PREDATOR, alpha=0.13, linewidth=0)
    ax.text(radius / 2, 61, "reach", color=PREDATOR, ha="center")
    ax.axhline(100, color=PDE, linewidth=2.2)
    ax.text(4 * radius, 101.5, "PDE: mass action", color=PDE, ha="right")
    ax.plot(distance, share, "o-", color=INDIVIDUALS, linewidth=2.2, markersize=4)
    ax.text(1.6 * radius, 83, "individuals", color=INDIVIDUALS)
    ax.set(xlabel="distance from a predator", ylabel="prey, as % of their mean", xlim=(0, 4 * radius), ylim=(60, 108))
    set_titles(ax, "The cause: local depletion", "prey are scarce near predators")


@styled
def picture(agents, pde):
    scenario = scenario_of(agents)
    radius = scenario.parameters["R"]
    figure, ((gap, individuals, cause),) = panels(1, 3, 2.9, 9.6)
    figure.get_layout_engine().set(wspace=0.06)
    draw_gap(gap, agents, pde)
    draw_individuals(individuals, census(agents["positions"].isel(replicate=0, time=-1)), radius)
    draw_cause(cause, agents, scenario, radius)
    return figure


if __name__ == "__main__":
    scenario = load("encounters", {"agents.save_positions": 2000})
    drawn = png(picture(simulate(scenario), solve(scenario)), 170)
    Image.open(io.BytesIO(drawn)).convert("RGB").save(Path(__file__).parent / "images" / "differ.png", optimize=True)
