"""A trait scenario linearised about its equilibrium, with age as the coordinate.

At each age a there are two unknowns: the relative change σ in the number of that age, and the change ξ in their size.

    σ_t + σ_a = −δ(loss),    ξ_t + ξ_a = δ(growth),    with σ = δ(births)/births and ξ = 0 at birth.

Where a rate jumps, those who get there later by δa have lived that much longer at the rate before the jump.
"""

from __future__ import annotations

import numpy as np
import sympy as sp

from ecomodel.expressions import names_in
from ecomodel.traits.rates import slope
from ecomodel.traits.settled import Settled


class _Perturbations:
    """Expresses small changes about the equilibrium as rows of weights on the unknowns σ and ξ."""

    def __init__(self, settled: Settled) -> None:
        self.settled, self.histories = settled, settled.histories
        sized = {name: name in settled.rates.scenario.structured for name in self.histories}
        counts = {name: len(history.sizes) for name, history in self.histories.items()}
        unknowns = np.eye(sum(count * (1 + sized[name]) for name, count in counts.items()))
        self.number, self.size, start = {}, {}, 0
        for name, count in counts.items():
            self.number[name], start = unknowns[start : start + count], start + count
            self.size[name] = unknowns[start : start + count] if sized[name] else 0 * self.number[name]
            start += count * sized[name]
        self.of = {name: settled.values[name] * self.histories[name].shares @ self.number[name] for name in counts}
        for part in settled.rates.integrals:
            self.of[part.symbol.name] = settled.values[part.over] * self.in_sum(part.over, part.formula)

    def in_rate(self, name: str, formula: sp.Expr) -> np.ndarray:
        """Return the change in a formula at each node of the species `name`."""
        history = self.histories[name]
        change = history.at(slope(formula), history.sizes)[:, None] * self.size[name]
        for other in names_in(formula) & self.of.keys():
            change = change + np.outer(history.at(slope(formula, other), history.sizes), self.of[other])
        return change

    def delay(self, name: str, panel: int) -> np.ndarray:
        """Return δa, the change in the age at which individuals reach the jump that ends a panel."""
        history = self.histories[name]
        switch, before, _ = history.jumps[panel]
        node = (panel + 1) * len(history.rule.nodes) - 1
        return -self.in_rate(name, switch)[node] / history.at(slope(switch) * history.life.growth, before)

    def drop(self, name: str, panel: int, formula: sp.Expr) -> float:
        """Return a formula's value just before the jump that ends a panel, minus its value just after."""
        history = self.histories[name]
        return -float(np.diff(history.at(formula, np.array(history.jumps[panel][1:])))[0])

    def in_sum(self, name: str, formula: sp.Expr) -> np.ndarray:
        """Return the change in ∫ formula·n dx, per head of the species `name`."""
        history = self.histories[name]
        rates = history.at(formula, history.sizes)[:, None]
        change = history.shares @ (rates * self.number[name] + self.in_rate(name, formula))
        for panel in history.jumps:
            passing = history.turnover * history.survival[panel, -1]
            change = change + passing * self.drop(name, panel, formula) * self.delay(name, panel)
        return change

    def equations(self, name: str) -> list[np.ndarray]:
        """Return the rows for the rates of change of σ and, if the species has the trait, of ξ."""
        history, number, size = self.histories[name], self.number[name], self.size[name]
        life, order = history.life, len(history.rule.nodes)
        numbers, sizes = -self.in_rate(name, life.loss), self.in_rate(name, life.growth)
        inflow = self.in_sum(name, life.birth) + self.in_rate(name, life.supply)[0] / self.settled.values[name]
        loss, derivative = history.at(life.loss, history.sizes[-1]), np.linalg.inv(history.rule.integral)
        number_in, size_in = inflow / history.turnover, np.zeros_like(inflow)
        for panel, age_per_unit in enumerate(history.age_per_unit):
            nodes = slice(panel * order, (panel + 1) * order)
            numbers[nodes] -= derivative @ (number[nodes] - number_in) / age_per_unit[:, None]
            sizes[nodes] -= derivative @ (size[nodes] - size_in) / age_per_unit[:, None]
            number_in, size_in = number[nodes][-1], size[nodes][-1]
            if panel in history.jumps:
                stops = history.halts and panel == len(history.age_per_unit) - 1
                slowing = (
                    history.at(life.growth, history.jumps[panel][1]) if stops else self.drop(name, panel, life.growth)
                )
                number_in = number_in - self.drop(name, panel, life.loss) * self.delay(name, panel)
                size_in = size_in + slowing * self.delay(name, panel)
        numbers[-1] += (loss * number_in if len(history.age_per_unit) else inflow) - loss * number[-1]
        sizes[-1] = sizes[-1] * (not history.halts) + loss * (size_in - size[-1])
        return [numbers, sizes] if name in self.settled.rates.scenario.structured else [numbers]


def linearised(settled: Settled) -> np.ndarray:
    """Return the matrix of the equations, linearised about an equilibrium.

    Those of its eigenvalues that stay the same on finer panels are the equilibrium's. The rest come from the panels.
    """
    with np.errstate(all="ignore"):
        changes = _Perturbations(settled)
        return np.vstack([rows for name in settled.histories for rows in changes.equations(name)])
