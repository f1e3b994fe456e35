"""Between the individuals and the PDE: coarse-graining, comparison and patterns. Numbers in, numbers out."""

from bridge.coarse_graining import coarse_grain, smooth
from bridge.comparison import Comparison, compare
from bridge.extinction import measure_extinction
from bridge.fluctuations import predicted_spectrum
from bridge.outside.mesa_models import from_mesa
from bridge.outside.tables import from_table
from bridge.patterns.classification import Pattern, measure_patterns
from bridge.patterns.spectrum import power_spectrum
from bridge.summary import summarise

__all__ = [
    "Comparison",
    "Pattern",
    "coarse_grain",
    "compare",
    "from_mesa",
    "from_table",
    "measure_extinction",
    "measure_patterns",
    "power_spectrum",
    "predicted_spectrum",
    "smooth",
    "summarise",
]
