"""Between the individuals and the PDE: coarse-graining, comparison and patterns. Numbers in, numbers out."""

from bridge.coarse_graining import coarse_grain, smooth
from bridge.comparison import Comparison, compare
from bridge.extinction import measure_extinction
from bridge.patterns.classification import Pattern, measure_patterns
from bridge.patterns.spectrum import power_spectrum
from bridge.summary import summarise

__all__ = [
    "Comparison",
    "Pattern",
    "coarse_grain",
    "compare",
    "measure_extinction",
    "measure_patterns",
    "power_spectrum",
    "smooth",
    "summarise",
]
