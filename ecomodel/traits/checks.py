"""Which keys go with a trait, and which with space."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ecomodel.errors import ScenarioError
from ecomodel.expressions import names_in

if TYPE_CHECKING:
    from ecomodel.scenario.scenario import Scenario
    from ecomodel.scenario.schema import ScenarioFile

_MOVES = {"diffusion", "drift", "taxis", "pursuit", "jumps"}


def check_trait(scenario: Scenario, file: ScenarioFile) -> None:
    given = {f"species.{name}.{key}": key for name, table in file.species.items() for key in table.model_fields_set}
    if not scenario.domain.trait:
        if keys := sorted(path for path, key in given.items() if key in ("growth", "birth_size")):
            raise ScenarioError(
                f'{keys[0]}: needs an axis that is a trait, as in [domain] trait = "body length". For the growth of a '
                "population, use birth and death."
            )
        return
    spatial = sorted(path for path, key in given.items() if key in _MOVES)
    spatial += [f"feeding.{index}.kernel" for index, entry in enumerate(scenario.feeding) if entry.kernel]
    spatial += ["domain.boundary"] * (scenario.domain.boundary[0] != "closed")
    spatial += ["solver.method"] * (scenario.solver.method not in ("auto", "explicit"))
    spatial += ["agents.velocity"] * (scenario.agents.velocity != "field")
    if spatial:
        raise ScenarioError(f"{spatial[0]}: belongs to a habitat in space, but with domain.trait all is well mixed")
    for name in scenario.species:
        _check_species(scenario, name)
    if not scenario.structured:
        raise ScenarioError("domain.trait: no species has it. Give one a birth_size and a growth.")
    for index, entry in enumerate(scenario.feeding):
        if "x" in names_in(entry.response, entry.efficiency) and not {entry.predator, entry.prey} & {
            *scenario.structured
        }:
            raise ScenarioError(f"feeding.{index}: uses x, but neither {entry.predator} nor {entry.prey} has the trait")


def _check_species(scenario: Scenario, name: str) -> None:
    species, key, length = scenario.species[name], f"species.{name}", scenario.domain.length[0]
    if "x" in names_in(species.supply):
        raise ScenarioError(f"{key}.supply: cannot use x, since arrivals enter at the birth size")
    if species.birth_size is None:
        if species.growth != 0 or "x" in names_in(species.birth, species.death, scenario.initial[name]):
            raise ScenarioError(
                f"{key}.birth_size: missing. Without it {name} is well mixed, so it has no growth, and neither its "
                "rates nor its initial density can use x."
            )
    elif not 0 <= species.birth_size <= length:
        raise ScenarioError(
            f"{key}.birth_size: {species.birth_size:g} lies outside the axis, which runs from 0 to {length:g}. Change "
            "it, or domain.length."
        )
