"""The commands `stability` and `generalized`."""

from __future__ import annotations

import contextlib
import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.cli.options import (
    Json,
    Out,
    Overwrite,
    Settings,
    Source,
    read_range,
    read_scenario,
    read_settings,
)
from experiments.cli.output import emit, progress_bar, result_folder, table
from experiments.wording import eigenvalue_line, number, span, wave_line

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from ecomodel import Scenario

_DIAGRAM_POINTS = 41


def stability(
    source: Source,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    threshold: Annotated[str | None, typer.Option(metavar="NAME=LO:HI", help="Find where stability changes.")] = None,
    modes: Annotated[bool, typer.Option("--modes", help="With --threshold: only waves that fit the domain.")] = False,
    k: Annotated[float | None, typer.Option("--k", metavar="K", help="With --threshold: only this wavenumber.")] = None,
    diagram: Annotated[
        list[str] | None, typer.Option(metavar="NAME=LO:HI[:COUNT]", help="Give twice, for a map over two parameters.")
    ] = None,
) -> None:
    """Linear theory: equilibria, growing waves, thresholds and diagrams."""
    if (modes or k is not None) and not threshold:
        raise typer.BadParameter("only has a meaning with --threshold", param_hint="--modes" if modes else "--k")
    search = read_range("--threshold", threshold)[:3] if threshold else None
    ranges = [read_range("--diagram", text, _DIAGRAM_POINTS) for text in diagram or []]
    if ranges and (len(ranges) != 2 or ranges[0][0] == ranges[1][0]):
        raise typer.BadParameter("give it twice, with two different parameters", param_hint="--diagram")
    scenario = read_scenario(source, settings)
    import numpy as np

    from continuum import find_threshold, stability_diagram
    from ecomodel.uniform.equilibria import NoEquilibrium, describe
    from experiments.figures import theory
    from experiments.figures.style import png
    from experiments.storage.folder import fingerprint, provenance

    own = "equilibrium.png" if scenario.domain.trait else "dispersion.png"
    names = ["stability.json"] + ["threshold.png"] * bool(search) + ["diagram.png"] * bool(ranges)
    marks = dict.fromkeys(names, fingerprint(scenario, search, modes, k, ranges)) | {own: fingerprint(scenario)}
    figures: dict[str, Figure] = {}
    with result_folder(source, out, overwrite, marks) as folder:
        try:
            result, lines, figures[own] = _at_given_values(scenario)
        except NoEquilibrium:
            if not search and not ranges:
                raise
            result, lines = {"equilibrium": None}, ["At the scenario's own values, not all species can coexist."]
        if search:
            found = find_threshold(scenario, *search, k=k, modes=modes)
            result["threshold"], figures["threshold.png"] = found.to_dict(), theory.threshold_figure(found)
            lines += ["", found.description]
        if ranges:
            axes = {name: np.linspace(low, high, count) for name, low, high, count in ranges}
            with progress_bar("Diagram") as progress:
                chart = stability_diagram(scenario, axes, progress=progress)
            result["diagram"] = chart.to_dict()
            figures["diagram.png"] = theory.diagram_figure(chart, scenario.parameters)
            lines += ["", f"Regions of the diagram: {'; '.join(sorted(set(chart.kinds.flat)))}"]
            lines += [f"{kind} point at {describe(place)}" for kind, place in chart.points]
        result |= provenance(scenario)
        written = [folder.write(name, png(figure)) for name, figure in figures.items()]
        emit(result, "\n".join(lines), as_json, [*written, folder.write_json("stability.json", result)])


def _at_given_values(scenario: Scenario) -> tuple[dict[str, Any], list[str], Figure]:
    from continuum import GeneralizedModel, equilibria, linear_stability
    from ecomodel import ScenarioError
    from ecomodel.uniform.equilibria import describe
    from experiments.figures.theory import stability_figure

    found, states = linear_stability(scenario), equilibria(scenario)
    result = found.to_dict()
    result |= {"equilibria": [state.to_dict() for state in states], "elasticities": None}
    rows = [
        ["Equilibrium", describe(found.equilibrium)],
        *(_trait_rows if scenario.domain.trait else _wave_rows)(result),
    ]
    with contextlib.suppress(ScenarioError):  # most models do not have that form
        result["elasticities"] = dataclasses.asdict(GeneralizedModel.from_scenario(scenario))
        rows.append(["Elasticities", describe(result["elasticities"])])
    listed = [["Equilibria", "", "growth"] if scenario.domain.trait else ["Uniform equilibria", "well mixed", "growth"]]
    listed += [[describe(state.densities), state.verdict, number(state.eigenvalue.real)] for state in states]
    return result, [found.description, *found.notes, "", table(rows), "", table(listed)], stability_figure(found)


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


def _trait_rows(found: dict[str, Any]) -> list[list[str]]:
    rows = [
        [name, f"birth rate {sizes['birth_rate']:.6g}, mean size {sizes['size']:.4g} (sd {sizes['size_sd']:.4g})"]
        for name, sizes in found["structured"].items()
    ]
    return rows + [[f"Eigenvalue {rank}", eigenvalue_line(value)] for rank, value in enumerate(found["eigenvalues"], 1)]


def generalized(
    source: Annotated[
        str | None, typer.Argument(metavar="[SCENARIO]", help="A model to take elasticities from.")
    ] = None,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Baurmann's generalized model and its bifurcation curves.

    With no scenario, give phi, gamma, psi, p, rho_r and rho_d with --set.
    """
    from continuum import GeneralizedModel
    from ecomodel import ScenarioError
    from ecomodel.expressions.namespace import Namespace
    from ecomodel.uniform.equilibria import describe
    from experiments.figures.style import png
    from experiments.figures.theory import generalized_figure
    from experiments.storage.folder import fingerprint, provenance

    scenario = read_scenario(source, settings) if source else None
    if scenario:
        model = GeneralizedModel.from_scenario(scenario)
    else:
        given, needed = read_settings(settings), [field.name for field in dataclasses.fields(GeneralizedModel)]
        if given.keys() != set(needed):
            raise ScenarioError(f"with no scenario, --set must give exactly {', '.join(needed)}; it gave {list(given)}")
        model = GeneralizedModel(**Namespace({name: str(value) for name, value in given.items()}, [], []).constants)
    marks = dict.fromkeys(["generalized.png", "generalized.json"], fingerprint(model, scenario))
    result = model.to_dict() | provenance(scenario)
    rows = [["Elasticities", describe(dataclasses.asdict(model))], ["Here it is", " + ".join(model.kinds())]]
    rows += [[f"{name} curve", f"gamma = {number(gamma, 6)}"] for name, gamma in result["critical_gamma"].items()]
    rows += [[f"{point['kind']} point", describe(point["at"])] for point in result["points"]]
    with result_folder(source or "generalized", out, overwrite, marks) as folder:
        figure = folder.write("generalized.png", png(generalized_figure(model)))
        emit(result, table(rows), as_json, [figure, folder.write_json("generalized.json", result)])
