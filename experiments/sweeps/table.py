"""A sweep's runs as a tidy table, and what can be read off it."""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bridge.measurements.intervals import across_replicates
from bridge.measurements.statistics import STATISTICS, statistic_columns
from ecomodel import Scenario
from ecomodel.forcing import forcing_period
from experiments.sweeps.plan import SweepPlan
from experiments.wording import place

LOCKING = ("locking", "period", "pulse_interval", "coherence", "forcing_period")
_TEXT = (
    "engine",
    "direction",
    "start",
    "status",
    "locking",
    "reason",
    "predicted",
    "predicted_note",
    "warnings",
    "run",
)
_HYSTERESIS = 0.05  # of the larger value; for an sd, of the mean


def _columns(plan: SweepPlan) -> list[str]:
    """All but those of the varied names."""
    scenario = plan.scenario
    entries = [f"_{index}" * bool(index) for index in range(len(scenario.feeding) or 1)]
    return [
        *["engine", "replicate", *["direction", "start"] * plan.chained, "seed", "status"],
        *[key + entry for entry in entries for key in ("Q", "consumption")],
        *statistic_columns(scenario),
        *["pattern", "amplitude", "wavelength", "frequency", "speed", "front_speed"],
        *[f"pattern_{name}" for name in scenario.species],
        *LOCKING * bool(forcing_period(scenario)),
        *["predicted", "predicted_growth", "predicted_k", "predicted_frequency", "predicted_note"],
        *["reason", "warnings", "run"],
    ]


def headings(plan: SweepPlan) -> list[str]:
    """Of the varied names. A parameter that is called like a measurement goes by its dotted key."""
    taken = {*_columns(plan), "direction", "start"}
    return [f"parameters.{name}" if name in taken and name in plan.scenario.parameters else name for name in plan.vary]


def rows_of(plan: SweepPlan, found: Mapping[str, Mapping[str, Any]]) -> list[dict[str, Any]]:
    varied, rows = headings(plan), []
    names = dict.fromkeys([*varied, *_columns(plan)])
    for run in plan.runs:
        row = {"seed": plan.scenario.seed, **found[run.key], "engine": run.engine, "replicate": run.replicate or 0}
        row |= {"direction": run.direction, "run": run.key}
        row |= {
            name: json.dumps(v) if isinstance(v, list | dict) else v for name, v in zip(varied, run.values, strict=True)
        }
        rows.append({name: row.get(name) for name in names})
    return rows


def frame_of(rows: Sequence[Mapping[str, Any]], varied: Sequence[str]) -> pd.DataFrame:
    """Text that is missing is "", and a number that is missing is nan."""
    table = pd.DataFrame(rows)
    for name in table.columns.difference([*varied, "replicate", "seed"]):
        textual = name in _TEXT or name.startswith("pattern")
        table[name] = table[name].fillna("").astype(str) if textual else table[name].astype(float)
    return table


def pooled(table: pd.DataFrame, by: Sequence[str], column: str) -> pd.DataFrame:
    """The `mean` of a column over the replicates that have it, and the `half` width of its 95% interval."""

    def half_width(values: pd.Series) -> float:
        return across_replicates(values.dropna().to_numpy()).half_width if values.count() > 1 else 0.0

    return table.groupby(list(by), sort=False)[column].agg(mean="mean", half=half_width)


def hysteresis(
    table: pd.DataFrame, windows: pd.DataFrame, varied: Sequence[str], scenario: Scenario
) -> list[dict[str, Any]]:
    """The points at which the way up and the way down differ by more than 5% and by more than chance, and in what.

    For a lone run, chance is its row of `windows`: how far its means depend on where in a cycle the window fell.
    Under a periodic forcing, they also differ if each way's replicates agree on a period, and not on the same one.
    """
    by, differing = ["engine", *varied], {}  # type: ignore[var-annotated]
    up, down = (table[table["direction"] == direction] for direction in ("up", "down"))
    units = {"Q": "Q"}
    units |= {column: f"{STATISTICS[key].unit}_{name}" for column, (key, name) in statistic_columns(scenario).items()}
    for column, unit in units.items():
        rising = pooled(up, by, column)
        falling = pooled(down, by, column).reindex(rising.index)
        size = np.maximum(pooled(up, by, unit)["mean"], pooled(down, by, unit)["mean"].reindex(rising.index))
        gap, chance = (rising["mean"] - falling["mean"]).abs(), np.hypot(rising["half"], falling["half"])
        if column in windows:
            own = (windows[column].fillna(0) ** 2).groupby([table[key] for key in by]).sum() ** 0.5
            chance = chance.where(chance > 0, own.reindex(rising.index))
        for point in rising.index[gap > np.maximum(_HYSTERESIS * size + chance, 1e-3 * table[unit].max())]:
            differing.setdefault(point, []).append(column)
    if "locking" in table:
        classified = table[table["locking"].isin(["locked", "irregular"])]
        ways = (
            classified["period"].fillna(0).groupby([classified[key] for key in (*by, "direction")]).agg(["min", "max"])
        )
        periods = ways["min"][ways["min"] == ways["max"]].groupby(level=by).nunique()
        for point in periods.index[periods > 1]:
            differing.setdefault(point, []).append("period")
    ordered = (point for point in pooled(up, by, "Q").index if point in differing)
    return [
        {"engine": point[0], "at": dict(zip(varied, point[1:], strict=True)), "in": differing[point]}
        for point in ordered
    ]


def run_warnings(table: pd.DataFrame, varied: list[str]) -> list[str]:
    notes = []
    for column, what in (("reason", "failed"), ("warnings", "came with warnings")):
        if len(rows := table[table[column] != ""]):
            first = rows.iloc[0]
            notes.append(
                f"{len(rows):,} run(s) {what}. The first, at {place(first[varied].to_dict())}: {first[column]}"
            )
    return notes
