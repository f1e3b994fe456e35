"""`dataset.eco`. Every command imports this file, so it imports no library until it is used."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


class EcoAccessor:
    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def plot(
        self, species: str | Sequence[str] | None = None, *, time: float | None = None, replicate: int | None = None
    ) -> Figure:
        """Draw a panel for each species, unsmoothed: in 1D the whole run, in 2D its end, in 3D the slice at mid z.

        Args:
            species: The species to draw. By default, all.
            time: Draw the saved time that is nearest to this.
            replicate: The replicate to draw. By default, the first.

        Returns:
            A matplotlib figure.
        """
        from experiments.figures.datasets import dataset_figure
        from experiments.figures.style import png

        figure = dataset_figure(self._dataset, species, time, replicate)
        figure._repr_png_ = lambda: png(figure, 100)  # type: ignore[attr-defined]  # shows it without pyplot
        return figure
