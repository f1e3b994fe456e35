"""The `ecobridge` command. Each command imports the engines only when it runs, so that help is quick."""

from __future__ import annotations

import atexit
import gc
import sys
import warnings
from collections.abc import Callable

import typer

from experiments.aggregated_response.command import trophic
from experiments.calibration.command import calibrate
from experiments.catalogue.command import models, new
from experiments.comparison.command import compare, simulate, solve
from experiments.convergence.command import converge
from experiments.correlations.command import correlations
from experiments.dispersion.command import dispersion
from experiments.noise.command import noise
from experiments.persistence.command import persistence
from experiments.reproduction.command import reproduce
from experiments.stability.command import generalized, stability
from experiments.sweeps.command import sweep
from experiments.trials.command import fit, trial
from experiments.viewer.command import view
from experiments.waves.command import waves

app = typer.Typer(
    help="Run one predator-prey model as individuals, as a PDE and in linear theory, and see where they agree.",
    epilog="Start with: ecobridge compare pursuit",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
_COMMANDS: tuple[Callable[..., None], ...] = (
    models,
    new,
    solve,
    simulate,
    compare,
    calibrate,
    view,
    stability,
    persistence,
    generalized,
    converge,
    dispersion,
    noise,
    correlations,
    sweep,
    trophic,
    fit,
    trial,
    waves,
    reproduce,
)
for command in _COMMANDS:
    app.command()(command)


def main(arguments: list[str] | None = None) -> None:
    """Exits with 0 for any finding, 1 for a run that failed, and 2 for bad input."""
    # Importing the libraries makes a million objects. Going through them less often, and not at exit, saves a fifth.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")  # for terminals that have no Greek
    try:
        with warnings.catch_warnings():
            app(arguments, prog_name="ecobridge")
    except SystemExit as stop:
        if stop.code == 130:
            print("Interrupted. solve, simulate, compare and sweeps go on from here if run again.", file=sys.stderr)
        raise
    except Exception as error:
        from ecomodel.errors import RunError, ScenarioError

        if not isinstance(error, ScenarioError | RunError | OSError | MemoryError):
            raise
        lines = [f"Error: {error or 'out of memory'}", *getattr(error, "__notes__", [])]
        print("\n".join(lines), file=sys.stderr)
        sys.exit(2 if isinstance(error, ScenarioError) else 1)
