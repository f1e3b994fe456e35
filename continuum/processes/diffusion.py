"""A random walk: ∆(D·density) or, with a preference w, ∇·(D·w·∇(density/w))."""

from __future__ import annotations

import numpy as np

from continuum.linearisation import LINEAR_TERMS, LinearMovement
from continuum.stencils import DENSITY, EVEN
from continuum.terms import STENCILS, Stencil
from continuum.transport import diffusing, laplacian
from ecomodel.processes.movements.diffusion import Diffusion


@STENCILS.register("diffusion")
class DiffusionStencil(Stencil[Diffusion]):
    options = ("preference",)

    def tendency(self) -> str:
        if self.process.preference is not None:
            return self._with_preference()
        factor, spreading = diffusing(self.terms, self.process.species)
        return f"{factor} * {laplacian(self.terms.builder, spreading)}"

    def _with_preference(self) -> str:
        """Density/w is continuous, and two half cells resist in series. So a step on a face is met exactly."""
        terms, builder, name = self.terms, self.terms.builder, self.process.species
        level = builder.store(f"{terms.density[name]} / {terms.walk(name)[1]}", DENSITY)
        resistance = builder.store(terms.resistance(name), EVEN)
        parts = [
            f"({level[axis, way]} - {level}) / ({resistance[axis, way]} + {resistance}) * {factor}"
            + (f" * {builder.inside[axis, way]}" if builder.inside else "")
            for axis, factor in enumerate(builder.inverse_square)
            for way in (-1, 1)
        ]
        return f"2.0 * ({' + '.join(parts)})"


@LINEAR_TERMS.register("diffusion")
class LinearDiffusion(LinearMovement[Diffusion]):
    options = ("preference",)

    def prepare(self) -> None:
        linear, coefficient, preference = self.linear, self.process.coefficient, self.process.preference
        if preference is None:
            linear.diffusion[self.row] += linear.slopes(self.density * coefficient)
        else:
            linear.diffusion[self.row] += linear.value(coefficient * preference) * linear.slopes(
                self.density / preference
            )

    def own_motion(self, vectors: np.ndarray) -> np.ndarray:
        return -self.linear.value(self.process.coefficient) * np.linalg.norm(vectors, axis=1) ** 2
