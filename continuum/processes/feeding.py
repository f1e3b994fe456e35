"""Feeding. Its flows give the kills and births, and a kernel adds the two convolutions that they mention.

Whether a kill and its young are one event changes the noise and not the mean, so the PDE is the same for both.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy as sp

from continuum.linearisation import LINEAR_TERMS, LinearEvent, Scales
from continuum.terms import STENCILS, Stencil
from ecomodel.processes import PAUSES, TINY_DENSITY
from ecomodel.processes.events.feeding import Feeding

_OPTIONS = ("feeding kernel", "offspring", "joint conversion", "dispersal", *PAUSES)


def _sensed_with(feeding: Feeding, entries: Sequence[Feeding]) -> list[Feeding]:
    """The entries whose prey an entry's response depends on: time spent on one prey is lost to the others."""
    return [entry for entry in entries if entry.predator == feeding.predator] if feeding.has_pauses else [feeding]


@STENCILS.register("feeding")
class FeedingStencil(Stencil[Feeding]):
    options = _OPTIONS

    def prepare(self) -> None:
        terms, builder = self.terms, self.terms.builder
        if kernel := self.process.kernel:
            rates = terms.rates.feeding[self.process.index]
            for entry in _sensed_with(self.process, terms.scenario.feeding):
                if entry.kernel and entry.sensed not in terms.non_local:
                    sensed = builder.convolve(builder.store(str(terms.seen[entry.prey])), entry.kernel)
                    terms.non_local[entry.sensed] = f"max({sensed}, {TINY_DENSITY})"
            terms.non_local[rates.loss] = str(builder.convolve(builder.store(terms.at_cell(rates.pressure)), kernel))


@LINEAR_TERMS.register("feeding")
class LinearFeeding(LinearEvent[Feeding]):
    options = _OPTIONS

    def non_local_variables(self) -> tuple[sp.Symbol, ...]:
        rates = self.linear.rates.feeding[self.process.index]
        return (rates.sensed, rates.loss) if self.process.kernel else ()

    def prepare(self) -> None:
        super().prepare()
        if self.process.kernel:
            self._pressure = self.linear.slopes(self.linear.rates.feeding[self.process.index].pressure)

    def extend_chain(self, chain: np.ndarray, wavenumbers: np.ndarray) -> None:
        if kernel := self.process.kernel:
            linear, transform = self.linear, kernel.transform(wavenumbers)
            for entry in _sensed_with(self.process, linear.scenario.feeding):
                if entry.kernel:
                    own = transform if entry is self.process else entry.kernel.transform(wavenumbers)
                    chain[:, linear.variables.index(entry.sensed), linear.names.index(entry.prey)] = own
            loss = linear.variables.index(self.non_local_variables()[1])
            chain[:, loss] = transform[:, None] * (self._pressure @ chain)

    def scales(self) -> Scales:
        return Scales(ranges=super().scales().ranges + ((self.process.kernel.sd,) if self.process.kernel else ()))
