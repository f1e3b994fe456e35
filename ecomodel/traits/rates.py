"""What happens to one individual of size x, as formulas. Every engine builds on these.

In a formula, a species' name is its total per volume. In a feeding entry, x is the predator's size if it has one, and
otherwise the prey's. The other party feels the sum over all sizes, which stands in the formulas as a symbol.
"""

from __future__ import annotations

import functools
from dataclasses import dataclass

import sympy as sp

from ecomodel.expressions import names_in, symbol
from ecomodel.expressions import symbols as nodes
from ecomodel.processes import Model, require_handled

SIZE = symbol("x")
NEGLIGIBLE_ESCAPE = 1e-7  # the share of a population that may grow out of the axis unremarked


@dataclass(frozen=True)
class Integral:
    """The `symbol` for ∫ formula·n dx, where n is the density of the species that it is `over`."""

    symbol: sp.Symbol
    over: str
    formula: sp.Expr


@dataclass(frozen=True)
class Life:
    """One species' rates, all per head but for `supply`. `risks` has the risk of being eaten in each feeding entry."""

    growth: sp.Expr
    birth: sp.Expr  # from feeding too
    death: sp.Expr
    risks: dict[int, sp.Expr]
    supply: sp.Expr

    @functools.cached_property
    def loss(self) -> sp.Expr:
        return sp.Add(self.death, *self.risks.values())

    @functools.cached_property
    def losses_use(self) -> set[str]:
        return names_in(self.loss)


def require_trait_processes(scenario: Model) -> None:
    """Refuse any process for which the engines along a trait have no handler."""
    require_handled(scenario.processes, "a model with domain.trait", ("birth", "death", "supply", "feeding", "growth"))


class TraitRates:
    """A model's processes as the rates of one individual's life.

    Attributes:
        lives: Each species' rates.
        integrals: The sums over sizes that those rates mention.
    """

    def __init__(self, scenario: Model) -> None:
        require_trait_processes(scenario)
        self.scenario = scenario
        self.integrals: list[Integral] = []
        births = {name: species.birth for name, species in scenario.species.items()}
        risks: dict[str, dict[int, sp.Expr]] = {name: {} for name in scenario.species}
        for index, entry in enumerate(scenario.feeding):
            total, prey, gain = symbol(f"<sum{index}>"), symbol(entry.prey), entry.efficiency * entry.response
            if entry.predator in scenario.structured:
                self.integrals.append(Integral(total, entry.predator, entry.response))
                risks[entry.prey][index] = total / prey
            else:
                risks[entry.prey][index] = symbol(entry.predator) * entry.response / prey
                if gain.has(SIZE):
                    self.integrals.append(Integral(total, entry.prey, gain))
                    gain = total / prey
            births[entry.predator] += gain
        self.lives = {
            name: Life(species.growth, births[name], species.death, risks[name], species.supply)
            for name, species in scenario.species.items()
        }


@functools.lru_cache(maxsize=4096)
def slope(formula: sp.Expr, name: str = "x") -> sp.Expr:
    """The derivative of a formula with respect to one name."""
    return formula.diff(symbol(name))


@functools.lru_cache(maxsize=256)
def switches(*formulas: sp.Expr, kinks: bool = False) -> list[sp.Expr]:
    """Formulas that change sign at the sizes where any of these jumps or, with `kinks`, bends."""
    found = []
    for node in (node for formula in formulas for node in sp.preorder_traversal(formula)):
        if isinstance(node, nodes.Comparison) or (kinks and isinstance(node, nodes.Minimum | nodes.Maximum)):
            found.append(node.args[0] - node.args[1])
        elif isinstance(node, nodes.Floor | nodes.Modulo):
            found.append(sp.sin(sp.pi * node.args[0] / sp.Mul(*node.args[1:])))
        elif kinks and isinstance(node, nodes.Magnitude | sp.Abs):
            found.append(node.args[0])
    return [switch for switch in dict.fromkeys(found) if "x" in names_in(switch)]


def way_out(scenario: Model, name: str, upward: bool) -> str:
    """The message for a species that grows out of the axis, at its upper end or its lower one."""
    end, remedy = (scenario.domain.length[0], "Raise domain.length, or make") if upward else (0.0, "Make")
    return f"species.{name}.growth carries individuals out of the axis at x = {end:g}. {remedy} growth stop before it."
