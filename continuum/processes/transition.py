"""Changes of class. They act in one place, so their flows say all that the PDE needs."""

from __future__ import annotations

from continuum.linearisation import LINEAR_TERMS, LinearTerm
from continuum.terms import STENCILS, Stencil


@STENCILS.register("transition")
class TransitionStencil(Stencil):
    pass


@LINEAR_TERMS.register("transition")
class LinearTransition(LinearTerm):
    pass
