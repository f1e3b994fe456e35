"""Turns each checked table of a scenario file into the object that the engines use."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy as sp

from ecomodel.errors import ScenarioError
from ecomodel.expressions import AXES
from ecomodel.expressions.namespace import POSITION_NAMES, RESULT_NAMES, TRANSITION_NAMES, Namespace
from ecomodel.habitat.maps.raster import Raster, map_formula
from ecomodel.processes import Process, Species
from ecomodel.processes.events.demography import class_of_young, dispersal_of_young
from ecomodel.processes.events.feeding import with_searching_shares
from ecomodel.processes.neighbourhoods import neighbourhoods_in
from ecomodel.scenario import habitat_tables, limits, schema
from ecomodel.scenario.settings import AgentSettings, SolverSettings
from ecomodel.timing import Timing

_DEFAULT_SAVES = 200


def namespace(file: schema.ScenarioFile, maps: Mapping[str, Raster]) -> Namespace:
    """The names that this scenario's formulas may use, with the parameters worked out."""
    axes = AXES[: habitat_tables.dimensions(file.domain)]
    reserved = (
        RESULT_NAMES + TRANSITION_NAMES * bool(file.transition) + POSITION_NAMES * bool(file.agents.save_positions)
    )
    reserved += ("meetings",) * (file.agents.sensing == "pairs")
    reserved += ("inside",) * bool(file.domain and (file.domain.map or file.domain.inside is not None))
    formulas = {name: map_formula(name, raster) for name, raster in maps.items()}
    names = Namespace(file.parameters, file.species, axes, reserved, formulas)
    for name, table in file.kernels.items():
        names.add_kernel(name, table.read(f"kernels.{name}", names))
    return names


def species(name: str, table: Any, names: Namespace) -> Species:
    """One species, with each process that its table describes."""
    processes = tuple(process for kind in schema.species_kinds() for process in kind.read(name, table, names))
    size = table.birth_size
    birth_size = None if size is None else names.number(f"species.{name}.birth_size", size, signed=True)
    young, dispersal = class_of_young(name, table, names), dispersal_of_young(name, table, names)
    return Species(name, processes, young, birth_size, names.dimensions, dispersal)


def processes(file: schema.ScenarioFile, everyone: Mapping[str, Species], names: Namespace) -> tuple[Process, ...]:
    """The model's whole list: neighbourhoods, each species' own processes, the feeding entries and transitions."""
    young = {name: (one.young, one.dispersal) for name, one in everyone.items()}
    feeding = [table.read(index, names, young.__getitem__) for index, table in enumerate(file.feeding)]
    transitions = [table.read(index, names) for index, table in enumerate(file.transition)]
    return (
        *neighbourhoods_in(names),
        *(process for one in everyone.values() for process in one.processes),
        *with_searching_shares(feeding),
        *transitions,
    )


def initial(table: dict[str, float | str], names: Namespace) -> dict[str, sp.Expr]:
    """The formula of each species' density at t = 0."""
    for name in table:
        names.species_name(f"initial.{name}", name)
    for name in names.species:
        if name not in table:
            raise ScenarioError(f'initial.{name}: missing. Give a density, an expression or "equilibrium".')
    return {name: names.initial(f"initial.{name}", table[name]) for name in names.species}


def near(table: schema.EquilibriumTable, names: Namespace) -> dict[str, float]:
    """The densities that pick one of several equilibria."""
    key = "equilibrium.near"
    return {
        names.species_name(key, name): names.number(f"{key}.{name}", value, positive=True)
        for name, value in table.near.items()
    }


def timing(table: schema.TimeTable, names: Namespace) -> Timing:
    """The length of a run and its saved times, with the defaults filled in."""
    end = names.number("time.end", table.end, positive=True)
    save_every = names.optional("time.save_every", table.save_every) or end / _DEFAULT_SAVES
    discard = end / 2 if table.discard is None else names.number("time.discard", table.discard)
    if end / save_every > limits.MAX_SAVES:
        raise ScenarioError(
            f"time.save_every: {end / save_every:,.0f} saved times are past the limit of {limits.MAX_SAVES:,}"
        )
    period = names.optional("time.forcing_period", table.forcing_period)
    return Timing(end, save_every, discard if discard <= end else end / 2, discard > end, period)


def _step(key: str, formula: float | str | None, names: Namespace, end: float) -> float | None:
    step = names.optional(key, formula)
    if step is not None and end / step > limits.MAX_STEPS:
        raise ScenarioError(f"{key}: {end / step:,.0f} steps are past the limit of {limits.MAX_STEPS:,}")
    return step


def agents(table: schema.AgentsTable, names: Namespace, end: float) -> AgentSettings:
    """The settings of the individuals, for a run that lasts until `end`."""
    chosen = names.species if table.species is None else table.species
    for name in chosen:
        names.species_name("agents.species", name)
    most = table.max_individuals
    return AgentSettings(
        tuple(name for name in names.species if name in chosen),
        names.optional("agents.scale", table.scale),
        names.count("agents.replicates", table.replicates, limits.MAX_REPLICATES),
        _step("agents.dt", table.dt, names, end),
        table.velocity,
        names.number("agents.alignment", table.alignment),
        None if most is None else names.count("agents.max_individuals", most, limits.MAX_INDIVIDUALS),
        table.sensing,
        names.count("agents.save_positions", table.save_positions, limits.MAX_INDIVIDUALS, least=0),
    )


def solver(table: schema.SolverTable, names: Namespace, end: float) -> SolverSettings:
    """The settings of the PDE solver, for a run that lasts until `end`."""
    tolerance = names.number("solver.tolerance", table.tolerance)
    if not 1e-12 <= tolerance <= 1:
        raise ScenarioError(f"solver.tolerance: must lie between 1e-12 and 1, but is {tolerance:g}")
    headings = None if table.headings is None else names.count("solver.headings", table.headings, 1024, least=8)
    if headings and headings % 4:
        raise ScenarioError(f"solver.headings: must be a multiple of 4, so that walls reflect them, but is {headings}")
    classes = None
    if table.velocities is not None:
        classes = names.count("solver.velocities", table.velocities, limits.MAX_VELOCITIES, limits.FEWEST_VELOCITIES)
    longest = _step("solver.max_dt", table.max_dt, names, end)
    return SolverSettings(tolerance, table.method, longest, table.grid_check, headings, classes)
