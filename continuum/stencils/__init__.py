"""Stencil programs: passes over a padded grid, generated for a model and run by a runtime that is compiled once."""

from continuum.stencils.builder import Array, Builder, StencilProgram
from continuum.stencils.padding import DENSITY, EVEN, SMOOTH, Ghosts, PaddedGrid, face, sealed, vector
