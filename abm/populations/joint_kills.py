"""Kills that make young in the same event."""

from __future__ import annotations

import itertools
from collections.abc import Mapping

import numpy as np

from abm.kernels import cloud, parents
from abm.kernels.rows import KILL, NONE, kernel_numbers
from abm.populations.arrays import Population
from abm.populations.newcomers import Newcomers
from continuum.stencils.padding import GHOSTS, padded_grid
from ecomodel.processes.events.feeding import Feeding
from ecomodel.scenario import Scenario


class JointKills:
    """Finds the young of one feeding entry's kills.

    The risks in a step come from the predators as they stood at its start, so the parents are drawn from those.
    """

    def __init__(
        self, feeding: Feeding, scenario: Scenario, populations: Mapping[str, Population], rng: np.random.Generator
    ) -> None:
        self.feeding, self._rng, self._grid = feeding, rng, padded_grid(scenario.domain)
        self._sensed, self._predators = populations[feeding.prey].sensed, populations.get(feeding.predator)
        self.cause = KILL + self._sensed.eaten_in.index(feeding.index)
        self._space, self._real = cloud.space_of(self._grid, scenario.borders), np.arange(self._grid.size)
        for ghost, cell in self._space.ghost_cells[:, :2].tolist():
            self._real[ghost] = self._real[cell]

    def young_of(self, victims: Newcomers, dt: float) -> list[Newcomers]:
        """Return the young that these kills make, each at the time of its kill."""
        sensed, index, space = self._sensed, self.feeding.index, self._space
        stream = np.array([self._rng.bit_generator.random_raw()], np.uint64)
        places, risk = np.ascontiguousarray(victims.state["positions"].T), sensed.ahead[sensed.rows.causes + self.cause]
        cells = parents.cells_of_risk(space, places, risk, self._real, stream)
        if (kernel := self.feeding.kernel) and kernel.sd:
            pressure = sensed.ahead[sensed.details["pressure", index]]
            parents.trace_through_kernel(space, cells, pressure, kernel_numbers(kernel), stream)
        means, chances = sensed.ahead[sensed.details["young of a kill", index], cells], self._rng.random(len(cells))
        young, traced = [], np.zeros(len(cells), bool)
        if self._predators is not None:
            hunters, efforts = self._predators.hunters(index)
            chosen = parents.hunters_in(space, cells, hunters, efforts, self._real, stream)
            traced = chosen != NONE
            kills = (victims.times[traced], chosen[traced], cells[traced], means[traced], chances[traced])
            agents = victims.members and list(itertools.compress(victims.members, traced))
            killed = Newcomers(kills[0], {"positions": victims.state["positions"][traced]}, agents)
            young.append(self._predators.young_of_kills(index, dt, *kills, killed))
        if not traced.all():
            each = np.repeat(np.flatnonzero(~traced), np.floor(means + chances).astype(int)[~traced])
            young.append(Newcomers(victims.times[each], {"positions": self._anywhere_in(cells[each])}))
        return young

    def _anywhere_in(self, cells: np.ndarray) -> np.ndarray:
        """Random places in these cells of the padded grid, for young whose parents are a field."""
        domain = self._grid.domain
        indices = (cells[:, None] - self._grid.margin) // self._grid.strides % np.add(domain.cells, 2 * GHOSTS) - GHOSTS
        return domain.origin + (indices + self._rng.random(indices.shape)) * domain.spacing
