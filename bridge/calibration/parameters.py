"""The parameters that are free: their names, their signs, and the coordinates in which they are searched for."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from ecomodel.errors import ScenarioError, suggestion
from ecomodel.expressions import names_in
from ecomodel.scenario import Scenario

_LEAST = 1e-4  # the lowest coordinate of a parameter that cannot be negative, since 0 itself is often undefined
_UNIT_AT_ZERO = 0.1


def value_of(scenario: Scenario, name: str) -> float | None:
    """Return the value of a constant parameter or of a dotted key that holds a number, or None if there is none."""
    if name in scenario.parameters:
        return float(scenario.parameters[name])
    found: Any = scenario.to_dict()
    for part in name.split("."):
        found = found[0] if isinstance(found, list) and len(found) == 1 and not part.isdecimal() else found
        if isinstance(found, list):
            found = found[int(part)] if part.isdecimal() and int(part) < len(found) else None
        elif isinstance(found, dict):
            found = found.get(part, found if part == "0" else None)
        else:
            return None
    if isinstance(found, str) and name.startswith("parameters."):
        return scenario.parameters.get(name.removeprefix("parameters."))
    return float(found) if "." in name and isinstance(found, int | float) and not isinstance(found, bool) else None


def refuse_unknown(name: str, scenarios: Sequence[Scenario]) -> None:
    """Raise `ScenarioError` unless at least one of the scenarios has a number of this name."""
    if any(value_of(scenario, name) is not None for scenario in scenarios):
        return
    if any(name in scenario.varying_parameters for scenario in scenarios):
        raise ScenarioError(f"--free: {name} varies in time or place. Free the constants in its formula.")
    if "." in name:
        raise ScenarioError(
            f"--free: {name} holds no number. Free a parameter of its formula, or --set it to a number."
        )
    known = {parameter for scenario in scenarios for parameter in scenario.parameters}
    raise ScenarioError(f"--free: the scenario has no parameter '{name}'. {suggestion(name, known)}")


class FreeParameters:
    """Some parameters of a scenario, and the coordinates asinh(value/unit) in which they are searched for.

    Those are like logarithms for large values, and yet reach 0 and go past it.

    Args:
        scenario: The scenario, whose own values are the start.
        names: Parameters or dotted keys.

    Attributes:
        start: The value of each in the scenario.
        signed: Whether each may be negative: if it starts so, or only sets a drift, a taxis or the like.
        lower: The lowest coordinate of each.
    """

    def __init__(self, scenario: Scenario, names: Sequence[str]) -> None:
        self.scenario, self.names = scenario, list(names)
        self.start = np.array([value_of(scenario, name) for name in names], float)
        self._units = np.where(self.start == 0, _UNIT_AT_ZERO, np.abs(self.start) / 3)
        self.signed = np.array([self._may_be_negative(index) for index in range(len(names))], bool)
        self.lower = np.where(self.signed, -np.inf, _LEAST)

    def _may_be_negative(self, index: int) -> bool:
        scenario, name, value = self.scenario, self.names[index], self.start[index]
        other = scenario.with_values({name: float(value + 0.5 * self._units[index])})
        if other.domain != scenario.domain or other.agents.scale != scenario.agents.scale:
            raise ScenarioError(f"--free: {name} sets the habitat or agents.scale, which the data have to share")
        try:
            scenario.with_values({name: -float(abs(value) or _LEAST)})
        except ScenarioError:
            return False
        changed = [
            entry
            for entry, moved in zip(scenario.entries, other.entries, strict=False)
            if entry.expression != moved.expression
            or any(scenario.parameters.get(one) != other.parameters.get(one) for one in names_in(entry.expression))
        ]
        return value <= 0 or (bool(changed) and all(entry.signed for entry in changed))

    def rescale(self, values: np.ndarray) -> None:
        """Choose the units anew, to suit values that are nearer to the answer than the start was."""
        self._units = np.maximum(np.abs(values) / 3, self._units / 10)

    def coordinates(self, values: np.ndarray) -> np.ndarray:
        """Return the coordinates of some values, just within their bounds."""
        return np.maximum(np.arcsinh(values / self._units), 1.01 * self.lower)

    def values(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the values at some coordinates."""
        return self._units * np.sinh(np.clip(coordinates, -200, 200))

    def slopes(self, coordinates: np.ndarray) -> np.ndarray:
        """Return by how much each value changes for a unit of its coordinate."""
        return self._units * np.cosh(coordinates)

    def scenario_with(self, values: np.ndarray) -> Scenario:
        """Return the scenario with these values."""
        return self.scenario.with_values(dict(zip(self.names, values.tolist(), strict=True)))
