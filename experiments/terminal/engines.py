"""Running either engine into a folder of results."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import xarray as xr

from ecomodel import RunError, Scenario
from ecomodel.runtime.results import layout_for
from experiments.storage.checkpoints import CheckpointFolder
from experiments.storage.folder import ResultFolder
from experiments.storage.netcdf import NetCDFRecorder
from experiments.terminal.output import print_notice, progress_bar


class EngineRunner:
    """`files` names the file of "continuum", of "agents" or of both. Checkpoints are taken `every` so many seconds."""

    def __init__(
        self, scenario: Scenario, folder: ResultFolder, files: Mapping[str, str], every: float | None = None
    ) -> None:
        self.scenario, self.folder, self._files = scenario, folder, files
        count = scenario.agents.replicates
        self._replicates = [None] * ("continuum" in files) + [*range(count * ("agents" in files))]
        self._checkpoints = CheckpointFolder(folder.checkpoints, every) if every else None
        if self._checkpoints and self._checkpoints.holds(scenario, self._replicates):
            print_notice(f"Going on from the checkpoints in {folder.path}")
        else:  # the checkpoints hold a second copy
            size = sum(layout_for(scenario, count if engine == "agents" else None).bytes for engine in files)
            folder.require_space(size * (2 if every else 1))

    def solve(self, **options: Any) -> xr.Dataset:
        from continuum import solve

        return self._run(solve, self._files["continuum"], "PDE", options)

    def simulate(self, replicates: int | None = None, **options: Any) -> xr.Dataset:
        """Run the scenario's replicates, or so many instead. Those that have checkpoints are not run again."""
        from abm import simulate

        if replicates is not None:
            self.scenario = self.scenario.with_values({"agents.replicates": replicates})
            self._replicates = [*dict.fromkeys([*self._replicates, *range(replicates)])]
            self.folder.require_space(2 * layout_for(self.scenario, replicates).bytes)
        label = "Individuals" if replicates is None else f"{replicates} replicates"
        return self._run(simulate, self._files["agents"], label, options)

    def _run(self, engine: Callable[..., xr.Dataset], name: str, label: str, options: dict[str, Any]) -> xr.Dataset:
        options |= {"recorder": NetCDFRecorder(self.folder.path / name, self.folder), "checkpoints": self._checkpoints}
        try:
            with progress_bar(label) as progress:
                return engine(self.scenario, progress=progress, **options)
        except RunError as error:
            if error.partial is not None:
                error.partial.close()
                error.add_note(f"What had been saved until then is in {self.folder.path / name}.")
                self.clear_checkpoints()
            raise

    def clear_checkpoints(self) -> None:
        if self._checkpoints:
            self._checkpoints.clear(self.scenario, self._replicates)
