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
    decisive = {**by_content(tables), "title": "", "agents": {} if replicate is None else agents}
    order = list(tables.get("species", {}))  # which assigns the random streams
    text = json.dumps([_canonical(decisive), order, replicate, *context], sort_keys=True, default=str)
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _canonical(value: Any) -> Any:
    """1.0 is 1."""
    if isinstance(value, Mapping):
        return {key: _canonical(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_canonical(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
