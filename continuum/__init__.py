"""The PDE: its solver and its linear theory."""

from continuum.solver import solve
from continuum.stability.analysis import Stability, equilibria, linear_stability
from continuum.stability.diagrams import stability_diagram
from continuum.stability.generalized import GeneralizedModel
from continuum.stability.lyapunov import lyapunov_functional
from continuum.stability.thresholds import find_threshold

__all__ = [
    "GeneralizedModel",
    "Stability",
    "equilibria",
    "find_threshold",
    "linear_stability",
    "lyapunov_functional",
    "solve",
    "stability_diagram",
]
