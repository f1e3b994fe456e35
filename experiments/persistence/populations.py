"""Which population is asked about, and among which residents it is rare."""

from __future__ import annotations

import functools
from typing import Any

from continuum.persistence.fates import Names, community_without
from continuum.persistence.growth import Growth
from continuum.persistence.invasion import Invasion, invade
from continuum.persistence.populations import Populations
from ecomodel import Scenario, ScenarioError
from ecomodel.errors import suggestion
from ecomodel.expressions import names_in


class Invasions:
    """The invasions that one scenario gives rise to. Each is worked out once.

    Attributes:
        scenario: The model.
        populations: How its species divide into populations.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.populations = scenario, Populations(scenario)
        self.among = functools.cache(functools.partial(invade, scenario))
        self._sign = functools.cache(self._growth)

    def _growth(self, classes: Names, present: Names) -> Growth:
        found = invade(self.scenario, classes, present, sign_only=True)
        return Growth(found.rate, found.sampling_error, found.allee)

    def residents(self, classes: Names) -> Names:
        """Return the species that persist without these classes. They are among them if others keep them present."""
        return community_without(self.scenario, self.populations, classes, self._sign)

    def of(self, classes: Names) -> tuple[Invasion, Names]:
        """Return how a population fares when rare, and the residents that it is among."""
        residents = self.residents(classes)
        if set(classes) & set(residents):
            others = " and ".join(name for name in residents if name not in classes)
            raise ScenarioError(f"species: {classes[0]} is never rare, since {others} keep adding to it. Name another.")
        return self.among(classes, residents), residents


def choose_population(scenario: Scenario, species: str | None) -> tuple[Invasions, Names]:
    """Return the invasions of the scenario without the chosen population's arrivals from outside, and its classes.

    With no `species` it is the population that has most residents, as a predator has among its prey. Of several such,
    it is the one that grows most slowly.
    """
    if species is not None and species not in scenario.species:
        raise ScenarioError(f"species: there is no species '{species}'. {suggestion(species, scenario.species)}")
    invasions = Invasions(scenario)
    groups = [group for group in invasions.populations.groups if species is None or species in group]
    if not groups:
        groups = Populations(without_arrivals(scenario, tuple(scenario.species))).groups
        groups = [group for group in groups if species is None or species in group]
        if not groups:
            raise ScenarioError(
                f"species: {species or 'each'} gains members even when it has none, so it is never rare"
            )
        return Invasions(without_arrivals(scenario, groups[-1])), groups[-1]
    if len(groups) > 1:
        company = {group: others for group in groups if not set(group) & set(others := invasions.residents(group))}
        groups = [
            group for group, others in company.items() if len(others) == max(map(len, company.values()))
        ] or groups
    return invasions, min(groups, key=lambda group: invasions.of(group)[0].rate) if len(groups) > 1 else groups[0]


def without_arrivals(scenario: Scenario, classes: Names) -> Scenario:
    """Return the scenario in which no reservoir holds these classes, and no supply from outside brings them any."""

    def emptied(edge: Any) -> Any:
        if isinstance(edge, list):
            return [emptied(one) for one in edge]
        if isinstance(edge, dict) and "density" in edge:
            return {"density": {name: 0 if name in classes else held for name, held in edge["density"].items()}}
        return edge

    changes: dict[str, Any] = {}
    for name in classes:
        if (supply := scenario.species[name].supply) != 0 and names_in(supply).isdisjoint(scenario.species):
            changes[f"species.{name}.supply"] = None
    if any(end.held(name) for name in classes for ends in scenario.domain.ends for end in ends):
        changes["domain.boundary"] = emptied(scenario.to_dict()["domain"]["boundary"])
    return scenario.with_values(changes) if changes else scenario
