"""The individuals: a Mesa model whose populations live in arrays, stepped by compiled kernels."""

from ecomodel.runtime.lazy import naming_clashes, same_start_method

with naming_clashes(), same_start_method():
    from abm.individual import Individual, Neighbour, Surroundings
    from abm.model import Ecosystem
    from abm.runs import simulate
    from abm.traits import TraitEcosystem

__all__ = ["Ecosystem", "Individual", "Neighbour", "Surroundings", "TraitEcosystem", "simulate"]
