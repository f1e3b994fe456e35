"""Recognises the rows of a table that are not data: a row of units below the header, and totals."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bridge.outside.tables.numbers import is_missing

_BARE_TOTAL = re.compile(r"\s*((grand |sub)?totals?|sum|summe|gesamt)\s*:?\s*", re.IGNORECASE)
_TOTAL = re.compile(rf"(.+ )?{_BARE_TOTAL.pattern}", re.IGNORECASE)  # a spreadsheet's subtotals read "Site A Total"
_MEAN = re.compile(r"\s*(mean|average)\s*:?\s*", re.IGNORECASE)
_STEMS = ("total", "sum", "gesamt", "mean", "average")  # Looking for these first spares a long column the patterns.


def is_row_of_units(first: Sequence[Any], numeric: Sequence[bool]) -> bool:
    """Say whether a table's first row gives units, given which columns hold numbers further down.

    It does if it is all dashes, or if it has words and no number at the head of those columns.
    """
    above = [cell for cell, flag in zip(first, numeric, strict=True) if flag]
    words = [cell for cell in above if not is_missing(cell)]
    if len(above) < 2 or not all(isinstance(cell, str) and not re.match(r"[-+−'.,\s]*\d(?!/)", cell) for cell in words):
        return False
    return bool(words) or all(map(is_missing, first))


def summary_rows(cells: pd.DataFrame, numbers: Callable[[], np.ndarray]) -> tuple[list[int], list[int]]:
    """Find the rows that are labelled as totals, or as means at the foot of the table.

    Args:
        cells: The table's cells.
        numbers: A function that gives the cells as numbers, with nan for text.

    Returns:
        The positions of the rows whose numbers do sum up those above them, and of those at the foot whose numbers
        do not. Elsewhere such a word is taken as the name of a treatment.
    """
    cells = cells.loc[:, [_may_be_labelled(column) for _, column in cells.items()]]
    totals, means = _labelled(cells, _TOTAL), _labelled(cells, _MEAN)
    if not (labelled := totals | means).any():
        return [], []
    foot, values = np.flatnonzero(~labelled)[-1] + 1, numbers()
    data, start = np.ones(len(cells), bool), 0
    doubtful, plainly = [], means | _labelled(cells, _BARE_TOTAL)
    for row in np.flatnonzero(totals | (means & (np.arange(len(cells)) >= foot))):
        blocks = values[start:row], values[:row][data[:row]]
        if any(_sums_up(values[row], block, bool(totals[row])) for block in blocks):
            data[row], start = False, int(row) + 1
        elif row >= foot and plainly[row]:
            doubtful.append(int(row))
    return np.flatnonzero(~data).tolist(), doubtful


def _may_be_labelled(column: pd.Series) -> bool:
    try:
        text = " ".join(filter(None, column.tolist())).lower()
    except TypeError:  # It holds more than text.
        return True
    return any(stem in text for stem in _STEMS)


def _labelled(cells: pd.DataFrame, label: re.Pattern[str]) -> np.ndarray:
    """Flag the rows with such a label. One that is in the first row, or in neighbouring rows, names a treatment."""
    found = np.zeros(len(cells), bool)
    for _, column in cells.items():
        for word in filter(label.fullmatch, {cell for cell in column.tolist() if isinstance(cell, str)}):
            rows = column.astype(str).isin([word]).to_numpy()
            found |= rows & ~(rows[0] | (rows[1:] & rows[:-1]).any())
    return found


def _sums_up(row: np.ndarray, block: np.ndarray, total: bool) -> bool:
    """Say whether all of a row's numbers are the block's means or, for a total, at least half are its sums."""
    filled = np.isfinite(row) & np.isfinite(block).any(axis=0)
    if len(block) < 2 or not filled.any():
        return False
    if total:
        return bool(np.isclose(row[filled], np.nansum(block[:, filled], axis=0), 1e-3, 0).mean() >= 0.5)
    return bool(np.isclose(row[filled], np.nanmean(block[:, filled], axis=0), 1e-3, 0.05).all())
