"""The command `persistence`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from experiments.terminal.options import Json, NoGridCheck, Out, Overwrite, Settings, Source, read_range, read_scenario
from experiments.terminal.output import print_notice, print_result, report_text, study_folder

if TYPE_CHECKING:
    from pathlib import Path

    import xarray as xr


def persistence(
    source: Source,
    settings: Settings = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    species: Annotated[
        str | None, typer.Option(metavar="X", help="The rare species. [default: the one with most residents]")
    ] = None,
    threshold: Annotated[
        str | None,
        typer.Option(metavar="NAME=LO:HI", help="Find where its growth rate is 0: a size, a flow or a rate."),
    ] = None,
    founders: Annotated[int, typer.Option(min=1, max=10_000, metavar="N", help="Individuals in a founding group.")] = 2,
    groups: Annotated[
        int | None,
        typer.Option(min=0, metavar="N", help="Founding groups to follow; 0 for none. [default: up to 400, if quick]"),
    ] = None,
    no_grid_check: NoGridCheck = False,
) -> None:
    """Whether a rare population grows in its habitat, where it lives, and its critical size, flow or rate."""
    search = read_range("--threshold", threshold)[:3] if threshold else None
    scenario = read_scenario(source, settings, no_grid_check)
    from experiments.pages.report import save_report
    from experiments.persistence.report import persistence_report
    from experiments.persistence.run import assess_persistence
    from experiments.storage.folder import provenance

    options, files = (species, search, founders, groups), ("persistence.png", "persistence.nc")
    with study_folder("persistence", scenario, options, source, out, overwrite, *files) as folder:
        print_notice("Growth when rare (compiling, the first time) ...")
        found = assess_persistence(scenario, species, threshold=search, founders=founders, groups=groups)
        report, result = persistence_report(found), found.to_dict() | provenance(scenario)
        written = [folder.write_json("persistence.json", result), *save_report(report, scenario, folder, "persistence")]
        written.append(folder.put("persistence.nc", lambda path: _save(found.profile, path)))
        print_result(result, report_text(report), as_json, written)


def _save(profile: xr.Dataset, path: Path) -> None:
    """Write a NetCDF file under another name first, so that a failure cannot spoil an earlier one."""
    from experiments.storage.netcdf_paths import NewFile

    draft = path.with_suffix(".partial.nc")
    new = NewFile(draft)
    new.dataset.setncatts(profile.attrs)
    for axis, size in profile.sizes.items():
        new.dataset.createDimension(str(axis), size)
    for name, variable in profile.variables.items():
        stored = new.dataset.createVariable(str(name), variable.dtype, tuple(map(str, variable.dims)))
        stored[:] = variable.values
        stored.setncatts(variable.attrs | ({"coordinates": "inside"} if "inside" in profile and variable.attrs else {}))
    new.close()
    draft.replace(path)
