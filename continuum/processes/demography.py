"""Births, deaths and supply. They act in one place, so their flows say all that the PDE needs."""

from __future__ import annotations

from continuum.linearisation import LINEAR_TERMS, LinearTerm
from continuum.terms import STENCILS, Stencil


@STENCILS.register("birth")
@STENCILS.register("death")
@STENCILS.register("supply")
class DemographyStencil(Stencil):
    options = ("offspring",)


@LINEAR_TERMS.register("birth")
@LINEAR_TERMS.register("death")
@LINEAR_TERMS.register("supply")
class LinearDemography(LinearTerm):
    options = ("offspring",)
