"""A folder of results, which knows what each file was made from and so never loses different work."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
import os
import shutil
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, Self

from filelock import FileLock, Timeout

from ecomodel.errors import ScenarioError
from ecomodel.habitat.maps.stored import by_content
from ecomodel.runtime.results import FORMAT_VERSION, library_versions
from ecomodel.scenario import Scenario
from experiments.storage.files import read_record, write_atomically, write_record
from experiments.storage.jsonable import to_json

INTERNAL_FOLDER = ".ecobridge"  # the folder within, for the ledger, locks and checkpoints


def fingerprint(*ingredients: Any) -> str:
    """Of everything that decides a file's content."""
    parts = [by_content(part.to_dict()) if isinstance(part, Scenario) else part for part in ingredients]
    return hashlib.sha256(repr([library_versions()["ecobridge"], *parts]).encode()).hexdigest()[:32]


def provenance(scenario: Scenario | None) -> dict[str, Any]:
    origin = {"seed": scenario.seed, "scenario": scenario.to_dict()} if scenario else {}
    return {"format_version": FORMAT_VERSION, "versions": library_versions(), **origin}


class ResultFolder:
    """A context that has the sole use of the names in `files`, each with the fingerprint of what will be written.

    With no `path`, it is the first of results/NAME, results/NAME.2, … in which nothing different would be replaced or
    is under way. `includes` says of a folder whether the new files will hold all that its old ones do. If another
    process is writing the same names, `notify` is told, and entering waits for it.
    """

    path: Path

    def __init__(
        self,
        path: Path | None,
        name: str,
        files: Mapping[str, str],
        overwrite: bool = False,
        includes: Callable[[Path], bool] = lambda path: False,
        notify: Callable[[str], None] = lambda message: None,
    ) -> None:
        self.files = files
        self._given, self._name, self._overwrite, self._includes = path, name, overwrite, includes
        self._notify = notify

    def __enter__(self) -> Self:
        for attempt in itertools.count():
            self._choose()
            with contextlib.ExitStack() as held, contextlib.suppress(Timeout, FileNotFoundError):
                for name in sorted(self.files):
                    held.enter_context(FileLock(self.path / INTERNAL_FOLDER / "locks" / name, blocking=False))
                if self._overwrite or not self._clashes(self.path):  # or another process has just finished there
                    self._update("under_way", self.files)
                    self._warn_of_outdated_files()
                    self._locks = held.pop_all()
                    return self
            if attempt == 5:
                self._notify(f"Waiting for another command that is writing to {self.path} ...")
            time.sleep(0.2)
        raise AssertionError("unreachable")

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        """Work that was cut off keeps its claim, so that the same command finds its checkpoints again."""
        with self._locks, contextlib.suppress(OSError):
            if kind is None or issubclass(kind, ScenarioError):
                self._update("under_way", dict.fromkeys(self.files))
                if kind and self._existing_parent != self.path.absolute():
                    self._remove_if_unused()

    def _warn_of_outdated_files(self) -> None:
        others = self._ledger(self.path)["files"].keys() - self.files.keys()
        left = sorted(name for name in others if os.path.lexists(self.path / name))
        if left and self._clashes(self.path):
            self._notify(f"Warning: {self.path} keeps files that may be of the replaced results: {', '.join(left)}")

    def _remove_if_unused(self) -> None:
        if os.listdir(self.path) == [INTERNAL_FOLDER] and not self._ledger(self.path)["under_way"]:
            shutil.rmtree(self.path)
            for parent in itertools.takewhile(self._existing_parent.__ne__, self.path.absolute().parents):
                parent.rmdir()

    def _choose(self) -> None:
        options = (Path("results") / (f"{self._name}.{n}" if n > 1 else self._name) for n in itertools.count(1))
        self.path = path = self._given or next(filter(self._is_free, options))
        self._existing_parent = next(
            place for place in (path.absolute(), *path.absolute().parents) if os.path.lexists(place)
        )
        if not self._existing_parent.is_dir():
            raise ScenarioError(f"--out: {self._existing_parent} is not a folder")
        if not os.access(self._existing_parent, os.W_OK):
            raise ScenarioError(f"--out: there is no permission to write in {self._existing_parent}")
        if (clashes := self._clashes(path)) and not self._overwrite:
            raise ScenarioError(
                f"--out: {path} already holds different results ({', '.join(clashes)}). Choose another folder, or add "
                "--overwrite to replace them."
            )

    def _is_free(self, path: Path) -> bool:
        under_way = self._ledger(path)["under_way"]
        taken = any(under_way.get(name, wanted) != wanted for name, wanted in self.files.items())
        return not path.is_file() and (self._overwrite or not (taken or self._clashes(path)))

    @staticmethod
    def _ledger(path: Path) -> dict[str, Any]:
        if not (ledger := path / INTERNAL_FOLDER / "ledger.json").exists():
            return {"files": {}, "under_way": {}}
        return read_record(ledger, "It only lists what made each file: delete it, and use --overwrite with care.")

    def _clashes(self, path: Path) -> list[str]:
        made, included = self._ledger(path)["files"], self._includes(path)
        different = [
            name for name, wanted in self.files.items() if os.path.lexists(path / name) and made.get(name) != wanted
        ]
        return [] if included else different

    def _update(self, part: str, fingerprints: Mapping[str, str | None]) -> None:
        with FileLock(self.path / INTERNAL_FOLDER / "locks" / "ledger"):
            ledger = self._ledger(self.path)
            ledger[part] = {name: wanted for name, wanted in (ledger[part] | dict(fingerprints)).items() if wanted}
            write_record(self.path / INTERNAL_FOLDER / "ledger.json", ledger)

    @property
    def checkpoints(self) -> Path:
        return self.path / INTERNAL_FOLDER / "checkpoints"

    def require_space(self, needed: float) -> None:
        free = shutil.disk_usage(self.path).free
        if needed > free:
            raise ScenarioError(
                f"time.save_every: the results would take {needed / 1e9:,.1f} GB, past the limit of "
                f"{free / 1e9:,.1f} GB that is free on the disk. Save less often, or use fewer cells or replicates."
            )

    def put(self, name: str, place: Callable[[Path], object]) -> Path:
        """Have `place` put a file there. A new one is listed first, so that a crash cannot leave it unaccounted for."""
        if not os.path.lexists(self.path / name):
            self._update("files", {name: self.files[name]})
        place(self.path / name)
        self._update("files", {name: self.files[name]})
        return self.path / name

    def write(self, name: str, content: str | bytes) -> Path:
        return self.put(
            name, lambda path: write_atomically(path, content.encode() if isinstance(content, str) else content)
        )

    def write_json(self, name: str, result: Mapping[str, Any]) -> Path:
        return self.write(name, to_json(result) + "\n")
