"""The report of linear theory at a scenario's own parameter values."""

from __future__ import annotations

import contextlib
import dataclasses
from typing import Any

from matplotlib.figure import Figure

from continuum import GeneralizedModel, equilibria, linear_stability
from continuum.persistence.fates import DIES_OUT, PERSISTS, UNDETERMINED, Fate, fates, overall
from ecomodel import Scenario, ScenarioError
from ecomodel.uniform.equilibria import describe
from experiments.figures.theory import stability_figure
from experiments.terminal.output import table
from experiments.wording import eigenvalue_line, number, span, wave_line

TO_PERSISTENCE = (
    "A uniform state does not tell who lasts here. `ecobridge persistence` gives the growth rate when rare on the "
    "habitat itself, where the population would live, and with --threshold a critical size, flow or rate."
)


def stability_report(scenario: Scenario) -> tuple[dict[str, Any], list[str], Figure]:
    found, states = linear_stability(scenario), equilibria(scenario)
    result = found.to_dict()
    result |= {"equilibria": [state.to_dict() for state in states], "elasticities": None}
    rows = [
        ["Equilibrium", describe(found.equilibrium)],
        *(_wave_rows if scenario.has_waves else _eigenvalue_rows)(result),
    ]
    with contextlib.suppress(ScenarioError):  # most models do not have that form
        result["elasticities"] = dataclasses.asdict(GeneralizedModel.from_scenario(scenario))
        rows.append(["Elasticities", describe(result["elasticities"])])
    if found.kind == DIES_OUT:
        rows = [["In an endless habitat", describe(found.equilibrium)]]
    listed = [["Uniform equilibria", "well mixed", "growth"] if scenario.has_waves else ["Equilibria", "", "growth"]]
    listed += [[describe(state.densities), state.verdict, number(state.eigenvalue.real)] for state in states]
    lasting = [fate.description for fate in found.persistence if fate.outcome == PERSISTS]
    lines = [found.description, *lasting, *_advice(found.persistence), *found.notes]
    return result, [*lines, "", table(rows), "", table(listed)], stability_figure(found)


def habitat_report(scenario: Scenario) -> tuple[dict[str, Any], list[str]]:
    """Report who lasts in a habitat that has no uniform equilibrium to analyse, for JSON and as lines of text."""
    found = fates(scenario)
    description = " ".join(fate.description for fate in found) or "A supply from outside keeps every species present."
    note = "There is no uniform equilibrium with every species present, so waves were not looked at."
    result = {"equilibrium": None, "kind": overall(found), "description": description, "notes": [note]}
    return result | {"persistence": [fate.to_dict() for fate in found]}, [description, *_advice(found), note]


def _advice(found: list[Fate]) -> list[str]:
    undetermined = any(fate.outcome == UNDETERMINED for fate in found)
    return ["To see what happens, run the same scenario with `ecobridge solve`."] * undetermined


def _wave_rows(found: dict[str, Any]) -> list[list[str]]:
    rows = [["Fastest wave", wave_line(found["fastest"])]]
    if not any(found["fastest"][key] for key in ("k", "growth", "frequency")):
        rows[-1][1] = "ever longer waves: their growth tends to 0, since births and deaths leave a total alone"
    if found["well_posed"]:
        rows.append(["Fastest that fits", wave_line(found["fastest_mode"])])
    if found["unstable_band"] and found["well_posed"]:
        rows.append(["Growing waves", f"k from {span(found['unstable_band'])}"])
        rows.append(["Smallest domain", f"{number(found['smallest_domain'])} long, for one of them to fit"])
    return rows


def _eigenvalue_rows(found: dict[str, Any]) -> list[list[str]]:
    rows = [
        [name, f"birth rate {sizes['birth_rate']:.6g}, mean size {sizes['size']:.4g} (sd {sizes['size_sd']:.4g})"]
        for name, sizes in found.get("structured", {}).items()
    ]
    return rows + [[f"Eigenvalue {rank}", eigenvalue_line(value)] for rank, value in enumerate(found["eigenvalues"], 1)]
