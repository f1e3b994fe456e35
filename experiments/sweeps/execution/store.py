"""The finished runs of any number of sweeps, one file each, by key."""

from __future__ import annotations

import collections
from pathlib import Path
from typing import Any

from ecomodel.habitat.maps.stored import as_toml
from ecomodel.runtime.results import library_versions
from ecomodel.runtime.runs import State
from experiments.storage.checkpoints import discard
from experiments.storage.files import read_record, read_state, write_record, write_state
from experiments.storage.folder import ResultFolder
from experiments.sweeps.execution.task import SweepTask, TaskOutcome

_LARGEST_MAP = 100_000  # characters. The values of a larger map are kept once, in sweep.json, and not with every run.


class RunStore:
    """With no folder, nothing is stored."""

    def __init__(self, folder: ResultFolder | None) -> None:
        self._folder = folder
        self._read_versions: dict[str, str] = {}

    def _path(self, key: str, suffix: str) -> Path:
        assert self._folder
        return self._folder.path / "runs" / f"{key}{suffix}"

    def columns(self, key: str) -> dict[str, Any] | None:
        if not self._folder or not (path := self._path(key, ".json")).exists():
            return None
        record = read_record(path, "Delete it to have that run done again.")
        self._read_versions[key] = (record.get("versions") or {}).get("ecobridge", "unknown")
        return record["columns"]

    def other_versions(self) -> dict[str, int]:
        """Return how many of the runs read so far were made by each other version of ecobridge."""
        ours = library_versions()["ecobridge"]
        return dict(collections.Counter(version for version in self._read_versions.values() if version != ours))

    def state(self, key: str) -> State:
        remedy = f"Delete it and {self._path(key, '.json')} to have that run done again."
        return read_state(self._path(key, ".npz"), remedy)

    def checkpoints(self, key: str) -> Path | None:
        return self._folder.checkpoints.absolute() / f"run-{key}" if self._folder else None

    def keep(self, task: SweepTask, outcome: TaskOutcome) -> None:
        """The record goes last, since it is what makes a run count as finished."""
        if not self._folder or not outcome.repeatable:
            return
        run = task.run
        if outcome.state:
            write_state(self._path(run.key, ".npz"), outcome.state)
        origin = {"engine": run.engine, "replicate": run.replicate, "scenario": as_toml(task.tables, _LARGEST_MAP)}
        write_record(self._path(run.key, ".json"), origin | {"versions": outcome.versions, "columns": outcome.columns})
        if task.checkpoints:
            discard(task.checkpoints)
