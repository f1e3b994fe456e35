"""Whether one population persists in its habitat."""

from __future__ import annotations

import contextlib
import json
import math
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from continuum.persistence.eigenvalue import NotCovered
from continuum.persistence.equations import RareEquations
from continuum.persistence.fates import Fate, Names, fate_of
from continuum.persistence.growth import Growth
from continuum.persistence.in_time import settle
from continuum.persistence.invasion import Invasion, regridded, with_grid_error
from ecomodel import AccuracyWarning, Scenario, ScenarioError
from ecomodel.runtime.results import layout_for
from ecomodel.runtime.threads import one_thread
from ecomodel.uniform.states import require_space
from experiments.persistence.establishment import Establishment, establishment
from experiments.persistence.populations import choose_population
from experiments.persistence.threshold import CriticalValue, critical_value

_NOTABLE_ERROR = 0.02  # as a share of the value


@dataclass(frozen=True)
class Persistence:
    """The outcome of `assess_persistence`.

    Attributes:
        scenario: The model.
        fate: The population's classes, its residents, its `outcome` and the reason if that is undetermined.
        invasion: The growth rate with its method, and the profile and the residents' state on the grid.
        grid_error: An estimate of how far the grid puts the growth rate off, or nan if that was not checked.
        second_grid: The "cells" and the "growth" behind that estimate, if there is one.
        supplied: Whether individuals also arrive from outside. The growth rate leaves them out.
        settled: With those arrivals, the density at which each class settles. It is empty if they do not settle.
        threshold: The outcome of the search along a parameter, if one was asked for.
        establishment: What became of founding groups of individuals, unless they were switched off.
        warnings: What may be less accurate than it looks.
    """

    scenario: Scenario
    fate: Fate
    invasion: Invasion = field(repr=False)
    grid_error: float
    second_grid: dict[str, Any] | None
    supplied: bool
    settled: dict[str, np.ndarray] = field(repr=False)
    threshold: CriticalValue | None
    establishment: Establishment | None
    warnings: list[str]

    @property
    def growth(self) -> float:
        """The long-run growth rate of the population while it is rare."""
        return self.invasion.rate

    @property
    def description(self) -> str:
        """The finding, in a sentence or two."""
        arrivals = " That is without its arrivals from outside, which keep it present in any case."
        return self.fate.description + arrivals * self.supplied

    @property
    def centre(self) -> dict[str, float]:
        """The profile's centre of mass, by axis."""
        domain, total = self.invasion.scenario.domain, sum(self.invasion.profile.values(), np.zeros(()))
        places = {} if domain.well_mixed else domain.places()
        return {axis: float((total * x).sum() / total.sum()) for axis, x in places.items()}

    @property
    def profile(self) -> xr.Dataset:
        """The profile of each rare class, whose sum has a mean of 1, and each resident's density."""
        invasion = self.invasion
        layout, axes = layout_for(invasion.scenario), invasion.scenario.domain.axes
        variables = {
            name: (axes, u, {"long_name": f"relative density of {name}"}) for name, u in invasion.profile.items()
        }
        for name in self.fate.residents:
            variables[name] = (axes, invasion.background["densities"][name], {"long_name": f"density of {name}"})
        for name, density in self.settled.items():
            variables[f"{name}_settled"] = (axes, density, {"long_name": f"density of {name}, with its arrivals"})
        attrs = layout.attrs | {"engine": "persistence", "status": "complete", "growth": self.growth}
        attrs |= {"scenario": self.scenario.to_toml(), "rare": json.dumps(self.fate.classes)}
        return xr.Dataset(variables, {axis: layout.coords[axis] for axis in axes} | layout.masks, attrs)

    def to_dict(self) -> dict[str, Any]:
        """Return the findings for JSON, without the profile."""
        invasion = self.invasion
        return self.fate.to_dict() | {
            "description": self.description,
            "method": invasion.method,
            "period": invasion.period,
            "cells": invasion.scenario.domain.cells,
            "grid_error": self.grid_error,
            "second_grid": self.second_grid,
            "supplied": self.supplied,
            "centre": self.centre,
            "threshold": self.threshold and self.threshold.to_dict(),
            "establishment": self.establishment and self.establishment.to_dict(),
            "warnings": self.warnings,
        }


def assess_persistence(
    scenario: Scenario,
    species: str | None = None,
    *,
    threshold: tuple[str, float, float] | None = None,
    founders: int = 2,
    groups: int | None = None,
) -> Persistence:
    """Work out how fast a rare population grows in its habitat, among the species that persist there without it.

    Args:
        scenario: The model and its habitat. With `solver.grid_check = false`, the growth rate is from its grid alone.
        species: The species, or any class of the population. By default it is the population with most residents, such
            as a predator among its prey, and of several such the one that grows most slowly.
        threshold: A parameter or dotted key, and the two ends of a range in which to find where the rate is 0.
        founders: The number of individuals in a founding group.
        groups: How many such groups to follow. 0 is none, and the default is up to 400, as a few seconds allow.

    Returns:
        The growth rate with its error, the profile, and any threshold and share of groups that establish.

    Raises:
        ScenarioError: If the input is bad, or the growth rate is not defined or not covered. The message says why.
    """
    require_space(scenario, "the growth when rare")
    if not 1 <= founders <= 10_000 or (groups or 0) < 0:
        raise ScenarioError(f"founders must be from 1 to 10,000 and groups at least 0, not {founders} and {groups}")
    for value in threshold[1:] if threshold else ():
        scenario.with_values({threshold[0]: value} if threshold else {})  # A bad name or range is refused at once.
    with one_thread():
        try:
            invasions, classes = choose_population(scenario, species)
            own_grid, residents = invasions.of(classes)
        except NotCovered as obstacle:
            raise ScenarioError(
                f"The growth rate of {species or 'a rare population'} is not known: {obstacle}."
            ) from None
        found, error, other, cautions = own_grid, math.nan, None, []
        try:
            if scenario.solver.grid_check:
                found, error, other = with_grid_error(own_grid, residents)
        except ScenarioError as obstacle:
            cautions.append(f"The grid error is not known, since the second grid fails: {obstacle}.")
        supplied = invasions.scenario != scenario
        settled = _settled(scenario, found, residents) if supplied else {}
        search = critical_value(scenario, classes, *threshold) if threshold else None
    uncertainty = float(np.nan_to_num(error)) + found.sampling_error
    fate = fate_of(classes, residents, Growth(found.rate, uncertainty, found.allee))
    founded = None
    if groups != 0 and found.allee:
        founded = Establishment(founders, note="Founding groups were not followed, since their numbers may matter.")
    elif groups != 0:
        founded = establishment(own_grid if own_grid.rate * found.rate > 0 else found, founders, groups)
    cautions += _cautions(found, error, search)
    for message in cautions:
        warnings.warn(message, AccuracyWarning, stacklevel=2)
    second = {"cells": other.scenario.domain.cells, "growth": other.rate} if other else None
    return Persistence(scenario, fate, found, error, second, supplied, settled, search, founded, cautions)


def _settled(scenario: Scenario, found: Invasion, residents: Names) -> dict[str, np.ndarray]:
    """Return the densities that a population reaches with its arrivals, on the grid of its profile."""
    classes = tuple(found.profile)
    equations = RareEquations(regridded(scenario, found.scenario.domain.size / scenario.domain.size), classes)
    with contextlib.suppress(NotCovered):  # It may grow without bound.
        if settle(equations, (*residents, *classes), found.period)[0]:
            return {name: equations.fields.densities()[name].copy() for name in classes}
    return {}


def _cautions(found: Invasion, error: float, search: CriticalValue | None) -> list[str]:
    domain, cautions = found.scenario.domain, list(search.warnings) if search else []
    finer = f"Refine the grid: --set 'domain.cells={[2 * cells for cells in domain.cells]}'."
    if error > _NOTABLE_ERROR * max(abs(found.rate), 0.01 * found.turnover):
        cautions.append(f"The grid puts the growth rate of {found.rate:.4g} off by about {error:.1g}. {finer}")
    if search and any(one.error > _NOTABLE_ERROR * abs(one.value) for one in search.crossings):
        cautions.append(f"The threshold in {search.name} is uncertain by more than {_NOTABLE_ERROR:.0%}. {finer}")
    if domain.shape and domain.shape.unseen().any():
        cautions.append(f"The grid misses a barrier or a strip of habitat that is narrower than a cell. {finer}")
    return cautions
