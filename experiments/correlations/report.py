"""The report of pair correlations, and of the shift that they cause."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

from bridge.correlations.prediction import Correction
from bridge.verdict.equivalence import percentage
from experiments.correlations.agreement import coverage
from experiments.correlations.figures import pairs_figure
from experiments.correlations.run import Correlations
from experiments.pages.report import Report
from experiments.wording import estimate, number

METHOD = (
    "The pair correlation is the density of neighbours at a distance from an individual, over the mean density, as a "
    "mean over a ring. Linear noise theory gives it for every wave that fits the habitat. The rates' second-order "
    "terms then give the shift of the means, to first order in 1/agents.scale. Q is the prey eaten per prey and "
    "unit time. The effective attack rate is the mean consumption over the product of the mean densities of predators "
    "and prey. Brackets and bars are 95% intervals, so chance alone puts one ring in twenty outside its bar. "
    "The next order is an estimate of the size of what first order leaves out."
)


def correlations_report(found: Correlations) -> Report:
    """Report the shift of the means and its causes, and draw the pair correlations."""
    correction, spatial = found.correction, len(found.pairs[0]["r"]) > 1
    caption = "Pair correlations against distance. Above 1, individuals are found together, and below 1, apart."
    findings = _findings(correction, found.tolerance) if correction else ["The pair correlations of these positions."]
    return Report(
        "Pair correlations, and the first correction to the PDE",
        [*findings, *coverage(found.pairs)],
        found.warnings,
        [(pairs_figure(found), caption)] if spatial else [],
        ([_means_table(found, correction)] if correction else []) + [_pairs_table(found)],
        METHOD,
    )


def _findings(correction: Correction, tolerance: float) -> Iterator[str]:
    shifts = {name: entry["mean_shift"] for name, entry in correction.predicted["species"].items()}
    scale = correction.scenario.agents.scale
    if not correction.causes or max(map(abs, shifts.values())) < 1e-9:
        yield "To first order, correlations leave the PDE's mean densities as they are, at any agents.scale."
        return
    moved = " and ".join(f"{name} by {percentage(shift)}" for name, shift in shifts.items())
    caveat = "" if correction.reliable else " That is not reliable here: see the warnings."
    yield f"At agents.scale = {number(scale)}, correlations move the mean of {moved} from the PDE's.{caveat}"
    yield from correction.main_causes()
    yield correction.scale_in_words(tolerance)


def _means_table(found: Correlations, correction: Correction) -> list[list[str]]:
    measured = found.measured.means if found.measured else {"species": {}, "feeding": []}
    rows = [["statistic", "PDE", "corrected", "shift", "next order", *["individuals"] * bool(found.measured)]]

    def add(label: str, key: str, before: dict[str, Any], after: dict[str, Any], seen: dict[str, Any]) -> None:
        values = [number(before[key], 5), number(after[key], 5), percentage(after[f"{key}_shift"])]
        if not all(map(math.isfinite, seen.get(f"{key}_interval", ()))):  # One census gives no interval.
            seen = {key: seen[key]}
        values.append(f"±{number(100 * after['mean_error'], 2)}%" if key == "mean" else "")
        rows.append([label, *values, *[estimate(seen, key)] * bool(found.measured)])

    for name, before in correction.pde["species"].items():
        after = correction.predicted["species"][name]
        add(f"mean density of {name}", "mean", before, after, measured["species"].get(name, {}))
    for index, (before, after) in enumerate(
        zip(correction.pde["feeding"], correction.predicted["feeding"], strict=True)
    ):
        seen = measured["feeding"][index] if measured["feeding"] else {}
        for key, label in (("Q", "Q"), ("attack_rate", "effective attack rate")):
            add(f"{label} of {before['predator']} on {before['prey']}", key, before, after, seen)
    return rows


def _pairs_table(found: Correlations) -> list[list[str]]:
    """A few distances of each pair correlation, for the terminal."""
    kept = [key for key in ("predicted", "measured") if found.pairs[0][key] is not None]
    rows = [["pair correlation", "distance", *kept]]
    for entry in found.pairs:
        for ring in (1, 4, 9) if len(entry["r"]) > 1 else (0,):
            at = {key: entry[key][ring] for key in (*kept, "measured_interval") if entry[key] is not None}
            distance = number(entry["r"][ring], 3) if len(entry["r"]) > 1 else "any"
            rows.append([f"{entry['first']} with {entry['second']}", distance, *(estimate(at, key) for key in kept)])
    return rows
