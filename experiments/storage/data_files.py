"""Opens what `--data` names: a stored result of individuals, or tables from elsewhere."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bridge.outside.positions import from_table
from bridge.outside.roles import as_number
from bridge.outside.sightings import files_of
from ecomodel import Scenario, ScenarioError, scenario_of
from experiments.storage.netcdf_paths import open_result


def read_data(source: Any, scenario: Scenario, **options: Any) -> xr.Dataset:
    """Read individuals as the commands do, for `compare_data` or `bridge.calibrate`.

    Args:
        source: The path of an `agents.nc`, or anything that `bridge.from_table` reads.
        scenario: The scenario that gives a table's habitat and species. A species may be unobserved.
        **options: Further arguments of `from_table`. A stored result takes only `select`, by time or replicate.

    Returns:
        A result of individuals. If its times all lie past `time.end`, as years do, or if any is negative, they are
        counted from the first. The attribute `taken` is a JSON list of sentences on how it was read.
    """
    paths = [] if isinstance(source, pd.DataFrame) else files_of(source)
    if len(paths) == 1 and _is_netcdf(paths[0]):
        data = _stored(paths[0], options)
    else:
        # Whoever takes averages of these data chooses where they start.
        data = from_table(source, scenario.with_values({"time.discard": 0}), partial=True, **options)
    times, taken = data["time"].values, json.loads(data.attrs.get("taken", "[]"))
    if times[0] < 0 or (times[0] > scenario.time.end and "taken" in data.attrs):
        data["time"] = times - times[0]
        keep = " To keep the table's own times, raise time.end past that." * bool(times[0] > 0)
        taken.append(f"Counted time from the first census, which the data put at {times[0]:.12g}.{keep}")
    data.attrs["taken"] = json.dumps([_outline(data), *taken])
    return data


def _is_netcdf(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return path.suffix == ".nc" or file.read(4) in (b"\x89HDF", b"CDF\x01", b"CDF\x02")
    except OSError:
        return False  # The reader of tables explains why.


def _stored(path: Path, options: Mapping[str, Any]) -> xr.Dataset:
    select = options.get("select") or {}
    if options.keys() - {"select"} or select.keys() - {"time", "replicate"}:
        raise ScenarioError(f"{path} is no table, so only --select time=LO:HI and --select replicate=LO:HI apply to it")
    try:
        whole = open_result(path)
    except (OSError, ValueError) as error:
        raise ScenarioError(f"{path} is not a readable NetCDF file ({error})") from None
    try:
        scenario_of(whole)
        if whole.attrs.get("engine") != "agents":
            raise ScenarioError(f"{path} is a solution of the PDE. --data needs individuals, as in an agents.nc.")
        data = whole.isel({name: _chosen(whole[name].values, name, wanted) for name, wanted in select.items()})
    except ScenarioError:
        whole.close()
        raise
    data.set_close(whole.close)
    return data


def _chosen(values: np.ndarray, name: str, wanted: Any) -> np.ndarray:
    keep = np.zeros(len(values), bool)
    for text in map(str, wanted if isinstance(wanted, list | tuple | range) else [wanted]):
        ends = np.array([as_number(end) for end in text.split(":", 1)], float)
        if not (found := (values >= ends[0] * (1 - 1e-9)) & (values <= ends[-1] * (1 + 1e-9))).any():
            raise ScenarioError(f"--select: no {name} is {text}. They run from {values[0]:g} to {values[-1]:g}.")
        keep |= found
    return np.flatnonzero(keep)


def _outline(data: xr.Dataset) -> str:
    times, gaps = data["time"].values, np.diff(data["time"].values)
    when = f"one census, at t = {times[0]:g}"
    if len(gaps):
        apart = f"{gaps[0]:.4g}" if np.allclose(gaps, gaps[0], 1e-6, 0) else f"{gaps.min():.4g} to {gaps.max():.4g}"
        when = f"{len(times)} censuses from t = {times[0]:g} to {times[-1]:g}, {apart} apart"
    means = data["individuals"].mean(["replicate", "time"])
    who = " and ".join(f"{mean:,.0f} {name}" for name, mean in zip(means["species"].values, means.values, strict=True))
    return f"Took {when}, in {data.sizes['replicate']} replicate(s), with {who} on average."


def data_record(source: Any, data: xr.Dataset, options: Mapping[str, Any]) -> dict[str, Any]:
    """Describe the data for JSON: its files, their checksum, how they were read, and the times that were taken."""
    paths, digest = files_of(source), hashlib.sha256()
    for path in paths:
        with path.open("rb") as file:
            digest.update(hashlib.file_digest(file, "sha256").digest())
    return {
        "files": [path.name for path in paths],
        "sha256": digest.hexdigest(),
        "request": dict(options),
        "times": data["time"].values.tolist(),
        "replicates": data.sizes["replicate"],
        "taken": json.loads(data.attrs["taken"]),
    }
