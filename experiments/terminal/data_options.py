"""The options with which a command reads individuals from elsewhere."""

from __future__ import annotations

from typing import Annotated, Any

import typer

from experiments.terminal.options import split_setting


def _option(flag: str, metavar: str, about: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=about)


_FILES = "An agents.nc, or a table of positions or counts. For NetLogo exports, also a folder or a pattern in quotes."
_ROLES = "Names the column of time, x, y, z, position, species, replicate, count, area or individual. May repeat."
Data = Annotated[list[str] | None, _option("--data", "FILE", _FILES)]
Columns = Annotated[list[str] | None, _option("--column", "ROLE=NAME", _ROLES)]
Select = Annotated[
    list[str] | None, _option("--select", "COLUMN=VALUE", "Keeps some rows. LO:HI is a range. May repeat.")
]
Species = Annotated[
    list[str] | None, _option("--species", "NAME=VALUE", "What the table calls one of the species. May repeat.")
]
Every = Annotated[float | None, _option("--every", "T", "Gathers the rows into censuses that are this far apart.")]
TimeUnit = Annotated[
    str | None, _option("--time-unit", "UNIT", "The scenario's unit of time, if the table has dates. [default: days]")
]
DateFormat = Annotated[str | None, _option("--date-format", "FORMAT", "Such as %d/%m/%Y, where dates do not show it.")]
Sheet = Annotated[str | None, _option("--sheet", "NAME", "Which sheet of a workbook.")]
Encoding = Annotated[str | None, _option("--encoding", "NAME", "Of a file that is not Unicode, such as cp1250.")]
Decimal = Annotated[str | None, _option("--decimal", ".|,", "The decimal mark, where the file does not show it.")]


def reading_options(
    columns: list[str] | None,
    select: list[str] | None,
    species: list[str] | None,
    every: float | None,
    time_unit: str | None,
    date_format: str | None,
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
) -> dict[str, Any]:
    """Return the options that were given, as the arguments of `from_table`."""
    selected: dict[str, list[str]] = {}
    for heading, value in (split_setting("--select", text, "COLUMN=VALUE") for text in select or ()):
        selected.setdefault(heading, []).append(value)
    found = {
        "columns": dict(split_setting("--column", text, "ROLE=NAME") for text in columns or ()) or None,
        "select": selected or None,
        "species": dict(split_setting("--species", text, "NAME=VALUE") for text in species or ()) or None,
        "every": every,
        "time_unit": time_unit,
        "date_format": date_format,
        "sheet": sheet,
        "encoding": encoding,
        "decimal": decimal,
    }
    return {key: value for key, value in found.items() if value is not None}
