"""The densities and velocities as sums of waves, as they advance in time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from continuum.spectral import krogstad
from continuum.spectral.equations import Equations
from continuum.spectral.krogstad import CHANGE, DT, EMPTY, FAINTEST, FINE, REFUSED, TOO_FEW_WAVES
from continuum.spectral.machine import Machine, share_arrays
from continuum.spectral.modes import Modes
from continuum.spectral.resolution import BAND, ROUGHEST, Resolution, shortest_waves
from continuum.spectral.response import Damping, Response
from continuum.spectral.scope import NotSmooth
from continuum.stepping.control import NEGATIVE_RATE_TOLERANCE
from ecomodel.errors import ScenarioError
from ecomodel.forcing import forcing_time
from ecomodel.runtime.memory import require_memory
from ecomodel.runtime.runs import Pause, State, carry_on
from ecomodel.scenario import Scenario
from ecomodel.uniform.conservation import conserved_species

# The shortest waves of the start, and of a formula of place, may have these shares of its range. A corner in a formula
# would spoil every step, and the waves of the solution would not show it, so that bound is far stricter.
_SMOOTH_START, _SMOOTH_MAP, _ROUND_OFF = 3e-5, 1e-7, 1e-13
_FIRST_REVIEW, _REVIEW_EVERY = 16, 64  # steps
_POINT_STEPS = 2_000_000  # points times steps between pauses, so that an interrupt or a checkpoint never waits long
_GROWTH = 1.25  # the least factor by which the points along an axis are raised, or lowered
_IDLE, _MOST_IDLE_STEPS = 1e-3, 50_000  # A step is idle if it changes the fields by less than this share.
_REASONS = {
    krogstad.NEARLY_EMPTY: "part of the habitat is nearly empty",
    krogstad.NEGATIVE_RATE: "a rate is negative",
    krogstad.STALLED: "no step is short enough",
}


class SpectralFields:
    """A run of the PDE by the spectral method.

    Args:
        scenario: The model.
        densities: Each species' mean in each cell at the start. Pursuers start at rest.
        t: The time of the start.

    Attributes:
        t: The time reached.
        steps: The number of steps tried, each of which evaluates the rate of change four times.
        most_points: The most points that there have been along each axis.

    Raises:
        NotSmooth: If the method does not suit the model or the start.
    """

    def __init__(self, scenario: Scenario, densities: Mapping[str, np.ndarray], t: float = 0.0) -> None:
        self.scenario, self.t, self.steps = scenario, t, 0
        domain, solver, species = scenario.domain, scenario.solver, len(scenario.species)
        asked, start = solver.method == "spectral", np.array([densities[name] for name in scenario.species])
        by_species = start.reshape(species, -1)
        if (by_species.min(axis=1) < np.maximum(EMPTY * by_species.max(axis=1), FAINTEST)).any():
            raise NotSmooth(_REASONS[krogstad.NEARLY_EMPTY])
        self._equations = equations = Equations(scenario)
        given = np.array([*start, *(np.broadcast_to(means, domain.cells) for means in equations.maps.values())])
        axes = [axis for axis in range(domain.dimensions) if (given != given.take([0], axis + 1)).any()]
        if not axes:
            raise NotSmooth("nothing varies in space")
        self._grid, flat = Modes(domain, domain.cells), given.reshape(len(given), -1)
        amplitudes, ranges = self._grid.from_cell_means(given), np.ptp(flat, axis=1)
        ranges[:species] = np.minimum(ranges[:species], np.mean(flat[:species] ** -2.0, axis=1) ** -0.5)
        noise = _ROUND_OFF * np.abs(flat).max(axis=1)
        smooth = ranges * np.where(np.arange(len(given)) < species, _SMOOTH_START, _SMOOTH_MAP) + noise
        rough = ~(shortest_waves(self._grid, amplitudes) <= smooth) | (min(domain.cells[at] for at in axes) < 8)
        if rough[species:].any() or (rough.any() and not asked):
            raise NotSmooth(
                f"{'a formula of place' if rough[species:].any() else 'the start'} is not smooth on the grid"
            )
        # The waves of a smooth field fall off geometrically, so those left out are the band to the power 1/BAND.
        self._allowed = min((2 * solver.tolerance) ** BAND, ROUGHEST / 4)
        self._resolution = resolution = Resolution(domain, axes, asked)
        self._maps, self._rows = amplitudes[species:], share_arrays(equations)
        if equations.maps:
            resolution.least = resolution.needed(self._grid, self._maps, smooth[species:])
        self._response = Response(equations, self._rows, axes)
        self._longest = min(solver.max_dt or scenario.time.end, forcing_time(scenario) / 4)
        self._history = np.array([self._longest, 0.0, np.inf, 0.0, 0.0])
        unknowns = np.zeros((len(equations.program.unknowns), *self._grid.shape), amplitudes.dtype)
        unknowns[:species] = amplitudes[:species]
        self._scales = np.concatenate([(ranges + noise / self._allowed)[:species], np.ones(len(unknowns) - species)])
        self._damping = Damping(*np.zeros((2, len(unknowns))))
        self._reviewed, self._next_review = (0, t), _FIRST_REVIEW
        self.most_points = [1] * domain.dimensions
        counts = resolution.needed(self._grid, unknowns, min(solver.tolerance, _SMOOTH_START) * self._scales)
        self._lay_out(counts, self._grid, unknowns)
        self._review(may_shrink=False)
        self._require_positive()
        if not solver.max_dt:
            self._history[DT] = min(
                self._longest, 2 * solver.tolerance**0.25 / (self._response.fastest_rate() + 1e-300)
            )

    @property
    def limited(self) -> bool:
        """Whether there have been as many points along some axis as the grid allows."""
        return any(self.most_points[axis] == self._resolution.most[axis] for axis in self._resolution.axes)

    @property
    def _unknowns(self) -> np.ndarray:
        return self._machine.shaped(self._stepping.vectors[0])

    @property
    def _patience(self) -> int:
        """How many refused steps call for a review. They may show that a diffusion which varies has grown."""
        return 2 if self._damping.diffusion.any() else _REVIEW_EVERY

    def _lay_out(self, counts: Sequence[int], old: Modes, unknowns: np.ndarray) -> None:
        """Make the arrays for so many points, and put into them the `unknowns`, which are given in the `old` modes."""
        scenario, equations = self.scenario, self._equations
        arrays = (krogstad.WEIGHTS + krogstad.VECTORS) * len(unknowns) + 3 * equations.program.arrays[True] + 20
        if (size := 8 * arrays * math.prod(counts)) > 1e8:
            try:
                require_memory(size, "its waves", "")
            except ScenarioError as error:
                raise NotSmooth(str(error).rstrip(". ")) from None
        self._modes = modes = Modes(scenario.domain, counts)
        self._machine = machine = Machine(equations, self._rows, modes)
        for source, amplitudes in zip(equations.maps, self._maps, strict=True):
            machine.values(source)[...] = modes.values(self._grid.resized(amplitudes, modes)).ravel()
        width = machine.arrays.waves.shape[1]
        shares = np.zeros((1 + len(counts), width))
        shaped = machine.shaped(shares)
        shaped[...] = modes.power * (1 + 1j if modes.periodic else 1)  # for both parts of a complex amplitude
        for axis, numbers in enumerate(modes.numbers):
            shaped[1 + axis] *= np.abs(numbers) >= max(BAND * modes.reach[axis], 1)
        self._stepping = krogstad.Stepping(
            np.zeros((krogstad.VECTORS, len(unknowns), width)),
            np.zeros((krogstad.WEIGHTS, len(unknowns), width)),
            shares[0],
            shares[1:],
            np.where(np.less(counts, self._resolution.most), self._allowed, ROUGHEST),
            self._scales,
            2 * modes.mirrored(),
            machine.rows_of(equations.positive),
            len(scenario.species),
            self._history,
            machine.each_step,
            scenario.solver.tolerance,
            1e-10 * scenario.time.end,
            self._longest,
            1e-11 * min(scenario.domain.spacing) / scenario.time.save_every,
        )
        self._unknowns[...] = old.resized(unknowns, modes)
        self.most_points = list(map(max, self.most_points, counts))
        self._set_linear_part()

    def _set_linear_part(self) -> None:
        """Move the damping from the rest of the rate of change into the linear part, which is integrated exactly."""
        machine, modes = self._machine, self._modes
        rate, diffusion = (values.reshape(-1, *[1] * len(modes.counts)) for values in self._damping)
        linear = machine.linear - rate - diffusion * modes.squares
        means, names = linear.reshape(len(linear), -1)[:, 0], list(self.scenario.species)
        if means[: len(names)].any():  # A total is kept to round-off only if the means of its parts change in step.
            means[[names.index(name) for name in conserved_species(self.scenario)]] = 0.0
        machine.shaped(krogstad.linear_part(self._stepping))[...] = linear
        machine.further[...] = machine.linear - linear
        self._afresh = True

    def _evaluate(self) -> None:
        self._machine.unknowns[...] = self._unknowns
        self._machine.run(self.t)

    def _require_positive(self) -> None:
        """Check the values that were last worked out, as each step does for its result."""
        arrays, species = self._machine.arrays, len(self.scenario.species)
        lowest = arrays.values[self._stepping.positive].min(axis=1)
        if not lowest[:species].min() > 0:
            raise NotSmooth(_REASONS[krogstad.NEARLY_EMPTY])
        if not (lowest.min() >= -NEGATIVE_RATE_TOLERANCE and np.isfinite(self._machine.changes).all()):
            raise NotSmooth("a rate is negative or undefined")

    def _review(self, may_shrink: bool = True) -> None:
        """Bring the linear part up to date, keep every wave that could grow, and drop those that are not needed."""
        resolution, response, modes, domain = self._resolution, self._response, self._modes, self.scenario.domain
        self._evaluate()
        response.linearise(self._machine, self.t)
        now, before = np.array(response.damping()), np.array(self._damping)
        if (np.abs(now - before) > 0.1 * now).any():
            self._damping = Damping(*now)
            self._set_linear_part()
        counts = list(modes.counts)
        if may_shrink:
            needed = resolution.needed(modes, self._unknowns, self._allowed * self._scales / 5)
            counts = [new if _GROWTH * new <= old else old for new, old in zip(needed, counts, strict=True)]
        if short := [axis for axis in resolution.axes if counts[axis] < domain.cells[axis]]:
            kept = min(np.pi * counts[axis] / domain.length[axis] for axis in short)
            growing = response.shortest_growing(kept, 1 / self.scenario.time.end)
            counts = list(map(max, counts, resolution.for_wavenumber(growing)))
        if tuple(counts) != modes.counts:
            self._lay_out(counts, modes, self._unknowns)
            self._evaluate()

    def _add_waves(self, axis: int) -> None:
        """Make room for the waves of the step that was refused for want of them along an axis."""
        resolution, modes = self._resolution, self._modes
        if modes.counts[axis] == resolution.most[axis]:
            raise NotSmooth("the solution is too steep for the grid")
        needed = resolution.needed(modes, self._machine.unknowns, self._allowed * self._scales / 2)
        counts = [
            resolution.within_bounds(at, max(new, _GROWTH * old)) if new > old or at == axis else old
            for at, (new, old) in enumerate(zip(needed, modes.counts, strict=True))
        ]
        self._lay_out(counts, modes, self._unknowns)

    def _require_headway(self) -> None:
        """Give up if stiffness keeps the steps short and very many are left. Finite volumes have methods for that."""
        (steps, since), timing = self._reviewed, self.scenario.time
        step, change = (self.t - since) / (self.steps - steps), self._history[CHANGE] / (self.steps - steps)
        idle = change < max(_IDLE, 3 * self.scenario.solver.tolerance) and 3 * step < min(
            self._longest, timing.save_every
        )
        if idle and self.steps > 8 * _REVIEW_EVERY and timing.end - self.t > _MOST_IDLE_STEPS * step:
            raise NotSmooth("the rates are too stiff")
        self._reviewed, self._history[[CHANGE, REFUSED]] = (self.steps, self.t), 0.0

    def advance(self, until: float, pause: Pause = carry_on) -> None:
        """Step on to the time `until`, calling `pause` between steps.

        Raises:
            NotSmooth: If the solution no longer suits the method.
        """
        while self.t < until:
            attempts = min(self._next_review - self.steps, max(1, _POINT_STEPS // math.prod(self._modes.counts)))
            self.t, tried, status = krogstad.advance(
                self._machine.arrays, self._stepping, self.t, until, attempts, self._patience, self._afresh
            )
            self.steps, self._afresh = self.steps + tried, False
            if status >= TOO_FEW_WAVES:
                self._add_waves(status - TOO_FEW_WAVES)
            elif status != FINE:
                raise NotSmooth(_REASONS[status])
            if self.steps >= self._next_review or self._history[REFUSED] >= self._patience:
                self._next_review = self.steps + min(self.steps + _FIRST_REVIEW, _REVIEW_EVERY)
                self._require_headway()
                self._review(may_shrink=status == FINE)
            pause()

    def densities(self) -> dict[str, np.ndarray]:
        """Return each species' mean in each cell of the grid."""
        means = self._modes.cell_means(self._unknowns[: len(self.scenario.species)])
        return dict(zip(self.scenario.species, means, strict=True))

    def velocities(self) -> dict[str, np.ndarray]:
        """Return each pursuer's velocity on the faces, as `Fields.set_velocities` takes it. It is of second order."""
        found, edges = {}, self.scenario.domain.edges
        for name, rows in self._equations.velocities.items():
            components = []
            for axis, row in enumerate(rows):
                v = self._modes.cell_means(self._unknowns[row : row + 1], self._equations.program.unknowns[row].odd)[0]
                v = (v + np.roll(v, 1, axis)) / 2
                np.moveaxis(v, axis, 0)[0] *= edges[axis].wraps
                components.append(np.pad(v, (0, 1), "wrap"))
            found[name] = np.array(components)
        return found

    def consumption(self) -> np.ndarray:
        """For each feeding entry, return the prey eaten per volume and time, as a mean over the domain."""
        if self._equations.kills:
            self._evaluate()
        return np.array([self._machine.values(kills).mean() for kills in self._equations.kills])

    def snapshot(self) -> State:
        """Return a copy of all that decides the rest of the run."""
        return {
            "t": self.t,
            "points": list(self._modes.counts),
            "most_points": self.most_points,
            "amplitudes": self._stepping.vectors[0].copy(),
            "history": self._history.copy(),
            "scales": self._scales.copy(),
            "damping": np.array(self._damping),
            "steps": [self.steps, self._next_review],
            "reviewed": list(self._reviewed),
        }

    def restore(self, state: State) -> None:
        """Go back to a snapshot."""
        self.t, (self.steps, self._next_review), self._reviewed = state["t"], state["steps"], tuple(state["reviewed"])
        self._history, self._scales = np.array(state["history"]), np.array(state["scales"])
        self._damping = Damping(*state["damping"])
        self._lay_out(state["points"], self._modes, self._unknowns)
        self._stepping.vectors[0], self.most_points = state["amplitudes"], list(state["most_points"])
