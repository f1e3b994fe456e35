"""Densities that individuals sense over a range."""

from __future__ import annotations

from collections.abc import Mapping

from abm.rules import RULES, Needs, Rule
from ecomodel.processes.neighbourhoods import Neighbourhood


@RULES.register(Neighbourhood.kind)
class NeighbourhoodRule(Rule[Neighbourhood]):
    def declare(self, needs: Mapping[str, Needs]) -> None:
        """It asks nothing by itself: it is sensed as a part of the formulas that use it."""
