"""Time stepping with error control. Every method solves the same equations on the grid."""

from continuum.stepping.integrator import Integrator, Stalled
