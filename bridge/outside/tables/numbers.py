"""Parses numbers as people write them, with either decimal mark and with separators for thousands."""

from __future__ import annotations

import contextlib
import math
import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

_MISSING = {"", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "-", "–", "—", ".", "?"}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")  # such as 1,234, whose mark could be for thousands or decimals


def _written_with(decimal: str, groups: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}([{groups} '’])\d{{3}}(?:\1\d{{3}})*)"
    return re.compile(rf"[-+]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?")


_STYLES = {".": _written_with(".", ","), ",": _written_with(",", ".")}


class AmbiguousNumber(ValueError):
    """A point or comma could mark either decimals or thousands."""


def is_missing(cell: Any) -> bool:
    """Say whether a cell is empty, or holds one of the usual signs for a missing value, such as NA."""
    if isinstance(cell, str):
        return cell.strip().casefold() in _MISSING
    return cell is None or str(cell) in ("nan", "<NA>", "NaT")


def _cleaned(cell: str) -> str:
    """Replace typographic spaces, minus signs and full-width characters, and drop a leading apostrophe."""
    text = cell if cell.isascii() else re.sub(r"\s", " ", cell).replace("−", "-")
    if not text.isascii() and all(unicodedata.east_asian_width(character) in "FNa" for character in text):
        text = "".join(unicodedata.normalize("NFKC", c) if unicodedata.east_asian_width(c) == "F" else c for c in text)
    return text.strip().removeprefix("'")


def decimal_mark(cells: Iterable[Any], delimiter: str) -> str | None:
    """Infer the decimal mark from the numbers in these cells or, if they do not show it, from the delimiter.

    Returns:
        "." or "," if the numbers show it. None if they conflict, or if they do not show it and the delimiter is a
        semicolon. Otherwise "point, presumably", with which `to_number` reads 1.234 as a decimal but refuses 1,234.
    """
    marks = set()
    for text in {_cleaned(cell) for cell in cells if isinstance(cell, str) and ("," in cell or "." in cell)}:
        if len(fits := [mark for mark, style in _STYLES.items() if style.fullmatch(text)]) == 1:
            marks.add(fits[0])
    if marks:
        return marks.pop() if len(marks) == 1 else None
    return None if delimiter == ";" else "point, presumably"


def plain_numbers(texts: np.ndarray, mark: str) -> np.ndarray:
    """Convert many texts at once, given the `mark` from `decimal_mark`. Any that needs `to_number` gives nan."""
    if mark == ",":
        texts = np.array(["" if "." in text else text.replace(",", ".") for text in texts], object)
    with contextlib.suppress(ValueError):  # Most columns hold nothing but numbers and blanks.
        if (joined := "".join(texts.tolist())).isascii() and "_" not in joined:
            values = np.where(texts == "", "nan", texts).astype(float)
            return np.where(np.isfinite(values), values, np.nan)
    values = np.full(len(texts), np.nan)
    plain = np.isfinite(pd.to_numeric(texts, errors="coerce").astype(float))
    with contextlib.suppress(ValueError):
        values[plain] = texts[plain].astype(float)  # This rounds exactly, which pandas does not.
    return values


def to_number(cell: Any, mark: str | None) -> float:
    """Convert a cell to a number, given the `mark` from `decimal_mark`. A missing value gives nan.

    Raises:
        AmbiguousNumber: If the cell's point or comma could mark either decimals or thousands.
        ValueError: If the cell is not a finite number.
    """
    if is_missing(cell):
        return math.nan
    if isinstance(cell, str):
        text = _cleaned(cell)
        if either := _EITHER.fullmatch(text):
            if mark not in _STYLES and (mark is None or either[1] == ","):
                raise AmbiguousNumber(cell)
            decimal = "," if mark == "," else "."
        elif (decimal := next((m for m, style in _STYLES.items() if style.fullmatch(text)), "")) == "":
            raise ValueError(cell)
        cell = float(re.sub(rf"[^\deE+\-{decimal}]", "", text).replace(",", "."))
    if isinstance(cell, bool) or not isinstance(cell, numbers.Real) or not math.isfinite(cell):
        raise ValueError(cell)
    return float(cell)
