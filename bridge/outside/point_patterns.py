"""The positions of individuals from a table, as they are, for measurements that need more than densities."""

from __future__ import annotations

import functools

import numpy as np
import pandas as pd

from bridge.coarse_graining import outside_domain
from bridge.outside.tables.table import Source, UserTable
from ecomodel.errors import ScenarioError, suggestion
from ecomodel.scenario import Scenario
from ecomodel.scenario.limits import MAX_INDIVIDUALS

Pattern = dict[str, np.ndarray]  # Each species' positions at one time, as [individual, axis].


def read_point_patterns(source: Source, scenario: Scenario) -> tuple[list[list[Pattern]], list[str]]:
    """Read a table with a row for each individual.

    Its columns are `x` (and `y`, `z`) and `species`, which may be left out if only one species is made of individuals.
    `time`, `replicate` and `count` are optional.

    Args:
        source: A DataFrame, or the path of a delimited text file or an .xlsx workbook.
        scenario: The scenario that gives the habitat and the species.

    Returns:
        Each replicate's censuses in the order of time, and notes on what was skipped or guessed.

    Raises:
        ScenarioError: If the table cannot be read or lacks a column or a species, or a row has a missing value, an
            unknown species or a position outside the domain.
    """
    domain = scenario.domain
    names = [name for name in scenario.species if name in scenario.agents.species] or list(scenario.species)
    table = UserTable(source, [*domain.axes, "species", "time"])

    def optional(*headings: str) -> list[int]:
        return [table.column(heading) for heading in headings if table.matching([heading])][:1]

    axes, kinds = [*map(table.column, domain.axes)], [table.column("species")] if names[1:] else optional("species")
    times, runs, heads = optional("time"), optional("replicate", "rep", "run"), optional("count")
    refuse = functools.partial(table.refuse, columns=[*axes, *kinds, *times, *runs, *heads])
    positions = np.column_stack([table.numbers(column) for column in axes])
    species = table.labels(kinds[0]) if kinds else np.full(len(table), names[0])
    labels = table.labels(runs[0]) if runs else np.full(len(table), "")
    moments, counts = (table.numbers(found[0]) if found else np.ones(len(table)) for found in (times, heads))
    seen = counts != 0
    unplaced = seen & (np.isnan(positions).any(axis=1) | pd.isna(species))
    refuse(unplaced | np.isnan(moments + counts) | pd.isna(labels), "a missing value")
    refuse((counts < 0) | (counts % 1 > 0), "a count that is negative or not whole")
    refuse(counts.cumsum() > MAX_INDIVIDUALS, f"counts that pass the limit of {MAX_INDIVIDUALS:,} individuals in all")
    refuse(seen & outside_domain(positions, domain), f"a position outside the domain, {domain.extent}")
    if (unknown := seen & ~pd.Series(species).isin(names).to_numpy()).any():
        refuse(unknown, f"a species that is not among the individuals ({suggestion(species[unknown][0], names)})")
    if absent := [name for name in names if not (seen & (species == name)).any()]:
        raise ScenarioError(f"the table has no individual of {absent[0]}, though the scenario has that species")
    found: dict[int, list[Pattern]] = {}
    for (run, _), rows in sorted(pd.Series(moments).groupby([pd.factorize(labels)[0], moments]).indices.items()):
        own = {name: rows[seen[rows] & (species[rows] == name)] for name in names}
        pattern = {name: np.repeat(positions[at], counts[at].astype(int), axis=0) for name, at in own.items()}
        found.setdefault(run, []).append(
            {name: np.clip(at, domain.origin, domain.far_corner) for name, at in pattern.items()}
        )
    return list(found.values()), table.notes
