"""Changing one value of a scenario's tables, by parameter name or dotted key."""

from __future__ import annotations

from typing import Any

from ecomodel.errors import ScenarioError, suggestion
from ecomodel.scenario.schema import ScenarioFile


def assign(tables: dict[str, Any], key: str, value: Any) -> None:
    """Set `key` in place, making the tables on the way. A value of None removes the key.

    Lists are entered by position from 0 (`feeding.0.response`); a list of one table needs no position.
    """
    parameters = tables.get("parameters", {})
    if isinstance(parameters, dict) and key in parameters:
        parameters[key] = value
        return
    parts = key.split(".")
    if parts[0] not in ScenarioFile.model_fields:
        known = [*parameters, "seed", "title"] if len(parts) == 1 else ScenarioFile.model_fields
        kind = "parameter" if len(parts) == 1 else "table"
        raise ScenarioError(f"{key}: the scenario has no {kind} '{parts[0]}'. {suggestion(parts[0], known)}")
    holder: Any = tables
    for depth, part in enumerate(parts):
        if isinstance(holder, list) and len(holder) == 1 and not part.isdecimal():
            holder = holder[0]
        if isinstance(holder, dict) and part == "0" and depth < len(parts) - 1:
            continue  # a single table where a list of them may stand
        place = _place(holder, part, key, ".".join(parts[:depth]))
        if depth < len(parts) - 1:
            holder = holder[place] if isinstance(holder, list) else holder.setdefault(place, {})
        elif value is None and isinstance(holder, dict):
            holder.pop(place, None)
        else:
            holder[place] = value


def _place(holder: Any, part: str, key: str, path: str) -> Any:
    if isinstance(holder, dict):
        return part
    if not isinstance(holder, list):
        raise ScenarioError(f"{key}: {path} is a value, not a table")
    if not part.isdecimal() or int(part) >= len(holder):
        raise ScenarioError(f"{key}: {path} is a list of {len(holder)}; give a position from 0, as in {path}.0")
    return int(part)
