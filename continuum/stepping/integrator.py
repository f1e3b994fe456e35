"""Advances a program's state with whichever method is currently the cheapest.

Now and then the other methods get a few steps as a trial, under the same error control. Cost is counted in evaluations
of the rate of change, never by the clock, so a run takes the same steps on any machine.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import asdict, dataclass

import numpy as np

from continuum.stencils import Array, StencilProgram
from continuum.stencils.builder import STATE_BUFFERS
from continuum.stencils.runtime import CONVOLVE
from continuum.stepping import runge_kutta
from continuum.stepping.control import CEILING, DT, FINE, TOO_FAST, Control
from continuum.stepping.exponential import Exponential
from continuum.stepping.implicit import Implicit
from ecomodel.errors import ScenarioError
from ecomodel.forcing import forcing_time
from ecomodel.runtime.runs import Pause, State, carry_on
from ecomodel.scenario import Scenario
from ecomodel.scenario.limits import MAX_STEPS

METHODS = ("explicit", "stabilised", "exponential", "implicit")
_FIRST_INTERVAL, _LONGEST_INTERVAL = 24, 4096  # the number of steps between trials
_WARM_UP, _TRIAL = 4, 4  # the steps in which a method on trial finds its step size, and those on which it is scored
_LEAST_WORK, _STABILISED_BURST = 500, 6
_EXPLICIT_WORK = 6  # the cost of an explicit step, in evaluations
_EXPLICIT_REACH = 5.5  # the longest explicit step, times the spectral radius
_PATIENCE = 10  # a costly method gets a trial once this many times its price has been spent
_REVIEW_EVERY = 25  # the steps for which the spectral radius and the list of suitable methods are trusted
_CELL_STEPS = 20_000_000  # cells times steps between pauses, so that an interrupt or a checkpoint never waits long
# The attribute that each key of a snapshot holds. The keys are part of the stored format, so they must not change.
_SNAPSHOT_ATTRIBUTES = {
    "t": "t",
    "evaluations": "evaluations",
    "steps": "steps",
    "memory": "_history",
    "champion": "_preferred",
    "reign": "_trial_interval",
    "radius": "_radius",
    "reviewed": "_reviewed",
    "suitable": "_suitable",
    "probe": "_eigenvector",
    "radius_due": "_radius_due",
    "row": "_row",
    "work": "_work",
    "tried_at": "_tried_at",
}


class Stalled(Exception):
    """No step could be taken. `reason` is a status from `control`, and `row` is the state's row at fault."""

    def __init__(self, reason: int, row: int) -> None:
        super().__init__(reason, row)
        self.reason, self.row = reason, row


@dataclass
class _Stint:
    """A planned series of steps with one method. Snapshots store these fields under their names.

    Attributes:
        method: The method's name.
        steps: The number of steps planned.
        scored: Whether its cost counts in choosing the next method. That of a warm-up does not.
        work: The cost so far, in evaluations.
        time: The model time covered so far.
        taken: The number of steps tried so far.
    """

    method: str
    steps: int
    scored: bool = True
    work: float = 0.0
    time: float = 0.0
    taken: int = 0


class Integrator:
    """Advances the state of a stencil program through time, choosing the step size and the method.

    Args:
        scenario: The scenario, which gives the solver's settings.
        names: The species whose densities are the first rows of the program's state.
        program: The compiled equations, with their state.
        lowest: The array in which the program leaves the lowest of its rates in each cell, if any could be negative.
        tolerance: The relative error that is allowed in one step.
        headings: How many rows follow those densities with the density in one heading.
        classes: How many rows, from the last, are classes of velocity. Only the explicit method keeps those positive.

    Attributes:
        t: The time reached.
        evaluations: The number of evaluations of the rate of change that the steps have made.
        steps: The number of steps that each method has tried.
    """

    def __init__(
        self,
        scenario: Scenario,
        names: Sequence[str],
        program: StencilProgram,
        lowest: Array | None,
        tolerance: float,
        headings: int = 0,
        classes: int = 0,
    ) -> None:
        self.program, self.scenario = program, scenario
        domain, timing, settings = scenario.domain, scenario.time, scenario.solver
        longest = min(settings.max_dt or timing.end, forcing_time(scenario) / 4)
        self.control = Control(
            tolerance,
            1e-13 * timing.end,
            longest,
            program.grid.runs,
            domain.habitat_cells,
            len(names) + headings,
            1e-11 * min(domain.spacing) / timing.save_every,
            lowest.slot if lowest else -1,
            classes,
        )
        self._exponential = Exponential(scenario, names, program, self.control)
        self._global = {
            "exponential": self._exponential,
            "implicit": Implicit(scenario, names, program, self.control),
        }
        if settings.method in self._global and not self._global[settings.method].applies():
            raise ScenarioError(
                f"solver.method: the {settings.method} method does not cover this scenario (exponential: no pursuit, "
                "no shape, and each axis closed, periodic or hostile; implicit: one axis, no shape, and no pursuit by "
                'an edge that loses individuals). Neither covers the kinetic closure. Use "auto".'
            )
        self.t = 0.0
        self.evaluations = 0
        self.steps = dict.fromkeys(METHODS, 0)
        first = settings.max_dt or min(longest, 1e-3 * timing.save_every)
        self._history = {method: np.array([min(first, longest), 1.0, np.inf, 0.0]) for method in METHODS}
        self._preferred = settings.method if settings.method in METHODS else "explicit"
        self._trial_interval = _FIRST_INTERVAL
        self._stints = [_Stint(self._preferred, self._trial_interval)]
        self._costs: dict[str, float] = {}
        self._radius, self._radius_due, self._reviewed = 0.0, 0, -_REVIEW_EVERY
        self._suitable: list[str] = []
        self._eigenvector: np.ndarray | None = None
        self._row = 0
        self._steps_between_pauses = max(1, _CELL_STEPS // domain.size)
        self._work, self._tried_at = 0.0, dict.fromkeys(self._global, 0.0)

    def snapshot(self) -> State:
        """Return the step sizes, error history and choice of method, which are needed to resume exactly.

        The program's state is not included.
        """
        stints = [asdict(stint) for stint in self._stints]
        rest: State = {"legs": stints, "costs": self._costs, "operator": self._exponential.coefficients}
        rest["buffer"] = self.program.current  # this sets the order of some sums, and so their round-off
        return {key: getattr(self, attribute) for key, attribute in _SNAPSHOT_ATTRIBUTES.items()} | rest

    def restore(self, state: State) -> None:
        """Take up again from what `snapshot` returned. The caller restores the program's state."""
        for key, attribute in _SNAPSHOT_ATTRIBUTES.items():
            setattr(self, attribute, state[key])
        self._stints, self._costs = [_Stint(**stint) for stint in state["legs"]], state["costs"]
        self._exponential.coefficients, self.program.current = state["operator"], state["buffer"]

    def advance(self, until: float, pause: Pause = carry_on) -> None:
        """Step to the time `until`, calling `pause` whenever a snapshot could be taken.

        Raises:
            Stalled: If no step can be taken.
        """
        while self.t < until:
            stint = self._stints[0]
            start = self.t
            tried, work = self._run(stint.method, until, min(stint.steps - stint.taken, self._steps_between_pauses))
            stint.taken, stint.work, stint.time = stint.taken + tried, stint.work + work, stint.time + self.t - start
            # Steps can grow costly, so the time between trials also ends once it has doubled the total work.
            if stint.taken >= stint.steps or (
                stint.steps >= _FIRST_INTERVAL and 2 * stint.work > self._work + _LEAST_WORK
            ):
                self._finish(self._stints.pop(0))
            pause()

    def _run(self, method: str, until: float, attempts: int) -> tuple[int, float]:
        """Try up to `attempts` steps, and return how many were tried and their cost in evaluations."""
        program = self.program
        if method != "explicit":
            attempts = min(attempts, self._review())
            method = method if method in self._suitable else "stabilised"
        if stepper := self._global.get(method):
            stepper.evaluations = 0
            self.t, tried, status, row = stepper.advance(self._history[method], self.t, until, attempts)
            evaluations = stepper.evaluations
            work = evaluations + tried * stepper.overhead() / self._evaluation_time()
        else:
            radius, control = self._radius if method == "stabilised" else 0.0, self.control
            if radius:
                attempts = min(attempts, _STABILISED_BURST)
            elif self._radius:  # at its stability limit the method leaves ripples, which would spoil other trials
                control = control._replace(
                    max_dt=min(control.max_dt, max(_EXPLICIT_REACH / self._radius, control.min_dt))
                )
                self._history[method][DT] = min(self._history[method][DT], control.max_dt)
            self.t, program.current, tried, evaluations, status, row = runge_kutta.advance(
                program.machine,
                control,
                program.states,
                program.current,
                self._history[method],
                self.t,
                until,
                attempts,
                radius,
            )
            work = evaluations * (1.4 if method == "stabilised" else 1.0) + 2 * tried
        self.steps[method] += tried
        self.evaluations += evaluations
        self._row, self._work = row, self._work + work
        if status != FINE:
            raise Stalled(status, row)
        return tried, work

    def _finish(self, stint: _Stint) -> None:
        """Record the cost of a finished stint, and plan the trials or the long stint that follow it."""
        if stint.taken >= _LONGEST_INTERVAL and stint.time / stint.taken < self.scenario.time.end / MAX_STEPS:
            raise Stalled(TOO_FAST, self._row)
        first = not self._costs
        if stint.scored:
            self._costs[stint.method] = stint.work / stint.time if stint.time else np.inf
        if first and stint.scored:
            for candidate in self._candidates():
                self._history[candidate][[DT, CEILING]] = (
                    min(2 * self._history[stint.method][DT], self.control.max_dt),
                    np.inf,
                )
                self._stints += [_Stint(candidate, _WARM_UP, scored=False), _Stint(candidate, _TRIAL)]
        if not self._stints:
            best = min(self._costs, key=lambda method: self._costs[method] * (0.8 if method == self._preferred else 1))
            self._trial_interval = (
                min(2 * self._trial_interval, _LONGEST_INTERVAL) if best == self._preferred else 2 * _FIRST_INTERVAL
            )
            self._preferred, self._costs = best, {}
            self._stints = [_Stint(best, self._trial_interval)]

    def _candidates(self) -> list[str]:
        """Return the methods that are worth a trial against the preferred one."""
        if self.scenario.solver.method in METHODS or self.control.classes:
            return []
        self._review()
        if self._preferred == "explicit" and self._history["explicit"][DT] * self._radius < 1:
            return []  # accuracy, not stiffness, sets its step
        candidates = [method for method in self._suitable if method != self._preferred]
        if "explicit" in candidates and _EXPLICIT_WORK * self._radius / _EXPLICIT_REACH > self._costs[self._preferred]:
            candidates.remove("explicit")  # it would lose even at its longest step
        for method, stepper in self._global.items():
            price = (_WARM_UP + _TRIAL) * stepper.overhead() / self._evaluation_time() if method in candidates else 0
            if self._work - self._tried_at[method] < _PATIENCE * price:
                candidates.remove(method)
            elif price:
                self._tried_at[method] = self._work
        return candidates

    def _review(self) -> int:
        """Update the suitable methods and the spectral radius if due, and return for how many steps they hold."""
        steps = sum(self.steps.values())
        if steps - self._reviewed >= _REVIEW_EVERY:
            self._reviewed = steps
            self._suitable = [m for m in METHODS if m not in self._global or self._global[m].suits_state()]
            if steps >= self._radius_due or self._preferred == "explicit":
                with np.errstate(all="ignore"):
                    before, self._radius = self._radius, self._spectral_radius()
                self._radius_due = steps + 4 * _REVIEW_EVERY * (abs(self._radius - before) < 0.02 * before)
        return self._reviewed + _REVIEW_EVERY - steps

    def _spectral_radius(self) -> float:
        """Estimate the fastest rate in the equations, with a margin, by power iteration from the last vector."""
        program = self.program
        y = program.current
        slope, nudged, nudged_slope = ((y + k) % STATE_BUFFERS for k in (1, 2, 3))
        fields = program.grid.interior(program.states)
        sizes = np.abs(fields[y])
        largest = sizes.max(axis=tuple(range(1, sizes.ndim)), keepdims=True)
        units = 1e-7 * (sizes + 1e-3 * np.where(largest > 1e-200, largest, 1.0))
        rounds = 3
        if self._eigenvector is None:
            self._eigenvector, rounds = np.random.default_rng(0).standard_normal(sizes.shape), 12
            self._eigenvector = self.scenario.domain.masked(self._eigenvector)
        program.run(self.t, y, slope)
        program.states[nudged] = program.states[y]
        rates = []
        for _ in range(rounds):
            self._eigenvector /= np.sqrt(np.mean(self._eigenvector**2))
            fields[nudged] = fields[y] + units * self._eigenvector
            program.fill_state(nudged)
            program.run(self.t, nudged, nudged_slope)
            response = (fields[nudged_slope] - fields[slope]) / units
            rates.append(float(np.sqrt(np.mean(response**2))))
            if not 0 < rates[-1] < np.inf:
                self._eigenvector = None
                return max(self._radius, 1 / self.scenario.time.end)
            self._eigenvector = response
        return 1.2 * np.sqrt(rates[-1] * rates[-2])

    def _evaluation_time(self) -> float:
        """Estimate the nanoseconds that one evaluation takes on a typical core."""
        machine, cells = self.program.machine, self.scenario.domain.size
        rows, convolutions = self.program.states.shape[1], int((machine.operations[:, 0] == CONVOLVE).sum())
        return 400 + 0.8 * cells * (rows + len(machine.work)) + convolutions * (2000 + 10 * cells)
