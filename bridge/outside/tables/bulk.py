"""Splits the body of a long text file into cells at the speed of pandas, wherever its rows are regular."""

from __future__ import annotations

import io
from typing import Any

import pandas as pd


def split_regular_rows(
    body: str, delimiter: str, header: list[Any], first_number: int, width: int
) -> tuple[pd.DataFrame, list[tuple[int, list[Any]]]] | None:
    """Split text whose rows have `width` cells each, and set aside the rows that may not be data.

    Args:
        body: The text, which starts at the beginning of a row.
        delimiter: The character between cells.
        header: The cells of the header.
        first_number: The number in the file of the text's first row.
        width: The number of cells in a row.

    Returns:
        The regular rows as text, indexed by their numbers. Then the number and cells of the last row, and of each that
        may be empty, a comment or a repeat of the header. None if a row is too long or runs over several lines.
    """
    separator = r"\s+" if delimiter == " " else delimiter
    options: dict[str, Any] = {"na_filter": False, "skip_blank_lines": False, "skipinitialspace": True}
    try:
        cells = pd.read_csv(
            io.BytesIO(body.encode()), sep=separator, header=None, names=range(width), dtype=object, **options
        )
    except ValueError:
        return None
    if not isinstance(cells.index, pd.RangeIndex) or len(cells) != body.count("\n") + (not body.endswith("\n")):
        return None
    cells.index += first_number
    first, second = cells[0].to_numpy(), cells[1].to_numpy()
    doubtful = (first == header[0]) & (second == header[1])
    short = second == ""
    doubtful[short] |= pd.Series([cell.strip()[:1] in ("", "#") for cell in first[short]], dtype=bool).to_numpy()
    doubtful[-1] = True
    return cells[~doubtful], list(zip(cells.index[doubtful].tolist(), cells[doubtful].to_numpy().tolist(), strict=True))
