"""One result of either engine, or a selection from it, as it is stored."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ecomodel import ScenarioError, scenario_of
from ecomodel.errors import suggestion
from experiments.figures.fields import colour_range, mark_places
from experiments.figures.style import COLOURS, DENSITY_MAP, WIDTH, literal, species_panels, styled
from experiments.wording import LABELS

_MOST_ROWS = 1000


@styled
def dataset_figure(
    dataset: xr.Dataset, species: str | Sequence[str] | None, time: float | None, replicate: int | None
) -> Figure:
    scenario = scenario_of(dataset)
    present = [name for name in scenario.species if name in dataset]
    names = [species] if isinstance(species, str) else list(species or present or scenario.species)
    for name in names:
        if name not in present:
            raise ScenarioError(f"species: this result has no '{name}'. {suggestion(name, present)}")
    axes = [axis for axis in scenario.domain.axes if axis in dataset[names].dims]
    shown = _selection(dataset[names], axes, time, replicate)
    engine = "continuum" if dataset.attrs.get("engine") == "continuum" else "agents"
    figure, places = species_panels(list(shown.data_vars))  # type: ignore[arg-type]
    figure.set_figwidth(WIDTH if len(places) > 1 else 0.6 * WIDTH)
    for name, ax in places.items():
        _draw(ax, shown[name].where(shown["inside"] == 1) if "inside" in shown.coords else shown[name], engine)
        mark_places(ax, scenario.domain)
        if ax.get_xlabel() == "x":
            ax.set_xlabel(literal(scenario.domain.trait or "x"))
    fixed = [key for key in ("replicate", "time", *scenario.domain.axes) if key in shown.coords and not shown[key].ndim]
    where = [f"{key} = {shown[key].item():.6g}" for key in fixed]
    figure.suptitle(", ".join([LABELS[engine], *where]), fontsize="medium")
    return figure


def _selection(dataset: xr.Dataset, axes: list[str], time: float | None, replicate: int | None) -> xr.Dataset:
    """What is left has one or two dimensions."""
    if not all(dataset.sizes.values()):
        raise ScenarioError("there is nothing to plot: this result, or the selection from it, is empty")
    if replicate is not None:
        numbers = np.atleast_1d(dataset["replicate"]).tolist() if "replicate" in dataset.coords else []
        if replicate not in numbers:
            raise ScenarioError(f"replicate: this result has no replicate {replicate}; it has {numbers or 'none'}")
    if "replicate" in dataset.dims:
        dataset = dataset.isel(replicate=0) if replicate is None else dataset.sel(replicate=replicate)
    if len(axes) == 3:
        dataset = dataset.isel({axes[2]: dataset.sizes[axes[2]] // 2})
    if "time" in dataset.dims:
        if time is not None:
            dataset = dataset.sel(time=time, method="nearest")
        elif len(axes) > 1:  # the last that this replicate reached
            reached = (
                index for index in reversed(range(dataset.sizes["time"])) if _has_values(dataset.isel(time=index))
            )
            dataset = dataset.isel(time=next(reached, -1))
        else:
            dataset = dataset.isel(time=slice(None, None, -(-dataset.sizes["time"] // _MOST_ROWS)))
    if not (dataset := dataset.squeeze()).dims:
        raise ScenarioError("there is nothing to plot: only one value of each species is selected")
    return dataset


def _has_values(dataset: xr.Dataset) -> bool:
    return all(np.isfinite(density).any() for density in dataset.values())


def _draw(ax: Axes, density: xr.DataArray, engine: str) -> None:
    label = f"density of {density.name}"
    if not density.dims:  # a well-mixed species, at one time
        ax.text(0.5, 0.5, f"well mixed, at a density of {float(density):.4g}", ha="center", transform=ax.transAxes)
        ax.set_axis_off()
        return
    across, *up = sorted(map(str, density.dims), key=lambda dim: (dim == "time", dim))
    ax.set(xlabel=across, ylabel=up[0] if up else label)
    if not up:
        ax.plot(density[across], density, color=COLOURS[engine])
        return
    values = density.transpose(up[0], across).values
    known = values[np.isfinite(values)]  # a run that failed has none for the times that it did not reach
    look = colour_range([known if known.size else np.zeros(1)])
    mesh = ax.pcolormesh(density[across], density[up[0]], values, cmap=DENSITY_MAP, rasterized=True)
    mesh.set_clim(**look)
    if up[0] != "time" and 0.3 < np.ptp(ax.get_ylim()) / np.ptp(ax.get_xlim()) < 1.5:
        ax.set_aspect("equal")
    ax.figure.colorbar(mesh, cax=ax.inset_axes((1.04, 0, 0.045, 1)), label=label)
