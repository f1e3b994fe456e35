"""What a study of the aggregated response has to say."""

from __future__ import annotations

import numpy as np
import pandas as pd

from experiments.aggregated_response.figures import aggregated_figure, causes_figure
from experiments.aggregated_response.result import LABELS, AggregatedResponse
from experiments.pages.report import Report
from experiments.trials.figures import fits_figure
from experiments.trials.report import FITS_CAPTION, ranking_findings, ranking_table
from experiments.wording import cell, estimate, number, place


def trophic_report(found: AggregatedResponse) -> Report:
    points, entry = found.points, found.scenario.feeding[found.feeding]
    alive = points[(points["lost"] < points["runs"]) & (points["local"] > 0)]
    predicted = "reliable" in points
    shown = "Means to first order in 1/agents.scale" if predicted else "Time means, with 95% intervals"
    source = "the correction for chance correlations" if predicted else "the local rates"
    figures = [(aggregated_figure(found), f"{shown}, beside the same model with no space.")]
    findings, tables = [], [_points_table(found)]
    for engine, rows in alive.groupby("engine", sort=False):
        about, furthest = f"{LABELS[str(engine)]}: ", _furthest(rows)
        shares = [f"{furthest[key] / furthest['local']:+z.1%}" for key in ("covariance", "curvature")]
        if np.isclose(furthest["g"], furthest["local"], 1e-4, 0):
            findings.append(f"{about}g is the local response at the mean densities throughout.")
        else:
            findings.append(
                f"{about}g departs from the local response by up to {furthest['g'] / furthest['local'] - 1:+.1%}, at "
                f"{place(furthest[found.varied].to_dict())}: {shares[0]} from the covariance of predators and prey, "
                f"and {shares[1]} from the response's curvature."
            )
        if ranking := found.rankings.get(str(engine)):
            findings += ranking_findings(ranking, about)
            tables.append(ranking_table(ranking, LABELS[str(engine)]))
            figures.append((fits_figure(ranking, LABELS[str(engine)]), FITS_CAPTION))
    if len(alive) and len(found.windows):
        example = _furthest(alive)
        caption = (
            f"The two causes over the whole run (left), and inside windows at {place(example[found.varied].to_dict())}."
        )
        figures.insert(1, (causes_figure(found, alive, example), caption))
    return Report(
        f"The aggregated response of {entry.predator} to {entry.prey}, over {' and '.join(found.varied)}",
        findings or [f"{entry.predator} or {entry.prey} died out at every point."],
        found.warnings,
        figures,
        tables,
        "g is mean consumption over mean predator density, and Q the time mean of consumption per prey. Consumption "
        f"comes from {'counted kills for individuals' if points['counted'].any() else source}. Forms are "
        "fitted to log g, with each point's standard error plus a fitted misfit.",
    )


def _furthest(rows: pd.DataFrame) -> pd.Series:
    return rows.loc[(rows["g"] / rows["local"] - 1).abs().idxmax()]


def _points_table(found: AggregatedResponse) -> list[list[str]]:
    keys = ["engine", *found.points.columns.intersection(["direction"]), *found.varied]
    rows = [[*keys, "prey", "predators", "g", "Q", "Q well mixed"]]
    for point in found.to_dict()["points"]:
        means = [number(point["prey"]), number(point["predators"]), estimate(point, "g", 3), estimate(point, "Q", 3)]
        rows.append([*(cell(point[key]) for key in keys), *means, number(point["mixed_Q"], 3)])
    return rows
