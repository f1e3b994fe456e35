"""The command `noise`."""

from __future__ import annotations

from experiments.terminal.options import Json, Out, Overwrite, Settings, Source, Workers, read_scenario
from experiments.terminal.output import progress_bar, publish_study, study_folder


def noise(
    source: Source,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    workers: Workers = None,
) -> None:
    """Predict and measure the fluctuations about a stable equilibrium."""
    scenario = read_scenario(source, settings)
    from ecomodel.runtime.results import layout_for
    from experiments.noise.report import noise_report
    from experiments.noise.run import noise_spectra
    from experiments.storage.netcdf import NetCDFRecorder
    from experiments.workers import useful_workers, worker_pool

    with study_folder("noise", scenario, None, source, out, overwrite, "noise.nc") as folder:
        folder.require_space(layout_for(scenario, scenario.agents.replicates).bytes)
        recorder = NetCDFRecorder(folder.path / "noise.nc", folder)
        with worker_pool(useful_workers(scenario, workers)) as pool, progress_bar("Individuals") as progress:
            found = noise_spectra(scenario, progress=progress, recorder=recorder, executor=pool)
        publish_study(scenario, folder, found.to_dict(), noise_report(found), as_json)
