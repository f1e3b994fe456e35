"""From the checked tables of a scenario file to its resolved parts."""

from __future__ import annotations

import math

import sympy as sp

from ecomodel.errors import ScenarioError
from ecomodel.habitat.domain import Domain
from ecomodel.habitat.kernels import Kernel
from ecomodel.scenario import limits, schema
from ecomodel.scenario.namespace import Namespace
from ecomodel.scenario.parts import AgentSettings, Feeding, Jumps, Pursuit, SolverSettings, Species, Taxis, Timing

_DEFAULT_SAVES = 200


def domain(table: schema.DomainTable, names: Namespace) -> Domain:
    axes = len(table.length)
    if not 1 <= axes <= 3:
        raise ScenarioError(f"domain.length: needs 1, 2 or 3 axes, but has {axes}")
    if table.trait and axes != 1:
        raise ScenarioError(
            f"domain.length: a trait has one axis, from 0, so give its upper end alone, not {axes} numbers"
        )
    boundary = table.boundary * axes if len(table.boundary) == 1 else table.boundary
    _match_axes("domain.cells", table.cells, axes)
    _match_axes("domain.boundary", boundary, axes)
    cells = tuple(names.count("domain.cells", count, limits.MAX_CELLS) for count in table.cells)
    if math.prod(cells) > limits.MAX_CELLS:
        raise ScenarioError(f"domain.cells: {math.prod(cells):,} cells are past the limit of {limits.MAX_CELLS:,}")
    lengths = tuple(names.number("domain.length", length, positive=True) for length in table.length)
    if not all(1e-30 < length < 1e30 for length in lengths):
        raise ScenarioError("domain.length: must lie between 1e-30 and 1e30; change the unit of length")
    return Domain(lengths, cells, tuple(boundary), table.trait)


def _match_axes(key: str, entries: list, axes: int) -> None:
    if len(entries) != axes:
        raise ScenarioError(f"{key}: needs one entry an axis, but has {len(entries)} where domain.length has {axes}")


def kernel(key: str, table: schema.KernelTable, names: Namespace, axes: int) -> Kernel:
    exponent = names.optional(f"{key}.exponent", table.exponent)
    if table.shape != "power" and exponent is not None:
        raise ScenarioError(f"{key}.exponent: only a power kernel has an exponent")
    if table.shape == "power" and (exponent is None or exponent <= axes + 2):
        raise ScenarioError(
            f"{key}.exponent: a power kernel in {axes}D needs an exponent above {axes + 2} to have an sd"
        )
    return Kernel(table.shape, names.number(f"{key}.sd", table.sd), axes, exponent)


def species(name: str, table: schema.SpeciesTable, names: Namespace, axes: int) -> Species:
    key = f"species.{name}"
    drift = (sp.S.Zero,) * axes
    if table.drift is not None:
        _match_axes(f"{key}.drift", table.drift, axes)
        drift = tuple(names.rate(f"{key}.drift", speed, signed=True) for speed in table.drift)
    taxis = tuple(
        Taxis(
            names.rate(f"{key}.taxis.toward", entry.toward, signed=True, also=["fitness"]),
            names.rate(f"{key}.taxis.sensitivity", entry.sensitivity, signed=True),
        )
        for entry in table.taxis
    )
    pursuit = jumps = None
    if table.pursuit is not None:
        pursuit = Pursuit(
            names.rate(f"{key}.pursuit.toward", table.pursuit.toward, signed=True, also=["fitness"]),
            names.rate(f"{key}.pursuit.acceleration", table.pursuit.acceleration, signed=True),
            names.rate(f"{key}.pursuit.viscosity", table.pursuit.viscosity),
            names.rate(f"{key}.pursuit.friction", table.pursuit.friction),
            table.pursuit.closure,
        )
    if table.jumps is not None:
        reach = kernel(f"{key}.jumps.kernel", table.jumps.kernel, names, axes)
        jumps = Jumps(names.rate(f"{key}.jumps.rate", table.jumps.rate), reach)
    rates = [names.rate(f"{key}.{rate}", getattr(table, rate)) for rate in ("birth", "death", "supply", "diffusion")]
    growth = sp.S.Zero if table.growth is None else names.rate(f"{key}.growth", table.growth, signed=True)
    birth_size = None if table.birth_size is None else names.number(f"{key}.birth_size", table.birth_size, signed=True)
    return Species(name, rates[0], rates[1], rates[2], rates[3], drift, taxis, pursuit, jumps, growth, birth_size)


def feeding(index: int, table: schema.FeedingTable, names: Namespace, axes: int) -> Feeding:
    key = f"feeding.{index}"
    return Feeding(
        names.species_name(f"{key}.predator", table.predator),
        names.species_name(f"{key}.prey", table.prey),
        names.rate(f"{key}.response", table.response),
        names.rate(f"{key}.efficiency", table.efficiency),
        None if table.kernel is None else kernel(f"{key}.kernel", table.kernel, names, axes),
    )


def initial(table: dict[str, float | str], names: Namespace) -> dict[str, sp.Expr]:
    for name in table:
        names.species_name(f"initial.{name}", name)
    for name in names.species:
        if name not in table:
            raise ScenarioError(f'initial.{name}: missing. Give a density, an expression or "equilibrium".')
    return {name: names.initial(f"initial.{name}", table[name]) for name in names.species}


def near(table: schema.EquilibriumTable, names: Namespace) -> dict[str, float]:
    key = "equilibrium.near"
    return {
        names.species_name(key, name): names.number(f"{key}.{name}", value, positive=True)
        for name, value in table.near.items()
    }


def timing(table: schema.TimeTable, names: Namespace) -> Timing:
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
    )


def solver(table: schema.SolverTable, names: Namespace, end: float) -> SolverSettings:
    tolerance = names.number("solver.tolerance", table.tolerance)
    if not 1e-12 <= tolerance <= 1:
        raise ScenarioError(f"solver.tolerance: must lie between 1e-12 and 1, but is {tolerance:g}")
    return SolverSettings(tolerance, table.method, _step("solver.max_dt", table.max_dt, names, end))
