"""Scenarios from the catalogue or from files."""

from __future__ import annotations

import contextlib
import os
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ecomodel.errors import ScenarioError, suggestion
from ecomodel.scenario.overrides import assign
from ecomodel.scenario.scenario import Scenario, scenario_from
from ecomodel.text import read_text, without_code_fence

_CATALOGUE = Path(__file__).parents[1] / "catalogue"
_MAX_BYTES, _MAX_BYTES_WITH_MAPS = 1_000_000, 1_000_000_000
_PIECES = re.compile(r""""{3}.*?"{3}|'{3}.*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'|#[^\n]*|(?P<word>\w+)""", re.DOTALL)


def catalogue() -> dict[str, Path]:
    """List the models that come with ecobridge.

    Returns:
        The path of each model's scenario file, by the name that `load` takes.
    """
    return {path.stem: path for path in sorted(_CATALOGUE.glob("*.toml"), key=lambda path: path.stem)}


def load(source: str | os.PathLike[str], values: Mapping[str, Any] | None = None, /, **more: Any) -> Scenario:
    """Read a scenario, and change some of its values: `load("pursuit", {"agents.scale": 1e4}, kappa=0.5)`.

    Args:
        source: The name of a catalogue model, or the path of a scenario file.
        values: New values by parameter name or dotted key. A value of None removes the key.
        **more: Further new values, by parameter name.

    Returns:
        The checked scenario.

    Raises:
        ScenarioError: The file cannot be read, or a key or a value is wrong.
    """
    path = _locate(source)
    tables = _tables(read_text(path, _MAX_BYTES_WITH_MAPS if _holds_maps(path) else _MAX_BYTES), str(path))
    for key, value in {**(values or {}), **more}.items():
        assign(tables, key, value)
    return scenario_from(tables, path.absolute().parent)


def _holds_maps(path: Path) -> bool:
    """Say whether a file is a saved scenario with the values of its maps in it, which can make it large."""
    with contextlib.suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return b"\nchecksum = " in file.read(_MAX_BYTES)
    return False


def from_toml(text: str) -> Scenario:
    """Return the scenario that the text of a scenario file describes."""
    return Scenario(**_tables(text, "the scenario"))


def _locate(source: str | os.PathLike[str]) -> Path:
    models = catalogue()
    if isinstance(source, str) and source in models:
        return models[source]
    path = Path(source)
    if os.path.exists(path):
        return path
    if path.suffix or len(path.parts) > 1:
        raise ScenarioError(f"there is no file {path}")
    nearby = [other.name for other in Path().glob("*.toml")]
    raise ScenarioError(
        f"'{path}' is neither a file nor a catalogue model. {suggestion(str(path), [*models, *nearby])}"
    )


def _quoted(piece: re.Match[str]) -> str:
    """TOML wants a key such as κ in quotes, which nobody expects. Strings and comments are left as they are."""
    word = piece["word"]
    return f'"{word}"' if word and not word.isascii() else piece[0]


def _tables(text: str, origin: str) -> dict[str, Any]:
    try:
        return tomllib.loads(_PIECES.sub(_quoted, without_code_fence(text)))
    except (ValueError, RecursionError) as error:
        hint = ' Use straight quotes (").' if set(text) & set("“”") else ""
        raise ScenarioError(f"{origin} is not valid TOML: {error}.{hint}") from None
