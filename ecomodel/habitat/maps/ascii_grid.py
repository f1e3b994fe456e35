"""Reads ESRI ASCII grids, as GIS programs, spreadsheets and text editors on any system leave them."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from ecomodel.errors import ScenarioError
from ecomodel.habitat.maps.raster import Raster, require_within_limit
from ecomodel.text import read_bytes, read_text, tidy, unicode_encoding

_KEYS = ("ncols", "nrows", "xllcorner", "xllcenter", "yllcorner", "yllcenter", "cellsize", "dx", "dy", "nodata_value")
_SPELLINGS = {"xllcentre": "xllcenter", "yllcentre": "yllcenter", "nodata": "nodata_value"}
_HEADER_LINE = re.compile(r"\s*([A-Za-z_]+)[ \t;]+([^\s;]+)[ \t;]*(?:\n|$)")
_MOST_BYTES_A_CELL = 120
_ASSUMED_NODATA = -9999.0  # as the format has it, where the header names none
_BLOCK = 1 << 22  # characters that are turned into numbers at a time


def read_ascii_grid(path: Path, opening: bytes) -> Raster:
    """Read the grid in a file, given its first bytes. Its projection is that of a .prj file beside it."""
    header, _ = _header(tidy(opening.decode(unicode_encoding(opening), "ignore")))
    columns, rows = (_count(header, key) for key in ("ncols", "nrows"))
    require_within_limit(columns, rows)
    text = read_text(path, _MOST_BYTES_A_CELL * columns * rows + 1_000_000)
    header, start = _header(text)
    sides = ("cellsize", "cellsize") if "cellsize" in header or "dx" not in header else ("dx", "dy")
    spacing = [_number(header, key) for key in sides]
    if not all(1e-30 < step < 1e30 for step in spacing):
        raise ScenarioError(f"its {sides[0]} must be a positive number, but is {min(spacing):g}")
    corner = [
        _number(header, f"{axis}llcenter") - step / 2
        if f"{axis}llcenter" in header
        else _number(header, f"{axis}llcorner")
        for axis, step in zip("xy", spacing, strict=True)
    ]
    missing = header.get("nodata_value", str(_ASSUMED_NODATA))
    values = _values(text, start, missing)
    if len(values) != columns * rows:
        raise ScenarioError(
            f"its header promises {columns} × {rows} = {columns * rows:,} values, but it has {len(values):,}. Export "
            "it again, in case it was cut short."
        )
    if (nodata := _parsed(missing)) is not None:
        # The lowest 32-bit number is the usual NODATA of real-valued grids, and is printed to varying digits.
        values[np.isclose(values, nodata, 1e-5 * (abs(nodata) > 1e30), 0)] = np.nan
    return Raster(values.reshape(rows, columns)[::-1].T, corner, spacing, _projection(path))


def _header(text: str) -> tuple[dict[str, str], int]:
    """Return the header's entries, and where the values start."""
    found, position = {}, 0
    while (line := _HEADER_LINE.match(text, position)) and (
        key := _SPELLINGS.get(line[1].lower(), line[1].lower())
    ) in _KEYS:
        if key in found:
            raise ScenarioError(f"its header has {key} twice")
        found[key], position = line[2], line.end()
    if not found:
        raise ScenarioError(
            "it is neither a GeoTIFF nor an ESRI ASCII grid, which starts with the lines ncols and nrows. Export it "
            "from your GIS as one of those."
        )
    return found, position


def _parsed(word: str) -> float | None:
    try:
        return float(word.replace(",", ".").replace("−", "-"))
    except ValueError:
        return None


def _number(header: dict[str, str], key: str) -> float:
    if key not in header:
        raise ScenarioError(
            f"its header has no {key}. An ESRI ASCII grid starts with ncols, nrows, xllcorner, yllcorner and cellsize."
        )
    if (value := _parsed(header[key])) is None or not math.isfinite(value):
        raise ScenarioError(f"its header has {key} {header[key]!r}, which is not a number")
    return value


def _count(header: dict[str, str], key: str) -> int:
    if (value := _number(header, key)) < 1 or value % 1:
        raise ScenarioError(f"its {key} must be a whole number of at least 1, but is {value:g}")
    return int(value)


def _values(text: str, start: int, missing: str) -> np.ndarray:
    """Return the numbers from `start` on, with nan for the word `missing`. Lines may be wrapped anywhere."""
    blocks = [np.zeros(0)]
    while start < len(text):
        stop = text.find("\n", start + _BLOCK) + 1 or len(text)
        words = text[start:stop].replace(",", ".").replace(";", " ").replace("−", "-").split()
        if _parsed(missing) is None:
            words = ["nan" if word == missing else word for word in words]
        try:
            blocks.append(np.array(words, float))
        except ValueError:
            word = next(
                w for w in re.finditer(r"[^\s;]+", text[start:stop]) if _parsed(w[0]) is None and w[0] != missing
            )
            line = text.count("\n", 0, start + word.start()) + 1
            raise ScenarioError(
                f"line {line} has {word[0][:40]!r}, which is not a number. Separate the values by spaces, and give a "
                "cell without data the header's NODATA_value."
            ) from None
        start = stop
    return np.concatenate(blocks)


def _projection(path: Path) -> str:
    for beside in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if beside.is_file():
            data = read_bytes(beside, 1_000_000)
            return tidy(data.decode(unicode_encoding(data), "replace")).strip()
    return ""
