"""The habitat as one species of runners meets it."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from abm.kernels.cloud import share_out, space_of
from abm.kernels.rows import PATH_ROWS, PLACE
from abm.kernels.tracing import stretches
from abm.kernels.tracing.runs import Batch, new_batch, run_chunks
from abm.kernels.tracing.turns import turn
from abm.senses import SensedValues
from continuum.stencils.padding import padded_grid
from ecomodel.errors import RunError
from ecomodel.expressions import names_in
from ecomodel.habitat.borders import INSET, over_neighbours
from ecomodel.processes.movements.runs import Runs
from ecomodel.scenario import Scenario, limits

_CROSSING = {1: 1 / 2, 2: 1 / math.pi, 3: 1 / 4}  # the mean of max(heading·normal, 0), by the number of axes
_MOST_STRETCHES = 1e6  # of one runner in one step
_ALL_ALIKE = np.zeros(0)


class Track:
    """Lets the individuals of one species run.

    Attributes:
        runs: The process.
        gait: The same, as the compiled code takes it.
    """

    def __init__(self, scenario: Scenario, runs: Runs, sensed: SensedValues, rng: np.random.Generator) -> None:
        self.runs, self._sensed, self._rng = runs, sensed, rng
        self._domain, self._grid = domain, grid = scenario.domain, padded_grid(scenario.domain)
        borders, given = scenario.borders, {"t", *scenario.parameters}
        clear = domain.inside if borders is None else ~over_neighbours(borders, np.logical_or)
        self._space, self._path = space_of(grid, borders, clear), np.zeros((PATH_ROWS, domain.dimensions))
        self.gait = stretches.Gait(
            sensed.state["headings"].start,
            sensed.runs,
            runs.taxis is not None,
            names_in(runs.speed) <= given,
            even := names_in(runs.speed, runs.turning) <= given and runs.taxis is None,
            int(grid.runs[0, 0]),
            borders is not None,
            float(min(domain.spacing)),
            float(runs.persistence),
            _CROSSING[domain.dimensions],
            even and borders is None and domain.is_plain and not domain.absorbs,
        )
        self._batches: dict[int, Batch] = {}  # for each thread
        self._reservoirs = [
            (axis, side, end.held(runs.species) * (scenario.agents.scale or 0.0))
            for axis, ends in enumerate(domain.ends)
            for side, end in enumerate(ends)
            if end.held(runs.species)
        ]

    @property
    def has_reservoirs(self) -> bool:
        """Whether runners enter over any edge."""
        return bool(self._reservoirs)

    def run(self, rows: np.ndarray, first: int, count: int, duration: float, own: np.ndarray = _ALL_ALIKE) -> int:
        """Let the columns from `first` to `count` run, drop those that are lost, and return the new count.

        They run for the `duration`, unless each has its `own`.
        """
        if count == first:
            return count
        speed, turning = self._sensed.ahead[self.gait.sensed : self.gait.sensed + stretches.BIAS].max(axis=1)
        self.require_workable(speed, turning, duration)
        job = (first, count, float(duration), np.uint64(self._rng.bit_generator.random_raw()))
        losses = []

        def run_range(thread: int, low: int, high: int) -> None:
            if thread not in self._batches:
                self._batches[thread] = new_batch(self._domain.dimensions, self.gait)
            batch = self._batches[thread]
            losses.append(run_chunks(self._space, self.gait, self._sensed.ahead, rows, job, own, batch, low, high))

        share_out(run_range, count - first)
        if not (lost := sum(losses)):
            return count
        gone, left = np.isnan(rows[self.gait.headings, :count]), count - lost
        rows[:, np.flatnonzero(gone[:left])] = rows[:, left + np.flatnonzero(~gone[left:])]
        return left

    def require_workable(self, speed: float, turning: float, duration: float) -> None:
        """Stop a run in which one individual would take an endless number of stretches in one step."""
        for key, value, pace in (("turning", turning, turning), ("speed", speed, speed / self.gait.cell)):
            if pace * duration > _MOST_STRETCHES:
                raise RunError(
                    f"{self.runs.key}.{key} reaches {value:.3g}, which is too high to follow in steps of "
                    f"{duration:.3g}. Lower it, or use diffusion in place of such short runs."
                )

    def entrants(self, duration: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Draw those who run in from the reservoirs, where all headings are alike, within a `duration`.

        Returns:
            Their places on the edge and their headings, as [axis, individual], and the time that each has left.
        """
        places, headings = zip(*(self._over_one_end(*end, duration) for end in self._reservoirs), strict=True)
        return np.hstack(places), np.hstack(headings), duration * self._rng.random(sum(p.shape[1] for p in places))

    def _over_one_end(self, axis: int, side: int, crowd: float, duration: float) -> tuple[np.ndarray, np.ndarray]:
        domain, rng, axes = self._domain, self._rng, self._domain.dimensions
        speed = self._grid.interior(self._sensed.ahead[self.gait.sensed]).take([-side], axis)  # 0 outside the habitat
        expected = crowd * domain.cell_volume / domain.spacing[axis] * self.gait.crossing * speed * duration
        if not expected.sum() < limits.MAX_INDIVIDUALS:
            raise RunError(f"The reservoir of {self.runs.species} holds too many individuals. Lower agents.scale.")
        cells = np.array(np.unravel_index(np.repeat(np.arange(speed.size), rng.poisson(expected).flat), speed.shape))
        places = cells + rng.uniform(INSET, 1 - INSET, cells.shape)
        places[axis] = domain.cells[axis] - INSET if side else INSET
        # Those who head straight in cross most often, which leaves the rest of the heading uniform in a unit ball.
        headings = rng.standard_normal((axes + 1, cells.shape[1]))
        headings = (headings / np.linalg.norm(headings, axis=0))[:axes]
        headings[axis] = 0.0
        headings[axis] = (1 - 2 * side) * np.sqrt(1 - (headings**2).sum(axis=0))
        return (domain.origin + places.T * domain.spacing).T, headings

    def room_ahead(self, position: Sequence[float], heading: Sequence[float]) -> tuple[float, bool]:
        """Return the longest stretch that one runner may take, and whether it leads just past a face of its cell."""
        self._path[PLACE], self._path[stretches.HEADING] = position, heading
        return stretches.room_ahead(self._space, self.gait, self._path)

    def past_face(
        self, position: Sequence[float], heading: Sequence[float], distance: float, speed: float
    ) -> tuple[list[float], list[float], bool]:
        """Take one runner along such a stretch. Returns its position and heading, and whether it is lost."""
        self._path[PLACE], self._path[stretches.HEADING] = position, heading
        lost = stretches.run_past_face(
            self._space, self.gait, self._path, float(distance), float(speed), self._rng.random()
        )
        return self._path[PLACE].tolist(), self._path[stretches.HEADING].tolist(), lost

    def turned(self, heading: Sequence[float], persistence: float) -> list[float]:
        """Return a heading after one turn with this mean cosine."""
        new = np.array(heading, float)
        turn(new, float(persistence), np.array([self._rng.bit_generator.random_raw()], np.uint64))
        return new.tolist()

    def random_heading(self) -> list[float]:
        """Return a unit vector in a random direction."""
        return self.turned([1.0, 0.0, 0.0][: self._domain.dimensions], 0.0)
