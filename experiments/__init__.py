"""What people run: paired runs, sweeps, their figures and reports, and the command line."""

from typing import TYPE_CHECKING

from ecomodel.runtime.lazy import on_first_use, when_imported
from experiments.accessor import EcoAccessor

if TYPE_CHECKING:
    from experiments.aggregated_response.run import trophic
    from experiments.calibration.report import write_calibration_report
    from experiments.comparison.deciding import compare_until_decided
    from experiments.comparison.outside_data import compare_data
    from experiments.comparison.report import write_report
    from experiments.convergence.run import converge
    from experiments.correlations.run import measure_correlations
    from experiments.dispersion.run import measure_dispersion
    from experiments.noise.run import noise_spectra
    from experiments.persistence.run import assess_persistence
    from experiments.storage.checkpoints import CheckpointFolder
    from experiments.storage.data_files import read_data
    from experiments.sweeps.run import read_sweep, sweep
    from experiments.trials.run import feeding_trials

__all__ = [
    "CheckpointFolder",
    "assess_persistence",
    "compare_data",
    "compare_until_decided",
    "converge",
    "feeding_trials",
    "measure_correlations",
    "measure_dispersion",
    "noise_spectra",
    "read_data",
    "read_sweep",
    "sweep",
    "trophic",
    "write_calibration_report",
    "write_report",
]
__getattr__ = on_first_use(
    __name__,
    {
        "comparison.deciding": "compare_until_decided",
        "comparison.outside_data": "compare_data",
        "calibration.report": "write_calibration_report",
        "storage.data_files": "read_data",
        "comparison.report": "write_report",
        "storage.checkpoints": "CheckpointFolder",
        "convergence.run": "converge",
        "correlations.run": "measure_correlations",
        "persistence.run": "assess_persistence",
        "noise.run": "noise_spectra",
        "dispersion.run": "measure_dispersion",
        "trials.run": "feeding_trials",
        "aggregated_response.run": "trophic",
        "sweeps.run": "read_sweep sweep",
    },
)
when_imported("xarray", lambda xarray: xarray.register_dataset_accessor("eco")(EcoAccessor))
