"""The `ecobridge` command. Each command imports the engines only when it runs, so that help is quick."""

from __future__ import annotations

import atexit
import contextlib
import gc
import sys
import warnings
from typing import Any

import typer
from typer.core import TyperGroup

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
from experiments.terminal.pulse import PULSE
from experiments.trials.command import fit, trial
from experiments.viewer.command import view
from experiments.waves.command import waves

# Each command, under the question that it answers, with its line in `ecobridge --help`.
_COMMANDS: dict[str, dict[Any, str]] = {
    "Where do I start?": {
        models: "List the models in the catalogue.",
        new: "Copy one of them to a file, to edit.",
        view: "Watch a model on a live page, with sliders.",
        reproduce: "Check ecobridge against the published results.",
    },
    "Do individuals follow my PDE?": {
        compare: "Run both, and say whether they agree.",
        solve: "Solve the PDE alone.",
        simulate: "Run the individuals alone.",
        sweep: "Run either or both over ranges of values.",
    },
    "Why do they differ?": {
        converge: "Find whether more individuals close the gap.",
        correlations: "Predict the gap from clumping and local depletion.",
        dispersion: "Measure how small waves grow among individuals.",
        noise: "Predict and measure fluctuations about an equilibrium.",
    },
    "What does theory predict?": {
        stability: "Find equilibria, growing patterns and their thresholds.",
        persistence: "Find whether a rare population grows in its habitat.",
        waves: "Find travelling waves and their stability.",
        generalized: "Draw the bifurcations of Baurmann's generalized model.",
    },
    "What is the functional response?": {
        fit: "Fit functional responses to feeding trials.",
        trial: "Simulate feeding trials with individuals.",
        trophic: "Measure the response of a whole habitat.",
    },
    "Which PDE do my data follow?": {
        calibrate: "Fit a PDE's parameters to censuses or to another model.",
    },
}


class _GroupedCommands(TyperGroup):
    """Lists the commands by question. Typer's own panels need rich, whose import would double the time of --help."""

    def format_commands(self, ctx: Any, formatter: Any) -> None:
        width = max(map(len, self.commands))
        for question, commands in _COMMANDS.items():
            formatter.write_paragraph()
            formatter.write_text(question)
            with formatter.indentation():
                formatter.write_dl([(command.__name__.ljust(width), line) for command, line in commands.items()])


app = typer.Typer(
    cls=_GroupedCommands,
    help="Run one predator-prey model as individuals, as a PDE and in linear theory, and see where they agree.",
    epilog="Start with: ecobridge compare pursuit\n\nFor the flags of a command: ecobridge COMMAND --help",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for group in _COMMANDS.values():
    for command in group:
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
        # A caller who passes the arguments is a program, which needs no signs of life.
        with warnings.catch_warnings(), PULSE.beating() if arguments is None else contextlib.nullcontext():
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
