"""Which keys go with each kind of habitat: one with space, one with a trait, and a well-mixed one."""

from __future__ import annotations

from collections.abc import Mapping

import sympy as sp

from ecomodel.errors import ScenarioError
from ecomodel.expressions import names_in
from ecomodel.processes import Model
from ecomodel.processes.movements.growth import Growth
from ecomodel.processes.movements.jumps import Jumps
from ecomodel.scenario.settings import AgentSettings, SolverSettings
from ecomodel.traits.rates import require_trait_processes


def check_habitat(model: Model, initial: Mapping[str, sp.Expr], agents: AgentSettings, solver: SolverSettings) -> None:
    """Refuse any key that has no meaning in the model's kind of habitat."""
    spatial = sorted(feature.key for process in model.processes for feature in process.features() if feature.spatial)
    spatial += ["agents.sensing"] * agents.by_pairs + ["agents.save_positions"] * bool(agents.save_positions)
    for name, species in model.species.items():
        if species.dispersal and species.birth == 0 and all(entry.predator != name for entry in model.feeding):
            spatial.append(f"species.{name}.dispersal")  # It has no young just now, so no process names it.
    if model.domain.trait:
        spatial += ["domain.boundary"] * (not model.domain.edges[0].reflects)
        spatial += ["solver.method"] * (solver.method not in ("auto", "finite-volume", "explicit"))
        spatial += ["agents.velocity"] * (agents.velocity != "field")
        if spatial:
            raise ScenarioError(f"{spatial[0]}: belongs to a habitat in space, but with domain.trait all is well mixed")
        _check_trait(model, initial)
        return
    sized = [f"species.{name}.birth_size" for name in model.structured]
    if sized := sorted(sized + [process.key for process in model.processes if isinstance(process, Growth)]):
        raise ScenarioError(
            f'{sized[0]}: needs an axis that is a trait, as in [domain] trait = "body length". For the growth of a '
            "population, use birth and death."
        )
    _check_reservoirs(model)
    if model.domain.well_mixed:
        spatial += model.keys_that_use("x") + [f"initial.{name}" for name in initial if "x" in names_in(initial[name])]
        if spatial:
            raise ScenarioError(
                f"{spatial[0]}: belongs to a habitat in space, but with no [domain] the model is well mixed. Add a "
                "[domain] with a length and cells, or leave out what needs space."
            )


def _check_reservoirs(model: Model) -> None:
    for axis, ends in enumerate(model.domain.ends):
        for name, species in model.species.items():
            if any(end.held(name) for end in ends) and all(isinstance(one, Jumps) for one in species.movements):
                raise ScenarioError(
                    f"domain.boundary.{axis}: {name} could never leave its reservoir, since it has neither diffusion "
                    "nor a velocity. Give it one, or let it arrive by a supply."
                )


def _check_trait(model: Model, initial: Mapping[str, sp.Expr]) -> None:
    require_trait_processes(model)
    for name in model.species:
        _check_species(model, name, initial[name])
    if not model.structured:
        raise ScenarioError("domain.trait: no species has it. Give one a birth_size and a growth.")
    for entry in model.feeding:
        sized = entry.predator in model.structured or entry.prey in model.structured
        if "x" in names_in(entry.response, entry.efficiency) and not sized:
            raise ScenarioError(f"{entry.key}: uses x, but neither {entry.predator} nor {entry.prey} has the trait")


def _check_species(model: Model, name: str, initial: sp.Expr) -> None:
    species, key, length = model.species[name], f"species.{name}", model.domain.length[0]
    if "x" in names_in(species.supply):
        raise ScenarioError(f"{key}.supply: cannot use x, since arrivals enter at the birth size")
    if species.birth_size is None:
        if species.growth != 0 or "x" in names_in(species.birth, species.death, initial):
            raise ScenarioError(
                f"{key}.birth_size: missing. Without it {name} is well mixed, so it has no growth, and neither its "
                "rates nor its initial density can use x."
            )
    elif not 0 <= species.birth_size <= length:
        raise ScenarioError(
            f"{key}.birth_size: {species.birth_size:g} lies outside the axis, which runs from 0 to {length:g}. Change "
            "it, or domain.length."
        )
