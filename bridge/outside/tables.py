"""Individuals from a table of time, species and position."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bridge.coarse_graining import outside_domain
from bridge.outside.census import from_censuses
from ecomodel.errors import ScenarioError, suggestion
from ecomodel.scenario import Scenario


def from_table(table: pd.DataFrame, scenario: Scenario, *, times: Sequence[float] | None = None) -> xr.Dataset:
    """Coarse-grain a table with a row for each individual at each time, onto the scenario's grid.

    The columns are `time`, `species`, `x` (and `y`, `z`), and optionally `replicate`; others are ignored. Give `times`
    if there were censuses that found nobody. Every row is used, or named in an error.
    """
    domain = scenario.domain
    table = table.rename(columns=lambda column: str(column).strip().lower())
    columns = ["time", "species", *domain.axes] + ["replicate"] * ("replicate" in table.columns)
    for column in columns:
        if (found := list(table.columns).count(column)) != 1:
            raise ScenarioError(
                f"the table needs one column '{column}', but has {found}. It has: {', '.join(table.columns)}."
            )
    if table.empty:
        raise ScenarioError("the table has no rows")

    def refuse(bad: np.ndarray | pd.Series, problem: str) -> None:
        if len(rows := np.flatnonzero(bad)):
            examples = "; ".join(f"row {table.index[row]}: {table[columns].iloc[row].to_dict()}" for row in rows[:3])
            raise ScenarioError(f"{len(rows)} row(s) of the table have {problem}. {examples}")

    numbers = table[["time", *domain.axes]].apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    moments, positions, species = numbers[:, 0], numbers[:, 1:], table["species"].astype(str).str.strip()
    refuse(table[columns].isna().any(axis=1), "a missing value")
    refuse(~np.isfinite(numbers).all(axis=1), "a time or position that is not a finite number")
    refuse(outside_domain(positions, domain), f"a position outside the domain, from 0 to {list(domain.length)}")
    if (unknown := ~species.isin(list(scenario.species))).any():
        refuse(
            unknown, f"a species that is not in the scenario ({suggestion(species[unknown].iloc[0], scenario.species)})"
        )
    if absent := [name for name in scenario.species if not (species == name).any()]:
        raise ScenarioError(
            f"the table has no individual of {absent[0]} at any time, though the scenario has that species"
        )
    censuses = np.unique(moments if times is None else np.asarray(times, dtype=float))
    nearest = np.searchsorted((censuses[:-1] + censuses[1:]) / 2, moments)
    refuse(~np.isclose(censuses[nearest], moments, 1e-9, 0), "a time that is not among `times`")
    replicate = pd.factorize(table["replicate"], sort=True)[0] if "replicate" in columns else np.zeros(len(table), int)
    groups = pd.Series(moments).groupby([replicate, nearest, species.to_numpy()]).indices
    count = int(replicate.max()) + 1
    found_at = (
        {name: positions[groups[run, index, name]] for name in scenario.species if (run, index, name) in groups}
        for run, index in np.ndindex(count, len(censuses))
    )
    return from_censuses(scenario, censuses, count, found_at)
