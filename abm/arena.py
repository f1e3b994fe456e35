"""A feeding trial: so many prey and predators, who move and feed as the scenario says and do nothing else."""

from __future__ import annotations

import numpy as np

from abm.base import start_from
from abm.replicate import Behaviour, Replicate
from ecomodel.errors import ScenarioError
from ecomodel.expressions import evaluate
from ecomodel.initial import initial_densities
from ecomodel.processes.rates import Rates
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import require_box, uniform_values

_FEWEST_STEPS = 40
_RISK_PER_STEP = 0.01  # when prey are replaced after each step, half of this is the share of kills that is missed


class Arena(Replicate):
    """Both start at random places and keep their class. Other species stay as they start, and all edges hold them."""

    _breeding = False

    def __init__(
        self,
        scenario: Scenario,
        feeding: int,
        counts: tuple[int, int],
        time: float,
        replaced: bool,
        number: int,
        behaviour: Behaviour | None,
    ) -> None:
        """`counts` are those of the prey and the predators."""
        entry, domain = scenario.feeding[feeding], scenario.domain
        if entry.prey == entry.predator:
            raise ScenarioError(f"feeding.{feeding}: a trial needs a predator and a prey of different species")
        require_box(domain, "a feeding trial")
        self._prey, self._offered, self._replaced = entry.prey, counts[0], replaced
        self._objects = bool(behaviour)
        scale, pair = scenario.agents.scale or 1.0, [entry.prey, entry.predator]
        densities = initial_densities(scenario) if len(scenario.species) > 2 else {}
        densities |= {
            name: np.full(domain.cells, n / (scale * domain.volume)) for name, n in zip(pair, counts, strict=True)
        }
        changes: dict[str, object] = {f"species.{name}": {} for name in scenario.species if name not in pair}
        changes |= {f"species.{name}.offspring": name for name in pair}
        changes |= {"domain.boundary": list(domain.walled().boundary)} if domain.absorbs else {}
        changes |= {
            "feeding": [scenario.feeding_tables()[feeding]],
            "transition": [],
            "time": {"end": time, "save_every": self._longest_step(scenario, feeding, densities, time), "discard": 0},
            "agents.save_positions": 0,
            "agents.species": pair,
            "agents.scale": scale,
        }
        super().__init__(scenario.with_values(changes), number, behaviour, start_from(densities))
        if replaced and self._encounters and not behaviour:
            self._encounters.replace_when_eaten(entry.prey)

    def _longest_step(self, scenario: Scenario, feeding: int, densities: dict[str, np.ndarray], time: float) -> float:
        """Short enough for a predator to make about one kill, whatever that kill then does to it."""
        rates = Rates(scenario)
        meal, entry = rates.feeding[feeding], scenario.feeding[feeding]
        if scenario.agents.by_pairs and entry.kernel and entry.kernel.sd and not self._objects:
            return time  # Each kill is an event of its own, and a prey that is to be replaced is so at once.
        values = uniform_values(rates, {**scenario.domain.places(), **densities})
        intake, risk = (float(np.nan_to_num(np.max(evaluate(rate, values)))) for rate in (meal.response, meal.pressure))
        after_steps = self._replaced and (self._objects or not (entry.handling_time != 0 or entry.interference))
        return 1 / max(_FEWEST_STEPS / time, min(intake, 2000 / time), after_steps * risk / _RISK_PER_STEP)

    def eaten(self) -> int:
        """Run the trial, and return how many prey were eaten."""
        prey = self.populations[self._prey]

        def replace() -> None:
            if self._replaced and prey.count < self._offered:
                prey.add(np.ones(self.ecology.domain.cells), self._offered - prey.count)
                self._look_round()

        for until in self._times[1:]:
            self._run_until(until, replace)
            if not prey.count:
                break
        return prey.kills[0]
