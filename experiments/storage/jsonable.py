"""Results as strict JSON."""

from __future__ import annotations

import json
import math
from collections.abc import Mapping
from typing import Any


def to_json(result: Any) -> str:
    """Numbers that are infinite or undefined become null, since JSON has no others."""
    return json.dumps(to_builtins(result), indent=2, allow_nan=False)


def to_builtins(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: to_builtins(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [to_builtins(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
