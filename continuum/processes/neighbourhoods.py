"""Densities that are sensed over a range: near(species, kernel) is kernel∗species."""

from __future__ import annotations

from typing import cast

import numpy as np
import sympy as sp

from continuum.linearisation import LINEAR_TERMS, LinearTerm, Scales
from continuum.stencils import EVEN, Array
from continuum.terms import STENCILS, Stencil
from ecomodel.processes import TINY_DENSITY
from ecomodel.processes.neighbourhoods import Neighbourhood


@STENCILS.register(Neighbourhood.kind)
class NeighbourhoodStencil(Stencil[Neighbourhood]):
    def prepare(self) -> None:
        terms, builder, near = self.terms, self.terms.builder, self.process
        first = next(
            one for one in terms.scenario.neighbourhoods if (one.species, one.kernel) == (near.species, near.kernel)
        )
        # As if it carried individuals: round-off in empty habitat would otherwise start an infection there.
        self.sensed: Array = (
            builder.convolve(builder.store(str(terms.seen[near.species])), near.kernel, carrying=True)
            if first is near
            else cast(NeighbourhoodStencil, terms.stencil_of(first)).sensed
        )
        others = str(self.sensed)
        if near.own and near.species in terms.roles.given:
            terms.density[near.own_share] = builder.input(EVEN)
            others += f" - {terms.density[near.own_share]}"
        terms.non_local[near.symbol] = code = f"max({others}, {TINY_DENSITY})"
        terms.on_faces[near.symbol] = builder.store(code, EVEN)


@LINEAR_TERMS.register(Neighbourhood.kind)
class LinearNeighbourhood(LinearTerm[Neighbourhood]):
    def non_local_variables(self) -> tuple[sp.Symbol, ...]:
        return (self.process.symbol,)

    def extend_chain(self, chain: np.ndarray, wavenumbers: np.ndarray) -> None:
        linear, near = self.linear, self.process
        chain[:, linear.variables.index(near.symbol), linear.names.index(near.species)] = near.kernel.transform(
            wavenumbers
        )

    def scales(self) -> Scales:
        return Scales(ranges=(self.process.kernel.sd,))
