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
    """Copy a catalogue model to a file, to edit. Its maps are put beside it."""
    from ecomodel import ScenarioError, catalogue
    from ecomodel.errors import suggestion

    if name not in catalogue():
        raise ScenarioError(f"'{name}' is not a catalogue model. {suggestion(name, catalogue())}")
    file = file if file and not file.is_dir() else (file or Path()) / f"{name}.toml"
    source = catalogue()[name]
    copies = {file: source.read_bytes()}
    for entry in tomllib.loads(source.read_text("utf-8")).get("maps", {}).values():
        if file.name == entry:
            raise ScenarioError(f"{file} is the name of this model's map. Name another file.")
        copies[file.with_name(entry)] = source.with_name(entry).read_bytes()
    for path, content in copies.items():
        if path.exists() and not overwrite and path.read_bytes() != content:
            other = "file" if path == file else "folder"
            raise ScenarioError(f"{path} already exists. Name another {other}, or add --overwrite to replace it.")
    file.parent.mkdir(parents=True, exist_ok=True)
    for path, content in copies.items():
        path.write_bytes(content)
    typer.echo(f"Wrote {' and '.join(map(str, copies))}. Edit it, then run: ecobridge compare {file}")
