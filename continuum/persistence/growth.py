"""The growth rate of one rare population among given residents, on grids that are refined until it is accurate."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from continuum.persistence.eigenvalue import NotCovered, principal_eigenvalue
from continuum.persistence.grid import RARE, Densities, Grid
from continuum.persistence.invasion import invade, with_grid_error
from continuum.persistence.residents import steady_state
from ecomodel.expressions import names_in
from ecomodel.initial_field import initial_field
from ecomodel.processes import LOCAL_EVENTS, PAUSES, Movement
from ecomodel.processes.events.feeding import Feeding
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import keys_that_vary

_COVERED = (*LOCAL_EVENTS, *PAUSES, "diffusion", "drift", "taxis")
# By the number of axes that need a grid: the cells in the coarsest one, and how many grids there may be.
_COARSEST, _GRIDS = (1, 128, 256, 216), (1, 7, 4, 3)
_ACCURACY = 1e-6  # as a share of a typical local rate
_INSTANT = 1e15  # a rate beyond this is one that has no bound as densities vanish


class Growth(NamedTuple):
    """A rare population's long-run growth rate.

    Attributes:
        rate: The growth rate. It is −inf if the population is gone in a finite time.
        error: An estimate of its numerical error, which is 0 where no grid was needed.
        allee: Whether individuals do better in numbers, so that a large population may last where a rare one does not.
    """

    rate: float
    error: float
    allee: bool


def needs_solver(scenario: Scenario) -> bool:
    """Say whether there is a shape, a map, a preference or an edge that is not plain, which `Grid` does not know."""
    prefers = any(species.preference is not None for species in scenario.species.values())
    return prefers or bool(scenario.maps) or not scenario.domain.is_plain


def growth_among(
    scenario: Scenario, classes: Sequence[str], residents: Sequence[str] = (), *, sign_only: bool = False
) -> Growth:
    """Work out the growth rate of a rare population, among residents that are at their steady state without it.

    The rate is found on grids of halving cell size, and extrapolated by Richardson's rule. An axis along which the
    profile is known in closed form needs no grid. Where `needs_solver` holds, the solver's own grid is used instead.

    Args:
        scenario: The model and its habitat. Its rates must not vary in time.
        classes: The classes that make up the population.
        residents: The other species that are present.
        sign_only: Whether to stop refining as soon as the sign is certain.

    Returns:
        The rate, with its error.

    Raises:
        NotCovered: If one of these species has a process that is not covered, or the residents do not settle.
    """
    if needs_solver(scenario):
        found = invade(scenario, classes, residents)
        if sign_only and abs(found.rate) > 0.1 * found.turnover + found.sampling_error:
            return Growth(found.rate, found.sampling_error, found.allee)
        found, grid_error, _ = with_grid_error(found, residents)
        return Growth(found.rate, grid_error + found.sampling_error, found.allee)
    _require_covered(scenario, [*classes, *residents])
    axes = [axis for axis in range(scenario.domain.dimensions) if _needs_grid(scenario, classes, residents, axis)]
    rates: list[float] = []
    state, logs, allee, rate, error = np.zeros(0), np.zeros(0), False, math.nan, math.inf
    for grid in _grids(scenario, axes):
        if residents:
            start = grid.refine(state) if rates else _first_guess(scenario, residents, grid.size)
            state = steady_state(grid, residents, start, close=bool(rates))
        background = dict(zip(residents, state, strict=True))
        local = grid.rates_when_rare(classes, background)
        if not rates:
            _require_smooth_cues(grid, classes, background)
            allee = does_better_in_numbers(grid, classes, background)
        for index, name in enumerate(classes):
            local[index, index] -= _loss_over_other_edges(grid, name)
        if np.einsum("aac->ac", local).max() < -_INSTANT:
            return Growth(-math.inf, 0.0, allee)
        if np.abs(local).max() > _INSTANT:
            raise NotCovered("a rate per head has no bound as the population becomes rare")
        guess = grid.refine(logs.reshape(len(classes), -1)).ravel() if rates else np.zeros(len(classes) * grid.size)
        value, logs = principal_eigenvalue(grid.matrix(classes, background, local), guess)
        rates.append(value)
        scale = float(np.abs(local).max(axis=(0, 1)).mean()) or 1 / scenario.time.end
        if not axes:
            return Growth(value * (abs(value) > 1e-11 * scale), 0.0, allee)
        before, rate = rate, value + (value - rates[-2]) / 3 if len(rates) > 1 else value
        error = abs(rate - before) if len(rates) > 1 else math.inf
        if (len(rates) > 2 and error < _ACCURACY * scale) or (sign_only and error < 0.1 * abs(rate)):
            break
    return Growth(rate * (abs(rate) + error > 1e-7 * scale), error, allee)


def declines_everywhere(scenario: Scenario, classes: Sequence[str]) -> bool:
    """Say whether a population on its own loses members at every place and density, however it moves."""
    grid = next(_grids(scenario, [a for a, name in enumerate(scenario.domain.axes) if keys_that_vary(scenario, name)]))
    return bool(grid.rates_when_rare(classes, {}).sum(axis=0).max() < 0) and not does_better_in_numbers(
        grid, classes, {}
    )


def does_better_in_numbers(grid: Grid, classes: Sequence[str], residents: Densities) -> bool:
    """Say whether, at some density, the population gains more than its rates when rare would give it.

    Individuals that gather or slow down in a crowd may lose fewer of their number over an edge, so that counts too.
    """
    local = grid.rates_when_rare(classes, residents)
    for name in classes:
        species = grid.scenario.species[name]
        steering = [*species.drift, *(grid.rates.cue(name, taxis.toward) for taxis in species.taxis)]
        if names_in(*steering) & set(classes) and local.sum(axis=0).max() > 0:
            return True
    for density in np.geomspace(1e-6, 1e6, 25):
        crowd = {**residents, **dict.fromkeys(classes, density)}
        try:
            gain = grid.change(classes, crowd) / density
            slower = any((grid.diffusion(n, crowd) < 0.999 * grid.diffusion(n, residents)).any() for n in classes)
        except NotCovered:  # a rate overflows at a density that is never reached
            break
        # What one class gains at another's expense is no advantage, so the total must gain too.
        excess = (gain - local.sum(axis=1)).sum(axis=0)
        if slower or (excess > 1e-9 * np.abs(local).max(initial=RARE)).any():
            return True
    return False


def _require_covered(scenario: Scenario, present: Sequence[str]) -> None:
    # Where nothing varies in place and nobody is lost or carried along, the profiles are flat and a range is no matter.
    domain, flowing = scenario.domain, any(speed != 0 for name in present for speed in scenario.species[name].drift)
    flat = not (domain.absorbs or flowing or keys_that_vary(scenario, *domain.axes))
    covered = (*_COVERED, "near()", "dispersal") if flat else _COVERED
    for process in scenario.processes:
        if isinstance(process, Movement) and process.species not in present:
            continue
        if isinstance(process, Feeding) and not {process.predator, process.prey} <= set(present):
            continue
        for feature in process.features():
            if feature.kind not in covered:
                raise NotCovered(f"the growth when rare does not cover {feature.kind} ({feature.key})")


def _require_smooth_cues(grid: Grid, classes: Sequence[str], residents: Densities) -> None:
    """Refuse taxis that a rare population still steers for itself, as with the logarithm of its own density."""
    for name in classes:
        for taxis in grid.scenario.species[name].taxis:
            cue, rare = grid.rates.cue(name, taxis.toward), {**residents, **dict.fromkeys(classes, RARE)}
            if not np.allclose(grid.mean(cue, rare), grid.mean(cue, residents)):
                raise NotCovered(f"the growth when rare does not cover a cue with no slope at 0 ({taxis.key})")


def _needs_grid(scenario: Scenario, classes: Sequence[str], residents: Sequence[str], axis: int) -> bool:
    """Say whether the profile along an axis has to be computed. If not, `_loss_over_other_edges` has its effect."""
    domain, edge = scenario.domain, scenario.domain.edges[axis]
    if keys_that_vary(scenario, domain.axes[axis]):
        return True
    flows = any(scenario.species[name].drift[axis] != 0 for name in (*classes, *residents))
    if residents:
        return edge.absorbs or (flows and not edge.wraps)
    if not edge.absorbs:
        return False
    moving = [f for name in classes for f in (scenario.species[name].diffusion, scenario.species[name].drift[axis])]
    return bool(names_in(*moving) & set(domain.axes)) or (flows and len(classes) > 1)


def _loss_over_other_edges(grid: Grid, name: str) -> float:
    """Return the rate per head at which a class is lost over the hostile edges of the axes that have no grid.

    Along such an axis the profile is exp(vx/2D)·sin(πx/L), which loses Dπ²/L² + v²/4D.
    """
    species, loss = grid.scenario.species[name], 0.0
    for axis, edge in enumerate(grid.domain.edges):
        if edge.absorbs and axis not in grid.axes:
            spread, speed = (float(grid.mean(f, {}).flat[0]) for f in (species.diffusion, species.drift[axis]))
            loss += spread * (math.pi / grid.domain.length[axis]) ** 2 + speed**2 / (4 * max(spread, RARE))
    return loss


def _grids(scenario: Scenario, axes: Sequence[int]) -> Iterator[Grid]:
    """Yield ever finer grids over these axes, whose cells have the proportions of the scenario's own."""
    own = scenario.domain.cells
    shrink = (_COARSEST[len(axes)] / math.prod(own[axis] for axis in axes)) ** (1 / max(len(axes), 1))
    for level in range(_GRIDS[len(axes)]):
        yield Grid(scenario, [max(round(n * shrink), 4) << level if a in axes else 1 for a, n in enumerate(own)])


def initial_means(scenario: Scenario, names: Sequence[str]) -> np.ndarray:
    """Return each species' initial mean density, or 1 where that is left to the equilibrium."""
    given = [name for name in names if "equilibrium" not in names_in(scenario.initial[name])]
    return np.array([initial_field(scenario, name).mean() if name in given else 1.0 for name in names])


def _first_guess(scenario: Scenario, residents: Sequence[str], size: int) -> np.ndarray:
    """Return even densities [species, cell] that keep any conserved total, with a trace of those that start absent."""
    means = initial_means(scenario, residents)
    return np.outer(np.where(means > 0, means, 1e-6 * means.max() or 1.0), np.ones(size))
