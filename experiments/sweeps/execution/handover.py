"""From the state in which one run of a chain ended to that in which the next begins."""

from __future__ import annotations

import math

import numpy as np

from bridge.patterns.classification import FAINT
from ecomodel import Scenario, ScenarioError
from ecomodel.expressions import names_in
from ecomodel.forcing import forcing_period
from ecomodel.habitat.shape import nearest_inside
from ecomodel.initial import initial_densities
from ecomodel.initial_field import initial_field
from ecomodel.runtime.runs import Run, State, carry_on
from ecomodel.uniform.conservation import conserved_species, conserved_totals

_LARGEST_DISTURBANCE = 0.2
_TRACE = 1e-4  # of the initial density


def final_state(run: Run, scenario: Scenario) -> State:
    """What is there, without what the engine remembers. Positions are shares of the domain's length.

    The next run starts at t = 0, so a periodic forcing is first followed until it is back in that phase.
    """
    if (period := forcing_period(scenario)) and period <= scenario.time.end:
        run.frame_at(period * math.ceil(scenario.time.end / period - 1e-9), carry_on)
    snapshot, domain = run.snapshot(), scenario.domain
    individuals = {
        name: {"positions": (found["positions"] - domain.origin) / domain.length, "velocities": found["velocities"]}
        for name, found in snapshot.get("individuals", {}).items()
    }
    final = {"densities": snapshot["densities"], "velocities": snapshot["velocities"], "individuals": individuals}
    return final | ({"inside": np.array(domain.inside)} if domain.shape else {})


def next_start(final: State, scenario: Scenario) -> tuple[State, str]:
    """The start for `scenario`, and what to call it in the table."""
    densities, origin = dict(final["densities"]), "previous"
    if any(density.shape != scenario.shape_of(name) for name, density in densities.items()):
        raise ScenarioError("domain.cells: changes along the chain, so this run cannot take over from the last")
    domain = scenario.domain
    if "inside" in final or domain.shape:  # Where the shore has moved, new habitat is settled as the nearest old was.
        was_inside = final.get("inside", np.ones(domain.cells, bool))
        densities = {name: domain.masked(nearest_inside(u, was_inside)) for name, u in densities.items()}
    # A state that has gone flat would stay so after it has turned unstable, which would pass for hysteresis.
    flat = not domain.trait and all(u.std() <= FAINT * u.mean() for u in map(domain.within, densities.values()))
    if flat and not final["individuals"]:
        densities = {name: u * _disturbance(scenario, name) for name, u in densities.items()}
        origin = "previous, disturbed"
    # Likewise a field that has all but vanished would take ever longer to come back.
    for name in densities.keys() - final["individuals"].keys() - set(conserved_species(scenario)):
        if densities[name].mean() < (trace := _TRACE * _initial(scenario, name)).mean():
            densities[name], origin = densities[name] + trace, "previous, disturbed"
    individuals = {
        name: found | {"positions": domain.origin + found["positions"] * domain.length}
        for name, found in final["individuals"].items()
    }
    return final | {"densities": _with_new_totals(densities, scenario), "individuals": individuals}, origin


def _initial(scenario: Scenario, name: str) -> np.ndarray:
    try:
        return initial_densities(scenario)[name]
    except ScenarioError:  # a chain may go where the equilibrium has ceased to exist
        return initial_field(scenario, name, scenario.near.get(name, 1.0))


def _disturbance(scenario: Scenario, name: str) -> np.ndarray:
    """The shape of the scenario's own initial density, with a mean of 1."""
    shape = _initial(scenario, name)
    relative = scenario.domain.masked(shape / scenario.amount(name, shape) - 1) if shape.any() else shape
    return 1 + relative / max(1, np.abs(relative).max() / _LARGEST_DISTURBANCE)


def _with_new_totals(densities: dict[str, np.ndarray], scenario: Scenario) -> dict[str, np.ndarray]:
    """Each total that the model conserves gets its value in the new scenario's initial state.

    Each species is multiplied by exp(weight·λ), with one λ for each total. That keeps shapes, and signs.
    """
    weights = conserved_totals(scenario)
    involved = conserved_species(scenario)
    if not involved:
        return densities
    if any("equilibrium" in names_in(scenario.initial[name]) for name in involved):
        initial_densities(scenario)  # which explains why that cannot be
    weights, fresh = weights[:, weights.any(axis=0)], {name: initial_field(scenario, name) for name in involved}
    wanted = weights @ [scenario.amount(name, fresh[name]) for name in involved]
    means, exponents = np.array([scenario.amount(name, densities[name]) for name in involved]), np.zeros(len(involved))
    for _ in range(100):
        now = means * np.exp(exponents)
        step = weights.T @ np.linalg.lstsq(weights * now @ weights.T, wanted - weights @ now)[0]
        exponents += step / max(1, np.abs(step).max())
    if not np.allclose(weights @ (means * np.exp(exponents)), wanted, 1e-9, 1e-15 * np.abs(wanted).max()):
        return densities | fresh  # there was none to rescale, or there is to be none
    return densities | {
        name: densities[name] * factor for name, factor in zip(involved, np.exp(exponents), strict=True)
    }
