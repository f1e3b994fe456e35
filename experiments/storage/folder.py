"""A folder of results, which knows what each file was made from and so never loses different work."""

from __future__ import annotations

import hashlib
import itertools
import json
import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecomodel.errors import ScenarioError
from ecomodel.results import FORMAT_VERSION, library_versions
from ecomodel.scenario import Scenario
from experiments.storage.jsonable import to_json

_LEDGER = ".ecobridge.json"


def fingerprint(*ingredients: Any) -> str:
    """Of everything that decides a file's content."""
    parts = [part.to_dict() if isinstance(part, Scenario) else part for part in ingredients]
    return hashlib.sha256(repr([library_versions()["ecobridge"], *parts]).encode()).hexdigest()[:32]


def provenance(scenario: Scenario | None) -> dict[str, Any]:
    origin = {"seed": scenario.seed, "scenario": scenario.to_dict()} if scenario else {}
    return {"format_version": FORMAT_VERSION, "versions": library_versions(), **origin}


def write_atomically(path: Path, content: bytes) -> None:
    draft = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        draft.write_bytes(content)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


class ResultFolder:
    """Claims the names in `files`, each with the fingerprint of what will be written. Nothing is created yet.

    With no `path`, it is the first of results/NAME, results/NAME.2, … in which nothing different would be replaced.
    """

    def __init__(self, path: Path | None, name: str, files: Mapping[str, str], overwrite: bool = False) -> None:
        self.files = files
        if path is None:
            options = (Path("results") / (f"{name}.{n}" if n > 1 else name) for n in itertools.count(1))
            path = next(
                option for option in options if not option.is_file() and (overwrite or not self._clashes(option))
            )
        self.path = path
        self._anchor = next(place for place in (path, *path.absolute().parents) if os.path.lexists(place))
        if not self._anchor.is_dir():
            raise ScenarioError(f"--out: {self._anchor} is not a folder")
        if not os.access(self._anchor, os.W_OK):
            raise ScenarioError(f"--out: there is no permission to write in {self._anchor}")
        if (clashes := self._clashes(path)) and not overwrite:
            raise ScenarioError(
                f"--out: {path} already holds different results ({', '.join(clashes)}). Choose another folder, or add "
                "--overwrite to replace them."
            )

    @staticmethod
    def _ledger(path: Path) -> dict[str, str]:
        try:
            return dict(json.loads((path / _LEDGER).read_text())["files"])
        except (OSError, ValueError, KeyError, TypeError):
            return {}

    def _clashes(self, path: Path) -> list[str]:
        ledger = self._ledger(path)
        return [name for name, mark in self.files.items() if os.path.lexists(path / name) and ledger.get(name) != mark]

    def require_space(self, needed: float) -> None:
        free = shutil.disk_usage(self._anchor).free
        if needed > free:
            raise ScenarioError(
                f"time.save_every: the results would take {needed / 1e9:,.1f} GB, past the limit of "
                f"{free / 1e9:,.1f} GB that is free on the disk. Save less often, or use fewer cells or replicates."
            )

    def prepare(self, name: str) -> Path:
        self.path.mkdir(parents=True, exist_ok=True)
        return self.path / name

    def register(self, name: str) -> None:
        ledger = {"format_version": FORMAT_VERSION, "files": self._ledger(self.path) | {name: self.files[name]}}
        write_atomically(self.path / _LEDGER, json.dumps(ledger, indent=2).encode())

    def write(self, name: str, content: str | bytes) -> Path:
        path = self.prepare(name)
        write_atomically(path, content.encode() if isinstance(content, str) else content)
        self.register(name)
        return path

    def write_json(self, name: str, result: Mapping[str, Any]) -> Path:
        return self.write(name, to_json(result) + "\n")
