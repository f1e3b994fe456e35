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
    """Coarse-grain a file or DataFrame with a row for each individual at each time, onto the scenario's grid.

    The columns are `time`, `species`, `x` (and `y`, `z`), and optionally `replicate`; others are ignored. Give `times`
    if there were censuses that found nobody. Every row with data is used, or named in an error; the result's
    `warnings` count any others.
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
