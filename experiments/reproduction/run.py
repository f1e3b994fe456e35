"""Choosing systems, and carrying out their studies."""

from __future__ import annotations

import importlib
import time
import warnings
from collections.abc import Mapping
from concurrent import futures
from dataclasses import dataclass
from typing import Any

from ecomodel import AccuracyWarning, RunError, ScenarioError, catalogue, load
from ecomodel.errors import suggestion
from ecomodel.runtime.results import Progress
from ecomodel.runtime.threads import one_thread
from experiments.reproduction import SYSTEMS
from experiments.reproduction.checks import AGENTS_TOLERANCE, Check
from experiments.reproduction.system import Checklist, Study, System


@dataclass(frozen=True)
class SystemResults:
    """All that was found for one system."""

    name: str
    system: System
    checklists: list[Checklist]

    @property
    def checks(self) -> list[Check]:
        return [check for checklist in self.checklists for check in checklist.checks]

    @property
    def figures(self) -> list[tuple[bytes, str]]:
        return [figure for checklist in self.checklists for figure in checklist.figures]

    @property
    def warnings(self) -> list[str]:
        return [warning for checklist in self.checklists for warning in checklist.warnings]

    def to_dict(self) -> dict[str, Any]:
        return {
            "name": self.name,
            **{key: getattr(self.system, key) for key in ("title", "paper", "misprints")},
            "cpu_seconds": round(sum(checklist.seconds for checklist in self.checklists), 1),
            "scenarios": {model: load(model).to_dict() for model in models_of(self.name)},
        }


@dataclass(frozen=True)
class Reproduction:
    quick: bool
    systems: list[SystemResults]

    @property
    def checks(self) -> list[tuple[str, Check]]:
        return [(entry.name, check) for entry in self.systems for check in entry.checks]

    @property
    def warnings(self) -> list[str]:
        return [f"{entry.name}, {warning}" for entry in self.systems for warning in entry.warnings]

    def to_dict(self) -> dict[str, Any]:
        return {
            "quick": self.quick,
            "results": [
                check.to_dict() | {"name": f"{name}: {check.name}", "system": name} for name, check in self.checks
            ],
            "agents_tolerance": AGENTS_TOLERANCE,
            "warnings": self.warnings,
            "systems": [entry.to_dict() for entry in self.systems],
        }


def models_of(system: str) -> list[str]:
    """Its catalogue entries: SYSTEM, and SYSTEM-anything."""
    return [model for model in catalogue() if f"{model}-".startswith(f"{system}-")]


def choose(name: str | None) -> dict[str, System]:
    """All systems, or the one that has this name or this catalogue entry."""
    owners = {alias: system for system in SYSTEMS for alias in (system, *models_of(system))}
    if name is not None and name not in owners:
        hint = suggestion(name, owners)
        hint = hint if hint.startswith("Did") else suggestion(name, SYSTEMS)
        if name in catalogue():
            raise ScenarioError(f"'{name}' has no published values to reproduce. {hint}")
        raise ScenarioError(f"'{name}' is neither a system nor a catalogue model. {hint}")
    return {
        system: importlib.import_module(f"experiments.reproduction.systems.{system.replace('-', '_')}").SYSTEM
        for system in (SYSTEMS if name is None else [owners[name]])
    }


def reproduce(
    systems: Mapping[str, System], quick: bool, progress: Progress, executor: futures.Executor | None = None
) -> Reproduction:
    """An `executor` runs the studies side by side, to the same result."""
    studies = [study for system in systems.values() for study in system.studies]
    if executor is None:
        checklists = []
        for study in studies:
            checklists.append(run_study(study, quick))
            progress(len(checklists) / len(studies))
    else:
        pending = [executor.submit(run_study, study, quick) for study in studies]
        for done, _ in enumerate(futures.as_completed(pending), 1):
            progress(done / len(studies))
        checklists = [future.result() for future in pending]
    in_order = iter(checklists)
    return Reproduction(
        quick,
        [SystemResults(name, system, [next(in_order) for _ in system.studies]) for name, system in systems.items()],
    )


def run_study(study: Study, quick: bool) -> Checklist:
    """A study that fails keeps what it had found, and gets a row that says why."""
    checklist, start, name = Checklist(quick), time.process_time(), study.__name__.replace("_", " ")
    with warnings.catch_warnings(record=True) as caught, one_thread():
        warnings.simplefilter("always", AccuracyWarning)
        try:
            study(checklist)
        except (ScenarioError, RunError) as error:
            checklist.fail(name, str(error))
        except Exception as error:
            if isinstance(error.__cause__, KeyboardInterrupt):  # as it comes out of compiled code
                raise KeyboardInterrupt from None
            checklist.fail(name, f"{type(error).__name__}: {error}")
    checklist.warnings += dict.fromkeys(f"{name}: {warning.message}" for warning in caught)
    checklist.seconds = time.process_time() - start
    return checklist
