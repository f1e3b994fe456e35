"""How far the kills in simulated trials fall short of mass action, and why."""

from __future__ import annotations

import numpy as np
import pandas as pd
import sympy as sp
from scipy import integrate

from ecomodel import Scenario
from ecomodel.expressions import evaluate, readable, symbol
from ecomodel.initial import initial_densities
from ecomodel.processes import Rates
from ecomodel.uniform.states import uniform_values


def expected_kills(scenario: Scenario, feeding: int, trials: pd.DataFrame, replaced: bool) -> pd.DataFrame:
    """Set the mean kills of each design beside those of a well-mixed arena.

    Args:
        scenario: The model.
        feeding: The feeding entry that was tried.
        trials: The table from `feeding_trials`.
        replaced: Whether eaten prey were replaced.

    Returns:
        A row for each number of `prey` and `predators`, with the mean `eaten` and its standard `error`. `searching` is
        what predators would eat in a well-mixed arena if they never paused, and `well_mixed` is the same with their
        handling and interference. In those, a predator's rivals are the other predators.
    """
    alone = scenario.with_values({"feeding": [scenario.feeding_tables()[feeding]]})
    rates, (entry,), domain = Rates(alone), alone.feeding, alone.domain
    each, time = 1 / ((alone.agents.scale or 1.0) * domain.volume), float(trials["time"].iloc[0])
    others = (initial_densities(scenario) if len(alone.species) > 2 else {}) | domain.places()

    def eaten(prey: int, predators: int, share: sp.Expr) -> float:
        def intake(t: float, total: np.ndarray) -> list[float]:
            left = prey if replaced else max(prey - total[0], 0.0)
            values = uniform_values(
                rates, {**others, "t": t, entry.prey: left * each, entry.predator: predators * each}
            )
            searching = evaluate(
                share, values | {entry.predator: (predators - 1) * each} if entry.interference else values
            )
            return [predators * float(np.mean(evaluate(entry.while_searching, values) * searching)) * (left > 0)]

        total = integrate.solve_ivp(intake, (0, time), [0.0], "LSODA", rtol=1e-6).y[0, -1]
        return float(total if replaced else min(total, prey))

    found = trials.groupby(["prey", "predators"])["eaten"].agg(eaten="mean", error="sem").reset_index()
    for column, share in (("searching", sp.S.One), ("well_mixed", entry.searching)):
        found[column] = [
            eaten(prey, predators, share) for prey, predators in zip(found["prey"], found["predators"], strict=True)
        ]
    return found


def shortfall_findings(scenario: Scenario, feeding: int, kills: pd.DataFrame) -> list[str]:
    """Say in words what the pauses and the encounters take from the kills in a table from `expected_kills`."""
    entry, findings = scenario.with_values({"feeding": [scenario.feeding_tables()[feeding]]}).feeding[0], []
    eaten, searching, mixed = (float(kills[column].sum()) for column in ("eaten", "searching", "well_mixed"))
    if entry.has_pauses and searching:
        response = (entry.while_searching * entry.searching).xreplace({entry.sensed: symbol(entry.prey)})
        findings.append(
            f"Handling and interference take {1 - mixed / searching:.0%} from the kills of a well-mixed arena. The "
            f"response that they imply is {readable(response)}."
        )
    if scenario.agents.by_pairs and mixed:
        error = float(np.sqrt((kills["error"] ** 2).sum(skipna=False))) / mixed
        spread = f" (standard error {error:.1%})" if np.isfinite(error) else ""
        findings.append(f"The kills are {eaten / mixed:.1%} of those of a well-mixed arena{spread}.")
        if eaten / mixed < 1 - 2 * np.nan_to_num(error, nan=0.05) and entry.kernel and entry.kernel.sd:
            held = kills["prey"].mean() / scenario.domain.volume / entry.kernel.peak
            findings.append(
                f"So the attack rate falls below mass action. A predator's range holds about {held:.2g} prey, and it "
                "eats them faster than movement brings in others. Faster movement or a wider range narrows the gap."
            )
    return findings
