"""Figures of populations with a trait."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from bridge.measurements.results import Result
from continuum.stability.analysis import Stability
from ecomodel import Scenario
from experiments.figures.style import COLOURS, literal, shared_legend, species_panels, styled
from experiments.wording import LABELS


@styled
def sizes_figure(results: Mapping[str, Result], prediction: Stability | None) -> Figure:
    scenario = results["continuum"].scenario
    figure, axes = species_panels(scenario.structured)
    for name, ax in axes.items():
        for engine, result in results.items():
            late = slice(result.late()[0], None)
            mean = np.mean([result.read(name, run, late).mean(axis=0) for run in range(result.replicates)], axis=0)
            look: dict = {"fill": True, "alpha": 0.5} if engine == "agents" else {"linewidth": 1.2}
            ax.stairs(mean, scenario.domain.faces(0), color=COLOURS[engine], label=LABELS[engine], **look)
        if prediction:
            settled = prediction.dispersion.details()["structured"][name]["distribution"]
            ax.plot(*settled.values(), ":", color=COLOURS["theory"], label="equilibrium")
        ax.set(xlabel=literal(scenario.domain.trait or "x"), ylabel="density", xlim=(0, scenario.domain.length[0]))
    shared_legend(figure)
    return figure


@styled
def births_figure(series: Mapping[str, xr.Dataset], scenario: Scenario, start: float) -> Figure:
    figure, axes = species_panels(scenario.structured)
    for name, ax in axes.items():
        for engine, dataset in series.items():
            births = dataset["birth_rate"].sel(species=name, time=slice(start, None))[0]
            ax.plot(births["time"], births, color=COLOURS[engine], linewidth=1.2, label=LABELS[engine])
        ax.set(xlabel="time", ylabel="births per volume and time", ylim=(0, None))
    shared_legend(figure)
    return figure
