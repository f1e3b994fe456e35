"""A user's table, from a file or a DataFrame, whose columns are asked for by name and whose errors name rows."""

from __future__ import annotations

import contextlib
import functools
import itertools
import os
import re
import unicodedata
from collections.abc import Collection, Hashable, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bridge.outside.tables.files import RawRows, plain_name, read_rows
from bridge.outside.tables.numbers import AmbiguousNumber, decimal_mark, is_missing, plain_numbers, to_number
from bridge.outside.tables.summaries import is_row_of_units, summary_rows
from ecomodel.errors import ScenarioError

Source: TypeAlias = pd.DataFrame | str | os.PathLike[str]
_SAMPLE = 2000  # the rows that show a long table's decimal mark, if they show one at all


class UserTable:
    """A user's table, whose columns are found by name and then referred to by their index.

    Args:
        source: A DataFrame, or the path of a delimited text file or an .xlsx workbook.
        expected: The names that the header may have. They are used to find the header in a file.
        sheet: The sheet of a workbook, or None to detect it.
        encoding: The encoding of a text file, or None to detect it.
        decimal: The decimal mark, or None to infer it.

    Attributes:
        origin: What to call the table in a message.
        headings: The heading of each column.
        notes: Messages about what was skipped or guessed.
    """

    def __init__(
        self,
        source: Source,
        expected: Collection[str],
        sheet: str | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise ScenarioError(f"--decimal: must be a point or a comma, not {decimal!r}")
        self._decimal, self._delimiter = decimal, ""
        self.notes: list[str] = []
        if isinstance(source, pd.DataFrame):
            self.origin, self._cells = "the table", source
            self.headings = [str(heading).strip() for heading in source.columns]
        else:
            self.origin = str(source)
            self._keep_data_rows(read_rows(Path(source), {*map(plain_name, expected)}, sheet, encoding))
        if not self._cells.size:
            raise ScenarioError(f"{self.origin} has no rows below its header")
        self._skip_units_and_totals()

    def __len__(self) -> int:
        return len(self._cells)

    def _keep_data_rows(self, raw: RawRows) -> None:
        """Store a file's rows, leaving out empty rows, comments and repeats of the header."""
        self._delimiter, self.notes, header = raw.delimiter, raw.notes, _trimmed(raw.header[1])
        rows = {number: _trimmed(cells) for number, cells in raw.rows}
        while rows and not rows[last := next(reversed(rows))]:
            del rows[last]
        for what, numbers in (
            ("empty", [number for number, cells in rows.items() if not cells]),
            ("repeated header", [number for number, cells in rows.items() if cells == header]),
            (
                "comment",
                [number for number, cells in rows.items() if len(cells) == 1 and str(cells[0]).startswith("#")],
            ),
        ):
            self._note_skipped(f"{what} row(s)", numbers)
            for number in numbers:
                del rows[number]
        leading = [str(cells[0]) for cells in rows.values()][: None if raw.regular is None else 100]
        numbered = leading == [str(n + 1) for n in range(len(leading))]
        if numbered and {len(cells) for cells in rows.values()} == {len(header) + 1}:
            header = ["", *header]  # R's write.table gives its row numbers no heading
        width = max(len(header), len(raw.header[1]))
        for number, cells in rows.items():
            if len(cells) > width and self._delimiter:
                raise ScenarioError(
                    f"{self.origin}, row {number}: has {len(cells)} cells, but the header has {len(header)}. Is there "
                    f"a {self._delimiter!r} inside a number or a name?"
                )
        self.headings = [" ".join(str(cell).split()) if cell is not None else "" for cell in header]
        padded = [(cells + [None] * len(header))[: len(header)] for cells in rows.values()]
        self._cells = pd.DataFrame(padded, index=list(rows), dtype=object)
        if raw.regular is not None:
            self._cells = pd.concat([self._cells, raw.regular.iloc[:, : len(header)]]).sort_index()

    def _skip_units_and_totals(self) -> None:
        """Leave out a row of units below the header, and rows that sum up the others."""

        def numbers(rows: int | None = None) -> np.ndarray:
            return np.column_stack([self._read(column, rows)[0] for column in range(len(self.headings))])

        if is_row_of_units(self._cells.iloc[0].tolist(), np.isfinite(numbers(20)[1:]).any(axis=0).tolist()):
            self._note_skipped("row of units", self._cells.index[:1].tolist())
            self._cells = self._cells.iloc[1:]
        summaries, doubtful = summary_rows(self._cells.select_dtypes(exclude="number"), numbers)
        if doubtful:
            row = self._cells.index[doubtful[0]]
            raise ScenarioError(f"{self.origin}, row {row}: looks like a total, not data. Remove it.")
        self._note_skipped("row(s) of totals or means", self._cells.index[summaries].tolist())
        if summaries:
            self.keep(np.delete(np.arange(len(self)), summaries))

    def keep(self, rows: np.ndarray) -> None:
        """Drop every row but these, which are given by position or as flags."""
        self._cells = self._cells.iloc[rows]

    def _note_skipped(self, what: str, rows: Sequence[Any]) -> None:
        if len(rows):
            self.notes.append(f"Skipped {len(rows)} {what}: {', '.join(map(str, rows[:8]))}{', …' * (len(rows) > 8)}.")

    def note_dropped(self, unwanted: np.ndarray, why: str) -> None:
        """Add a note that the rows flagged in `unwanted` were skipped, and why. The caller drops them."""
        self._note_skipped(f"row(s) {why}", self._cells.index[unwanted].tolist())

    def matching(self, names: Collection[str], loosely: bool = True) -> list[int]:
        """Return the columns that have any of these names, ignoring case, punctuation and units if `loosely`.

        If there is only one name and some headings match it exactly, only those columns are returned.
        """
        exact = [column for column, heading in enumerate(self.headings) if heading in names]
        plain = {*map(plain_name, names)}
        loose = [column for column, heading in enumerate(self.headings) if plain_name(heading) in plain]
        return exact if (len(names) == 1 and exact) or not loosely else loose

    def column(self, name: str) -> int:
        """Return the index of the column with this name. Raises `ScenarioError` unless there is exactly one."""
        if len(found := self.matching([name])) != 1:
            raise ScenarioError(
                f"{self.origin} needs one column '{name}', but has {len(found)}. It has: {', '.join(self.headings)}."
            )
        return found[0]

    @functools.cached_property
    def _decimal_mark(self) -> str | None:
        def shown_by(cells: pd.DataFrame) -> str | None:
            texts = (column.tolist() for _, column in cells.items() if not pd.api.types.is_numeric_dtype(column))
            return decimal_mark(itertools.chain.from_iterable(texts), self._delimiter)

        mark = self._decimal or shown_by(self._cells.iloc[:: len(self) // _SAMPLE + 1])
        return mark if mark in (".", ",") else shown_by(self._cells)

    def numbers(self, column: int) -> np.ndarray:
        """Return a column as numbers, with nan for missing values. Other text raises `ScenarioError`."""
        values, problems = self._read(column)
        name = self.headings[column]
        self.refuse(problems == 1, f"a {name} that is not a finite number", [column])
        advice = "in which the mark could be for decimals or for thousands (give --decimal . or --decimal ,)"
        self.refuse(problems == 2, f"a {name} {advice}", [column])
        return values

    def is_text(self, column: int) -> bool:
        """Say whether a column has more cells of text than of numbers, in its first rows if it is long."""
        values, problems = self._read(column, _SAMPLE)
        return bool((problems == 1).sum() > np.isfinite(values).sum())

    def numeric_columns(self) -> list[int]:
        """Return the columns that mostly hold numbers, except for row numbers under no heading."""
        found = []
        for column, heading in enumerate(self.headings):
            values, problems = self._read(column)
            row_numbers = heading in ("", "Unnamed: 0") and (np.diff(values) > 0).all()
            if (np.isfinite(values) | (problems == 2)).sum() > (problems == 1).sum() and not row_numbers:
                found.append(column)
        return found

    def require_filled_down(self, column: int) -> None:
        """Refuse a column that has a value only where it changes, as merged cells leave it in a CSV file."""
        labels = self.labels(column)
        empty = pd.isna(labels)
        written = labels[~empty]
        if not empty[0] and empty.sum() >= max(len(written), 2) and (written[1:] != written[:-1]).all():
            problem = f"no {self.headings[column]}, as merged cells leave them (fill each value down its rows)"
            self.refuse(empty, problem, [column])

    def _read(self, column: int, rows: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Return a column's values, and a code for each cell: 1 if it is no number, 2 if it is ambiguous, else 0.

        Given `rows`, only that many are read.
        """
        cells = self._cells.iloc[:rows, column]
        if pd.api.types.is_numeric_dtype(cells) and not pd.api.types.is_bool_dtype(cells):
            values = cells.to_numpy(float, na_value=np.nan)
            return values, np.isinf(values).astype(int)

        @functools.lru_cache(maxsize=4096, typed=True)
        def read(cell: Any) -> tuple[float, int]:
            try:
                return to_number(cell, self._decimal_mark), 0
            except ValueError as error:
                return np.nan, 1 + isinstance(error, AmbiguousNumber)

        written = cells.to_numpy(object)
        values, problems = np.full(len(written), np.nan), np.zeros(len(written))
        if len(written) > _SAMPLE and self._decimal_mark and pd.api.types.infer_dtype(written, False) == "string":
            values = plain_numbers(written, self._decimal_mark)
        if len(rest := np.flatnonzero(np.isnan(values))):
            found = [read(cell) if isinstance(cell, Hashable) else (np.nan, 1) for cell in written[rest]]
            values[rest], problems[rest] = np.array(found).T
        return values, problems

    def labels(self, column: int) -> np.ndarray:
        """Return a column as text, with None for missing values."""

        def label(cell: Any) -> str | None:
            text = f"{cell:.15g}" if isinstance(cell, float) else " ".join(str(cell).split())
            # "None" and "null" are reasonable names for a treatment, so here they do not mean a missing value.
            missing = is_missing(cell) and text.casefold() not in ("none", "null")
            return None if missing or cell is None else unicodedata.normalize("NFC", text)

        codes, distinct = pd.factorize(self._cells.iloc[:, column])
        return np.array([*map(label, distinct.tolist()), None], object)[codes]

    def dates(self, column: int) -> pd.Series | None:
        """Return a column of durations or dates, if it holds them as such or is all in ISO 8601. Otherwise None."""
        cells = self._cells.iloc[:, column]
        if len(cells) > _SAMPLE and re.match(r"\d{4}-\d\d-\d\d[ T]\d", str(cells.iloc[0])):
            with contextlib.suppress(ValueError, TypeError):
                cells = pd.to_datetime(cells, format="ISO8601", utc=True)
        return cells if cells.dtype.kind in "mM" else None

    def refuse(self, bad: np.ndarray | np.bool_, problem: str, columns: Sequence[int]) -> None:
        """Raise `ScenarioError` if any row is flagged in `bad`.

        The message says how many rows have the `problem`, and shows the `columns` of the first three.
        """

        def shown(row: int) -> str:
            cells = ", ".join(f"{self.headings[c]} = {self._cells.iloc[row, c]}" for c in columns)
            return f"row {self._cells.index[row]}: {cells[:200]}"

        if len(rows := np.flatnonzero(bad)):
            raise ScenarioError(
                f"{len(rows)} row(s) of {self.origin} have {problem}. {'; '.join(map(shown, rows[:3]))}"
            )


def _trimmed(cells: list[Any]) -> list[Any]:
    cells = [cell.strip() if isinstance(cell, str) else cell for cell in cells]
    while cells and cells[-1] in (None, ""):
        cells.pop()
    return cells
