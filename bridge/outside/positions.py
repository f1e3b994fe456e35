"""Individuals from a table of time, species and position."""

from __future__ import annotations

import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bridge.coarse_graining import outside_domain
from bridge.outside.census import from_censuses
from bridge.outside.tables.table import Source, UserTable
from ecomodel.errors import ScenarioError, suggestion
from ecomodel.scenario import Scenario


def from_table(
    source: Source,
    scenario: Scenario,
    *,
    times: Sequence[float] | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Coarse-grain a table of individuals' positions onto the scenario's grid.

    The table has a row for each individual at each time. Its columns are `time`, `species`, `x` (and `y`, `z`) and
    optionally `replicate`. Other columns are ignored. Every row with data is either used or named in an error.

    Args:
        source: A DataFrame, or the path of a delimited text file or an .xlsx workbook.
        scenario: The scenario that gives the species, the grid and `agents.scale`.
        times: The times of all the censuses. Give them if some census found nobody. By default they are the times in
            the table.
        sheet: The sheet of a workbook to read. By default it is the one that has these columns.
        encoding: The encoding of a text file. By default it is detected.
        decimal: The decimal mark, "." or ",". By default it is inferred from the numbers.

    Returns:
        A dataset like that of `simulate`, with each species' density and its number of `individuals`. `consumption` is
        nan, since positions do not show who ate whom. The result's `warnings` count the rows without data that were
        skipped, and say what was guessed about the file.

    Raises:
        ScenarioError: If the table cannot be read, lacks a column or never has one of the species; or if a row has a
            missing value, an unknown species, a position outside the domain or a time that is not among `times`.
    """
    domain, names = scenario.domain, ["time", *scenario.domain.axes, "species"]
    table = UserTable(source, names, sheet, encoding, decimal)
    columns = [table.column(name) for name in names + ["replicate"] * bool(table.matching(["replicate"]))]
    refuse = functools.partial(table.refuse, columns=columns)
    numbers = np.column_stack([table.numbers(column) for column in columns[: 1 + domain.dimensions]])
    species, *runs = (pd.Series(table.labels(column)) for column in columns[1 + domain.dimensions :])
    moments, positions = numbers[:, 0], numbers[:, 1:]
    refuse(np.isnan(numbers).any(axis=1) | pd.isna([species, *runs]).any(axis=0), "a missing value")
    refuse(outside_domain(positions, domain), f"a position outside the domain, from 0 to {list(domain.length)}")
    if (unknown := ~species.isin(list(scenario.species))).any():
        hint = suggestion(species[unknown].iloc[0], scenario.species)
        refuse(unknown.to_numpy(), f"a species that is not in the scenario ({hint})")
    if absent := [name for name in scenario.species if not (species == name).any()]:
        raise ScenarioError(
            f"the table has no individual of {absent[0]} at any time, though the scenario has that species"
        )
    censuses = np.unique(moments if times is None else np.asarray(times, dtype=float))
    nearest = np.searchsorted((censuses[:-1] + censuses[1:]) / 2, moments)
    refuse(~np.isclose(censuses[nearest], moments, 1e-9, 0), "a time that is not among `times`")
    replicate = pd.factorize(runs[0])[0] if runs else np.zeros(len(table), int)
    groups = pd.Series(moments).groupby([replicate, nearest, species.to_numpy()]).indices
    count = int(replicate.max()) + 1
    found_at = (
        {name: positions[groups[run, index, name]] for name in scenario.species if (run, index, name) in groups}
        for run, index in np.ndindex(count, len(censuses))
    )
    return from_censuses(scenario, censuses, count, found_at, table.notes)
