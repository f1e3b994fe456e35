"""What the Mesa models in space and along a trait share: a scenario, saved times, and the data that they collect."""

from __future__ import annotations

import os
from collections.abc import Mapping
from typing import Any

import mesa
import numpy as np

from abm.batch import SignatureThatKeepsSeeds, join_batch
from ecomodel.head_count import head_count
from ecomodel.initial import initial_densities
from ecomodel.runtime.results import COUNTS, Frame
from ecomodel.runtime.runs import Pause, State, carry_on
from ecomodel.scenario import Scenario
from ecomodel.scenario.loading import load
from ecomodel.seeds import replicate_generator

Source = Scenario | str | os.PathLike[str]


class ScenarioModel(mesa.Model):
    """A subclass fills `populations`, and then calls `_start_collecting`."""

    _start: State | None = None  # to begin from, in place of [initial]
    __signature__ = SignatureThatKeepsSeeds()

    def __init__(self, scenario: Source, rng: Any, seed: int | None, values: Mapping[str, Any]) -> None:
        if not isinstance(scenario, Scenario):
            scenario = load(scenario, values)
        elif values:
            scenario = scenario.with_values(values)
        rng = seed if rng is None else rng  # mesa.batch_run passes one or the other, by version
        stream = (
            np.random.default_rng(rng) if isinstance(rng, np.integer) else rng
        )  # Mesa 3.5 fails on NumPy's integers
        super().__init__(rng=replicate_generator(scenario.seed, 0) if rng is None else stream)
        self.ecology, self.t = scenario, 0.0
        self.cubed_steps = 0.0  # their sum, to which the error of a second-order scheme is proportional
        self.populations: dict[str, Any] = {}
        self._times, self._saves = scenario.time.saved_times().tolist(), 0
        join_batch(self, rng)

    def _initial_densities(self) -> dict[str, np.ndarray]:
        return self._start["densities"] if self._start else initial_densities(self.ecology)

    def _count_heads(self, start: Mapping[str, np.ndarray]) -> dict[str, int]:
        counts, self._limit = head_count(self.ecology, start)
        self.unrepresented = [name for name, count in counts.items() if count == 0 and start[name].any()]
        return counts

    def _start_collecting(self) -> None:
        reporters: dict[str, Any] = {"t": "t"}
        # A function with its arguments is the one form that can be pickled and that every Mesa 3 calls rightly.
        reporters |= {name: [_amount, [name, self]] for name in self.ecology.species}
        reporters |= {f"{name} individuals": [_individuals, [name, self]] for name in self.populations}
        self.datacollector = mesa.DataCollector(model_reporters=reporters)
        self.datacollector.collect(self)

    def densities(self) -> dict[str, np.ndarray]:
        raise NotImplementedError

    def sensing(self) -> dict[str, Any]:
        """Describe how the individuals sense each other."""
        return {"kind": "grid"}

    def cautions(self) -> list[str]:
        """Return the warnings about that."""
        return []

    def _run_until(self, until: float, pause: Pause) -> None:
        raise NotImplementedError

    def step(self) -> None:
        """Advance to the next saved time, and collect the data there."""
        self.advance()
        self.datacollector.collect(self)

    def advance(self) -> None:
        """Take a step that collects no data, and so takes no memory."""
        self._saves += 1
        scheduled = self._saves < len(self._times)
        self._run_until(self._times[self._saves] if scheduled else self.t + self.ecology.time.save_every, carry_on)
        self.running = self._saves < len(self._times) - 1

    def _counts(self) -> Frame:
        """The part of a frame that is about individuals."""
        populations = self.populations.values()
        frame = {key: [getattr(p, "count" if key == "individuals" else key) for p in populations] for key in COUNTS}
        kills = {entry: count for population in populations for entry, count in population.kills.items()}
        frame["kills"] = [kills.get(entry, 0) for entry in range(len(self.ecology.feeding))]
        if self.ecology.transitions:
            changes = {entry: count for population in populations for entry, count in population.transitions.items()}
            frame["transitions"] = [changes.get(entry, 0) for entry in range(len(self.ecology.transitions))]
        return {"cubed steps": self.cubed_steps, **frame}


def start_from(densities: Mapping[str, np.ndarray]) -> State:
    """Return a state to start from, in which everyone is drawn afresh from these densities and is at rest."""
    return {"densities": densities, "velocities": {}, "individuals": {}}


def _amount(name: str, model: ScenarioModel) -> float:
    return model.ecology.amount(name, model.densities()[name])


def _individuals(name: str, model: ScenarioModel) -> int:
    return model.populations[name].count
