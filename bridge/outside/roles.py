"""Finds which column of a table of individuals plays which role, and keeps the rows that the user selects."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bridge.outside.tables.files import plain_name
from bridge.outside.tables.table import UserTable
from ecomodel.errors import ScenarioError, suggestion


def _axis(name: str, *projected: str) -> list[list[str]]:
    spelled = [f"{name} {word}" for word in ("cor", "coord", "coordinate", "pos", "position")]
    return [[name], [*spelled, f"pos {name}", f"coord {name}", f"position {name}", *projected], [f"p{name}cor"]]


# The usual headings of each role, in groups. The first group that matches a column decides.
HEADINGS = {
    "time": [["time"], ["timestamp", "date time"], ["t", "tick", "ticks", "step", "date"], ["day", "week", "year"]],
    "x": _axis("x", "utm easting", "easting", "utm x", "x utm", "gx"),
    "y": _axis("y", "utm northing", "northing", "utm y", "y utm", "gy"),
    "z": _axis("z"),
    "position": [["pos", "position"]],
    "species": [["species"], ["breed", "taxon", "individual taxon canonical name", "agent type", "sp"], ["type"]],
    "replicate": [["replicate"], ["rep"], ["run"], ["run number", "run id"]],
    "count": [[name] for name in ("count", "counts", "abundance", "individuals", "n individuals")]
    + [["number of individuals"]],
    "area": [["quadrat area"], ["area"]],
    "individual": [["individual local identifier"], ["animal id", "individual id", "individual", "animal"], ["id"]],
}
_DEGREES = ["location long", "location lat", "long", "lon", "lng", "lat", "longitude", "latitude"]
_DEGREES += ["decimal longitude", "decimal latitude"]
KNOWN_HEADINGS = [name for groups in HEADINGS.values() for group in groups for name in group] + _DEGREES
_PROJECT_THEM = (
    "A degree is not a fixed length, so a PDE cannot be solved in degrees. Project the positions first (Movebank can "
    "add UTM coordinates to a download; or use sf in R, or pyproj), and name the new columns with --column x=NAME "
    "--column y=NAME."
)


class Roles:
    """The columns of a table, by what they hold.

    Args:
        table: The table.
        named: The heading of each role that the user has named. The others go by their usual headings.

    Attributes:
        taken: The heading of each role that has been found so far.
    """

    def __init__(self, table: UserTable, named: Mapping[str, str]) -> None:
        for role in named.keys() - HEADINGS.keys():
            raise ScenarioError(f"--column: '{role}' is not a role. {suggestion(role, HEADINGS)}")
        self._table, self.named = table, named
        self.taken: dict[str, str] = {}

    def find(self, role: str, numeric: bool = False) -> int | None:
        """Return a role's column, if it has one. With `numeric`, a column of text is not taken unless it is named."""
        table = self._table
        if role in self.named:
            found = [table.column(self.named[role])]
        else:
            reserved = {column for heading in self.named.values() for column in table.matching([heading])}
            groups = ([c for c in table.matching(group) if c not in reserved] for group in HEADINGS[role])
            found = next(filter(None, ([c for c in one if not (numeric and table.is_text(c))] for one in groups)), [])
        if len(found) > 1:
            rivals = ", ".join(table.headings[column] for column in found)
            raise ScenarioError(f"{table.origin}: {role} could be any of {rivals}. Choose with --column {role}=NAME.")
        self.taken |= {role: table.headings[found[0]]} if found else {}
        return found[0] if found else None

    def require(self, role: str) -> int:
        """Return a role's column, or raise `ScenarioError` with the way to name it."""
        if (column := self.find(role)) is None:
            once = " For a single census, give its time: --column time=0." * (role == "time")
            raise ScenarioError(
                f"{self._table.origin} needs one column '{role}', but has 0. It has: "
                f"{', '.join(self._table.headings)}. Name it with --column {role}=NAME.{once}"
            )
        return column

    def places(self, axes: tuple[str, ...]) -> list[int]:
        """Return the column of each axis, or else the one column whose cells hold whole positions, such as (3, 4)."""
        table, degrees = self._table, self._table.matching(_DEGREES)
        found = [self.find(axis) for axis in axes]
        if found[0] is None and (together := self.find("position")) is not None:
            return [together]
        if (None in found and degrees) or set(found) & set(degrees):
            headings = " and ".join(table.headings[column] for column in degrees)
            raise ScenarioError(
                f"{table.origin} gives positions as longitude and latitude ({headings}). {_PROJECT_THEM}"
            )
        return [self.require(axis) for axis in axes]


def read_positions(table: UserTable, columns: list[int], dimensions: int) -> np.ndarray:
    """Return the positions [row, axis] in the columns from `Roles.places`, with nan for any that is missing."""
    if not columns:
        return np.full((len(table), 1), 0.5)  # the middle of a well-mixed habitat
    if len(columns) == dimensions:
        return np.column_stack([table.numbers(column) for column in columns])
    codes, texts = pd.factorize(table.labels(columns[0]))
    places, unreadable = np.full((len(texts) + 1, dimensions), np.nan), np.zeros(len(texts) + 1, bool)
    for index, text in enumerate(texts):
        parts = re.sub(r"np\.\w+|[][(),]", " ", text).split()
        try:
            places[index] = np.array(parts, float).reshape(dimensions)
        except ValueError:
            unreadable[index] = text != "None"
    table.refuse(unreadable[codes], f"a position that is not {dimensions} numbers", columns)
    return places[codes]


def selected_rows(table: UserTable, column: int, wanted: Any) -> np.ndarray:
    """Flag the rows whose cell in a column is `wanted`, which is a value or a list. "LO:HI" is a range of numbers."""
    heading, keep = table.headings[column], np.zeros(len(table), bool)
    for value in wanted if isinstance(wanted, list | tuple | set | range) else [wanted]:
        text = str(value).strip()
        ends = [as_number(end) for end in text.split(":")]
        if len(ends) <= 2 and None not in ends and not table.is_text(column):
            numbers, (low, high) = table.numbers(column), np.array(ends, float)[[0, -1]]
            found = (numbers >= low - 1e-12 * abs(low)) & (numbers <= high + 1e-12 * abs(high))
        else:
            codes, labels = pd.factorize(table.labels(column))
            alike = [label for label in labels if label == text]
            alike = alike or [label for label in labels if label.casefold() == text.casefold()]
            found = np.append(np.isin(labels, alike), False)[codes]
        if not found.any():
            there = [str(label) for label in pd.unique(table.labels(column)) if label is not None]
            listed = ", ".join(there[:12]) + ", …" * (len(there) > 12)
            raise ScenarioError(f"--select: no row of {table.origin} has {heading} = {text}. It has: {listed}.")
        keep |= found
    return keep


def as_number(text: Any) -> float | None:
    """Return the finite number that a text stands for, if it does."""
    try:
        return float(text) if np.isfinite(float(text)) else None
    except ValueError:
        return None


def rejected_fixes(table: UserTable) -> np.ndarray:
    """Flag the rows that a tracking database marks as outliers: in Movebank, those that are not `visible`."""
    marks = {"visible": "false", "manuallymarkedoutlier": "true", "algorithmmarkedoutlier": "true"}
    columns = {plain_name(heading): column for column, heading in enumerate(table.headings)}
    rejected = np.zeros(len(table), bool)
    for name in ["visible"] if "visible" in columns else marks.keys() & columns.keys():
        codes, labels = pd.factorize(table.labels(columns[name]))
        spellings = (marks[name], marks[name][0], str(int(marks[name] == "true")))
        rejected |= np.array([*(label.casefold() in spellings for label in labels), False])[codes]
    return rejected
