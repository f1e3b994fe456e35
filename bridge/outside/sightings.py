"""Reads a user's table as sightings: when, where and in which replicate how many of each species were found."""

from __future__ import annotations

import glob
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bridge.coarse_graining import outside_domain
from bridge.outside import times as clock
from bridge.outside.netlogo import is_world_export, read_worlds
from bridge.outside.roles import KNOWN_HEADINGS, Roles, as_number, read_positions, rejected_fixes, selected_rows
from bridge.outside.tables.table import Source, UserTable
from ecomodel.errors import ScenarioError, suggestion
from ecomodel.scenario import Scenario
from ecomodel.scenario.limits import MAX_INDIVIDUALS

Sources: TypeAlias = Source | Sequence[str | os.PathLike[str]]
_COUNTS_OR_TAGS = ["n", "no", "num", "number", "freq", "frequency", "group size", "total"]

_OF_TRACKS = ["event id", "timestamp", "individual local identifier", "utm easting"]


@dataclass(frozen=True)
class Reading:
    """How to read a table. The attributes are the arguments of `from_table` that have the same names."""

    columns: Mapping[str, str]
    select: Mapping[str, Any]
    species: Mapping[str, str]
    every: float | None
    time_unit: str | None
    date_format: str | None
    sheet: str | None
    encoding: str | None
    decimal: str | None


def files_of(source: Any) -> list[Path]:
    """List the files that a path, a folder, a pattern with * or a list of those stands for, in natural order."""
    found: list[Path] = []
    for path in map(Path, [source] if isinstance(source, str | os.PathLike) else source):
        if path.is_dir():
            matches = [one for one in path.rglob("*") if one.is_file() and is_world_export(one)]
        else:
            matches = [path] if path.exists() or "*" not in str(path) else [*map(Path, glob.glob(str(path)))]
        if not matches:
            raise ScenarioError(f"{path} holds no NetLogo export" if path.is_dir() else f"no file matches {path}")
        found += sorted(matches, key=lambda one: re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(one)))
    return list(dict.fromkeys(found))


class Sightings:
    """The rows of a table that are used, each as a sighting. Every other row is named in a note or an error.

    Attributes:
        table: The table, with only those rows.
        taken: Sentences on how the table was read.
        moments, positions, runs: The time, place and replicate of each row.
        counts: The number of each of the scenario's species in each row, as [row, species].
        listed: Whether a row is about that species, even if it counts none. A row about none says nobody was found.
        areas: The area in which each row was counted, if the table gives it.
        counted: Whether the table is one of counts, and not of single individuals.
        complete: Whether each census is known to hold everybody, as an export of a whole world does.
    """

    def __init__(self, source: Sources, scenario: Scenario, reading: Reading) -> None:
        self._scenario, self._reading, self._shift = scenario, reading, np.zeros(1)
        self.taken: list[str] = []
        named = dict(reading.columns)
        only_time = as_number(named.get("time", ""))
        named = {role: name for role, name in named.items() if role != "time" or only_time is None}
        self.table = table = self._open(source, [*named.values(), *reading.select])
        self._roles = roles = Roles(table, named)
        kind, runs, heads = roles.find("species"), roles.find("replicate"), roles.find("count", numeric=True)
        when = roles.require("time") if only_time is None else None
        places = [] if scenario.domain.well_mixed else roles.places(scenario.domain.axes)
        self._shown = [column for column in (when, *places, kind, runs, heads) if column is not None]
        tracked = heads is None and bool(table.matching(_OF_TRACKS) or "individual" in named)
        passed_over = self._select(None if tracked else kind)
        if tracked:
            positions = self._drop_failed_fixes(places)
            passed_over = np.zeros(len(table), bool)
        else:
            positions = read_positions(table, places, scenario.domain.dimensions)

        dates = None if when is None else clock.read_dates(table, when, reading.date_format)
        numbers = dates if dates is not None or when is None else table.numbers(when)
        self.moments = np.full(len(table), only_time) if numbers is None else numbers
        self.positions = positions + self._shift
        self.runs = np.full(len(table), "") if runs is None else table.labels(runs)
        self._read_counts(kind, heads, passed_over)
        area = roles.find("area", numeric=True) if self.counted or "area" in named else None
        self.areas = None if area is None else table.numbers(area)
        self._check()
        self._into_censuses(dates is not None)
        self.taken.insert(0, f"Columns: {', '.join(f'{role} = {name}' for role, name in roles.taken.items())}.")

    def refuse(self, bad: np.ndarray | np.bool_, problem: str) -> None:
        """Raise `ScenarioError` if any row is flagged, and show the first few."""
        self.table.refuse(bad, problem, self._shown)

    def _open(self, source: Sources, mentioned: list[str]) -> UserTable:
        reading, domain, self.complete = self._reading, self._scenario.domain, False
        if isinstance(source, pd.DataFrame):
            levels = [name for name in source.index.names if name and name not in source.columns]
            return UserTable(source.reset_index(levels) if levels else source, (), decimal=reading.decimal)
        paths = files_of(source)
        if others := [path for path in paths if not is_world_export(path)]:
            if len(paths) > 1:
                raise ScenarioError(f"{others[0]} is not a NetLogo export, and only those can be read several at once")
            expected = [*KNOWN_HEADINGS, *mentioned, *self._scenario.species]
            return UserTable(paths[0], expected, reading.sheet, reading.encoding, reading.decimal)
        table, corner, size = read_worlds(paths, mentioned, reading.encoding, reading.decimal)
        self.complete, corner, size = True, corner[: domain.dimensions], size[: domain.dimensions]
        self.taken.append(f"Read the turtles of {len(paths)} NetLogo export(s).")
        if len(size) == domain.dimensions and np.allclose(size, domain.length):
            self._shift = domain.origin - corner
            moved = f"Moved the world's lower corner from {corner.tolist()} to {list(domain.origin)}."
            self.taken += [moved] * bool(self._shift.any())
        elif not (domain.well_mixed or any(domain.origin)):
            raise ScenarioError(f"domain.length: is {list(domain.length)}, but the world measures {size.tolist()}")
        return table

    def _select(self, kind: int | None) -> np.ndarray:
        """Drop the rows that are not selected. Those of other species only get a flag, as they still mark a census."""
        table, keep, of_species = self.table, np.ones(len(self.table), bool), np.ones(len(self.table), bool)
        for heading, wanted in self._reading.select.items():
            column = table.column(heading)
            flags = of_species if column == kind else keep
            flags &= selected_rows(table, column, wanted)
        if not (kept := int((keep & of_species).sum())):
            raise ScenarioError(f"--select: no row of {table.origin} meets all the conditions")
        if self._reading.select:
            self.taken.append(f"Selected {kept:,} of {len(table):,} rows.")
            table.keep(keep)
        return ~of_species[keep]

    def _drop_failed_fixes(self, places: list[int]) -> np.ndarray:
        """Drop the fixes that are blank or marked as outliers, and return the positions of the others."""
        table = self.table
        table.note_dropped(rejected := rejected_fixes(table), "marked as not visible or as outliers")
        table.keep(~rejected)
        positions = read_positions(table, places, self._scenario.domain.dimensions)
        blank = np.isnan(positions).all(axis=1)
        table.note_dropped(blank, "with no fix")
        table.keep(~blank)
        if not len(table):
            raise ScenarioError(f"{table.origin} has no fix that is visible and has a position")
        for column in table.matching(["utm zone"]):
            zones = [zone for zone in pd.unique(table.labels(column)) if zone]
            if len(zones) > 1 and "x" not in self._roles.named:
                raise ScenarioError(
                    f"{table.origin} has positions in the UTM zones {', '.join(zones)}, whose coordinates do not join "
                    f"up. Project them all into one, or add --select '{table.headings[column]}={zones[0]}'."
                )
        return positions[~blank]

    def _read_counts(self, kind: int | None, heads: int | None, passed_over: np.ndarray) -> None:
        table, names, written = self.table, list(self._scenario.species), self._reading.species
        for name in written.keys() - set(names):
            raise ScenarioError(f"--species: the scenario has no '{name}'. {suggestion(name, names)}")
        headed = [table.matching([written.get(name, name)]) for name in names] if kind is heads is None else []
        headed = [[c for c in found if c not in self._shown and not table.is_text(c)] for found in headed]
        self.counted = any(headed) or (heads is not None and not self.complete)
        if any(headed):  # Each species has a column of counts.
            self.counts = np.column_stack([table.numbers(c[0]) if c else np.zeros(len(table)) for c in headed])
            self.listed = np.tile([bool(found) for found in headed], (len(table), 1))
            self._shown += [found[0] for found in headed if found]
            self._roles.taken |= {
                f"count of {n}": table.headings[c[0]] for n, c in zip(names, headed, strict=True) if c
            }
            return
        counts = np.where(passed_over, 0.0, 1.0 if heads is None else table.numbers(heads))
        if heads is None and (unused := [c for c in table.matching(_COUNTS_OR_TAGS) if not table.is_text(c)]):
            name = table.headings[unused[0]]
            table.notes.append(
                f"Took each row as one individual. If '{name}' is how many there were, give count='{name}' (as a "
                f"flag, --column 'count={name}')."
            )
        index = self._species(kind, passed_over)
        self.refuse(((index < 0) & (counts != 0)), "a missing value")
        self.listed = index[:, None] == np.arange(len(names))
        self.counts = np.where(self.listed, counts[:, None], 0.0)

    def _species(self, kind: int | None, passed_over: np.ndarray) -> np.ndarray:
        """Return the index of each row's species in the scenario, or −1 if the row has none."""

        def bare(name: str) -> str:
            return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", name).casefold()))

        table, names = self.table, list(self._scenario.species)
        only = self._scenario.agents.species if len(self._scenario.agents.species) == 1 else ()
        if only and (kind is None or (pd.isna(table.labels(kind)).all() and not self.counted)):
            self.taken.append(f"The table names no species, so took every row as {only[0]}.")
            return np.full(len(table), names.index(only[0]))
        labels = table.labels(self._roles.require("species"))
        codes, distinct = pd.factorize(np.where(passed_over, None, labels))  # type: ignore[call-overload]
        given, indices = {bare(theirs): ours for ours, theirs in self._reading.species.items()}, []
        for code, written in enumerate(distinct):
            alike = [name for name in names if bare(name) == bare(written)]
            name = given.get(bare(written)) or (written if written in names else None)
            if name is None and len(alike) == 1:
                table.notes.append(f"Took the species '{written}' as {(name := alike[0])}.")
            if name is None and only and len(distinct) == 1:
                self.taken.append(f"Took the only species, '{written}', as {(name := only[0])}.")
            if name is None:
                remedy = f"Or give --species 'NAME={written}', or choose rows with --select"
                self.refuse(
                    codes == code, f"a species that is not in the scenario ({suggestion(written, names)} {remedy})"
                )
            indices.append(names.index(str(name)))
        return np.array([*indices, -1])[codes]

    def _check(self) -> None:
        domain, totals = self._scenario.domain, self.counts.sum(axis=1)
        seen = (totals != 0) | (self.areas is not None)
        unplaced = seen & np.isnan(self.positions).any(axis=1)
        self.refuse(unplaced | np.isnan(self.moments + totals) | pd.isna(self.runs), "a missing value")
        self.refuse(((self.counts < 0) | (self.counts % 1 > 0)).any(axis=1), "a count that is negative or not whole")
        self.refuse(totals.cumsum() > MAX_INDIVIDUALS, f"counts that pass the limit of {MAX_INDIVIDUALS:,} individuals")
        if self.areas is not None:
            self.refuse(~(self.areas > 0), "an area that is missing or not positive")
        if (outside := seen & outside_domain(self.positions, domain)).any():
            low, high = (np.round(end(self.positions[seen], axis=0), 6).tolist() for end in (np.min, np.max))
            self.refuse(
                outside,
                f"a position outside the domain, {domain.extent} (the data run from {low} to {high}: set "
                "domain.origin and domain.length to hold them, or keep a part with --select COLUMN=LO:HI)",
            )

    def _into_censuses(self, dated: bool) -> None:
        """Gather tracks into regular censuses, and count dates from the first census."""
        reading, unit = self._reading, clock.unit_of_time(self._reading.time_unit)
        if reading.time_unit and not dated:
            raise ScenarioError("--time-unit: is for dates, but these times are numbers in the scenario's own unit")
        per_unit, every, animals = clock.SECONDS[unit] if dated else 1, reading.every, None
        may_be_tracks = (dated or every or "individual" in self._roles.named) and not self.counted
        if may_be_tracks and (column := self._roles.find("individual")) is not None:
            animals, tags = pd.factorize(self.table.labels(column))
            self.refuse(animals < 0, f"no {self.table.headings[column]}")
            # A tag may be used again in another replicate, or on another species.
            animals = animals + len(tags) * (pd.factorize(self.runs)[0] * self.listed.shape[1] + self.listed.argmax(1))
        if every is None and animals is not None and (usual := clock.interval_of_tracks(self.moments, animals)):
            every = (clock.round_interval(usual) if dated else float(f"{usual:.2g}")) / per_unit
        if every is not None or (animals is not None and dated):
            located = self.moments
            self.moments = located if every is None else clock.nearest_censuses(located, every * per_unit)
            apart = "" if every is None else f", with censuses {every:.4g}{f' {unit}' * dated} apart"
            if animals is None:
                self.taken.append(f"Added each row to the nearest census{apart}.")
            else:
                self._keep_fixes(clock.nearest_fixes(located, self.moments, animals), apart)
        if dated:
            self.taken.append(f"Counted time in {unit} from {clock.date_text(first := self.moments.min())}.")
            self.moments = np.round((self.moments - first) / per_unit, 12)

    def _keep_fixes(self, keep: np.ndarray, apart: str) -> None:
        self.taken.append(f"Kept each animal's nearest fix to each census{apart}: {keep.sum():,} of {len(keep):,}.")
        self.table.keep(keep)
        for name in ("moments", "positions", "runs", "counts", "listed"):
            setattr(self, name, getattr(self, name)[keep])
        numbers = pd.Series(self.moments).groupby([self.runs, self.moments]).size()
        if numbers.min() < 0.9 * numbers.max():
            self.table.notes.append(
                f"The censuses hold from {numbers.min()} to {numbers.max()} tracked animals. A missed fix or a new tag "
                "looks like a death or a birth to the PDE. A longer --every misses fewer."
            )
