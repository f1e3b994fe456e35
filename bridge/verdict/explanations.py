"""Known reasons why individuals need not follow a PDE, read off the scenario and the runs."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import sympy as sp

from bridge.carried_velocities import closure_gaps
from bridge.fluctuations.spatial import predicted_spectrum
from bridge.fluctuations.temporal import predicted_time_spectrum
from bridge.measurements.results import Result
from bridge.run_lengths import long_runs
from bridge.verdict.dynamics import period_of
from bridge.verdict.encounters import encounter_gaps
from bridge.verdict.equivalence import AGREE, DIFFER, Difference, overall
from bridge.verdict.time_means import PairOfRuns
from ecomodel.errors import ScenarioError
from ecomodel.expressions import evaluate, names_in, symbol
from ecomodel.habitat.maps.stored import by_content
from ecomodel.processes import Rates
from ecomodel.scenario import Scenario

_FEW_PER_CELL = 20
# How the explanations name two commands. The command line puts the user's own scenario and settings after the name.
CONVERGE, NOISE = "`ecobridge converge", "`ecobridge noise"


def explanations(
    runs: PairOfRuns,
    solved: Result,
    differences: list[Difference],
    agents: dict[str, Any],
    continuum: dict[str, Any],
    predicted: list[str],
) -> list[str]:
    """Return the known reasons for a gap.

    Args:
        runs: The pair of runs.
        solved: The PDE's result.
        differences: The test of each statistic.
        agents, continuum: Each side's summary.
        predicted: The account of the gap that the first correction gives, if any. It replaces the rules of thumb.
    """
    scenario, verdict = runs.agents.scenario, overall(differences)
    if solved.dataset.attrs.get("blow_up"):
        return ["The PDE blows up, so no grid resolves it, and it has no values to compare the individuals with."]
    gaps = closure_gaps(scenario, solved.scenario, agents, found=verdict != AGREE)
    found = [*predicted, *gaps, *_extinctions(runs, agents, continuum)]
    if any(row.grid_limited for row in differences) and verdict != DIFFER:
        return found
    same = same_model(scenario, solved.scenario) and not runs.agents.customised
    found += long_runs(scenario, solved) if verdict != AGREE else []
    found += [*_swings(runs, differences, same), *_other_patterns(runs, differences), *_sensitive_start(differences)]
    slow = [row for row in differences if row.statistic == "front_speed" and row.interval[1] < -runs.tolerance]
    if same and slow:
        found.append(
            f"The individuals' front of {slow[0].subject} is slower than the PDE's. If the PDE's is pulled along by "
            "densities far below one individual, that gap closes only as the square of the logarithm of agents.scale."
        )
    if same and _is_linear(scenario) and any(map(_beyond_chance, differences)):
        finer = f"--set 'domain.cells={[4 * cells for cells in scenario.domain.cells]}'"
        shorter = f"--set agents.dt={runs.agents.dataset.attrs.get('mean_dt', scenario.time.save_every) / 4:.2g}"
        return [
            *found,
            "This model is linear, so on average its individuals follow the PDE exactly. Unless the scale is too small "
            "to stand for the initial densities, the cause is numerical: the cells through which they sense their "
            f"rates, or their time step. Run again with {finer if scenario.domain.size > 1 else shorter}",
        ]
    if verdict != AGREE and not scenario.domain.trait and not predicted:
        found += [*encounter_gaps(scenario, agents), *_small_numbers(scenario, continuum)]
    if verdict == DIFFER and not found and same:
        noise = f" {NOISE}` shows what chance adds about the stable equilibrium." * _noise_applies(scenario)
        found.append(f"{_converge(scenario)} shows whether more individuals close the gap, and if not, why.{noise}")
    return found


def same_model(first: Scenario, second: Scenario) -> bool:
    """Say whether two scenarios differ only in how the engines are to run them."""
    one, other = ({**by_content(scenario.to_dict()), "agents": None, "solver": None} for scenario in (first, second))
    return one == other


def _converge(scenario: Scenario) -> str:
    return f"{CONVERGE}{' --set agents.replicates=8' * (scenario.agents.replicates < 3)}`"


def _noise_applies(scenario: Scenario) -> bool:
    try:
        (predicted_time_spectrum if scenario.domain.size == 1 else predicted_spectrum)(scenario)
    except ScenarioError:
        return False
    return True


def _beyond_chance(row: Difference) -> bool:
    """Say whether a gap cannot come from clumping, which leaves means alone and only adds to a spatial sd."""
    low, high = row.interval
    clear = row.verdict == DIFFER or (row.verdict != AGREE and abs(row.difference) > high - low)
    return clear and (row.statistic == "mean" or (row.statistic == "sd" and high < 0))


def _is_linear(scenario: Scenario) -> bool:
    """Say whether no individual's rates depend on any density, and any supply is a linear function of the densities."""
    rates, densities = Rates(scenario), scenario.species.keys()
    supplies = [species.supply for species in scenario.species.values()]
    slopes = [supply.diff(symbol(name)) for supply in supplies for name in densities]
    others = [entry.expression for entry in rates.entries() if not entry.key.endswith(".supply")]
    carried = any(
        species.pursuit or (species.runs and not species.runs.is_kinetic) for species in scenario.species.values()
    )
    return not (scenario.feeding or scenario.neighbourhoods or carried or names_in(*slopes, *others) & densities)


def _swings(runs: PairOfRuns, differences: list[Difference], same: bool) -> Iterator[str]:
    """Describe the cycles or wandering of individuals about a PDE that hardly moves."""
    names, times = list(runs.agents.scenario.species), runs.agents.times[runs.late]
    rows = [row for row in differences if row.statistic == "swing" and row.difference > runs.tolerance]
    rows = [row for row in rows if row.continuum < row.agents / 5]
    for row in rows:
        densities = runs.agent_series["mean"].values[names.index(row.subject)][:, runs.late]
        if not densities[:, -1].all():  # They fell to extinction, which has its own explanation.
            continue
        share, period = (
            math.sqrt(densities.var(axis=1).mean()) / densities.mean(),
            period_of(densities, times[1] - times[0]),
        )
        cycling = f", in cycles with a period near {period:.3g}" if period else ""
        noise = f" {NOISE}` predicts this." if row is rows[-1] and same and _noise_applies(runs.agents.scenario) else ""
        yield (
            f"Where the PDE rests, the individuals' {row.subject} swings by about {math.sqrt(8) * share:.0%} from "
            f"trough to peak (an sd of {share:.1%}){cycling}.{noise}"
        )


def _other_patterns(runs: PairOfRuns, differences: list[Difference]) -> Iterator[str]:
    """Say how many replicates settle on another pattern than the PDE's."""
    for row in [row for row in differences if row.statistic == "other_pattern"][:1]:
        total = runs.agents.replicates
        tried = any(other.disturbed_range for other in differences)
        yield (
            f"In {round(row.agents * total)} of {total} replicates, {row.subject} settles on a pattern with another "
            "wavelength than the PDE's."
        ) + " The PDE may have several stable patterns, among which chance picks." * (not tried)


def _sensitive_start(differences: list[Difference]) -> Iterator[str]:
    """Say so if the PDE's own value of a statistic that does not agree depends on chance in the start."""
    for row in differences:
        if row.disturbed_range and row.verdict != AGREE:
            low, high = row.disturbed_range
            yield (
                f"The PDE's own {row.label} depends on chance in its start: it ranges from {low:.3g} to {high:.3g} "
                "when the start carries the counting noise of these individuals. So the PDE has more than one course "
                "or pattern to settle on, and its single run shows only one of them."
            )
            return


def _extinctions(runs: PairOfRuns, agents: dict[str, Any], continuum: dict[str, Any]) -> Iterator[str]:
    scenario = runs.agents.scenario
    for name in scenario.agents.species:
        record = agents["species"][name]["extinction"]
        if not record["extinct"]:
            continue
        expected = continuum["species"][name]["mean"] * (scenario.agents.scale or 1.0) * scenario.domain.volume
        fate = f"The PDE keeps the equivalent of {expected:{',.0f' if expected >= 10 else '.2g'}} alive."
        fate = "The PDE ends with none either." if name in runs.lost else fate
        ever = np.any(runs.agent_series["mean"].sel(species=name).values > 0, axis=1)
        if not ever.any():
            yield f"There were never any individuals of {name}. {fate}"
            continue
        if (~ever).sum() == record["extinct"]:
            yield f"In {record['extinct']} of {record['replicates']} replicates, no {name} ever appeared. {fate}"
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
        mixing += species.runs.speed if species.runs else 0
        stays = species.young == name and not any(name == entry.source for entry in scenario.transitions)
        if (
            stays
            and not species.dispersal
            and _absent(scenario, mixing)
            and not _absent(scenario, Rates(scenario).births(name))
        ):
            yield (
                f"{name} has no diffusion and no jumps, so offspring never leave their parent and families collapse "
                "into clumps, which the PDE does not have. Any diffusion lets them spread."
            )
        count = continuum["species"][name]["mean"] * (scenario.agents.scale or 1.0) * scenario.domain.volume
        if 1 <= count < _FEW_PER_CELL * scenario.domain.habitat_cells and not scenario.agents.by_pairs:
            yield (
                f"There are only {count / scenario.domain.habitat_cells:.2g} individuals of {name} to a cell, the "
                f"range over which they are sensed, so chance crowding can matter. {_converge(scenario)} shows "
                "whether the gap closes as agents.scale grows."
            )
