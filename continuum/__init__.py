"""The PDE: its solver and its linear theory."""

from continuum.solver import solve

__all__ = ["solve"]
