"""Reads a text file or a workbook into a header and rows of cells."""

from __future__ import annotations

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Collection, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from bridge.outside.tables.bulk import split_regular_rows
from ecomodel.errors import ScenarioError, suggestion
from ecomodel.text import read_bytes, tidy, unicode_encoding, without_code_fence

_MAX_BYTES, _MAX_WORKBOOK_BYTES = 2_000_000_000, 100_000_000
_DELIMITERS = ",;\t| "
# The bracketed units that are dropped from a heading. Other brackets stay, because "prey (remaining)" and "eaten (%)"
# are not the prey offered and the number eaten.
_UNIT = re.compile(
    r"(?<=\S)\s*[(\[]\s*(s|secs?|seconds|mins?|minutes|h|hrs?|hours?|d|days?|weeks?|years?|[µμmck]?m|#|n|n0|no\.?|"
    r"number|counts?|ind\.?|individuals|(ind\.? ?|n ?)?(/|per ).*)\s*[)\]]"
)
_HEADER_WITHIN = 60  # the header is looked for in this many rows
_LONG, _READ_SINGLY = 1_000_000, 200  # In a text with more characters, only so many rows are split one by one.

Row = tuple[int, list[Any]]  # a row's number in the file, counted from 1, and its cells


class RawRows(NamedTuple):
    """The cells of a file, before any of them is interpreted.

    Attributes:
        header: The row of headings.
        rows: The rows below the header.
        delimiter: The character between cells, or "" for a workbook.
        notes: Messages about what was skipped or guessed in reading the file.
        regular: In a long file, most of the rows are here and not in `rows`. None of these is empty or a comment.
    """

    header: Row
    rows: list[Row]
    delimiter: str
    notes: list[str]
    regular: pd.DataFrame | None = None


def plain_name(heading: Any) -> str:
    """Reduce a heading for loose matching: drop its letter case, spaces, punctuation and any unit in brackets."""
    bare = _UNIT.sub("", str(heading).casefold()).replace("%", "percent")
    return re.sub(r"[\W_]", "", bare)


def read_rows(path: Path, expected: Collection[str], sheet: str | None, encoding: str | None) -> RawRows:
    """Read a delimited text file or an .xlsx workbook, and find its header.

    The header is the row that has the most of the `expected` names, which are given as `plain_name` returns them. The
    delimiter is detected, and so are `sheet` and `encoding` if they are None.
    """
    data = read_bytes(path, _MAX_BYTES)
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(path, data, expected, sheet)
    if data.startswith((b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ScenarioError(f"{path} is an old .xls, encrypted or compressed file. Save it as plain .xlsx or CSV.")
    if sheet is not None:
        raise ScenarioError(f"--sheet: {path} is a text file, which has no sheets")
    text, notes = decode(path, data, encoding)
    text = without_code_fence(text.replace("\0", ""))
    declared = re.match(r'"?sep=(.)"?\n', text)
    marks = declared[1] if declared else _DELIMITERS
    ranked = {mark: _best_header(_split(text[:_LONG], mark), expected) for mark in marks}
    delimiter = max(ranked, key=lambda mark: (ranked[mark][0] > 1, ranked[mark][0] if mark != " " else 0, ranked[mark]))
    try:
        if len(text) > _LONG and (found := _from_long_text(path, text, expected, delimiter, notes)):
            return found
        rows = list(_split(text, delimiter, header=-ranked[delimiter][-1]))
    except csv.Error as error:
        raise ScenarioError(f"{path}, {error}. Is a quotation mark left open?") from None
    return _below_header(path, rows, expected, delimiter, notes)


def _from_long_text(path: Path, text: str, expected: Collection[str], mark: str, notes: list[str]) -> RawRows | None:
    """Read the first rows one by one and the rest in bulk. Returns None if the rows are too irregular for that."""
    *lines, body = text.split("\n", _READ_SINGLY)
    rows = list(_split("\n".join([*lines, ""]), mark))
    if len(rows) != _READ_SINGLY:
        return None
    raw = _below_header(path, rows, expected, mark, notes)
    header, width = raw.header[1], max(len(cells) for _, cells in raw.rows)
    numbered = width == len(header) + 1 and all(cells[:1] == [str(n)] for n, (_, cells) in enumerate(raw.rows, 1))
    if width < 2 or not (numbered or width == len(header)):
        return None
    bulk = split_regular_rows(body, mark, header, _READ_SINGLY + 1, width)
    return bulk and raw._replace(rows=raw.rows + bulk[1], regular=bulk[0])


def decode(path: Path, data: bytes, encoding: str | None) -> tuple[str, list[str]]:
    """Return the file's text, with a note if its encoding had to be guessed."""
    try:
        return tidy(data.decode(encoding or unicode_encoding(data))), []
    except (UnicodeDecodeError, LookupError) as error:
        if encoding or unicode_encoding(data) != "utf-8":
            raise ScenarioError(f"{path} cannot be read as {encoding or 'UTF-16'}: {error}") from None
    lenient = data.decode("utf-8", "replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", lenient)) > 2 * lenient.count("\ufffd"):
        row = lenient[: lenient.index("\ufffd")].count("\n") + 1
        raise ScenarioError(
            f"{path}, row {row}: has a byte that is not UTF-8, though the rest of the file is. Retype it."
        )
    guess = "cp1252"
    if re.search(rb"[\x80-\xff]{3}", data):  # Western text has its accents one or two at a time
        from charset_normalizer import from_bytes

        guess = best.encoding if (best := from_bytes(data[:200_000]).best()) else guess
    note = f"Read the file as {guess}, since it is not Unicode. If names look wrong, give --encoding."
    return tidy(data.decode(guess, "backslashreplace")), [note]


def _split(text: str, delimiter: str, header: int | None = None) -> Iterator[Row]:
    """Split text into numbered rows of cells.

    Given the number of the `header` row, this raises `csv.Error` for malformed text, such as a stray quotation mark
    that makes a cell below the header swallow later rows. Without it, malformed text just ends the rows.
    """
    lines: Iterable[str] = io.StringIO(text) if delimiter != " " else map(str.strip, io.StringIO(text))
    reader, start, width = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1, 0
    try:
        for cells in reader:
            if width and reader.line_num > start:
                swallowed = (line for cell in cells for line in cell.split("\n")[1:])
                if any(line.count(delimiter) >= width - 1 for line in swallowed):
                    raise csv.Error("a cell runs on into the next rows")
            yield start, cells
            start, width = reader.line_num + 1, len(cells) if start == header else width
    except csv.Error as error:
        if header is not None:
            raise csv.Error(f"row {start}: {error}") from None


def _best_header(rows: Iterable[Row], expected: Collection[str]) -> tuple[int, int, int]:
    """Score the likeliest header by its count of expected names, its count of cells, and minus its row number."""

    def score(number: int, cells: list[Any]) -> tuple[int, int, int]:
        names = [plain_name(cell) for cell in cells if cell is not None and str(cell).strip()]
        return len(set(names).intersection(expected)) * (len(names) > 1), len(names), -number

    scores = list(itertools.starmap(score, itertools.islice(rows, _HEADER_WITHIN)))
    return max(scores, key=lambda found: (found[0], found[1] * (found[0] == 0), found[2]), default=(0, 0, 0))


def _below_header(path: Path, rows: list[Row], expected: Collection[str], delimiter: str, notes: list[str]) -> RawRows:
    _, width, number = _best_header(rows, expected)
    if not width:
        raise ScenarioError(f"{path} is empty")
    above = [row for row in rows if row[0] < -number]
    if title_rows := sum(any(cell not in (None, "") for cell in cells) for _, cells in above):
        notes = [*notes, f"Skipped {title_rows} row(s) above the header, which is row {-number}."]
    return RawRows(rows[len(above)], rows[len(above) + 1 :], delimiter, notes)


def _from_workbook(path: Path, data: bytes, expected: Collection[str], name: str | None) -> RawRows:
    import openpyxl

    if len(data) > _MAX_WORKBOOK_BYTES:
        raise ScenarioError(
            f"{path} is past the limit of {_MAX_WORKBOOK_BYTES / 1e6:g} MB for workbooks. Save it as CSV."
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which do not matter here
            sheets = {}
            for page in openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True).worksheets:
                page.reset_dimensions()  # some programs write them wrongly
                sheets[page.title] = [(n, list(cells)) for n, cells in enumerate(page.iter_rows(values_only=True), 1)]
            merged = _merged_ranges(data)
    except Exception as error:  # whatever the zip and XML layers raise
        raise ScenarioError(f"{path} is not a readable .xlsx workbook ({error}). Save it as .xlsx or CSV.") from None
    if name is None:
        fitting = [title for title, rows in sheets.items() if _best_header(rows, expected)[0] > 1]
        if len(fitting) > 1:
            raise ScenarioError(f"{path} has data on several sheets: {', '.join(fitting)}. Choose one with --sheet.")
        name = max(sheets, key=lambda title: _best_header(sheets[title], expected)[:2])
    if name not in sheets:
        raise ScenarioError(f"--sheet: {path} has no sheet '{name}'. {suggestion(name, sheets)}")
    notes = [f"Read the sheet '{name}'."] * (len(sheets) > 1)
    if filled := [cells.coord for cells in merged.get(name, []) if _fill_down(sheets[name], cells)]:
        notes.append(
            f"Took merged cells to hold for each of their rows: {', '.join(filled[:8])}{', …' * (len(filled) > 8)}."
        )
    return _below_header(path, sheets[name], expected, "", notes)


def _merged_ranges(data: bytes) -> dict[str, list[Any]]:
    """Return each sheet's ranges of merged cells. That takes a slower reading, which is spared if there are none."""
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if not any(b"mergeCell " in archive.read(part) for part in archive.namelist() if part.endswith(".xml")):
            return {}
    pages = openpyxl.load_workbook(io.BytesIO(data), data_only=True).worksheets
    return {page.title: sorted(page.merged_cells.ranges, key=lambda cells: cells.bounds) for page in pages}


def _fill_down(rows: list[Row], merged: Any) -> bool:
    """Copy a merged cell's value into the other rows that it spans, and say whether there were any."""
    column, spanned = merged.min_col - 1, [cells for _, cells in rows[merged.min_row - 1 : merged.max_row]]
    for cells in spanned:
        cells += [None] * (column + 1 - len(cells))
        cells[column] = spanned[0][column]
    return len(spanned) > 1 and spanned[0][column] is not None
