"""Individuals from a table of time, species and position."""

from __future__ import annotations

import functools
import unicodedata
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bridge.coarse_graining import outside_domain
from bridge.outside.census import from_censuses
from bridge.outside.tables.table import Source, UserTable
from ecomodel.errors import ScenarioError, suggestion
from ecomodel.scenario import Scenario
from ecomodel.scenario.limits import MAX_INDIVIDUALS

_REPLICATES = ["replicate", "rep", "run"]
_COUNTS = ["count", "counts", "abundance", "individuals", "n individuals", "number of individuals"]
_COUNTS_OR_TAGS = ["n", "no", "num", "number", "freq", "frequency", "group size", "total"]


def from_table(
    source: Source,
    scenario: Scenario,
    *,
    times: Sequence[float] | None = None,
    count: str | None = None,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Coarse-grain a table of individuals' positions onto the scenario's grid.

    The table has a row for each individual at each time. Its columns are `time`, `species`, `x` (and `y`, `z`) and
    optionally `replicate` and `count`, for rows that stand for several individuals or, with 0, for a visit that found
    nobody. Other columns are ignored. Every row with data is either used or named in an error.

    Args:
        source: A DataFrame, or the path of a delimited text file or an .xlsx workbook.
        scenario: The scenario that gives the species, the grid and `agents.scale`.
        times: The times of all the censuses. Give them if some census found nobody. By default they are the times in
            the table, and a replicate that has no row at one of them gets a warning, as it may not have been visited.
        count: The column of the number of individuals in each row, if it has an unusual name.
        sheet: The sheet of a workbook to read. By default it is the one that has these columns.
        encoding: The encoding of a text file. By default it is detected.
        decimal: The decimal mark, "." or ",". By default it is inferred from the numbers.

    Returns:
        A dataset like that of `simulate`, with each species' density and its number of `individuals`. `consumption` is
        nan, since positions do not show who ate whom. The result's `warnings` count the rows without data that were
        skipped, and say what was guessed about the file. If the censuses end before `time.discard`, the result's
        statistics are of the later half of them.

    Raises:
        ScenarioError: If the table cannot be read, lacks a column or never has one of the species; or if a row has a
            missing value, an unknown species, a position outside the domain or a time that is not among `times`.
    """
    domain, names = scenario.domain, ["time", *scenario.domain.axes, "species"]
    table = UserTable(source, names, sheet, encoding, decimal)
    runs = _optional_column(table, _REPLICATES)
    heads = [table.column(count)] if count else [c for c in _optional_column(table, _COUNTS) if not table.is_text(c)]
    *measured, kind = (table.column(name) for name in names)
    refuse = functools.partial(table.refuse, columns=[*measured, kind, *runs, *heads])
    moments, positions = table.numbers(measured[0]), np.column_stack([table.numbers(c) for c in measured[1:]])
    species = _species(table, kind, scenario)
    labels = table.labels(runs[0]) if runs else np.full(len(table), "")
    counts = table.numbers(heads[0]) if heads else np.ones(len(table))
    seen = counts != 0
    unplaced = seen & (np.isnan(positions).any(axis=1) | species.isna().to_numpy())
    refuse(unplaced | np.isnan(moments + counts) | pd.isna(labels), "a missing value")
    refuse((counts < 0) | (counts % 1 > 0), "a count that is negative or not whole")
    refuse(counts.cumsum() > MAX_INDIVIDUALS, f"counts that pass the limit of {MAX_INDIVIDUALS:,} individuals in all")
    refuse(seen & outside_domain(positions, domain), f"a position outside the domain, {domain.extent}")
    if (unknown := species.notna() & ~species.isin(list(scenario.species))).any():
        hint = suggestion(species[unknown].iloc[0], scenario.species)
        refuse(unknown.to_numpy(), f"a species that is not in the scenario ({hint})")
    if absent := [name for name in scenario.species if not (species == name).any()]:
        raise ScenarioError(
            f"the table has no individual of {absent[0]} at any time, though the scenario has that species"
        )
    censuses, slack = _census_times(moments if times is None else np.asarray(times, dtype=float))
    nearest = np.searchsorted((censuses[:-1] + censuses[1:]) / 2, moments)
    if times is not None:
        refuse(~np.isclose(censuses[nearest], moments, 1e-9, slack), "a time that is not among `times`")
    replicate, replicates = pd.factorize(labels)
    groups = pd.Series(moments).groupby([replicate, nearest, species.fillna("").to_numpy()]).indices
    notes = table.notes + _unrecorded(groups, replicates, censuses, scenario) * (times is None)
    if not heads and (unused := [c for c in table.matching(_COUNTS_OR_TAGS) if not table.is_text(c)]):
        name = table.headings[unused[0]]
        notes.append(f"Took each row as one individual. If '{name}' is how many there were, give count='{name}'.")
    if censuses[-1] < scenario.time.discard * (1 - 1e-9):
        scenario = scenario.with_values({"time.discard": max(float(censuses[0] + censuses[-1]) / 2, 0.0)})
        moved = f"The censuses end before time.discard, so averages start at t = {scenario.time.discard:g}."
        notes += [moved] * (len(censuses) > 1)
    found_at = (
        {
            name: np.repeat(positions[rows], counts[rows].astype(int), axis=0)
            for name in scenario.species
            if (rows := groups.get((run, index, name))) is not None
        }
        for run, index in np.ndindex(len(replicates), len(censuses))
    )
    return from_censuses(scenario, censuses, len(replicates), found_at, notes)


def _optional_column(table: UserTable, names: Sequence[str]) -> list[int]:
    """Return the column with the first of these names that the table has, in a list that is empty if it has none."""
    return [table.column(name) for name in names if table.matching([name])][:1]


def _species(table: UserTable, column: int, scenario: Scenario) -> pd.Series:
    """Read the species. A name that differs from just one of the scenario's in case or punctuation is taken as it."""

    def bare(name: str) -> str:
        return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))

    species = pd.Series(table.labels(column), dtype=object)
    for written in species.dropna().unique():
        alike = [name for name in scenario.species if bare(name) == bare(written)]
        if written not in scenario.species and len(alike) == 1:
            species[species == written] = alike[0]
            table.notes.append(f"Took the species '{written}' as {alike[0]}.")
    return species


def _census_times(moments: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the distinct times, and the gap within which times differ only by round-off, as 0.3 and 0.1 + 0.2 do."""
    distinct = np.unique(moments)
    if not len(distinct) or not np.isfinite(distinct).all():
        raise ScenarioError(f"times: needs one or more finite numbers, not {distinct.tolist()}")
    largest = float(np.abs(distinct).max())
    # Clock times are large and close together, so the gap must also be small beside the length of the study.
    slack = max(1e-14 * largest, min(1e-9 * largest, 1e-7 * float(np.ptp(distinct))))
    alike = np.split(distinct, np.flatnonzero(np.diff(distinct) > slack) + 1)
    return np.array([min(group.tolist(), key=lambda time: len(repr(time))) for group in alike]), slack


def _unrecorded(
    recorded: Collection[tuple[int, int, str]], replicates: Sequence[str], censuses: np.ndarray, scenario: Scenario
) -> list[str]:
    """Warn where the lack of a row is read as nobody, though it may be a missed visit.

    That is where a replicate has no row at all, or a species has none between two censuses that found it. `recorded`
    has the replicate, census and species of every row.
    """
    gaps = []
    for run, label in enumerate(replicates):
        rows = {name: np.array([(run, i, name) in recorded for i in range(len(censuses))]) for name in scenario.species}
        empty = ~np.any(list(rows.values()), axis=0)
        lacking = {"anybody": empty} | {
            name: ~found & ~empty & (found.cumsum() > 0) & (found.cumsum() < found.sum())
            for name, found in rows.items()
        }
        gaps += [
            f"{who} at t = {censuses[index]:g}{f' in replicate {label}' * bool(label)}"
            for who, flags in lacking.items()
            for index in np.flatnonzero(flags)
            if (run, index, "") not in recorded
        ]
    return [
        f"There is no row for {', '.join(gaps[:5])}{', …' * (len(gaps) > 5)}, which is read as none being alive. If a "
        "visit was missed, leave out that time or replicate. If none were found, give `times`, or a row with count 0."
    ] * bool(gaps)
