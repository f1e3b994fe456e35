"""Known reasons why individuals need not follow a PDE, read off the scenario and the runs."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import sympy as sp

from ecomodel.expressions import evaluate, names_in
from ecomodel.processes.rates import Rates
from ecomodel.scenario import Scenario

_FEW_PER_CELL = 20


def explanations(
    scenario: Scenario,
    solved: Scenario,
    agents: dict[str, Any],
    continuum: dict[str, Any],
    verdict: str,
    lost: set[str],
) -> list[str]:
    """`scenario` is that of the individuals and `solved` that of the PDE; then come their summaries.

    `lost` are the species that die out in the PDE.
    """
    found = [*closure_gaps(scenario, solved, agents), *_extinctions(scenario, agents, continuum, lost)]
    if verdict != "agree" and not scenario.domain.trait:
        found += _small_numbers(scenario, continuum)
    if verdict == "differ" and not found and scenario == solved:
        noise = " About a stable equilibrium, `ecobridge noise` shows what chance adds." * (not scenario.domain.trait)
        found.append(f"`ecobridge converge` shows whether more individuals close the gap, and if not, why.{noise}")
    return found


def closure_gaps(scenario: Scenario, solved: Scenario, agents: dict[str, Any] | None = None) -> Iterator[str]:
    for name in scenario.agents.species if scenario.agents.velocity == "own" else ():
        pursuit = solved.species[name].pursuit
        if not pursuit or not scenario.species[name].pursuit:
            continue
        spread = agents["species"][name].get("velocity_spread") if agents else None
        scatter = f" Here neighbours' velocities differ by {spread:.3g} (rms about the local mean)." if spread else ""
        aligning = "" if scenario.agents.alignment else " --set agents.alignment=20"
        if pursuit.closure != "momentum":
            yield (
                f"Each individual of {name} carries its own velocity, and the PDE's {pursuit.closure} closure is not "
                "the limit of such individuals, however many there are. It gives everyone at a place one velocity, "
                f"which stays there; but individuals take their velocity along as they move.{scatter} When they align "
                "with their neighbours they follow the momentum closure: try "
                f"--set species.{name}.pursuit.closure=momentum{aligning}"
            )
        elif aligning:
            yield (
                f"The momentum closure gives every {name} at a place one velocity, and these individuals do not align "
                f"with their neighbours.{scatter} Unless friction keeps that spread small, try{aligning}"
            )


def _extinctions(
    scenario: Scenario, agents: dict[str, Any], continuum: dict[str, Any], lost: set[str]
) -> Iterator[str]:
    for name in scenario.agents.species:
        record = agents["species"][name]["extinction"]
        if not record["extinct"]:
            continue
        expected = continuum["species"][name]["mean"] * (scenario.agents.scale or 1.0) * scenario.domain.volume
        fate = f"The PDE keeps the equivalent of {expected:{',.0f' if expected >= 10 else '.2g'}} alive."
        fate = "The PDE ends with none either." if name in lost else fate
        if record["mean_time"] == 0:
            yield f"There were never any individuals of {name}. {fate}"
            continue
        low, high = record["probability_interval"]
        yield (
            f"{name} died out in {record['extinct']} of {record['replicates']} replicates (a probability of "
            f"{low:.2f} to {high:.2f}), at t = {record['mean_time']:.4g} on average. {fate}"
        )


def _absent(scenario: Scenario, formula: sp.Expr) -> bool:
    return names_in(formula) <= scenario.parameters.keys() and evaluate(formula, scenario.parameters) == 0


def _small_numbers(scenario: Scenario, continuum: dict[str, Any]) -> Iterator[str]:
    for name in scenario.agents.species if scenario.domain.size > 1 else ():
        species = scenario.species[name]
        mixing = species.diffusion + (species.jumps.rate if species.jumps else 0)
        if _absent(scenario, mixing) and not _absent(scenario, Rates(scenario).births(name)):
            yield (
                f"{name} has no diffusion and no jumps, so offspring never leave their parent and families collapse "
                "into clumps, which the PDE does not have. Any diffusion lets them spread."
            )
        count = continuum["species"][name]["mean"] * (scenario.agents.scale or 1.0) * scenario.domain.volume
        if 1 <= count < _FEW_PER_CELL * scenario.domain.size:
            yield (
                f"There are only {count / scenario.domain.size:.2g} individuals of {name} to a cell, the range over "
                "which they are sensed, so chance crowding can matter. `ecobridge converge` shows whether the gap "
                "closes as agents.scale grows."
            )
