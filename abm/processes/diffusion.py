"""A random walk of individuals.

Where diffusion D and preference w change smoothly, a preference is a velocity of ∇D + D·∇w/w. Where either has a step,
the walk is made from cell to cell (see `abm.kernels.tracing.walks`).
"""

from __future__ import annotations

from collections.abc import Mapping

from abm.rules import RULES, Needs, Rule
from continuum.stencils import EVEN
from ecomodel.expressions import names_in, symbol
from ecomodel.processes.movements.diffusion import Diffusion


@RULES.register("diffusion")
class DiffusionRule(Rule[Diffusion]):
    options = ("preference",)

    def declare(self, needs: Mapping[str, Needs]) -> None:
        walk, scenario = self.process, self.terms.scenario
        if not (own := needs.get(walk.species)):
            return
        own.diffusion += walk.coefficient
        own.by_cells = bool(scenario.steps_in_walk(walk.species)) or self._edges_need_cells()
        if own.by_cells or (liking := walk.preference) is None:
            return
        if names_in(*walk.formulas) <= {"t", *scenario.parameters, *scenario.domain.axes}:
            axes, d = map(symbol, scenario.domain.axes), walk.coefficient
            own.add_drift([d.diff(axis) + d * liking.diff(axis) / liking for axis in axes])
        else:
            own.steering.append(self._toward_preference)

    def _edges_need_cells(self) -> bool:
        """An outflow would take that velocity for a flow, and a reservoir needs a walk that can be retraced exactly."""
        ends = [end for pair in self.terms.scenario.domain.ends for end in pair]
        if self.process.preference is not None:
            return any(end.drains or end.reservoir is not None for end in ends)
        uniform = self.terms.builder.translator.is_uniform(self.process.coefficient)
        return not uniform and any(end.held(self.process.species) for end in ends)

    def _toward_preference(self, axis: int) -> str:
        name, builder = self.process.species, self.terms.builder
        d, w = (builder.store(str(code), EVEN) for code in self.terms.walk(name, name))
        rise = f"{d} - {d[axis, -1]} + 0.5 * ({d} + {d[axis, -1]}) * np.log({w} / {w[axis, -1]})"
        return f"({rise}) * {builder.inverse_spacing[axis]}"
