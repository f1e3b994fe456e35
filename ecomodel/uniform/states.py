"""The model's formulas at a uniform state."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp

from ecomodel.errors import ScenarioError
from ecomodel.expressions import evaluate, names_in, symbol
from ecomodel.habitat import Domain
from ecomodel.processes import LOCAL_EVENTS, PAUSES, RANGES, TINY_DENSITY, Movement, Rates, require_handled
from ecomodel.scenario import Scenario


def uniform_values(rates: Rates, state: Mapping[str, Any]) -> dict[str, Any]:
    """A value for every name in the rates, where `state` gives the densities (and place and time, if needed)."""
    scenario = rates.scenario
    corner = dict(zip(scenario.domain.axes, scenario.domain.origin, strict=True))
    values: dict[str, Any] = {**scenario.parameters, "t": 0.0, **corner, **state}
    values |= {name: np.maximum(state[name], TINY_DENSITY) for name in scenario.species}
    values |= scenario.evenly_spread(values) | {meal.sensed.name: values[meal.feeding.prey] for meal in rates.feeding}
    for meal in rates.feeding:
        if meal.feeding.kernel is not None:
            values[meal.loss.name] = evaluate(meal.pressure, values)
    return values


def keys_that_vary(scenario: Scenario, *coordinates: str) -> list[str]:
    """The keys of the rates that depend on any of the coordinates, unless a parameter of 0 switches that off."""
    zeros = {symbol(name): sp.S.Zero for name, value in scenario.parameters.items() if value == 0}
    using = [entry for entry in scenario.entries if names_in(entry.expression) & set(coordinates)]
    return [entry.key for entry in using if names_in(entry.expression.xreplace(zeros)) & set(coordinates)]


def require_known_events(scenario: Scenario, purpose: str) -> None:
    """Refuse any event whose effect on a uniform state is not known. A movement has none."""
    events = (process for process in scenario.processes if not isinstance(process, Movement))
    require_handled(events, purpose, (*LOCAL_EVENTS, *PAUSES, *RANGES))


def require_space(scenario: Scenario, purpose: str) -> None:
    """Refuse a scenario whose axis is a trait. `purpose` names the analysis that asks."""
    if scenario.domain.trait:
        raise ScenarioError(
            f"domain.trait: {purpose} needs a habitat in space, but here x is a trait. With a trait, use solve, "
            "simulate, compare, converge, sweep or stability."
        )


def require_box(domain: Domain, purpose: str) -> None:
    """Refuse a habitat that has a shape. `purpose` names the analysis that asks."""
    if domain.shape:
        raise ScenarioError(
            f"domain.inside: {purpose} needs a habitat that is a whole box, but this one has a shape, from "
            "domain.inside or from the NODATA of domain.map. Give domain.length and domain.cells in their place."
        )


def require_plain(domain: Domain, purpose: str) -> None:
    """Refuse a habitat whose own waves are not sines and cosines: one with a shape, or with any but plain edges."""
    require_box(domain, purpose)
    if not domain.is_plain:
        raise ScenarioError(
            f"domain.boundary: {purpose} does not cover an outflow, a leak, a reservoir, or different edges at the "
            "two ends of an axis. It needs each axis to be closed, periodic or hostile."
        )


def require_extent(scenario: Scenario, purpose: str) -> None:
    """Refuse a scenario that has no room for a wave: one whose axis is a trait, one with a shape or no [domain]."""
    require_space(scenario, purpose)
    require_box(scenario.domain, purpose)
    if scenario.domain.well_mixed:
        raise ScenarioError(f"domain: missing. With none the model is well mixed, and {purpose} needs space.")


def require_uniform(scenario: Scenario, purpose: str, names: set[str] | None = None) -> None:
    """Refuse rates that vary in place or time. `names` limits the check to the names that matter."""
    for coordinates, where in ((("t",), "time"), (() if scenario.domain.trait else scenario.domain.axes, "place")):
        keys = keys_that_vary(scenario, *coordinates)
        if keys and (names is None or names & set(coordinates)):
            culprits = [name for name, formula in scenario.varying_parameters.items() if formula.free_symbols]
            remedy = f"set {' and '.join(culprits)} to a constant" if culprits else "replace it with a constant"
            raise ScenarioError(
                f"{keys[0]} varies in {where}, and {purpose} needs rates that are the same everywhere and always. "
                f"To study one typical value, {remedy}; to see the varying model, run `solve` from given densities."
            )
