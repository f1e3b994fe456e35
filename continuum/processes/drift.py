"""Being carried by a flow: −∇·(velocity·density)."""

from __future__ import annotations

import numpy as np

from continuum.linearisation import LINEAR_TERMS, LinearMovement
from continuum.terms import STENCILS, Stencil
from ecomodel.processes.movements.drift import Drift


@STENCILS.register("drift")
class DriftStencil(Stencil[Drift]):
    def current(self, axis: int) -> str | None:
        speed = self.process.velocity[axis]
        return None if speed == 0 else self.terms.at_face(speed, axis)


@LINEAR_TERMS.register("drift")
class LinearDrift(LinearMovement[Drift]):
    def prepare(self) -> None:
        self.linear.drift[self.row] += [self.linear.slopes(self.density * speed) for speed in self.process.velocity]

    def own_motion(self, vectors: np.ndarray) -> np.ndarray:
        return -1j * vectors @ [self.linear.value(speed) for speed in self.process.velocity]
