"""One run of a sweep, from tables to numbers. It needs no file of the caller's, so it can be done anywhere."""

from __future__ import annotations

import contextlib
import tempfile
import threading
import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray as xr

from abm.replicate import replicate_of
from abm.runs import run_replicate
from bridge import measure_locking, measure_patterns, summarise
from bridge.measurements.statistics import statistic_columns
from bridge.measurements.summary import ONE_REPLICATE
from continuum import linear_stability
from continuum.solver import run_solution, solution_of
from ecomodel import AccuracyWarning, RunError, Scenario, ScenarioError, scenario_of
from ecomodel.errors import StorageError
from ecomodel.forcing import forcing_period
from ecomodel.initial import initial_densities
from ecomodel.runtime.memory import release_finished_runs
from ecomodel.runtime.results import layout_for, library_versions
from ecomodel.runtime.runs import Run, State
from ecomodel.runtime.threads import one_thread
from experiments.storage.checkpoints import CHECKPOINT_SECONDS, FileJournal
from experiments.storage.jsonable import to_builtins
from experiments.storage.netcdf import NetCDFRecorder
from experiments.sweeps.execution.handover import final_state, next_start
from experiments.sweeps.plan import ExtraMeasurement, PlannedRun
from experiments.sweeps.table import LOCKING

_MAX_BYTES_IN_MEMORY = 200e6
_SAMPLES_KEPT = 64  # of a run's last peaks and stroboscopic samples
_SHAPE = ("amplitude", "wavelength", "frequency", "speed", "front_speed")
# Neither numba's threads, nor NetCDF, nor the filters of warnings can be shared by the threads of a Dask worker.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class SweepTask:
    run: PlannedRun
    tables: dict[str, Any]
    measure: ExtraMeasurement | None
    earlier: State | None  # where the chain stands
    checkpoints: Path | None

    def journal(self, scenario: Scenario, replicate: int | None) -> FileJournal:
        assert self.checkpoints
        return FileJournal(self.checkpoints, CHECKPOINT_SECONDS, keep_finished=False)


@dataclass(frozen=True)
class TaskOutcome:
    """A failure is `repeatable` if the same run would fail again; only then is it stored."""

    columns: dict[str, Any]
    state: State | None = None
    repeatable: bool = True
    versions: dict[str, str] | None = None

    @classmethod
    def lost(cls, reason: str) -> TaskOutcome:
        return cls({"status": "failed", "reason": reason}, repeatable=False)


def run_task(task: SweepTask) -> TaskOutcome:
    columns: dict[str, Any] = {"status": "ok", "reason": ""}
    state = None
    release_finished_runs()
    with _ONE_AT_A_TIME, warnings.catch_warnings(), one_thread():
        warnings.simplefilter("ignore", AccuracyWarning)  # they go into the row
        try:
            scenario = Scenario(**task.tables)
            columns |= {"seed": scenario.seed, **_prediction(scenario)}
            state = _run(task, scenario, columns)
        except (StorageError, OSError):
            raise
        except (ScenarioError, RunError) as error:
            columns |= {"status": "failed", "reason": str(error)}
        except Exception as error:
            if isinstance(error.__cause__, KeyboardInterrupt):  # as it comes out of compiled code
                raise KeyboardInterrupt from None
            return TaskOutcome.lost(f"{type(error).__name__}: {error}")
    return TaskOutcome(to_builtins(columns), state, True, library_versions())


def _run(task: SweepTask, scenario: Scenario, columns: dict[str, Any]) -> State | None:
    """Adds its measurements to `columns`, and returns the final state if a chain needs it."""
    planned, start, checkpoints = task.run, None, task if task.checkpoints else None
    if planned.direction:
        start, columns["start"] = next_start(task.earlier, scenario) if task.earlier else (None, "initial")
    with contextlib.ExitStack() as stack:
        recorder = None
        if layout_for(scenario).bytes > _MAX_BYTES_IN_MEMORY:
            recorder = NetCDFRecorder(Path(stack.enter_context(tempfile.TemporaryDirectory())) / "run.nc")
        run: Run
        if planned.replicate is None:
            given = (start["densities"], start["velocities"]) if start else (initial_densities(scenario), None)
            run = solution = solution_of(scenario, *given)
            result = stack.enter_context(run_solution(solution, None, recorder, checkpoints))
        else:
            run = model = replicate_of(scenario, planned.replicate, None, start, planned.chain_position)
            result = stack.enter_context(run_replicate(model, recorder, checkpoints))
        columns |= _measured(result) | ({"measured": task.measure.function(result)} if task.measure else {})
    return final_state(run, scenario) if planned.direction else None


def _measured(result: xr.Dataset) -> dict[str, Any]:
    summary, patterns = summarise(result, intervals=True), measure_patterns(result)
    scenario, notes = scenario_of(result), [note for note in summary["warnings"] if note != ONE_REPLICATE]
    columns: dict[str, Any] = {}
    if forcing_period(scenario):
        locking = measure_locking(result)
        columns = {key: getattr(locking, key) for key in LOCKING[1:]} | {"locking": locking.kind}
        columns["orbit"] = {
            "signal": locking.signal,
            "maxima": locking.maxima[-_SAMPLES_KEPT:],
            "strobe": locking.strobe[-_SAMPLES_KEPT:],
        }
        notes = [*locking.warnings, *notes]
    columns["warnings"] = " ".join(notes)
    for index, entry in enumerate(summary["feeding"]):
        columns |= {key + f"_{index}" * bool(index): entry[key] for key in ("Q", "consumption")}
    sources = {column: (summary["species"][name], key) for column, (key, name) in statistic_columns(scenario).items()}
    sources |= {"Q": (summary, "Q")} if scenario.feeding else {}
    columns |= {column: entry[key] for column, (entry, key) in sources.items()}
    ends = {column: entry[f"{key}_interval"] for column, (entry, key) in sources.items()}
    columns["half_widths"] = {column: (high - low) / 2 for column, (low, high) in ends.items()}
    columns |= {f"pattern_{name}": pattern.kind for name, pattern in patterns.items()}
    lead = next(iter(patterns.values()))
    fronts = [pattern.front_speed for pattern in patterns.values() if pattern.front_speed is not None]
    columns |= {"pattern": lead.kind, **{key: getattr(lead, key) for key in _SHAPE}}
    return columns | {"front_speed": fronts[0] if fronts else None}


def _prediction(scenario: Scenario) -> dict[str, Any]:
    """The kind of instability over all wavenumbers, and the fastest of the waves that fit the domain."""
    try:
        found = linear_stability(scenario)
    except ScenarioError as error:
        return {"predicted": "none", "predicted_note": str(error)}
    wave = found.fastest_mode
    return {
        "predicted": " + ".join(found.kinds),
        **{f"predicted_{key}": getattr(wave, key) for key in ("growth", "k", "frequency")},
        "predicted_note": " ".join(found.notes),
    }
