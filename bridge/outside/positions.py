"""Individuals from a table of time, species and position, or of counts."""

from __future__ import annotations

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage

from bridge.outside.census import CountedCensus, from_censuses, from_densities
from bridge.outside.quadrats import find_lattice, lattice_text, quadrat_of, require_compatible
from bridge.outside.sightings import Reading, Sightings, Sources
from bridge.outside.times import distinct_times
from continuum.rerun import regridded
from ecomodel.errors import ScenarioError
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import require_space


def from_table(
    source: Sources,
    scenario: Scenario,
    *,
    times: Sequence[float] | None = None,
    count: str | None = None,
    columns: Mapping[str, str] | None = None,
    select: Mapping[str, Any] | None = None,
    species: Mapping[str, str] | None = None,
    every: float | None = None,
    time_unit: str | None = None,
    date_format: str | None = None,
    partial: bool = False,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> xr.Dataset:
    """Coarse-grain a table of individuals' positions, or of their counts, onto the scenario's grid.

    The table has a row for each individual at each time. Its columns are `time`, `species`, `x` (and `y`, `z`) and
    optionally `replicate` and `count`, for rows that stand for several individuals or, with 0, for a visit that found
    nobody. They may go by their usual other names, such as those of NetLogo and Movebank. Other columns are ignored.
    Every row with data is either used, or named in a warning or an error.

    Args:
        source: A DataFrame, or the path of a delimited text file or an .xlsx workbook. For NetLogo's `export-world`
            files it may also be a list of paths, a folder, or a pattern with *.
        scenario: The scenario that gives the species, the grid and `agents.scale`.
        times: The times of all the censuses. Give them if some census found nobody. By default they are the times in
            the table, and a replicate that has no row at one of them gets a warning, as it may not have been visited.
        count: Short for `columns={"count": …}`.
        columns: The heading of the column for any of the roles time, x, y, z, position, species, replicate, count,
            area and individual. For a single census, the time may be a number.
        select: For some headings, the value or the list of values of the rows to keep. "LO:HI" is a range of numbers.
        species: For any of the scenario's species, what the table calls it.
        every: The time between censuses, into which the rows are gathered. By default that is done only for animals
            that are tracked at different times, at the usual interval between their fixes.
        time_unit: The scenario's unit of time, if the table has dates: seconds, minutes, hours, days (the default),
            weeks or years. The first census is then at t = 0.
        date_format: How dates are written, such as "%d/%m/%Y". By default it is inferred.
        partial: Whether a species may be unobserved. The result then leaves it out, and suits `calibrate` and
            `compare_data` only.
        sheet: The sheet of a workbook to read. By default it is the one that has these columns.
        encoding: The encoding of a text file. By default it is detected.
        decimal: The decimal mark, "." or ",". By default it is inferred from the numbers.

    Returns:
        A dataset like that of `simulate`, with each species' density and its number of `individuals`. `consumption` is
        nan, since positions do not show who ate whom. The attribute `taken` is a JSON list of sentences on how the
        table was read. The result's `warnings` count the rows that were skipped, and say what was guessed. If the
        censuses end before `time.discard`, the result's statistics are of the later half of them.

    Raises:
        ScenarioError: If the table cannot be read, lacks a column or never has one of the species; or if a row has a
            missing value, an unknown species, a position outside the domain or a time that is not among `times`.
    """
    require_space(scenario, "reading positions")
    named = {**({"count": count} if count else {}), **(columns or {})}
    reading = Reading(named, select or {}, species or {}, every, time_unit, date_format, sheet, encoding, decimal)
    found = Sightings(source, scenario, reading)
    observed = [name for column, name in enumerate(scenario.species) if found.listed[:, column].any()]
    if (absent := [name for name in scenario.species if name not in observed]) and not (partial and observed):
        raise ScenarioError(
            f"the table has no individual of {absent[0]} at any time, though the scenario has that species"
        )
    censuses, slack = distinct_times(found.moments if times is None else np.asarray(times, dtype=float))
    nearest = np.searchsorted((censuses[:-1] + censuses[1:]) / 2, found.moments)
    if times is not None:
        found.refuse(~np.isclose(censuses[nearest], found.moments, 1e-9, slack), "a time that is not among `times`")
    replicate, replicates = pd.factorize(found.runs)
    shape = (len(replicates), len(censuses))
    census = np.ravel_multi_index((replicate, nearest), shape)
    sizes = np.bincount(census, minlength=math.prod(shape))
    rows = np.split(np.argsort(census, kind="stable"), sizes.cumsum()[:-1])

    notes, attrs = found.table.notes, {}
    if times is None:
        notes += _unrecorded(found, rows, replicates, censuses, scenario)
        attrs = {"unvisited": json.dumps(np.argwhere(sizes.reshape(shape) == 0).tolist())} if not sizes.all() else {}
    if len(censuses) > 20 and np.median(sizes) == 1 and every is None and not found.counted:
        notes.append("Most times have one row. If the rows are not whole censuses, gather them with --every.")
    if censuses[-1] < scenario.time.discard * (1 - 1e-9):
        scenario = scenario.with_values({"time.discard": max(float(censuses[0] + censuses[-1]) / 2, 0.0)})
        moved = f"The censuses end before time.discard, so averages start at t = {scenario.time.discard:g}."
        notes += [moved] * (len(censuses) > 1)

    placed = found.positions[np.isfinite(found.positions).all(axis=1)]
    lattice = find_lattice(placed, scenario.domain, found.counted)
    if lattice or found.areas is not None:
        quadrats = _Quadrats(found, scenario, lattice, observed, rows)
        attrs |= {"quadrats": json.dumps(quadrats.cells), "on_cell_centres": 1, "taken": json.dumps(found.taken)}  # type: ignore[dict-item]
        counted = quadrats.censuses(np.tile(censuses, len(replicates)))
        return from_densities(
            quadrats.scenario, observed, censuses, shape[0], counted, lambda: {"warnings": notes} | attrs
        )
    columns_of = {name: list(scenario.species).index(name) for name in observed}
    everyone = (
        {
            name: np.repeat(found.positions[at], found.counts[at, c].astype(int), axis=0)
            for name, c in columns_of.items()
        }
        for at in rows
    )
    result = from_censuses(scenario, censuses, shape[0], everyone, notes, observed)
    return result.assign_attrs(attrs | {"taken": json.dumps(found.taken)})


class _Quadrats:
    """Turns counts in quadrats into densities on the scenario's grid.

    Attributes:
        cells: The grid on which the counts are gathered: that of the quadrats, or else the scenario's.
        scenario: The scenario, with the `agents.scale` of those who were counted if the quadrats are only a sample.
    """

    def __init__(
        self,
        found: Sightings,
        scenario: Scenario,
        lattice: tuple[tuple[int, ...], float] | None,
        observed: Sequence[str],
        rows: list[np.ndarray],
    ) -> None:
        domain, self._scale = scenario.domain, scenario.agents.scale or 1.0
        self.cells, offset = lattice or (domain.cells, 0.5)
        require_compatible(self.cells, domain)
        self._found, self._observed, self._rows, self.scenario = found, observed, rows, scenario
        self._quadrat = quadrat_of(found.positions, domain, self.cells, offset)
        found.taken += [lattice_text(*lattice)] if lattice and max(self.cells) > 1 else []
        if found.areas is not None:
            searched = [self._searched(at).sum() for at in rows if len(at)]
            share = float(np.mean(searched)) / domain.volume
            self.scenario = scenario.with_values({"agents.scale": self._scale * share})
            found.taken.append(
                f"Divided the counts by the area that was searched, which is {share:.1%} of the habitat."
            )
        elif found.counted and (found.counts.sum(axis=1) == 0).any() and not domain.shape:
            listed = [len(np.unique(self._quadrat[at])) for at in rows]
            lacking = sum(math.prod(self.cells) - number for number in listed if number)
            if 0 < 3 * lacking < sum(listed):  # A table that lists few of them leaves out its zeros by habit.
                found.table.notes.append(
                    f"{lacking} quadrat(s) have no row in some census, and are read as empty, though others have a "
                    "count of 0. If they were not searched, give the `area` of those that were."
                )

    def _searched(self, rows: np.ndarray) -> np.ndarray:
        """Return the area that one census searched in each cell. Rows with one position are of one quadrat."""
        once = rows[np.unique(self._found.positions[rows], axis=0, return_index=True)[1]]
        areas = np.ones(0) if self._found.areas is None else self._found.areas[once]
        return np.bincount(self._quadrat[once], areas, math.prod(self.cells)).reshape(self.cells)

    def censuses(self, times: np.ndarray) -> Iterator[CountedCensus]:
        """Yield the density and the number of each species in each census. `times` has the time of each."""
        domain, size, names = self.scenario.domain, math.prod(self.cells), list(self.scenario.species)
        for rows, t in zip(self._rows, times, strict=True):
            area = np.full(self.cells, math.prod(domain.length) / size)
            if self._found.areas is not None and len(rows):
                area = self._searched(rows)
                if missed := int(((area == 0) & (regridded(domain.inside * 1.0, self.cells) > 0.5)).sum()):
                    raise ScenarioError(
                        f"At t = {t:g}, {missed} of the {list(self.cells)} cells hold no quadrat, so their density is "
                        "not known. Lower domain.cells, or select the censuses that are complete."
                    )
            found = {}
            for name in self._observed:
                counts = np.bincount(self._quadrat[rows], self._found.counts[rows, names.index(name)], size)
                density = counts.reshape(self.cells) / (np.where(area > 0, area, 1.0) * self._scale)
                density = density if self.cells == domain.cells else regridded(density, domain.cells)
                found[name] = (_within_the_shore(density, self.scenario), int(counts.sum()))
            yield found


def _within_the_shore(density: np.ndarray, scenario: Scenario) -> np.ndarray:
    """Move what was counted in cells just beyond a shore to the nearest cells of the habitat."""
    domain = scenario.domain
    if domain.shape is None:
        return density
    nearest = ndimage.distance_transform_edt(~domain.inside, domain.spacing, False, True)
    cells = np.ravel_multi_index(tuple(nearest), domain.cells).ravel()
    return np.bincount(cells, density.ravel(), domain.size).reshape(domain.cells)


def _unrecorded(
    found: Sightings, rows: list[np.ndarray], replicates: Sequence[str], censuses: np.ndarray, scenario: Scenario
) -> list[str]:
    """Warn where the lack of a row is read as nobody, though it may be a missed visit.

    That is where a replicate has no row at all, or a species has none between two censuses that found it. `rows` has
    the rows of each census of each replicate in turn.
    """
    shape, gaps = (len(replicates), len(censuses)), []
    recorded = np.array([found.listed[at].any(axis=0) for at in rows]).reshape(*shape, -1)
    confirmed = np.array([len(at) and (found.complete or not found.listed[at].any(axis=1).all()) for at in rows], bool)
    for label, listed, sure in zip(replicates, recorded, confirmed.reshape(shape), strict=True):
        empty = ~listed.any(axis=1)
        lacking = {"anybody": empty} | {
            name: ~seen & ~empty & (seen.cumsum() > 0) & (seen.cumsum() < seen.sum())
            for name, seen in zip(scenario.species, listed.T, strict=True)
        }
        gaps += [
            f"{who} at t = {censuses[index]:g}{f' in replicate {label}' * bool(label)}"
            for who, flags in lacking.items()
            for index in np.flatnonzero(flags & ~sure)
        ]
    return [
        f"There is no row for {', '.join(gaps[:5])}{', …' * (len(gaps) > 5)}, which is read as none being alive. If a "
        "visit was missed, leave out that time or replicate. If none were found, give `times`, or a row with count 0."
    ] * bool(gaps)
