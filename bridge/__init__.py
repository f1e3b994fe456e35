"""Between the individuals and the PDE: coarse-graining, comparison, patterns and trophic functions."""

from typing import TYPE_CHECKING

from ecomodel.lazy import on_first_use

if TYPE_CHECKING:
    from bridge.coarse_graining import coarse_grain, smooth
    from bridge.comparison import compare
    from bridge.extinction import measure_extinction
    from bridge.fluctuations import predicted_spectrum
    from bridge.outside.mesa_models import from_mesa
    from bridge.outside.tables import from_table
    from bridge.patterns.classification import measure_patterns
    from bridge.patterns.locking import measure_locking, strobe
    from bridge.patterns.spectrum import power_spectrum
    from bridge.patterns.wake import measure_wake
    from bridge.summary import summarise
    from bridge.trophic.aggregation import aggregate
    from bridge.trophic.trials import fit_trials

__all__ = [
    "aggregate",
    "coarse_grain",
    "compare",
    "fit_trials",
    "from_mesa",
    "from_table",
    "measure_extinction",
    "measure_locking",
    "measure_patterns",
    "measure_wake",
    "power_spectrum",
    "predicted_spectrum",
    "smooth",
    "strobe",
    "summarise",
]
__getattr__ = on_first_use(
    __name__,
    {
        "coarse_graining": "coarse_grain smooth",
        "comparison": "compare",
        "extinction": "measure_extinction",
        "fluctuations": "predicted_spectrum",
        "outside.mesa_models": "from_mesa",
        "outside.tables": "from_table",
        "patterns.classification": "measure_patterns",
        "patterns.locking": "measure_locking strobe",
        "patterns.spectrum": "power_spectrum",
        "patterns.wake": "measure_wake",
        "summary": "summarise",
        "trophic.aggregation": "aggregate",
        "trophic.trials": "fit_trials",
    },
)
