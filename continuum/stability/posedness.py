"""Whether ever shorter waves grow ever faster, in which case the PDE has no solution to converge to."""

from __future__ import annotations

import contextlib
import functools
import graphlib
from collections.abc import Iterator, Mapping

import numpy as np
import sympy as sp

from continuum.linearisation import Linearisation
from ecomodel.errors import ScenarioError
from ecomodel.expressions import evaluate, names_in, never_negative, symbol
from ecomodel.processes import Movement, Rates
from ecomodel.processes.movements.diffusion import Diffusion
from ecomodel.processes.movements.drift import Drift
from ecomodel.processes.movements.jumps import Jumps
from ecomodel.processes.movements.pursuit import Pursuit
from ecomodel.processes.movements.taxis import Taxis
from ecomodel.scenario import Scenario
from ecomodel.uniform.equilibria import coexistence, describe

REMEDY = (
    'Give the interaction a range, with kernel = { shape = "gaussian", sd = … } and sd above 0 on the feeding entry, '
    "or add diffusion."
)


def is_well_posed(linear: Linearisation) -> bool:
    """Compares the growth in two decades of wavenumber, far beyond every scale of the model."""
    k = linear.wavenumber_scales[1] * np.geomspace(1e2, 1e4, 80)
    for direction in np.eye(linear.scenario.domain.dimensions)[: None if linear.flows else 1]:
        values = linear.eigenvalues(np.outer(k, direction))
        growth = values[:, 0].real - 1e-12 * np.abs(values).max(axis=1)  # less round-off
        if growth[40:].max() > max(1.5 * growth[:40].max(), linear.rate):
            return False
    return True


def require_well_posed(scenario: Scenario, start: Mapping[str, np.ndarray]) -> None:
    """Refuse a scenario that is ill posed at its equilibrium, or somewhere in its initial state."""
    if not any(_feeds_back(scenario, process) for process in scenario.processes if isinstance(process, Movement)):
        return
    if _diffusion_prevails(scenario):
        return
    for label, state in _states(scenario, start):
        linear = Linearisation(scenario, state)
        if linear.is_finite() and not is_well_posed(linear):
            densities = describe({name: state[name] for name in scenario.species})
            raise ScenarioError(
                f"The PDE is ill posed {label} ({densities}): the shorter a wave, the faster it grows, without bound, "
                f"so a solution would show the grid and not the model. {REMEDY}"
            )


def _feeds_back(scenario: Scenario, movement: Movement) -> bool:
    """Whether a movement could sharpen a wave. Those known not to are left out, which spares a search."""
    if isinstance(movement, Diffusion):
        return bool(names_in(*movement.formulas) & scenario.species.keys())
    if isinstance(movement, Drift):
        return bool(names_in(*movement.velocity) & scenario.species.keys())
    return not isinstance(movement, Jumps)


def _diffusion_prevails(scenario: Scenario) -> bool:
    """Whether the form of the model shows that it is well posed in every state, which spares a search too.

    It is if every species diffuses at a constant rate, none is drawn toward its own local density, and no ring of
    species respond to each other's. What is sensed through a kernel is too smooth to matter.
    """
    rates, constants = Rates(scenario), scenario.parameters
    kernels = [near.kernel for near in scenario.neighbourhoods] + [meal.kernel for meal in scenario.feeding]
    if any(kernel and not kernel.sd for kernel in kernels):
        return False
    heeded: dict[str, set[str]] = {}
    for name, species in scenario.species.items():
        steady = names_in(species.diffusion) <= constants.keys() and species.preference is None
        known = all(isinstance(one, Diffusion | Drift | Jumps | Pursuit | Taxis) for one in species.movements)
        if not (steady and known and evaluate(species.diffusion, constants) > 0):
            return False
        cues = [(taxis.sensitivity, rates.cue(name, taxis.toward)) for taxis in species.taxis]
        if not all(never_negative(_dispersing(*cue, name), constants) for cue in cues):
            return False
        heeded[name] = names_in(*(cue for _, cue in cues)) & scenario.species.keys() - {name}
    try:
        graphlib.TopologicalSorter(heeded).prepare()
    except graphlib.CycleError:
        return False
    return True


@functools.lru_cache(maxsize=256)
def _dispersing(sensitivity: sp.Expr, cue: sp.Expr, name: str) -> sp.Expr:
    """The diffusion per unit of density that a taxis adds through the species' own part in its cue."""
    return -sensitivity * cue.diff(symbol(name))


def _states(scenario: Scenario, start: Mapping[str, np.ndarray]) -> Iterator[tuple[str, dict[str, float]]]:
    with contextlib.suppress(ScenarioError):  # there need not be one equilibrium
        yield (
            "at its equilibrium",
            {**coexistence(scenario), **scenario.domain.place_of(scenario.domain.cell_at(0)), "t": 0.0},
        )
    habitat = [scenario.domain.masked(density, np.nan) for density in start.values()]
    for cell in sorted({int(extreme(density)) for density in habitat for extreme in (np.nanargmin, np.nanargmax)}):
        state = {name: float(density.flat[cell]) for name, density in start.items()}
        if min(state.values()) > 0:
            yield "in its initial state", {**state, **scenario.domain.place_of(cell), "t": 0.0}
