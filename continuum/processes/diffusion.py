"""A random walk: ∆(D·density)."""

from __future__ import annotations

import numpy as np

from continuum.linearisation import LINEAR_TERMS, LinearMovement
from continuum.terms import STENCILS, Stencil
from continuum.transport import diffusing, laplacian
from ecomodel.processes.movements.diffusion import Diffusion


@STENCILS.register("diffusion")
class DiffusionStencil(Stencil[Diffusion]):
    def tendency(self) -> str:
        factor, spreading = diffusing(self.terms, self.process.species)
        return f"{factor} * {laplacian(self.terms.builder, spreading)}"


@LINEAR_TERMS.register("diffusion")
class LinearDiffusion(LinearMovement[Diffusion]):
    def prepare(self) -> None:
        self.linear.diffusion[self.row] += self.linear.slopes(self.density * self.process.coefficient)

    def own_motion(self, vectors: np.ndarray) -> np.ndarray:
        return -self.linear.value(self.process.coefficient) * np.linalg.norm(vectors, axis=1) ** 2
