"""Individuals from any Mesa model with a continuous space or a rectangular grid."""

from __future__ import annotations

import collections
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import mesa
import numpy as np
import xarray as xr

from bridge.coarse_graining import outside_domain
from bridge.outside.census import Census, from_censuses
from ecomodel.errors import ScenarioError, suggestion
from ecomodel.scenario import Scenario

Locator = Callable[[mesa.Agent], Sequence[float] | None]
_IRREGULAR = ("Hex", "Network", "Voronoi")


def from_mesa(
    models: mesa.Model | Sequence[mesa.Model],
    scenario: Scenario,
    species: Mapping[type, str] | Callable[[mesa.Agent], str | None],
    *,
    time_per_step: float = 1.0,
    position: Locator | None = None,
    partial: bool = False,
) -> xr.Dataset:
    """Step a Mesa model through the scenario's saved times, and coarse-grain its agents into a result.

    The model's space must be the same size as the scenario's domain. An agent on a grid counts as being at the centre
    of its cell.

    Args:
        models: A model, or several that are replicates. Their present state is taken as t = 0, and they are stepped in
            place.
        scenario: The scenario that gives the species, the grid, the saved times and `agents.scale`.
        species: A mapping from agent classes to the scenario's species, or a function that names an agent's species.
            Agents of other classes, or for which the function returns None, are left out.
        time_per_step: The time that one step of the model stands for.
        position: A function that gives an agent's coordinates in the domain. It is needed unless the model has exactly
            one continuous space or rectangular grid, whose lower corner is then put at `domain.origin`.
        partial: Whether the species that are not in `agents.species` are unobserved. The result then leaves them out,
            and suits `calibrate` and `compare_data` only.

    Returns:
        A dataset like that of `simulate`, with each species' density and its number of `individuals`. `consumption` is
        nan, since positions do not show who ate whom.

    Raises:
        ScenarioError: If the saved times are not whole numbers of steps apart, the model's space does not match the
            domain, an agent has no position inside the domain or is of an unknown species, or a species is never seen.
    """
    runs = [models] if isinstance(models, mesa.Model) else list(models)
    times = scenario.time.saved_times()
    steps = np.diff(times) / time_per_step if time_per_step > 0 else np.array([np.nan])
    if not runs or not np.allclose(steps, np.maximum(np.round(steps), 1)):
        raise ScenarioError(
            f"give at least one model, and make time.save_every and time.end whole multiples of {time_per_step:g}, "
            "the time that one of its steps stands for"
        )

    def name_of(agent: mesa.Agent) -> str | None:
        if isinstance(species, Mapping):
            return next((species[kind] for kind in type(agent).__mro__ if kind in species), None)
        return species(agent)

    def censuses() -> Iterator[Census]:
        for model in runs:
            locate = position or _locator(model, scenario)
            for t, count in zip(times, [0, *np.round(steps).astype(int)], strict=True):
                for _ in range(count):
                    _step(model)
                yield _census(model, scenario, name_of, locate, t)

    observed = scenario.agents.species if partial else list(scenario.species)
    result = from_censuses(scenario, times, len(runs), censuses(), observed=observed)
    for name in observed:
        if not result["individuals"].sel(species=name).any():
            raise ScenarioError(f"no agent was ever counted as {name}, though the scenario has that species")
    return result


def _step(model: mesa.Model) -> None:
    """Advance a model by one step, through its event simulator if it has one, so that scheduled events happen."""
    if simulator := getattr(model, "simulator", None) or getattr(model, "_simulator", None):
        simulator.run_for(1)
    else:
        model.step()


def _census(model: mesa.Model, scenario: Scenario, name_of: Callable, locate: Locator, t: float) -> Census:
    """Collect the agents' positions by species, and check that they lie in the domain."""
    domain = scenario.domain
    agents, places = collections.defaultdict(list), collections.defaultdict(list)
    for agent in model.agents:
        if (name := name_of(agent)) is not None:
            if name not in scenario.species:
                raise ScenarioError(f"species: the scenario has no '{name}'. {suggestion(name, scenario.species)}")
            place = locate(agent)
            agents[name].append(agent)
            places[name].append([np.nan] * domain.dimensions if place is None else np.atleast_1d(place))
    census = {name: np.array(found, dtype=float) for name, found in places.items()}
    for name, positions in census.items():
        if positions.shape[1] == domain.dimensions and len(bad := np.flatnonzero(outside_domain(positions, domain))):
            first = agents[name][bad[0]]
            raise ScenarioError(
                f"At t = {t:g}, {len(bad)} of {name} have no position or are outside the domain, which runs "
                f"{domain.extent}. The first is {type(first).__name__} {first.unique_id}, at "
                f"{positions[bad[0]].tolist()}."
            )
    return census


def _locator(model: mesa.Model, scenario: Scenario) -> Locator:
    """Find the model's space, and return a function that gives an agent's position in the domain."""
    spaces = {id(value): value for value in vars(model).values() if _extent(value) is not None}
    kinds = [kind.__name__ for space in spaces.values() for kind in type(space).__mro__]
    if len(spaces) != 1 or any(word in kind for word in _IRREGULAR for kind in kinds):
        raise ScenarioError(
            "the model does not have exactly one continuous space or rectangular grid among its attributes. Give "
            "`position`, a function from an agent to its coordinates."
        )
    (space,), domain = spaces.values(), scenario.domain
    origin, size, lattice = _extent(space) or (np.zeros(0), np.zeros(0), False)
    if len(size) != domain.dimensions or not np.allclose(size, domain.length):
        raise ScenarioError(f"domain.length: is {list(domain.length)}, but the model's space measures {size.tolist()}")
    if lattice and (size % domain.cells).any():
        raise ScenarioError(
            f"domain.cells: must divide the model's grid of {size.tolist()}, or the densities would ripple"
        )

    def locate(agent: mesa.Agent) -> Any:
        if (cell := getattr(agent, "cell", None)) is not None:
            place = cell.coordinate
        elif (place := getattr(agent, "pos", None)) is None:
            place = getattr(agent, "position", None)
        return None if place is None else np.asarray(place, dtype=float) - origin + 0.5 * lattice + domain.origin

    return locate


def _extent(space: Any) -> tuple[np.ndarray, np.ndarray, bool] | None:
    """Return a Mesa space's lower corner, its size and whether it is a grid, or None for any other object."""
    if not any(kind.__module__.startswith("mesa.") and "space" in kind.__module__ for kind in type(space).__mro__):
        return None
    if np.ndim(getattr(space, "dimensions", 0)) == 2:
        bounds = np.array(space.dimensions)
        return bounds[:, 0], bounds[:, 1] - bounds[:, 0], False
    if hasattr(space, "x_max"):
        return np.array([space.x_min, space.y_min]), np.array([space.width, space.height]), False
    if hasattr(space, "all_cells") and hasattr(space, "dimensions"):
        return np.zeros(len(space.dimensions)), np.array(space.dimensions), True
    if hasattr(space, "place_agent") and hasattr(space, "width"):
        return np.zeros(2), np.array([space.width, space.height]), True
    return None
