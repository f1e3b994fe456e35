"""The individuals: a Mesa model whose populations live in arrays, stepped by compiled kernels."""

from typing import TYPE_CHECKING

from ecomodel.runtime.lazy import around_import, naming_clashes, on_first_use, same_start_method

with naming_clashes():
    import continuum.roles  # noqa: F401 - so that a user's own continuum.py is explained, whichever module comes next

if TYPE_CHECKING:
    from abm.individual import Individual, Neighbour, Surroundings
    from abm.model import Ecosystem
    from abm.runs import simulate
    from abm.traits import TraitEcosystem

__all__ = ["Ecosystem", "Individual", "Neighbour", "Surroundings", "TraitEcosystem", "simulate"]
__getattr__ = on_first_use(
    __name__,
    {
        "individual": "Individual Neighbour Surroundings",
        "model": "Ecosystem",
        "runs": "simulate",
        "traits": "TraitEcosystem",
    },
)
around_import("mesa", same_start_method)
