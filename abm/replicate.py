"""The Mesa model as a run: it measures itself, takes snapshots, and can start where another run ended."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from abm.individual import Individual
from abm.model import Ecosystem
from abm.traits import TraitReplicate
from ecomodel.errors import ScenarioError
from ecomodel.runtime.results import Frame
from ecomodel.runtime.runs import Pause, State
from ecomodel.scenario import Scenario
from ecomodel.seeds import replicate_generator

Behaviour = Mapping[str, type[Individual]]
_PACE = ("small_steps", "cubed_steps", "_last_dt", "_dt", "_review_in", "_walk_owed")


class Replicate(Ecosystem):
    """`start` is a state with "densities", "velocities" and "individuals", to begin from in place of [initial].

    Its individuals are thinned or doubled up at random to match its densities. Each `leg` of a chain of such runs has
    a random stream of its own.
    """

    def __init__(
        self,
        scenario: Scenario,
        number: int,
        behaviour: Behaviour | None = None,
        start: State | None = None,
        leg: int = 0,
    ) -> None:
        self.number, self._start = number, start
        super().__init__(scenario, replicate_generator(scenario.seed, number, leg), behaviour=behaviour)
        if start:
            self._fields.set_velocities(start["velocities"])
            for name, earlier in start["individuals"].items():
                self.populations[name].take_after(earlier["positions"], earlier["velocities"])
            self._look_round()

    def frame_at(self, t: float, pause: Pause) -> Frame:
        self._run_until(float(t), pause)
        frame: dict[str, Any] = {name: density.copy() for name, density in self.densities().items()}
        eaten, meetings = self._feeding()
        frame |= {"consumption": eaten, **self._counts()} | (
            {"meetings": meetings} if self.ecology.agents.by_pairs else {}
        )
        if self.ecology.agents.velocity == "own":
            frame["velocity_spread"] = [population.velocity_spread() for population in self.populations.values()]
        if room := self.ecology.agents.save_positions:
            frame["positions"] = self._positions(room)
        return frame

    def _positions(self, room: int) -> np.ndarray:
        """Return [species, individual, axis], filled up with nan. A species with no room for all gives a sample."""
        places = np.full((len(self.populations), room, self.ecology.domain.dimensions), np.nan)
        for saved, population in zip(places, self.populations.values(), strict=True):
            # The sample has random numbers of its own, so that saving positions does not change the run.
            sampler = np.random.default_rng([self.ecology.seed, self.number, self.small_steps])
            chosen = sampler.choice(population.count, room, replace=False) if population.count > room else slice(None)
            saved[: population.count] = population.positions[chosen]
        return places

    def snapshot(self) -> State:
        return self._fields.snapshot() | {
            "t": self.t,
            "densities": self.densities(),
            "individuals": {name: population.snapshot() for name, population in self.populations.items()},
            "random": self.rng.bit_generator.state,
            "pace": {key.lstrip("_"): getattr(self, key) for key in _PACE} | self._chooser.snapshot(),
            "sensed": {name: sensed.now for name, sensed in self._senses.of.items()},
        }

    def restore(self, state: State) -> None:
        self._fields.restore(state)
        self.t, self.rng.bit_generator.state = state["t"], state["random"]
        pace = {"walk_owed": 0.0, **state["pace"]}  # which older checkpoints lack
        for key in _PACE:
            setattr(self, key, pace[key.lstrip("_")])
        self._chooser.restore(state["pace"])
        for name, population in self.populations.items():
            population.restore(state["individuals"][name])
            self._senses.of[name].now[:] = state["sensed"][name]
        self._look_round()


def replicate_of(
    scenario: Scenario, number: int, behaviour: Behaviour | None = None, start: State | None = None, leg: int = 0
) -> Replicate | TraitReplicate:
    """Build the replicate with this number, in space or along a trait."""
    if not scenario.domain.trait:
        return Replicate(scenario, number, behaviour, start, leg)
    if behaviour:
        raise ScenarioError("behaviour: subclasses of Individual live in space, and cannot be used with domain.trait")
    return TraitReplicate(scenario, number, start, leg)
