"""Feeding. Its flows give the kills and births, and a kernel adds the two convolutions that they mention.

Whether a kill and its young are one event changes the noise and not the mean, so the PDE is the same for both.
"""

from __future__ import annotations

import numpy as np
import sympy as sp

from continuum.linearisation import LINEAR_TERMS, LinearTerm, Scales
from continuum.terms import STENCILS, Stencil
from ecomodel.processes import TINY_DENSITY
from ecomodel.processes.events.feeding import Feeding

_OPTIONS = ("feeding kernel", "offspring", "joint conversion")


@STENCILS.register("feeding")
class FeedingStencil(Stencil[Feeding]):
    options = _OPTIONS

    def prepare(self) -> None:
        terms, builder = self.terms, self.terms.builder
        if kernel := self.process.kernel:
            rates = terms.rates.feeding[self.process.index]
            sensed = builder.convolve(builder.store(str(terms.seen[self.process.prey])), kernel)
            terms.non_local[rates.sensed] = f"max({sensed}, {TINY_DENSITY})"
            terms.non_local[rates.loss] = str(builder.convolve(builder.store(terms.at_cell(rates.pressure)), kernel))


@LINEAR_TERMS.register("feeding")
class LinearFeeding(LinearTerm[Feeding]):
    options = _OPTIONS

    def non_local_variables(self) -> tuple[sp.Symbol, ...]:
        rates = self.linear.rates.feeding[self.process.index]
        return (rates.sensed, rates.loss) if self.process.kernel else ()

    def prepare(self) -> None:
        if self.process.kernel:
            self._pressure = self.linear.slopes(self.linear.rates.feeding[self.process.index].pressure)

    def extend_chain(self, chain: np.ndarray, wavenumbers: np.ndarray) -> None:
        if kernel := self.process.kernel:
            sensed, loss = map(self.linear.variables.index, self.non_local_variables())
            transform = kernel.transform(wavenumbers)
            chain[:, sensed, self.linear.names.index(self.process.prey)] = transform
            chain[:, loss] = transform[:, None] * (self._pressure @ chain)

    def scales(self) -> Scales:
        return Scales(ranges=(self.process.kernel.sd,) if self.process.kernel else ())
