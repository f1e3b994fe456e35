"""The commands `stability` and `generalized`."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.terminal.options import (
    Json,
    Out,
    Overwrite,
    Settings,
    Source,
    read_range,
    read_scenario,
    read_settings,
)
from experiments.terminal.output import print_result, progress_bar, result_folder, table
from experiments.wording import number

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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
    from continuum.persistence.fates import habitat_matters, has_uniform_state
    from ecomodel import ScenarioError
    from ecomodel.uniform.equilibria import NoEquilibrium, describe
    from ecomodel.uniform.states import keys_that_vary
    from experiments.figures.style import png
    from experiments.stability.figures import diagram_figure, threshold_figure
    from experiments.stability.report import TO_PERSISTENCE, habitat_report, stability_report
    from experiments.storage.folder import fingerprint, provenance

    own = "equilibrium.png" if scenario.domain.trait or scenario.domain.well_mixed else "dispersion.png"
    names = ["stability.json"] + ["threshold.png"] * bool(search) + ["diagram.png"] * bool(ranges)
    fingerprints = dict.fromkeys(names, fingerprint(scenario, search, modes, k, ranges)) | {own: fingerprint(scenario)}
    figures: dict[str, Figure] = {}
    with result_folder(source, out, overwrite, fingerprints) as folder:
        bounded = habitat_matters(scenario) and not keys_that_vary(scenario, "t")
        try:
            if bounded and not has_uniform_state(scenario):
                result, lines = habitat_report(scenario)
            else:
                result, lines, figures[own] = stability_report(scenario)
        except NoEquilibrium:
            if bounded:
                result, lines = habitat_report(scenario)
            elif search or ranges:
                result, lines = {"equilibrium": None}, ["At the scenario's own values, not all species can coexist."]
            else:
                raise
        except ScenarioError as error:
            if not scenario.domain.trait and keys_that_vary(scenario, "t"):
                error.add_note(TO_PERSISTENCE)
            raise
        if bounded:
            result["notes"], lines = [*result.get("notes", []), TO_PERSISTENCE], [*lines, "", TO_PERSISTENCE]
        if search:
            found = find_threshold(scenario, *search, k=k, modes=modes)
            result["threshold"], figures["threshold.png"] = found.to_dict(), threshold_figure(found)
            lines += ["", found.description]
        if ranges:
            axes = {name: np.linspace(low, high, count) for name, low, high, count in ranges}
            with progress_bar("Diagram") as progress:
                chart = stability_diagram(scenario, axes, progress=progress)
            result["diagram"] = chart.to_dict()
            figures["diagram.png"] = diagram_figure(chart, scenario.parameters)
            lines += ["", f"Regions of the diagram: {'; '.join(sorted(set(chart.kinds.flat)))}"]
            lines += [f"{kind} point at {describe(place)}" for kind, place in chart.points]
        result |= provenance(scenario)
        written = [folder.write(name, png(figure)) for name, figure in figures.items()]
        print_result(result, "\n".join(lines), as_json, [*written, folder.write_json("stability.json", result)])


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
    from experiments.stability.figures import generalized_figure
    from experiments.storage.folder import fingerprint, provenance

    scenario = read_scenario(source, settings) if source else None
    if scenario:
        model = GeneralizedModel.from_scenario(scenario)
    else:
        given, needed = read_settings(settings), [field.name for field in dataclasses.fields(GeneralizedModel)]
        if given.keys() != set(needed):
            raise ScenarioError(f"with no scenario, --set must give exactly {', '.join(needed)}; it gave {list(given)}")
        model = GeneralizedModel(**Namespace({name: str(value) for name, value in given.items()}, [], []).constants)
    fingerprints = dict.fromkeys(["generalized.png", "generalized.json"], fingerprint(model, scenario))
    result = model.to_dict() | provenance(scenario)
    rows = [["Elasticities", describe(dataclasses.asdict(model))], ["Here it is", " + ".join(model.kinds())]]
    rows += [[f"{name} curve", f"gamma = {number(gamma, 6)}"] for name, gamma in result["critical_gamma"].items()]
    rows += [[f"{point['kind']} point", describe(point["at"])] for point in result["points"]]
    with result_folder(source or "generalized", out, overwrite, fingerprints) as folder:
        figure = folder.write("generalized.png", png(generalized_figure(model)))
        print_result(result, table(rows), as_json, [figure, folder.write_json("generalized.json", result)])
