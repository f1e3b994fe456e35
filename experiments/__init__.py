"""What people run: paired runs, sweeps, their figures and reports, and the command line."""

from typing import TYPE_CHECKING

from ecomodel.runtime.lazy import on_first_use, when_imported
from experiments.accessor import Eco

if TYPE_CHECKING:
    from experiments.reports.comparison import write_report
    from experiments.storage.checkpoints import CheckpointFolder
    from experiments.studies.convergence import converge
    from experiments.studies.noise import noise_spectra
    from experiments.studies.seeded_waves import measure_dispersion
    from experiments.studies.trials import feeding_trials
    from experiments.studies.trophic import trophic
    from experiments.sweeps.sweep import read_sweep, sweep

__all__ = [
    "CheckpointFolder",
    "converge",
    "feeding_trials",
    "measure_dispersion",
    "noise_spectra",
    "read_sweep",
    "sweep",
    "trophic",
    "write_report",
]
__getattr__ = on_first_use(
    __name__,
    {
        "reports.comparison": "write_report",
        "storage.checkpoints": "CheckpointFolder",
        "studies.convergence": "converge",
        "studies.noise": "noise_spectra",
        "studies.seeded_waves": "measure_dispersion",
        "studies.trials": "feeding_trials",
        "studies.trophic": "trophic",
        "sweeps.sweep": "read_sweep sweep",
    },
)
when_imported("xarray", lambda xarray: xarray.register_dataset_accessor("eco")(Eco))
