"""Reads the turtles in the files that NetLogo's `export-world` writes, one file for each moment of a run."""

from __future__ import annotations

import io
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bridge.outside.tables.files import decode, plain_name
from bridge.outside.tables.table import UserTable
from ecomodel.errors import ScenarioError
from ecomodel.text import read_bytes, unicode_encoding

_MAX_BYTES = 2_000_000_000
_ALWAYS = ("who", "xcor", "ycor", "zcor", "breed", "ticks")


class Worlds(NamedTuple):
    """The turtles of some exports.

    Attributes:
        table: A row for each turtle, with its `run` and a `count` of 1. An export with no turtles has one with 0.
        corner, size: The lower corner and the extent of the world. A patch reaches half a unit past its coordinates.
    """

    table: UserTable
    corner: np.ndarray
    size: np.ndarray


def is_world_export(path: Path) -> bool:
    """Say whether a file starts as those of `export-world` do."""
    try:
        with path.open("rb") as file:
            start = file.read(2000)
    except OSError:
        return False
    return "export-world data" in start.decode(unicode_encoding(start), "ignore").lower()


def read_worlds(paths: Sequence[Path], wanted: Collection[str], encoding: str | None, decimal: str | None) -> Worlds:
    """Read the turtles of some exports into one table. `wanted` names further globals or variables of turtles."""
    kept, frames, bounds, ticks = {*map(plain_name, (*_ALWAYS, *wanted))}, [], [], []
    for path in paths:
        text = decode(path, read_bytes(path, _MAX_BYTES), encoding)[0]
        found, turtles = _section(path, text, "GLOBALS", "TURTLES"), _section(path, text, "TURTLES", "PATCHES")
        if len(found) != 1 or not {"ticks", "min-pxcor"} <= {*found} or not {"who", "xcor", "breed"} <= {*turtles}:
            raise ScenarioError(f"{path}: its GLOBALS or TURTLES are not as NetLogo wrote them. Export it again.")
        world = found.iloc[0]
        for name in {*map(plain_name, wanted)} - {*map(plain_name, [*world.index, *turtles, "run"])}:
            given = next(one for one in wanted if plain_name(one) == name)
            raise ScenarioError(f"{path} has no variable '{given}'. It has: {', '.join([*turtles, *world.index])}.")
        turtles = turtles[[name for name in turtles if plain_name(name) in kept]]
        turtles = turtles.assign(count=1) if len(turtles) else turtles.reindex([0]).assign(who="none", count=0)
        turtles.index = f"{path.name}, turtle " + turtles.pop("who")
        frames.append(turtles.assign(**{name: cell for name, cell in world.items() if plain_name(name) in kept}))
        bounds.append([world.get(f"{end}-p{axis}cor") for axis in "xyz" for end in ("min", "max")])
        ticks.append(world["ticks"])
        if bounds[-1] != bounds[0]:
            raise ScenarioError(f"{path} and {paths[0]} are of worlds with different sizes")
    if "-1" in ticks and len(paths) > 1 and not wanted:
        raise ScenarioError(
            f"{paths[ticks.index('-1')]} has no time, since the model never ran reset-ticks. If a global holds the "
            "time, name it with --column time=NAME."
        )
    for frame, run in zip(frames, _runs(paths, ticks), strict=True):
        frame["run"] = frame.get("run", run)
    cells = pd.concat(frames)
    cells["ticks"] = cells["ticks"].replace("-1", "0")
    for name in cells.columns.difference(["xcor", "ycor", "zcor", "count"]):
        cells[name] = cells[name].map({cell: _plain(cell) for cell in cells[name].dropna().unique()})
    table = UserTable(cells, (), decimal=decimal)
    table.origin = str(paths[0]) if len(paths) == 1 else f"the {len(paths)} NetLogo files"
    low, high = np.array([bound for bound in bounds[0] if bound is not None], float).reshape(-1, 2).T
    return Worlds(table, low - 0.5, high - low + 1)


def _section(path: Path, text: str, title: str, following: str) -> pd.DataFrame:
    """Return the table between two titles, as text. A spreadsheet may have changed the quotes and the delimiter."""
    start, end = (re.search(rf'\n"?{word}"? *([,;\t].*)?\n', text) for word in (title, following))
    if not (start and end):
        raise ScenarioError(f"{path} has no section {following if start else title}. Was the export cut short?")
    body = text[start.end() : end.start()].lstrip()
    delimiter = max(",;\t", key=body.partition("\n")[0].count)
    try:
        cells = pd.read_csv(io.StringIO(body), sep=delimiter, dtype=object, na_filter=False, skipinitialspace=True)
    except ValueError as error:
        raise ScenarioError(f"{path}, section {title}: {str(error).strip()}") from None
    cells = cells.rename(columns=str.strip)
    return cells[cells.iloc[:, 0] != ""]


def _plain(cell: str) -> str:
    """Turn NetLogo's `{breed sheep}` into sheep, and drop the quotes round a string."""
    breed = re.fullmatch(r"\{(?:breed |all-)(.*)\}", cell.strip())
    return breed[1] if breed else cell.strip().strip('"')


def _runs(paths: Sequence[Path], ticks: Sequence[str]) -> list[str]:
    """Say which run each file belongs to. Where several share a tick, their names less one number must tell."""
    if len(set(ticks)) == len(ticks) or set(ticks) == {"-1"}:
        return ["1"] * len(paths)
    pieces = [re.split(r"(\d+(?:\.\d+)?)", path.stem) for path in paths]
    options = [[str(path.parent) for path in paths]]
    for at in range(-2, -min(map(len, pieces)) - 1, -2):
        stems = ["".join([*parts[:at], "*", *parts[at + 1 :]]) for parts in pieces]
        options.append([str(path.with_name(stem)) for path, stem in zip(paths, stems, strict=True)])
    options = [runs for runs in options if len(set(zip(runs, ticks, strict=True))) == len(paths)]
    best = min(options, key=lambda runs: len(set(runs)), default=None)
    if len(set(ticks)) == 1:
        return [str(path) for path in paths]
    if best is None or len(set(best)) == len(paths):
        raise ScenarioError(
            "Several NetLogo files have the same tick, and their names do not show which run each is from. Put each "
            "run in a folder of its own, or name them like run2-tick10.csv."
        )
    return best
