"""The commands `models` and `new`."""

from __future__ import annotations

import tomllib
from pathlib import Path
from typing import Annotated

import typer

from experiments.storage.jsonable import to_json
from experiments.terminal.options import Json, Overwrite
from experiments.terminal.output import table


def models(as_json: Json = False) -> None:
    """List the catalogue."""
    from ecomodel import catalogue

    titles = {name: tomllib.loads(path.read_text("utf-8"))["title"] for name, path in catalogue().items()}
    entries = [{"name": name, "title": title} for name, title in titles.items()]
    typer.echo(to_json({"models": entries}) if as_json else table(list(titles.items())))


def new(
    name: Annotated[str, typer.Argument(help="A catalogue model.")],
    file: Annotated[Path | None, typer.Argument(help="The file to write. [default: NAME.toml]")] = None,
    overwrite: Overwrite = False,
) -> None:
    """Copy a catalogue model to a file, to edit."""
    from ecomodel import ScenarioError, catalogue
    from ecomodel.errors import suggestion

    if name not in catalogue():
        raise ScenarioError(f"'{name}' is not a catalogue model. {suggestion(name, catalogue())}")
    file = file if file and not file.is_dir() else (file or Path()) / f"{name}.toml"
    content = catalogue()[name].read_bytes()
    if file.exists() and not overwrite and file.read_bytes() != content:
        raise ScenarioError(f"{file} already exists. Name another file, or add --overwrite to replace it.")
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_bytes(content)
    typer.echo(f"Wrote {file}. Edit it, then run: ecobridge compare {file}")
