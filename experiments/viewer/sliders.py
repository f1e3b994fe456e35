"""What the sliders can change in a scenario, and where they stop."""

from __future__ import annotations

import contextlib
import math

from ecomodel import Scenario, ScenarioError
from ecomodel.expressions import names_in, parse
from ecomodel.initial import initial_densities

SCALE = "agents.scale"
_DEFAULT_INDIVIDUALS = 5000


class Sliders:
    """One visitor's sliders. `positions` has the values that each can take, and `values` where each stands.

    A parameter that is a formula of others, or of time or place, has no slider: it goes on following them.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._base = scenario
        self._changes: dict[str, float | str] = {}
        self._given = {name: value for name, value in scenario.parameters.items() if _is_free(scenario, name)}
        self.positions = {name: even_positions(value) for name, value in self._given.items()}
        scale = scenario.agents.scale
        if scale is None:
            self._changes[SCALE] = scale = _default_scale(scenario)
        self._given, self.positions = {SCALE: scale} | self._given, {SCALE: _scale_positions(scale)} | self.positions
        self.runs_requested = 0  # counts the runs that were asked for; only the last is wanted
        self.closed = False

    def close(self) -> None:
        self.closed = True

    @property
    def values(self) -> dict[str, float | str]:
        values = self._given | self._changes
        if isinstance(self._base.to_dict().get("agents", {}).get("scale"), str) and SCALE not in self._changes:
            with contextlib.suppress(ScenarioError):  # it follows the parameters
                values[SCALE] = self.scenario().agents.scale or values[SCALE]
        return values

    def set(self, key: str, value: float | str) -> None:
        """Text is a number, or else a formula. The scenario judges it."""
        with contextlib.suppress(ValueError):
            value = float(value)
        self._changes = self._changes | {key: value}

    def scenario(self) -> Scenario:
        return self._base.with_values(self._changes)


def _is_free(scenario: Scenario, name: str) -> bool:
    given = scenario.to_dict()["parameters"]
    return not isinstance(given[name], str) or not names_in(parse(given[name], frozenset(given)))


def _round_numbers(low: float, high: float) -> list[float]:
    """1, 2, 5, 10, 20 and so on."""
    powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
    return [value for power in powers for lead in (1, 2, 5) if low <= (value := float(f"{lead}e{power}")) <= high]


def even_positions(value: float) -> list[float]:
    """Round steps from 0 to three times the value, and the value itself. About 0, from −1 to 1."""
    if abs(value) < 1e-300:
        return sorted({value, *(step / 50 for step in range(-50, 51))})
    step = math.copysign(_round_numbers(abs(value) / 100, abs(value) / 20)[-1], value)
    return sorted({value, *(float(f"{step * count:.12g}") + 0.0 for count in range(round(3 * value / step) + 1))})


def _scale_positions(scale: float) -> list[float]:
    return sorted({scale, *_round_numbers(scale / 1000, scale * 100)})


def _default_scale(scenario: Scenario) -> float:
    density = 0.0
    with contextlib.suppress(ScenarioError):  # the run will say what is wrong
        start = initial_densities(scenario)
        density = sum(scenario.amount(name, start[name]) for name in scenario.agents.species)
    return float(f"{_DEFAULT_INDIVIDUALS / scenario.domain.volume / (density if density > 1e-100 else 1):.1g}")
