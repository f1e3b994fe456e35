"""Moving up a gradient: −∇·(density·sensitivity·∇toward)."""

from __future__ import annotations

from continuum.linearisation import LINEAR_TERMS, LinearMovement
from continuum.terms import STENCILS, Stencil
from ecomodel.processes.movements.taxis import Taxis


@STENCILS.register("taxis")
class TaxisStencil(Stencil[Taxis]):
    def steering(self, axis: int) -> str:
        taxis = self.process
        return self.terms.response_to_gradient(taxis.species, taxis.sensitivity, taxis.toward, axis)


@LINEAR_TERMS.register("taxis")
class LinearTaxis(LinearMovement[Taxis]):
    def prepare(self) -> None:
        linear, taxis = self.linear, self.process
        cue = linear.slopes(linear.rates.cue(taxis.species, taxis.toward))
        linear.taxis[self.row] += linear.value(self.density * taxis.sensitivity) * cue
