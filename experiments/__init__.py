"""What people run: paired runs, sweeps, their figures and reports, and the command line."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from experiments.reports.comparison import write_report
    from experiments.storage.checkpoints import CheckpointFolder
    from experiments.studies.convergence import converge
    from experiments.studies.noise import noise_spectra
    from experiments.studies.seeded_waves import measure_dispersion
    from experiments.sweeps.sweep import read_sweep, sweep

__all__ = ["CheckpointFolder", "converge", "measure_dispersion", "noise_spectra", "read_sweep", "sweep", "write_report"]
# Imported on first use, so that `ecobridge --help` does not wait for numba and matplotlib.
_HOMES = {
    "CheckpointFolder": "storage.checkpoints",
    "converge": "studies.convergence",
    "measure_dispersion": "studies.seeded_waves",
    "noise_spectra": "studies.noise",
    "read_sweep": "sweeps.sweep",
    "sweep": "sweeps.sweep",
    "write_report": "reports.comparison",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'experiments' has no attribute {name!r}")
    return getattr(importlib.import_module(f"experiments.{_HOMES[name]}"), name)
