"""Makes `mesa.batch_run` give whole and distinct runs, or say that it does not, on every version of Mesa 3.

Mesa tells a model nothing of the batch that it is in, so the arguments of the batch are read from the calls under way.
Outside a batch, nothing here has any effect.
"""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Mapping
from typing import Any

import mesa
import numpy as np

from ecomodel.errors import AccuracyWarning, ScenarioError

_MESA_VERSION = tuple(map(int, mesa.__version__.split(".")[:2]))


def _call_under_way(function: str, model_class: type) -> Mapping[str, Any] | None:
    """Return the variables of the function of Mesa's batch runner that is now at work on this class, if any."""
    frame = inspect.currentframe()
    while frame := frame.f_back if frame else None:
        if frame.f_code.co_name == function and frame.f_globals.get("__name__") == "mesa.batchrunner":
            return frame.f_locals if frame.f_locals.get("model_cls") is model_class else None
    return None


class SignatureThatKeepsSeeds:
    """A model's `__signature__`, which hides `seed` from a batch that has its own values for it.

    From 3.4 on, Mesa overwrites `seed` if it finds that in the signature, and otherwise `rng`.
    """

    def __get__(self, model: Any, model_class: Any) -> inspect.Signature | None:
        batch = _call_under_way("batch_run", model_class)
        if not batch or "seed" not in batch["parameters"]:
            return None
        _, *arguments = inspect.signature(model_class.__init__).parameters.values()
        if not any(argument.name == "rng" or argument.kind is argument.VAR_KEYWORD for argument in arguments):
            raise ScenarioError("seed: mesa.batch_run would overwrite it. Give the seeds as batch_run(..., rng=[...]).")
        return inspect.Signature([argument for argument in arguments if argument.name != "seed"])


def join_batch(model: Any, seed: Any) -> None:
    """If a new model with this seed is part of a batch, warn of a run that repeats another, and watch its steps."""
    if not (run := _call_under_way("_model_run_func", type(model))):
        return
    if _repeats_another(seed, run["iteration"], run["kwargs"]):
        warnings.warn(
            "Some runs of this mesa.batch_run are identical, since they have the same seed, which by default is the "
            'scenario\'s. For replicates, put "seed": range(10) among the parameters, and use neither iterations nor '
            "rng.",
            AccuracyWarning,
            stacklevel=2,
        )
    take_step, most = model.step, run["max_steps"]

    def step() -> None:
        take_step()
        if model.running and model.steps >= most:
            model.running = False
            warnings.warn(
                f"mesa.batch_run stopped this run after max_steps = {most:,}, at t = {model.t:g} of "
                f"{model.ecology.time.end:g}. Give it max_steps={len(model.ecology.time.saved_times()) - 1}.",
                AccuracyWarning,
                stacklevel=2,
            )
        if not model.running:
            _show_last_row(model)

    model.step = step


def _repeats_another(seed: Any, iteration: int, arguments: Mapping[str, Any]) -> bool:
    given = [arguments[name] for name in ("rng", "seed") if name in arguments]
    if isinstance(seed, np.random.Generator) or (seed is not None and not any(seed is value for value in given)):
        return False  # a generator moves on, and a subclass may choose seeds of its own
    if sum(value is not None for value in given) == 2:
        return True  # one of the two is ignored
    return iteration > 0 and (seed is None or _MESA_VERSION < (3, 4) or len(given) == 2)


def _show_last_row(model: Any) -> None:
    """Before 3.5, Mesa reads as many rows as there were steps, and so misses the last if the start has a row too."""
    if _MESA_VERSION < (3, 5) and any(len(rows) > model.steps for rows in model.datacollector.model_vars.values()):
        model.steps += 1
