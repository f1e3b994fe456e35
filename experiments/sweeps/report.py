"""What a sweep has to say."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from bridge.measurements.statistics import STATISTICS, statistic_columns
from continuum import stability_diagram
from continuum.stability.diagrams import Diagram
from ecomodel import ScenarioError
from experiments.pages.report import Report
from experiments.sweeps.figures import SweepAxis, classes_figure, curves_figure, value_figure
from experiments.sweeps.forcing_figures import locking_figure, orbit_figure, responses
from experiments.sweeps.result import SweepResult
from experiments.sweeps.table import run_warnings
from experiments.wording import LABELS, cell, place

_LISTED_ROWS, _LISTED_POINTS, _DIAGRAM_POINTS = 200, 8, 25


def sweep_report(done: SweepResult) -> Report:
    plan, table, varied = done.plan, done.table, list(done.summary["vary"])
    good = table[table["status"] == "ok"]
    findings = [f"{len(good):,} of {len(table):,} runs finished."]
    for engine, rows in good.groupby("engine", sort=False):
        counts = ", ".join(f"{kind} ({count})" for kind, count in rows["pattern"].value_counts().items())
        findings.append(f"Patterns of {next(iter(plan.scenario.species))} in the {LABELS[str(engine)]}: {counts}.")
        if "locking" in table:
            counts = ", ".join(f"{kind} ({count})" for kind, count in responses(rows).value_counts().items())
            findings.append(f"Their response to the forcing: {counts}.")
    if plan.chained:
        findings.append(_hysteresis(done.summary["hysteresis"]))
    figures, notes = _figures(done) if len(good) else ([], [])
    shown = [*varied, "engine", *["replicate"] * ("agents" in plan.engines), *["direction"] * plan.chained, "status"]
    shown += ["Q", *(f"mean_{name}" for name in plan.scenario.species), "pattern"]
    shown += ["locking", "period", "pulse_interval"] if "locking" in table else ["predicted"]
    listed = [[cell(value) for value in row] for row in table[shown].head(_LISTED_ROWS).itertuples(index=False)]
    return Report(
        f"A {'chained ' * plan.chained}sweep over {' and '.join(varied) or 'replicates'}",
        findings,
        done.version_warnings + run_warnings(table, varied) + plan.warnings + notes,
        figures,
        [[shown, *listed]],
        f"Measurements are time means from time.discard on. sweep.csv has every column of all {len(table):,} rows.",
    )


def _hysteresis(points: list[dict[str, Any]]) -> str:
    if not points:
        return "No hysteresis: the way up and the way down agree to 5%, or to within chance."
    listed = "; ".join(f"{place(point['at'])} ({LABELS[point['engine']]})" for point in points[:_LISTED_POINTS])
    more = f"; and {len(points) - _LISTED_POINTS} more" * (len(points) > _LISTED_POINTS)
    return f"The way up and the way down differ at {listed}{more}. That is hysteresis if it outlasts a longer time.end."


def _figures(done: SweepResult) -> tuple[list[tuple[Figure, str]], list[str]]:
    table, scenario = done.table, done.plan.scenario
    sweep_axes = [SweepAxis(name, table[name]) for name, values in done.summary["vary"].items() if len(values) > 1]
    labels = {"Q": "Q"} if table["Q"].notna().any() else {}
    labels |= {column: f"{STATISTICS[key].label} {name}" for column, (key, name) in statistic_columns(scenario).items()}
    forced = "locking" in table and table["locking"].isin(["locked", "irregular", "unsettled"]).any()
    if len(sweep_axes) == 1:
        figures = [
            (curves_figure(table, sweep_axes[0], labels), "Time means. Bands are 95% intervals across replicates.")
        ]
        if forced:
            caption = "The orbit diagram: every peak of each run, and a sample from each forcing period."
            figures.insert(0, (orbit_figure(table, sweep_axes[0], done.summary["orbits"]), caption))
        return figures, []
    if len(sweep_axes) != 2:
        return [], ["There is no figure for more than two varied names; draw one from sweep.csv."] * bool(sweep_axes)
    (first, second), lead, (column, label) = sweep_axes, next(iter(scenario.species)), next(iter(labels.items()))
    first, second = (second, first) if forced else (first, second)  # as is usual, a chain in the strength runs upward
    means = (value_figure(table, first, second, column, label), f"The time mean of {label}.")
    if forced:
        periods = locking_figure(table, first, second, done.summary["hysteresis"] or [])
        figures = [(periods, "After how many forcing periods each run repeats.")]
        if table["pulse_interval"].notna().any():
            spaced = table.assign(pulse_interval=table["pulse_interval"] / table["forcing_period"])
            pulses = value_figure(spaced, first, second, "pulse_interval", "in forcing periods")
            figures.append((pulses, "The mean time between pulses."))
        return [*figures, means], []
    diagram, notes = _diagram(done, sweep_axes)
    classes = classes_figure(table, first, second, diagram)
    return [(classes, f"The pattern of {lead}, under the curves of linear theory."), means], notes


def _diagram(done: SweepResult, sweep_axes: list[SweepAxis]) -> tuple[Diagram | None, list[str]]:
    if not all(sweep_axis.numeric for sweep_axis in sweep_axes):
        return None, []
    plan = done.plan
    fixed = {name: values[0] for name, values in plan.vary.items() if len(values) == 1}
    axes = {
        sweep_axis.name: sweep_axis.spaced(np.linspace(0, len(sweep_axis.values) - 1, _DIAGRAM_POINTS))
        for sweep_axis in sweep_axes
    }
    try:
        return stability_diagram(plan.scenario.with_values(fixed), axes), []
    except ScenarioError as reason:
        return None, [f"The map has no curves of linear theory: {reason}"]
