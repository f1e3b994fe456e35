"""The data that a PDE is calibrated to, and how much each census must be smoothed to see past its counting noise."""

from __future__ import annotations

import dataclasses
import json
import math

import numpy as np
import xarray as xr
from scipy import ndimage

from bridge.measurements.results import Result
from bridge.outside.quadrats import on_quadrats
from ecomodel.errors import ScenarioError
from ecomodel.habitat.domain import Domain
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import require_space

_NOISE_PENALTY = 4.0  # Mallows's rule has 2. Twice that takes mild clumping for noise too.
_CELLS_BY_AN_EDGE = 5
_WIDEST_IN_A_SHAPE = 12  # cells, since smoothing within a shore costs as the square of the width


class Censuses:
    """The observed densities of a result from individuals. Arrays of them are [census, species, cells...].

    Args:
        data: A result of `simulate`, `from_mesa` or `from_table`.
        scenarios: The scenarios that are to be calibrated to it.

    Attributes:
        result: The data, on its own grid.
        domain: That grid.
        names: The species that are observed, and that every scenario has.
        unvisited: Whether each [replicate, time] has no record at all.
    """

    def __init__(self, data: xr.Dataset, scenarios: list[Scenario]) -> None:
        self.result = result = Result(on_quadrats(data))
        self.domain, self.times = result.scenario.domain, result.times.astype(float)
        present = [name for name in result.scenario.species if name in data]
        self.names = [name for name in present if all(name in scenario.species for scenario in scenarios)]
        for scenario in [result.scenario, *scenarios]:
            require_space(scenario, "calibration")
            self._require_same_habitat(scenario)
        if not self.names:
            raise ScenarioError(f"the data have {', '.join(present)}, and the scenario has none of those species")
        if len(self.times) < 2:
            raise ScenarioError(
                "calibration follows the individuals from one census to the next, but there is only one"
            )
        self.left_out = [name for name in present if name not in self.names]
        self.unvisited = np.zeros((result.replicates, len(self.times)), bool)
        for replicate, index in json.loads(data.attrs.get("unvisited", "[]")):
            if replicate < result.replicates and index < len(self.times):
                self.unvisited[replicate, index] = True
        self.cell = max(
            (step for step, n in zip(self.domain.spacing, self.domain.cells, strict=True) if n > 1), default=0
        )

    def _require_same_habitat(self, scenario: Scenario) -> None:
        own, other = self.domain, scenario.domain
        if own.dimensions != other.dimensions or not np.allclose(own.length + own.origin, other.length + other.origin):
            raise ScenarioError(f"domain: the data's habitat runs {own.extent}, but the scenario's runs {other.extent}")
        if np.remainder(other.cells, own.cells).any() or ((own.shape or other.shape) and own.cells != other.cells):
            raise ScenarioError(
                f"domain.cells: the data are on {list(own.cells)} cells, and the scenario has {list(other.cells)}. "
                f"Add --set 'domain.cells={list(own.cells)}'{', or a multiple of that' * (not own.shape)}."
            )
        if (own.shape or other.shape) and not np.array_equal(own.inside, other.inside):
            raise ScenarioError("domain: the data's habitat has another shape than the scenario's")

    def read(self, replicates: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Return the census with each of these replicates and indices of times."""
        found = np.zeros((len(indices), len(self.names), *self.domain.cells))
        for replicate in np.unique(replicates):
            wanted, place = np.unique(indices[replicates == replicate], return_inverse=True)
            for row, name in enumerate(self.names):
                found[replicates == replicate, row] = self.result.read(name, int(replicate), wanted)[place]
        if not np.isfinite(found).all():
            raise ScenarioError("the data have densities that are missing or not finite")
        return self.domain.masked(found)

    def smooth(self, fields: np.ndarray, width: float, clouded: bool = False) -> np.ndarray:
        """Smooth fields of either sign by a Gaussian with the sd `width` and, if `clouded`, by a cloud."""
        if self.domain.size == 1 or not (width or clouded):
            return fields
        modes = self.result.modes
        least = np.minimum(fields.min(axis=modes.axes, keepdims=True), 0.0)
        return self.domain.masked(modes.smooth(fields - least, modes.filter(width, clouded)) + least)

    def smooth_each(self, censuses: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """Smooth each [census, species] by its own width."""
        found, widths = np.empty_like(censuses), np.broadcast_to(widths, censuses.shape[:2])
        for width in np.unique(widths):
            found[widths == width] = self.smooth(censuses[widths == width], float(width))
        return found

    def clouded(self, censuses: np.ndarray) -> np.ndarray:
        """Give means over cells the blur that coarse-graining gave to the data.

        A cell's mean has half of a cloud's variance already, so the other half is added.
        """
        blurred = np.array([name in self.result.clouded for name in self.names])
        found = censuses.copy()
        if blurred.any():
            found[:, blurred] = (censuses[:, blurred] + self.smooth(censuses[:, blurred], 0.0, clouded=True)) / 2
        return found

    def counting_variance(self, fields: np.ndarray, row: int, width: float) -> np.ndarray:
        """Return the mean square of the counting noise in one species' fields, once they are smoothed."""
        modes = self.result.modes
        return modes.counting_variance(fields, modes.filter(width), self.result.noise(self.names[row]), True)

    def best_widths(self, censuses: np.ndarray) -> np.ndarray:
        """Return, for each [census, species], the smoothing that best trades lost detail against counting noise."""
        widths = np.full(censuses.shape[:2], float(self.cell))
        if not self.cell:
            return widths
        widest = min(max(self.domain.length) / 4 / self.cell, _WIDEST_IN_A_SHAPE if self.domain.shape else math.inf)
        for row in range(len(self.names)):
            least, going = np.full(len(censuses), np.inf), np.arange(len(censuses))
            for width in self.cell * 2 ** np.arange(0, math.log2(max(widest, 1)) + 0.01, 0.5):
                fields = censuses[going, row]
                lost = self.domain.mean((fields - self.smooth(fields, width)) ** 2)
                # Smoothing twice by width/√2 is smoothing once by the width.
                risk = lost + _NOISE_PENALTY * self.counting_variance(fields, row, width / math.sqrt(2))
                better = risk < least[going]
                least[going[better]], widths[going[better], row] = risk[better], width
                if not len(going := going[risk < 1.2 * least[going]]):
                    break
        return widths

    def trust(self, habitat: Domain) -> np.ndarray:
        """Return a factor for each cell that falls toward 0 at the edges and shores where individuals are lost.

        Densities are steep there, so the errors of the grid and of coarse-graining are far larger than the noise.
        """
        losing = np.zeros(self.domain.size, bool)
        for faces in dataclasses.replace(habitat, cells=self.domain.cells).outline:
            losing[faces.cells] |= faces.edge.loses
        if not losing.any():
            return np.ones(self.domain.cells)
        distance = ndimage.distance_transform_edt(~losing.reshape(self.domain.cells)) + 0.5
        return np.minimum(distance / _CELLS_BY_AN_EDGE, 1.0)

    @property
    def widest_useful(self) -> float:
        """The smoothing that still leaves the few longest waves, whose chance rise and fall shows how animals move."""
        return max(max(self.domain.length) / 12, 3 * self.cell) if self.cell else 0.0
