"""The layout of a result, and recorders that collect a run's saved times into one."""

from __future__ import annotations

import functools
import importlib.metadata
import json
import math
import platform
import tempfile
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import xarray as xr

from ecomodel.errors import AccuracyWarning, RunError, ScenarioError
from ecomodel.runtime.memory import require_memory
from ecomodel.scenario import Scenario
from ecomodel.scenario.loading import from_toml

FORMAT_VERSION = 1
_SCRATCH_BYTES_IN_MEMORY = 100e6
COUNTS = {
    "individuals": "individuals alive",
    "births": "births since t = 0, from feeding too",
    "deaths": "deaths since t = 0, other than kills and escapes",
    "arrivals": "arrivals by supply or from a reservoir since t = 0",
    "escapes": "individuals lost over an edge or a shore since t = 0",
}
Frame = Mapping[str, Any]  # the value of every variable at one saved time
Progress = Callable[[float], None]  # told the share of the work that is done


@dataclass(frozen=True)
class Variable:
    """One variable of a result. `dims` are its dimensions after replicate and time."""

    dims: tuple[str, ...]
    description: str


@dataclass
class Layout:
    """The dimensions, coordinates, variables and attributes of a result, before it has any values."""

    leading: dict[str, np.ndarray]  # replicate, if any, then time
    coords: dict[str, tuple[str, np.ndarray]]  # name: (dimension, values)
    variables: dict[str, Variable]
    attrs: dict[str, Any] = field(default_factory=dict)
    masks: dict[str, tuple[tuple[str, ...], np.ndarray]] = field(default_factory=dict)  # name: (dimensions, 1 or 0)

    def shape(self, name: str) -> tuple[int, ...]:
        sizes = [len(values) for values in self.leading.values()]
        return (*sizes, *(len(self.coords[dim][1]) for dim in self.variables[name].dims))

    @property
    def bytes(self) -> int:
        return sum(8 * math.prod(self.shape(name)) for name in self.variables)


class Recorder(Protocol):
    """Where a run puts its saved times."""

    def start(self, layout: Layout) -> None: ...

    def write(self, index: tuple[int, ...], frame: Frame) -> None: ...

    def finish(self, attrs: Mapping[str, Any]) -> xr.Dataset: ...


class MemoryRecorder:
    """Keeps a run's saved times in memory."""

    def start(self, layout: Layout) -> None:
        self.layout = layout
        self.reached = 0
        self.data = self._arrays(layout)

    def _arrays(self, layout: Layout) -> dict[str, np.ndarray]:
        remedy = "Raise time.save_every, or use the command line, which writes results to disk as it goes."
        require_memory(layout.bytes, "The saved times", remedy)
        return {name: np.full(layout.shape(name), np.nan) for name in layout.variables}

    def write(self, index: tuple[int, ...], frame: Frame) -> None:
        self.reached = max(self.reached, index[-1] + 1)
        for name, values in self.data.items():
            values[index] = frame[name]

    def finish(self, attrs: Mapping[str, Any]) -> xr.Dataset:
        layout = self.layout
        variables = {
            name: ((*layout.leading, *variable.dims), self.data[name], {"long_name": variable.description})
            for name, variable in layout.variables.items()
        }
        dataset = xr.Dataset(variables, {**layout.leading, **layout.coords, **layout.masks}, {**layout.attrs, **attrs})
        return dataset if self.reached == len(layout.leading["time"]) else dataset.isel(time=slice(self.reached))


class ScratchRecorder(MemoryRecorder):
    """Keeps a run that is only needed for a check: in memory if it is small, and else in nameless temporary files."""

    def _arrays(self, layout: Layout) -> dict[str, np.ndarray]:
        if layout.bytes <= _SCRATCH_BYTES_IN_MEMORY:
            return super()._arrays(layout)
        arrays: dict[str, np.ndarray] = {}
        for name in layout.variables:
            with tempfile.TemporaryFile() as file:
                arrays[name] = np.memmap(file, float, "w+", shape=layout.shape(name))
        return arrays


def layout_for(scenario: Scenario, replicates: int | None = None) -> Layout:
    """The layout of a continuum result or, with a number of replicates, of a result from individuals."""
    domain = scenario.domain
    leading = {"time": scenario.time.saved_times()}
    coords = {name: (name, domain.centres(axis)) for axis, name in enumerate(domain.axes)}
    variables = {name: Variable(scenario.axes_of(name), f"density of {name}") for name in scenario.species}
    if scenario.structured:
        coords["structured"] = ("structured", np.array(scenario.structured))
        variables["birth_rate"] = Variable(("structured",), "births per volume and time")
    if scenario.feeding:
        coords["feeding"] = ("feeding", np.arange(len(scenario.feeding)))
        for role in ("predator", "prey"):
            coords[f"feeding_{role}"] = ("feeding", np.array([getattr(feeding, role) for feeding in scenario.feeding]))
        variables["consumption"] = Variable(("feeding",), "prey eaten per volume and time, mean over the domain")
    if replicates is not None:
        leading = {"replicate": np.arange(replicates), **leading}
        coords["species"] = ("species", np.array(scenario.agents.species))
        variables |= {name: Variable(("species",), text) for name, text in COUNTS.items()}
        if scenario.feeding:
            variables["kills"] = Variable(("feeding",), "kills since t = 0; 0 where the prey is a field")
        if scenario.feeding and scenario.agents.by_pairs:
            variables["meetings"] = Variable(("feeding",), "predators times the prey they sense, mean over the domain")
        if transitions := scenario.transitions:
            coords["transition"] = ("transition", np.arange(len(transitions)))
            coords["transition_from"] = ("transition", np.array([entry.source for entry in transitions]))
            coords["transition_to"] = ("transition", np.array([entry.target for entry in transitions]))
            variables["transitions"] = Variable(("transition",), "changes of class since t = 0; 0 between two fields")
        if scenario.agents.velocity == "own":
            variables["velocity_spread"] = Variable(("species",), "rms velocity about the local mean")
        if room := scenario.agents.save_positions:
            coords |= {"individual": ("individual", np.arange(room)), "axis": ("axis", np.array(domain.axes))}
            variables["positions"] = Variable(("species", "individual", "axis"), "places, in no order; then nan")
    attrs = {
        "format_version": FORMAT_VERSION,
        "engine": "continuum" if replicates is None else "agents",
        "title": scenario.title,
        "scenario": scenario.to_toml(),
        "seed": scenario.seed,
        "versions": json.dumps(library_versions()),
        "status": "incomplete",
    }
    attrs |= {"crs": domain.projection} if domain.projection else {}
    masks = {"inside": (domain.axes, domain.inside.astype(np.int8))} if domain.shape else {}
    return Layout(leading, coords, variables, attrs, masks)


def record(
    layout: Layout,
    frames: Iterable[tuple[tuple[int, ...], Frame]],
    findings: Callable[[], dict[str, Any]],
    recorder: Recorder | None,
    progress: Progress | None,
) -> xr.Dataset:
    """Run `frames` into a recorder. `findings` gives the closing attributes, with a list under "warnings"."""
    recorder = recorder or MemoryRecorder()
    recorder.start(layout)
    total = math.prod(len(values) for values in layout.leading.values())

    def finish(status: str) -> xr.Dataset:
        attrs = findings()
        return recorder.finish({**attrs, "warnings": json.dumps(attrs["warnings"]), "status": status})

    try:
        for done, (index, frame) in enumerate(frames, 1):
            recorder.write(index, frame)
            if progress:
                progress(done / total)
    except RunError as error:
        error.partial = finish(f"failed: {error}")
        raise
    except BaseException:
        finish("incomplete")
        raise
    dataset = finish("complete")
    for message in warnings_of(dataset):
        warnings.warn(message, AccuracyWarning, stacklevel=3)
    return dataset


def scenario_of(dataset: xr.Dataset) -> Scenario:
    """Read back the scenario that a result came from.

    Args:
        dataset: A result of either engine, as it was returned or as it is opened from its file.

    Returns:
        The scenario, with every value that was set for that run.

    Raises:
        ScenarioError: The dataset is not a result, or it comes from a newer release.
    """
    if "scenario" not in dataset.attrs:
        raise ScenarioError("this dataset is not an ecobridge result: it carries no scenario")
    if (version := dataset.attrs.get("format_version", 0)) > FORMAT_VERSION:
        raise ScenarioError(
            f"this result has format version {version}; upgrade ecobridge, which reads {FORMAT_VERSION}"
        )
    return from_toml(dataset.attrs["scenario"])


def warnings_of(dataset: xr.Dataset) -> list[str]:
    """Return the warnings that a result carries."""
    return json.loads(dataset.attrs.get("warnings", "[]"))


@functools.cache
def library_versions() -> dict[str, str]:
    """Return the versions of Python and of the libraries that decide a result."""
    versions = {"python": platform.python_version()}
    for name in ("ecobridge", "numpy", "scipy", "numba", "mesa", "sympy", "xarray"):
        try:
            versions[name] = importlib.metadata.version(name)
        except importlib.metadata.PackageNotFoundError:
            versions[name] = "not installed"
    return versions
