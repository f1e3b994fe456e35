"""Loads the scenarios that are ranked together, which need not have the same parameters."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import ecomodel
from ecomodel import AccuracyWarning, Scenario


def read_scenarios(sources: Sequence[str], values: Mapping[str, Any]) -> dict[str, Scenario]:
    """Return each scenario under a name of its own. A new value of a parameter goes to those that have it."""
    warnings.simplefilter("ignore", AccuracyWarning)  # The command prints these with its result.
    known = [set(ecomodel.load(source).to_dict().get("parameters", {})) if sources[1:] else set() for source in sources]
    found = {}
    for number, (source, own) in enumerate(zip(sources, known, strict=True), 1):
        foreign, name = set().union(*known) - own, Path(source).stem
        name = f"{name}-{number}" if [Path(other).stem for other in sources].count(name) > 1 else name
        found[name] = ecomodel.load(source, {key: value for key, value in values.items() if key not in foreign})
    return found
