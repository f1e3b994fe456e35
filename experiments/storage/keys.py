"""The name under which a run is stored. Stored runs are found by it, so it must never change."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from typing import Any

from ecomodel.habitat.maps.stored import by_content


def run_key(tables: Mapping[str, Any], replicate: int | None, *context: Any) -> str:
    """From a scenario's tables, seed included, less what cannot affect the run. A replicate of None is the PDE."""
    agents = {key: value for key, value in tables.get("agents", {}).items() if key != "replicates"}
    if replicate is None:  # Of these keys, a PDE only reads the alignment, in the kinetic closure of pursuit.
        agents = {"alignment": agents.get("alignment", 0)} if _has_kinetic_pursuit(tables) else {}
    decisive = {**by_content(tables), "title": "", "agents": agents}
    order = list(tables.get("species", {}))  # which assigns the random streams
    text = json.dumps([_canonical(decisive), order, replicate, *context], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _has_kinetic_pursuit(tables: Mapping[str, Any]) -> bool:
    """A sweep's tables have not been checked yet, so any of them may be something else than a table."""
    pursuits = (rates.get("pursuit") for rates in tables.get("species", {}).values() if isinstance(rates, Mapping))
    return any(isinstance(pursuit, Mapping) and pursuit.get("closure") == "kinetic" for pursuit in pursuits)


def _canonical(value: Any) -> Any:
    """1.0 is 1."""
    if isinstance(value, Mapping):
        return {key: _canonical(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
