"""The command `view`."""

from __future__ import annotations

import contextlib
import importlib.util
import threading
from typing import Annotated

import typer

from experiments.terminal.options import Settings, Source, read_scenario
from experiments.terminal.pulse import PULSE


def view(
    source: Source,
    settings: Settings = None,
    port: Annotated[
        int | None,
        typer.Option(min=0, max=65535, metavar="N", help="0 takes any that is free. [default: 8765, if it is free]"),
    ] = None,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the page's address.")] = False,
) -> None:
    """Watch the individuals and the PDE on a live page, with sliders."""
    import webbrowser

    from ecomodel import ScenarioError

    if not all(map(importlib.util.find_spec, ("solara", "altair", "uvicorn"))):
        raise ScenarioError("the live page needs the extra `view`. In a clone of ecobridge, run: pip install '.[view]'")
    scenario = read_scenario(source, settings)
    from experiments.viewer.server import listen, serve

    def announce(address: str) -> None:
        PULSE.stop()
        typer.echo(f"The page is at {address} (Ctrl+C stops it)")
        if not no_browser:  # opening some browsers lasts until they are closed
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()

    with listen(port) as listener, contextlib.suppress(KeyboardInterrupt):
        serve(scenario, listener, announce)
