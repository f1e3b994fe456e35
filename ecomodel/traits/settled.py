"""The size distributions that given totals would settle to, and how far those are from keeping the totals up."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from ecomodel.errors import ScenarioError
from ecomodel.expressions import evaluate
from ecomodel.processes.rates import TINY_DENSITY
from ecomodel.traits.life_history import LifeHistory
from ecomodel.traits.rates import NEGLIGIBLE_ESCAPE, TraitRates, switches, way_out

ORDER = 7
_MOST_ROUNDS = 60


class Settled:
    """The steady size distributions that go with given totals.

    Attributes:
        values: A number for every name in the rates but x.
        histories: Each species' life history in those surroundings.
    """

    values: dict[str, float]

    def __init__(
        self, rates: TraitRates, totals: Mapping[str, float], order: int = ORDER, nearby: Settled | None = None
    ) -> None:
        """The search for what each species eats starts from the state `nearby`, if that is close."""
        self.rates, self.totals, self._order = rates, dict(totals), order
        floored = {name: max(total, TINY_DENSITY) for name, total in totals.items()}
        sums = {part.symbol.name: 0.0 for part in rates.integrals}
        if nearby and np.allclose([*nearby.totals.values()], [*totals.values()], 0.01, 0):
            sums = {name: float(np.nan_to_num(nearby.values[name])) for name in sums}
        self.values = {**rates.scenario.parameters, "t": 0.0, **floored, **sums}
        self.histories: dict[str, LifeHistory] = {}
        changed = set(self.values)
        with np.errstate(all="ignore"):
            for _ in range(_MOST_ROUNDS):  # what one species eats changes the lives of another, or of its own young
                for name, life in rates.lives.items():
                    if name not in self.histories or life.losses_use & changed:
                        self.histories[name] = self._history(name)
                sums = {
                    p.symbol.name: floored[p.over] * self.histories[p.over].mean(p.formula) for p in rates.integrals
                }
                changed = {name for name, value in sums.items() if abs(value - self.values[name]) > 1e-12 * abs(value)}
                self.values.update(sums)
                if not changed:
                    return
        self.values.update(dict.fromkeys(changed, np.nan))

    def _history(self, name: str) -> LifeHistory:
        scenario, life = self.rates.scenario, self.rates.lives[name]
        summed = [part.formula for part in self.rates.integrals if part.over == name]
        cuts = switches(life.growth, life.birth, life.loss, *summed, kinks=True)
        size = scenario.species[name].birth_size or 0.0
        return LifeHistory(life, size, scenario.domain.length[0], cuts, self.values, self._order)

    def balance(self) -> tuple[list[float], list[float]]:
        """Return two lists with an entry for each species: births less losses per head, and supply."""
        lives = self.rates.lives.items()
        growth = [self.histories[name].mean(life.birth) - self.histories[name].turnover for name, life in lives]
        return growth, [float(evaluate(life.supply, self.values)) for _, life in lives]

    def require_contained(self) -> None:
        """Refuse an equilibrium at which individuals grow out of the axis."""
        for name, history in self.histories.items():
            if history.reaches_edge and history.last_survival > NEGLIGIBLE_ESCAPE:
                raise ScenarioError(f"At the equilibrium, {way_out(self.rates.scenario, name, history.way > 0)}")

    def densities(self) -> dict[str, np.ndarray]:
        """Return each species' density on the scenario's grid, as means over its cells."""
        self.require_contained()
        scenario = self.rates.scenario
        found = {name: np.array(total) for name, total in self.totals.items()}
        for name in scenario.structured:
            shares = self.histories[name].shares_between(scenario.domain.faces(0))
            found[name] = self.totals[name] * shares / scenario.domain.spacing[0]
        return found
