"""The ways in which input or a run can go wrong."""

from __future__ import annotations

import difflib
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import xarray as xr


class ScenarioError(ValueError):
    """Bad input, found before anything was computed. The message names the key and the cause."""


class StorageError(ScenarioError):
    """A stored file is damaged, or comes from a newer release. It is named, and left as it is."""


class RunError(RuntimeError):
    """A run could not go on. `partial` holds what had been saved until then, if anything."""

    partial: xr.Dataset | None = None


class AccuracyWarning(UserWarning):
    """A result was computed, but may be less accurate than it looks."""


class WorkloadWarning(UserWarning):
    """A run is about to take far longer than its number of individuals suggests."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or lists them all."""
    names = sorted(known)
    nearest = [other for other in names if other.lower() == name.lower()]
    nearest = nearest or difflib.get_close_matches(name, names, n=1, cutoff=0.6)
    if nearest:
        return f"Did you mean '{nearest[0]}'?"
    return f"Choose from: {', '.join(names)}." if names else "None is defined."
