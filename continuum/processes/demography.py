"""Births, deaths and supply. Their flows say all that the PDE needs."""

from __future__ import annotations

from continuum.linearisation import LINEAR_TERMS, LinearEvent
from continuum.terms import STENCILS, Stencil


@STENCILS.register("birth")
@STENCILS.register("death")
@STENCILS.register("supply")
class DemographyStencil(Stencil):
    options = ("offspring", "dispersal")


@LINEAR_TERMS.register("birth")
@LINEAR_TERMS.register("death")
@LINEAR_TERMS.register("supply")
class LinearDemography(LinearEvent):
    options = ("offspring", "dispersal")
