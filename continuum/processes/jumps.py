"""Long moves: kernel∗(rate·density) − rate·density."""

from __future__ import annotations

import numpy as np

from continuum.linearisation import LINEAR_TERMS, LinearMovement, Scales
from continuum.terms import STENCILS, Stencil
from ecomodel.processes.movements.jumps import Jumps


@STENCILS.register("jumps")
class JumpsStencil(Stencil[Jumps]):
    reaches_far = True

    def tendency(self) -> str:
        terms, jumps = self.terms, self.process
        leaving = terms.builder.store(f"{terms.at_cell(jumps.rate)} * {terms.density[jumps.species]}")
        return f"({terms.carried(leaving, jumps.kernel)} - {leaving})"


@LINEAR_TERMS.register("jumps")
class LinearJumps(LinearMovement[Jumps]):
    def prepare(self) -> None:
        self._leaving = self.linear.slopes(self.density * self.process.rate)
        self.linear.leaving[self.row] += self._leaving

    def add_to_rows(self, rows: np.ndarray, wavenumbers: np.ndarray) -> None:
        rows[:, self.row] += (self.process.kernel.transform(wavenumbers) - 1)[:, None] * self._leaving

    def own_motion(self, vectors: np.ndarray) -> np.ndarray:
        transform = self.process.kernel.transform(np.linalg.norm(vectors, axis=1))
        return self.linear.value(self.process.rate) * (transform - 1)

    def scales(self) -> Scales:
        return Scales(ranges=(self.process.kernel.sd,))
