"""Maps inside a scenario's tables.

A map's file is read once, and its values then take the place of its path. So whatever holds a scenario holds its maps:
a result, a worker's task, or the key of a checkpoint. docs/formats.md describes the table.
"""

from __future__ import annotations

import base64
import binascii
import functools
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ecomodel.errors import ScenarioError, suggestion
from ecomodel.habitat.maps.files import read_map
from ecomodel.habitat.maps.raster import Raster, require_within_limit

_FILE_KEYS = ("file", "projection", "missing")
_STORED_KEYS = ("source", "cells", "corner", "spacing", "projection", "checksum", "values")


def store_maps(tables: dict[str, Any], folder: Path | None = None) -> None:
    """Replace, in place, each path under [maps] by the map itself.

    A path starts from the scenario's `folder` or, if there is no such file there, from the working folder.
    """
    maps = tables.get("maps")
    for name, entry in maps.items() if isinstance(maps, dict) else ():
        if not _is_stored(entry):
            try:
                tables["maps"][name] = _read(entry if isinstance(entry, dict) else {"file": entry}, folder or Path())
            except ScenarioError as error:
                raise ScenarioError(f"maps.{name}: {error}") from None


def _is_stored(entry: Any) -> bool:
    return isinstance(entry, dict) and "checksum" in entry and "file" not in entry


def _read(entry: dict[str, Any], folder: Path) -> dict[str, Any]:
    file, projection, missing = map(entry.get, _FILE_KEYS)
    for key in entry.keys() - {*_FILE_KEYS, *_STORED_KEYS * ("checksum" in entry)}:
        raise ScenarioError(f"'{key}' is an unknown key. {suggestion(key, _FILE_KEYS)}")
    if (
        not isinstance(file, str)
        or not isinstance(projection, str | None)
        or not isinstance(missing, int | float | None)
    ):
        raise ScenarioError('give the path of a file in quotes, or {file = "…", projection = "…", missing = 0}')
    given = Path(file.replace("\\", "/")).expanduser()
    path = given if given.is_file() and not (folder / given).is_file() else folder / given
    raster = read_map(path, None if "checksum" in entry else projection, missing)
    # With each value's bytes dealt into eight rows, whole numbers and round ones take almost no room.
    packed = zlib.compress(raster.values.reshape(-1, 1).view(np.uint8).T.tobytes(), 4)
    place = (list(raster.values.shape), list(raster.corner), list(raster.spacing), raster.projection)
    return dict(zip(_STORED_KEYS, (file, *place, raster.checksum, base64.b64encode(packed).decode()), strict=True))


def stored_raster(name: str, entry: Mapping[str, Any]) -> Raster:
    """Return the raster in an entry under [maps] that `store_maps` has made."""
    if "values" not in entry:
        raise ScenarioError(
            f"maps.{name}: this copy of the scenario leaves out the map's values. Give the path of its file in place "
            "of the table, or take the scenario from sweep.json."
        )
    for key in entry.keys() - set(_STORED_KEYS):
        raise ScenarioError(f"maps.{name}.{key}: the map has been read already. Give this key together with `file`.")
    try:
        place = (tuple(entry[key]) for key in ("cells", "corner", "spacing"))
        raster = _unpacked(entry["values"], *place, str(entry["projection"]))
        if raster.checksum == entry["checksum"]:
            return raster
    except (KeyError, TypeError, ValueError, OverflowError, binascii.Error, zlib.error):
        pass
    raise ScenarioError(f"maps.{name}: the stored map is damaged. Give the path of its file in place of the table.")


@functools.lru_cache(maxsize=16)
def _unpacked(text: str, cells: Any, corner: Any, spacing: Any, projection: str) -> Raster:
    require_within_limit(*cells)
    data = zlib.decompressobj().decompress(base64.b64decode(text, validate=True), max(8 * cells[0] * cells[1], 1))
    values = np.frombuffer(data, np.uint8).reshape(8, -1).T.copy().view("<f8").reshape(cells)
    return Raster(values, corner, spacing, projection)


def as_toml(tables: Mapping[str, Any], most: float = np.inf) -> str:
    """Return the text of a scenario file. It leaves out the values of any map that has more than `most` characters."""
    maps = tables.get("maps")
    if not (isinstance(maps, dict) and maps and all(_is_stored(one) and "values" in one for one in maps.values())):
        return tomli_w.dumps(tables)
    text = tomli_w.dumps({key: table for key, table in tables.items() if key != "maps"})
    for name, entry in maps.items():
        text += "\n" + tomli_w.dumps({"maps": {name: {key: entry[key] for key in entry if key != "values"}}})
        # A string in single quotes has no escapes, so a long one is written and read a hundred times faster.
        text += f"values = '{entry['values']}'\n" * (len(entry["values"]) <= most)
    return text


def by_content(tables: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tables with each stored map reduced to its checksum, which is all of it that bears on a run."""
    if not isinstance(maps := tables.get("maps"), dict):
        return dict(tables)
    return {**tables, "maps": {name: entry["checksum"] if _is_stored(entry) else entry for name, entry in maps.items()}}
