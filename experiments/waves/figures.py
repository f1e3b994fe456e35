"""Figures of travelling waves."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from bridge.measurements.results import Result
from bridge.patterns.fronts import follow_front
from continuum.waves.amplitude_equation import ABSOLUTE, CONVECTIVE, STABLE, AmplitudeEquation
from continuum.waves.branches import Branch
from continuum.waves.profile import WAVELENGTH, Wavetrain
from continuum.waves.spectrum import Spectrum
from experiments.figures.style import COLOURS, PALETTE, draw_regions, panels, shared_legend, styled
from experiments.wording import LABELS

_KINDS = {
    **{STABLE: PALETTE[0], "Eckhaus": PALETTE[1], "Hopf": PALETTE[3], "rhombic": PALETTE[4], "square": PALETTE[2]},
    **{"zigzag": PALETTE[9], "oblique": PALETTE[5], "period-doubling": PALETTE[8], "amplitude": "0.6"},
    **{CONVECTIVE: PALETTE[8], ABSOLUTE: PALETTE[3], "subcritical": "0.6"},
}


@styled
def selected_figure(equation: AmplitudeEquation) -> Figure:
    figure, ((left, right),) = panels(1, 2, 3.0)
    k = np.linspace(0, 1.2, 300)
    left.plot(k, equation.growth(k).real, color=COLOURS["theory"])
    left.set(xlabel="wavenumber of a disturbance", ylabel="growth rate")
    if frames := equation.frames:
        speeds = np.linspace(*frames, 60)
        right.plot(speeds, [max(equation.growth_in_frame(speed), 0) for speed in speeds], color=COLOURS["theory"])
        left.set_ylim(np.array([-2, 1.3]) * equation.growth(k).real.max())
    right.axvline(0, color="0.4", linestyle=":", label="at rest")
    right.axvline(equation.front_speed, color=COLOURS["agents"], linestyle="--", label="the front")
    right.set(xlabel="speed of the observer", ylabel="growth rate seen")
    for ax in (left, right):
        ax.axhline(0, color="0.6", linewidth=0.8)
    shared_legend(figure)
    return figure


@styled
def stability_map_figure(axes: Mapping[str, np.ndarray], stabilities: np.ndarray) -> Figure:
    figure, ((ax,),) = panels(1, 1, 4.6)
    (first, xs), (second, ys) = axes.items()
    figure.legend(handles=draw_regions(ax, xs, ys, stabilities, _KINDS), loc="outside right upper")
    ax.set(xlabel=first, ylabel=second)
    return figure


@styled
def wavetrain_figure(wave: Wavetrain, spectrum: Spectrum) -> Figure:
    figure, (axes,) = panels(1, 2 + bool(spectrum.break_up), 3.0)
    x = np.linspace(-0.5, 0.5, 1500) * wave.wavelength
    for colour, (name, density) in zip(itertools.cycle(PALETTE), wave.profile(x).items()):
        axes[0].plot(x, density / density.max(), color=colour, label=f"{name} / {density.max():.3g}")
    axes[0].set(xlabel="x", ylabel="density over its peak", ylim=(0, 1.05))
    along = np.array([mode.eigenvalue for mode in spectrum.modes if not mode.across] or [0j])
    near = along[along.real >= np.sort(along.real)[-min(len(along), 24)]]
    axes[1].plot(np.r_[near.real, near.real], np.r_[near.imag, -near.imag], ".", color="0.2")
    axes[1].axvline(0, color="0.6", linewidth=0.8)
    axes[1].set(xlabel="growth rate", ylabel="frequency")
    axes[1].locator_params("x", nbins=4)
    if spectrum.break_up:
        for phase, label, line in ((0.0, "square (phase 0)", "--"), (math.pi, "rhombic (phase π)", "-")):
            top: dict[float, float] = {}
            for mode in (mode for mode in spectrum.modes if mode.phase == phase):
                top[mode.across] = max(top.get(mode.across, -math.inf), mode.eigenvalue.real)
            shown = sorted(item for item in top.items() if item[0] * wave.wavelength < 2.2 * math.tau)
            axes[2].plot(*np.reshape(shown, (-1, 2)).T, line, color="0.2", label=label)
        axes[2].axhline(0, color="0.6", linewidth=0.8)
        axes[2].set(xlabel="k along the crests", ylabel="growth rate")
    shared_legend(figure)
    return figure


@styled
def branches_figure(
    branches: Sequence[Branch], small_waves: tuple[np.ndarray, np.ndarray, np.ndarray] | None
) -> Figure:
    """`small_waves` has values of the parameter, wavenumbers, and the growth rate [value, wavenumber]."""
    figure, ((left, right),) = panels(1, 2, 3.8)
    several = len(branches) > 1 and branches[0].name != WAVELENGTH
    for branch in branches:
        speeds = [wave.speed for wave in branch.waves]
        other = [math.tau / wave.wavelength if several else wave.amplitude for wave in branch.waves]
        for index, kind in sorted(enumerate(branch.kinds), key=lambda entry: entry[1] == STABLE):  # stable on top
            part = slice(max(index - 1, 0), index + 2)
            for ax, heights in ((left, other), (right, speeds)):
                reach = (
                    np.array([branch.values[part], heights[part]])
                    + np.array([[branch.values[index]], [heights[index]]])
                ) / 2
                ax.plot(
                    *reach,
                    color=_KINDS.get(kind, "0.85"),
                    linewidth=4 if kind == STABLE else 2.5,
                    solid_capstyle="butt",
                    label=kind,
                )
    if several and small_waves and (small_waves[2] > 0).any() and (small_waves[2] < 0).any():
        left.contour(
            small_waves[0], small_waves[1], np.ma.masked_invalid(small_waves[2].T), [0], colors="0.2", linewidths=1
        )
        left.plot([], [], color="0.2", linewidth=1, label="onset of small waves")
    left.set(xlabel=branches[0].name, ylabel="wavenumber" if several else "spatial sd / mean", ylim=(0, None))
    right.set(xlabel=branches[0].name, ylabel="speed")
    shared_legend(figure)
    return figure


@styled
def fronts_figure(results: Mapping[str, Result], name: str) -> Figure:
    figure, ((left, right),) = panels(1, 2, 3.0)
    pde = follow_front(results["continuum"], name, 0)
    for engine, result in results.items():
        for front in filter(None, (follow_front(result, name, replicate) for replicate in range(result.replicates))):
            free = slice(min(front.free, pde.free if pde else front.free))
            style = {"color": COLOURS[engine], "linewidth": 1, "label": LABELS[engine]}
            left.plot(result.times[free], front.positions[free], **style)
            if pde:
                right.plot(result.times[free], (pde.positions - front.positions)[free], **style)
    left.set(xlabel="time", ylabel=f"position of the front of {name}")
    right.set(xlabel="time", ylabel="distance behind the PDE's")
    shared_legend(figure)
    return figure
