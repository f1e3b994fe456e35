"""The Mesa model of a scenario with a trait: individuals that grow, breed and die one by one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.base import ScenarioModel, Source
from abm.kernels import lives
from abm.populations.columns import Overcrowded, resampled, scatter_positions
from abm.populations.counts import EventCounts
from abm.time_step import longest_step
from continuum.stepping import Stalled
from continuum.stepping.control import FINE
from continuum.traits import cohorts
from continuum.traits.parcels import Parcels
from continuum.traits.program import BIRTH, DEATH, OLD, RISK
from ecomodel.errors import RunError, ScenarioError
from ecomodel.runtime.results import Frame
from ecomodel.runtime.runs import Pause, State
from ecomodel.scenario import Scenario, limits
from ecomodel.seeds import replicate_generator

_WORK = 5_000_000  # individuals times steps, between pauses


class TraitPopulation(EventCounts):
    """`count` individuals with their `sizes`, and counts of events as a `Population` in space has them."""

    escapes = 0

    def __init__(self, scenario: Scenario, name: str, parcels: Parcels, tally: np.ndarray) -> None:
        eaten_in = [index for index, entry in enumerate(scenario.feeding) if entry.prey == name]
        super().__init__(tally, BIRTH, DEATH, {entry: at for at, entry in enumerate(eaten_in, RISK)})
        self.name, self._parcels = name, parcels

    @property
    def sizes(self) -> np.ndarray:
        """A view. For a well-mixed species they are all 0."""
        return self._parcels.of(self.name)[OLD, 1:]

    @property
    def positions(self) -> np.ndarray:
        """The sizes, as [individual, axis]."""
        return self.sizes[:, None]

    @property
    def count(self) -> int:
        return len(self.sizes)

    @property
    def arrivals(self) -> int:
        return int(self._tally[lives.ARRIVALS])


class TraitEcosystem(ScenarioModel):
    """Like `Ecosystem`, for a scenario with `domain.trait`. Each of its `populations` has the individuals' `sizes`.

    Args:
        scenario: A `Scenario`, a catalogue name or a path.
        rng: A seed or a generator. With none, this is replicate 0 of the scenario's own seed.
        seed: Another name for `rng`, which some versions of `mesa.batch_run` use.
        **values: Parameters or dotted keys, so that `mesa.batch_run` can vary them.
    """

    def __init__(self, scenario: Source, rng: Any = None, *, seed: int | None = None, **values: Any) -> None:
        super().__init__(scenario, rng, seed, values)
        scenario, settings, timing = self.ecology, self.ecology.agents, self.ecology.time
        if not scenario.domain.trait:
            raise ScenarioError("domain.trait: missing. Individuals in space live in an abm.Ecosystem.")
        start = self._initial_densities()
        counts = self._count_heads(start)
        self._parcels = parcels = Parcels(scenario, start, buffers=4)
        self._rules = lives.Rules(
            np.array([name in counts for name in scenario.species]),
            1 / (settings.scale or 1.0),
            self._limit,
            settings.dt or longest_step(scenario),
            timing.end / limits.MAX_STEPS,
            settings.dt is not None,
        )
        self._tallies = np.zeros(parcels.rates.shape[:2], np.int64)
        for name, count in counts.items():
            self.populations[name] = TraitPopulation(scenario, name, parcels, self._tallies[parcels.names.index(name)])
            sized = name in scenario.structured
            sizes = scatter_positions(scenario.domain, start[name], count, self.rng)[0] if sized else np.zeros(count)
            sizes = np.r_[scenario.species[name].birth_size or 0.0, sizes]
            parcels.put(name, np.array([sizes, sizes, self._rules.each * (np.arange(count + 1) > 0)]))
        parcels.check(0.0)
        self._stream = np.array([self.rng.bit_generator.random_raw()], np.uint64)
        self._start_collecting()

    def densities(self) -> dict[str, np.ndarray]:
        """For a species with the trait, its number in each cell per volume and unit of the trait; else its total."""
        return self._parcels.densities()

    def _run_until(self, until: float, pause: Pause) -> None:
        parcels = self._parcels
        while self.t < until:
            clock = np.array([self.t, self.cubed_steps])
            arrays = (parcels.states, parcels.counts, parcels.rates, self._stream, self._tallies, clock)
            steps = math.ceil(_WORK / (parcels.counts.sum() + 100))
            status, row = lives.advance(parcels.program, self._rules, *arrays, until, steps)
            self.t, self.cubed_steps = clock.tolist()
            if status == cohorts.NO_ROOM:
                parcels.make_room(3 * parcels.states.shape[3] // 2)
            elif status == cohorts.TOO_MANY:
                raise RunError(f"At t = {self.t:.6g}, {Overcrowded(parcels.names[row], self._limit)}")
            elif status != FINE:
                error = parcels.explain(Stalled(status, row), self.t)
                raise RunError(f"{error}{' Or lower agents.dt.' * (self._rules.fixed and status < cohorts.TOO_SMALL)}")
            pause()


class TraitReplicate(TraitEcosystem):
    """As `Replicate` is to `Ecosystem`."""

    def __init__(self, scenario: Scenario, number: int, start: State | None = None, leg: int = 0) -> None:
        self.number, self._start = number, start
        super().__init__(scenario, replicate_generator(scenario.seed, number, leg))
        for name, earlier in start["individuals"].items() if start else ():
            if count := len(earlier["positions"]):
                chosen = resampled(count, self.populations[name].count, self.rng)
                self._parcels.of(name)[: OLD + 1, 1:] = earlier["positions"][chosen, 0]

    def frame_at(self, t: float, pause: Pause) -> Frame:
        self._run_until(float(t), pause)
        return {**self._parcels.frame(t), **self._counts()}

    def snapshot(self) -> State:
        individuals: Mapping[str, Any] = {
            name: {"positions": population.positions, "velocities": None}
            for name, population in self.populations.items()
        }
        remembered = {"t": self.t, "pace": self.cubed_steps, "random": self._stream, "events": self._tallies}
        return self._parcels.snapshot() | remembered | {"individuals": individuals}

    def restore(self, state: State) -> None:
        self._parcels.restore(state)
        self.t, self.cubed_steps, self._stream = state["t"], state["pace"], state["random"]
        self._tallies[:] = state["events"]
