"""Between the individuals and the PDE: coarse-graining, comparison, patterns and trophic functions."""

from typing import TYPE_CHECKING

from ecomodel.runtime.lazy import on_first_use

if TYPE_CHECKING:
    from bridge.calibration.calibrate import calibrate, rank_scenarios
    from bridge.coarse_graining import coarse_grain, smooth
    from bridge.correlations.estimator import pair_correlations
    from bridge.correlations.prediction import predict_correlations
    from bridge.fluctuations.spatial import predicted_spectrum
    from bridge.fluctuations.temporal import predicted_time_spectrum, time_spectrum
    from bridge.grid_check import check_grid
    from bridge.measurements.extinction import measure_extinction
    from bridge.measurements.summary import summarise
    from bridge.outside.mesa_models import from_mesa
    from bridge.outside.positions import from_table
    from bridge.patterns.locking import measure_locking, strobe
    from bridge.patterns.sampling import measure_patterns
    from bridge.patterns.spectrum import power_spectrum
    from bridge.patterns.wake import measure_wake
    from bridge.trophic.aggregation import aggregate
    from bridge.trophic.trials import fit_trials
    from bridge.verdict.comparison import compare

__all__ = [
    "aggregate",
    "calibrate",
    "check_grid",
    "coarse_grain",
    "compare",
    "fit_trials",
    "from_mesa",
    "from_table",
    "measure_extinction",
    "measure_locking",
    "measure_patterns",
    "measure_wake",
    "pair_correlations",
    "power_spectrum",
    "predict_correlations",
    "predicted_spectrum",
    "predicted_time_spectrum",
    "rank_scenarios",
    "smooth",
    "strobe",
    "summarise",
    "time_spectrum",
]
__getattr__ = on_first_use(
    __name__,
    {
        "calibration.calibrate": "calibrate rank_scenarios",
        "coarse_graining": "coarse_grain smooth",
        "correlations.estimator": "pair_correlations",
        "correlations.prediction": "predict_correlations",
        "verdict.comparison": "compare",
        "measurements.extinction": "measure_extinction",
        "fluctuations.spatial": "predicted_spectrum",
        "fluctuations.temporal": "predicted_time_spectrum time_spectrum",
        "outside.mesa_models": "from_mesa",
        "outside.positions": "from_table",
        "patterns.sampling": "measure_patterns",
        "grid_check": "check_grid",
        "patterns.locking": "measure_locking strobe",
        "patterns.spectrum": "power_spectrum",
        "patterns.wake": "measure_wake",
        "measurements.summary": "summarise",
        "trophic.aggregation": "aggregate",
        "trophic.trials": "fit_trials",
    },
)
