"""The options that the commands `sweep` and `trophic` share, and how `--vary` is read."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Annotated, Any

import typer

from experiments.terminal.options import read_list, split_setting

if TYPE_CHECKING:
    from ecomodel import Scenario

Vary = Annotated[
    list[str] | None,
    typer.Option(
        metavar="NAME=VALUES",
        help="A parameter or dotted key, with LO:HI:COUNT, LO:HI:COUNT:log or a list A,B,C. May repeat.",
    ),
]
Engine = Annotated[str, typer.Option(metavar="continuum|agents|both", help="The PDE, the individuals, or both.")]
Chain = Annotated[
    bool, typer.Option("--chain", help="Take the first name there and back, each run starting where the last ended.")
]
Workers = Annotated[
    int | None, typer.Option(min=1, max=1024, metavar="N", help="Local processes. [default: a core each]")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler to run on instead.")]


def read_vary(texts: list[str] | None, scenario: Scenario, engine: str, chain: bool) -> dict[str, list[Any]]:
    """A range is only spelt out once the whole sweep is known to be of a size that can be run."""
    from experiments.sweeps.plan import require_within_run_limit

    given = dict(split_setting("--vary", text, "NAME=LO:HI:COUNT or NAME=A,B,C") for text in texts or [])
    if len(given) < len(texts or []):
        raise typer.BadParameter("the same name is given twice", param_hint="--vary")
    parsed = {name: _range(text) if ":" in text else read_list(text) for name, text in given.items()}
    each = (engine != "agents") + (engine != "continuum") * scenario.agents.replicates
    require_within_run_limit(
        [found[2] if isinstance(found, tuple) else len(found) for found in parsed.values()], each * (1 + chain)
    )
    return {name: _range_values(*found) if isinstance(found, tuple) else found for name, found in parsed.items()}


def _range(text: str) -> tuple[float, float, int, bool]:
    try:
        low, high, count, *spacing = (part.strip() for part in text.split(":"))
        ends, size = (float(low), float(high)), float(count)
        if spacing not in ([], ["log"], ["lin"]) or not all(map(math.isfinite, ends)):
            raise ValueError
    except ValueError:
        raise typer.BadParameter(
            f"expected LO:HI:COUNT or LO:HI:COUNT:log, not {text!r}", param_hint="--vary"
        ) from None
    if not size.is_integer() or size < 1 or (size == 1) != (ends[0] == ends[1]):
        raise typer.BadParameter(
            f"in {text!r}, LO and HI must differ, and COUNT be a whole number from 2", param_hint="--vary"
        )
    if spacing == ["log"] and min(ends) <= 0:
        raise typer.BadParameter(f"in {text!r}, a logarithmic range needs positive ends", param_hint="--vary")
    return *ends, int(size), spacing == ["log"]


def _range_values(low: float, high: float, count: int, log: bool) -> list[float]:
    """Rounded, so that a value is the same number, and the same stored run, in every range that passes through it."""
    import numpy as np

    values = (np.geomspace if log else np.linspace)(low, high, count)
    rounded = [float(f"{value:.12g}") if log or abs(value) > 1e-14 * abs(high - low) else 0.0 for value in values]
    return [int(value) for value in rounded] if all(v.is_integer() and abs(v) < 1e15 for v in rounded) else [*rounded]
