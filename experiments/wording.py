"""Numbers and findings as text, for the terminal and for pages alike."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

LABELS = {"continuum": "PDE", "agents": "individuals"}
_NOTHING = 1e-40  # anything smaller comes from the trace of density that stands for an absent species


def number(value: float | None, digits: int = 4) -> str:
    if value is None or math.isnan(value):
        return "–"
    if abs(value) < _NOTHING:
        return "0"
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e12 else f"{value + 0.0:.{digits}g}"


def span(interval: Sequence[float], digits: int = 4) -> str:
    return f"{number(interval[0], digits)} to {number(interval[1], digits)}"


def estimate(entry: Mapping[str, Any], key: str, digits: int = 4) -> str:
    """A value, with its interval if it has one that shows."""
    text, interval = number(entry.get(key), digits), entry.get(f"{key}_interval")
    if interval is None or text == "–" or number(interval[0], digits) == number(interval[1], digits):
        return text
    return f"{text} ({span(interval, digits)})"


def pattern_kind(pattern: Mapping[str, Any]) -> str:
    retreats = pattern["kind"] == "front" and (pattern.get("speed") or 0) < 0
    return (
        "retreating " * retreats
        + pattern["kind"]
        + (f" ({pattern['share']:.0%} of replicates)" if pattern["share"] < 1 else "")
    )


def pattern_line(pattern: Mapping[str, Any]) -> str:
    measures = [key for key in ("wavelength", "frequency", "speed", "front_speed") if pattern[key] is not None]
    if pattern["kind"] in ("front", "pulse") and measures:  # its two speeds are one, measured at two heights
        return f"{pattern_kind(pattern)}, speed {number(abs(pattern[measures[-1]]), 3)}"
    words = [pattern_kind(pattern), *(f"{key.replace('_', ' ')} {number(pattern[key], 3)}" for key in measures)]
    return ", ".join(
        words + [f"period {number(math.tau / (pattern['frequency'] or 1))}"] * (pattern["kind"] == "cycling")
    )


def locking_kind(locking: Mapping[str, Any]) -> str:
    kind = f"repeats every {locking['period']} forcing period(s)" if locking["period"] else locking["kind"]
    return pattern_kind({**locking, "kind": kind})


def locking_line(locking: Mapping[str, Any]) -> str:
    pulses = f"; the {locking['signal']} pulses every {estimate(locking, 'pulse_interval')}"
    coherence = f"; coherence {estimate(locking, 'coherence', 2)}" * (locking["coherence"] is not None)
    line = f"{locking_kind(locking)}{pulses * (locking['pulse_interval'] is not None)}{coherence}."
    return " ".join([line, *locking["warnings"]])


def wave_line(wave: Mapping[str, Any]) -> str:
    if wave["k"] == math.inf:
        return f"ever shorter waves, growth {number(wave['growth'], 6)}"
    where = f"k = {number(wave['k'], 6)} (wavelength {number(wave['wavelength'])})" if wave["k"] else "k = 0 (uniform)"
    turning = f", frequency {number(wave['frequency'], 6)}" if wave["frequency"] else ""
    return f"{where}, growth {number(wave['growth'], 6)}{turning}"


def eigenvalue_line(wave: Mapping[str, Any]) -> str:
    turning = f", period {number(math.tau / wave['frequency'], 6)}" if wave["frequency"] else ""
    return f"growth {number(wave['growth'], 6)}{turning}"


def cell(value: Any) -> str:
    return number(value) if isinstance(value, float) else str(value)


def place(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {cell(value)}" for name, value in values.items()) or "the scenario's values"
