"""The arguments and options that commands share, and how their text is read."""

from __future__ import annotations

import math
import tomllib
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ecomodel import Scenario

Source = Annotated[str, typer.Argument(metavar="SCENARIO", help="A catalogue name or a scenario file.")]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="A parameter, or a dotted key such as agents.scale=1e5. May repeat."
    ),
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where to write. [default: results/SCENARIO]")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace different results in that folder.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
Workers = Annotated[
    int | None,
    typer.Option(min=1, max=1024, metavar="N", help="Processes that run replicates. [default: as many as help]"),
]
CheckpointEvery = Annotated[
    float, typer.Option(min=0.001, metavar="SECONDS", help="How often a long run notes where it has got to.")
]
NoGridCheck = Annotated[
    bool, typer.Option("--no-grid-check", help="Do not estimate the PDE's grid error from a second grid.")
]
Tolerance = Annotated[float, typer.Option(help="The largest difference that counts as agreement, as a share.")]
Smoothing = Annotated[
    float | None,
    typer.Option(metavar="WIDTH", help="The sd of the smoothing applied to both sides. [default: one cell]"),
]
Replicates = Annotated[
    int | None, typer.Option(min=1, metavar="N", help="Of the individuals, at each point. [default: agents.replicates]")
]
Forms = Annotated[
    list[str] | None,
    typer.Option(
        "--form", metavar="FORM", help="A form's name, 'all', or an expression in N and P. May repeat. [default: all]"
    ),
]
Start = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUE", help="A rough value for a parameter of your own form; 0 or less lets it be negative."
    ),
]
Feeding = Annotated[int, typer.Option(metavar="N", help="Which feeding entry, from 0.")]


def read_scenario(source: str, settings: list[str] | None, no_grid_check: bool = False) -> Scenario:
    from ecomodel import AccuracyWarning, load

    warnings.simplefilter("ignore", AccuracyWarning)  # commands print these with their results
    return load(source, read_settings(settings) | ({"solver.grid_check": False} if no_grid_check else {}))


def read_settings(settings: list[str] | None) -> dict[str, Any]:
    return {
        name: _value(text)
        for name, text in (split_setting("--set", setting, "NAME=VALUE") for setting in settings or [])
    }


def split_setting(flag: str, text: str, form: str) -> tuple[str, str]:
    name, _, rest = (part.strip() for part in text.partition("="))
    if not name or not rest:
        raise typer.BadParameter(f"expected {form}, not {text!r}", param_hint=flag)
    return name, rest


def _value(text: str) -> Any:
    """A TOML value. Shells eat quotes, so anything else is taken as a word or an expression, or a list of those."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        if text[0] + text[-1] == "[]" and not set(text[1:-1]) & set("[]{}"):
            return _values(_top_level_items(text[1:-1]))
        return text


def read_list(text: str) -> list[Any]:
    """Values with commas between, and with or without brackets round them all."""
    items = _top_level_items(text)
    values = _values(items)
    return values[0] if len(items) == 1 and isinstance(values[0], list) else values


def _values(items: list[str]) -> list[Any]:
    return [_value(item.strip()) for item in items if item.strip()]


def _top_level_items(text: str) -> list[str]:
    items, depth = [""], 0
    for character in text:
        depth += (character in "([{") - (character in ")]}")
        if character == "," and depth == 0:
            items.append("")
        else:
            items[-1] += character
    return items


def read_range(flag: str, text: str, default_count: int | None = None) -> tuple[str, float, float, int]:
    """NAME=LO:HI or, where there is a default count, NAME=LO:HI:COUNT too."""
    form = "NAME=LO:HI[:COUNT]" if default_count else "NAME=LO:HI"
    name, rest = split_setting(flag, text, form)
    try:
        low, high, *more = rest.split(":", 2 if default_count else 1)
        bounds, count = (float(low), float(high)), int(more[0]) if more else default_count or 2
    except ValueError:
        raise typer.BadParameter(f"expected {form} with numbers, not {text!r}", param_hint=flag) from None
    if not -math.inf < bounds[0] < bounds[1] < math.inf or not 2 <= count <= 100_000:
        raise typer.BadParameter(f"in {text!r}, LO must be below HI, and a COUNT from 2 to 100000", param_hint=flag)
    return name, *bounds, count
