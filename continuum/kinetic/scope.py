"""Which models the kinetic closure covers, and how many headings it takes for them."""

from __future__ import annotations

import math

import numpy as np

from ecomodel.errors import ScenarioError
from ecomodel.expressions import evaluate
from ecomodel.initial import initial_densities
from ecomodel.processes import Flow, Rates
from ecomodel.processes.base import KINETIC
from ecomodel.processes.movements.runs import Runs
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import uniform_values

_FEWEST_HEADINGS, _MOST_HEADINGS = 16, 64


def beyond_kinetic(scenario: Scenario, runs: Runs) -> str | None:
    """Name whatever keeps the kinetic closure from covering these runs, or return None."""
    species = scenario.species[runs.species]
    if scenario.domain.dimensions > 2:
        return "three dimensions"
    for feature in (feature for movement in species.movements for feature in movement.features()):
        if feature.kind not in ("runs", KINETIC, "diffusion"):
            return f"runs together with {feature.kind} ({feature.key})"
    if species.diffusion != 0 and any(faces.edge.leak for faces in scenario.domain.outline):
        return "runs together with diffusion at an edge or shore with a leak"
    return None


def require_kinetic(scenario: Scenario, runs: Runs) -> None:
    """Refuse runs that the kinetic closure does not cover."""
    if reason := beyond_kinetic(scenario, runs):
        raise ScenarioError(f'{runs.key}.closure: {KINETIC} does not cover {reason}. Use closure = "diffusion".')


def keeps_heading(scenario: Scenario, flow: Flow) -> bool:
    """Say whether a flow is a change of class by individuals whose headings the PDE follows."""
    runs = scenario.species[flow.subject].runs if flow.subject else None
    return bool(flow.crosses and flow.removes and runs and runs.is_kinetic)


def heading_count(scenario: Scenario) -> int:
    """Return the number of headings: 2 on a line, and in the plane more the more cells the longest run crosses.

    It is then a multiple of 4, so that a wall reflects each heading into another.
    """
    domain = scenario.domain
    if domain.dimensions == 1 or scenario.solver.headings:
        return 2 if domain.dimensions == 1 else int(scenario.solver.headings or 0)
    try:
        densities = initial_densities(scenario)
    except ScenarioError:  # The run is given its start in another way.
        densities = dict.fromkeys(scenario.species, np.ones(domain.cells))
    values, longest = uniform_values(Rates(scenario), {**domain.places(), **densities}), 0.0
    for runs in (species.runs for species in scenario.species.values() if species.runs and species.runs.is_kinetic):
        forgetting = np.abs(evaluate(runs.turning, values)) * (1 - abs(runs.persistence)) + 1 / scenario.time.end
        longest = max(longest, float(np.max(np.nan_to_num(evaluate(runs.speed, values) / forgetting))))
    wanted = np.clip(12 + 1.5 * longest / min(domain.spacing), _FEWEST_HEADINGS, _MOST_HEADINGS)
    return 4 * math.ceil(wanted / 4)
