"""How far the kills in simulated trials fall short of mass action, and why."""

from __future__ import annotations

import dataclasses
import math

import numpy as np
import pandas as pd
from scipy import integrate, optimize

from ecomodel import Scenario
from ecomodel.expressions import evaluate, readable, symbol
from ecomodel.initial import initial_densities
from ecomodel.processes import Rates
from ecomodel.processes.events.feeding import with_searching_shares
from ecomodel.uniform.states import uniform_values

_RATIO = "<attack ratio>"
_LEAST_RATIO, _GREATEST_RATIO = 1e-9, 100.0


class MixedArena:
    """The kills in a trial whose arena is well mixed. A predator's rivals are the other predators.

    Args:
        scenario: The model.
        feeding: The feeding entry that is tried.
        time: How long a trial lasts.
        replaced: Whether eaten prey are replaced.

    Attributes:
        entry: That feeding entry, as it is when the predator has no other.
    """

    def __init__(self, scenario: Scenario, feeding: int, time: float, replaced: bool) -> None:
        self.scenario = alone = scenario.with_values({"feeding": [scenario.feeding_tables()[feeding]]})
        self._rates, (self.entry,), self._time, self._replaced = Rates(alone), alone.feeding, time, replaced
        self._each = 1 / ((alone.agents.scale or 1.0) * alone.domain.volume)
        self._others = (initial_densities(scenario) if len(alone.species) > 2 else {}) | alone.domain.places()
        scaled = dataclasses.replace(self.entry, response=symbol(_RATIO) * self.entry.response)
        (self._scaled,) = with_searching_shares([scaled])

    def eaten(self, prey: int, predators: int, pauses: bool = True, ratio: float = 1.0) -> float:
        """Return the kills, with or without `pauses`, if a searcher attacks at a `ratio` to the scenario's rate."""
        entry, each = self._scaled, self._each

        def intake(t: float, total: np.ndarray) -> list[float]:
            left = prey if self._replaced else max(prey - total[0], 0.0)
            state = {**self._others, "t": t, entry.prey: left * each, entry.predator: predators * each}
            values = uniform_values(self._rates, state) | {_RATIO: ratio}
            rivals = {entry.predator: (predators - 1) * each} if entry.interference else {}
            searching = evaluate(entry.searching, values | rivals) if pauses else 1.0
            return [predators * float(np.mean(evaluate(entry.while_searching, values) * searching)) * (left > 0)]

        total = integrate.solve_ivp(intake, (0, self._time), [0.0], "LSODA", rtol=1e-6).y[0, -1]
        return float(total if self._replaced else min(total, prey))

    def attack_ratio(self, prey: int, predators: int, eaten: float) -> float:
        """Return the `ratio` that gives so many kills, or nan if none does, or if every prey is eaten."""

        def excess(logarithm: float) -> float:
            return self.eaten(prey, predators, ratio=math.exp(logarithm)) - eaten

        low, high = math.log(_LEAST_RATIO), math.log(_GREATEST_RATIO)
        if not (self._replaced or eaten < prey) or not excess(low) < 0 < excess(high):
            return math.nan
        return math.exp(optimize.brentq(excess, low, high, xtol=1e-3))


def expected_kills(arena: MixedArena, trials: pd.DataFrame) -> pd.DataFrame:
    """Set the mean kills of each design beside those of a well-mixed arena.

    Args:
        arena: The well-mixed arena.
        trials: The table from `feeding_trials`.

    Returns:
        A row for each number of `prey` and `predators`, with the mean `eaten` and its standard `error`. `searching` is
        what predators would eat in a well-mixed arena if they never paused, and `well_mixed` is the same with their
        handling and interference. With pairs, `attack_ratio` is the factor on a searcher's response with which that
        arena would give the kills that were seen.
    """
    found = trials.groupby(["prey", "predators"])["eaten"].agg(eaten="mean", error="sem").reset_index()
    designs = list(zip(found["prey"], found["predators"], strict=True))
    found["searching"] = [arena.eaten(*design, pauses=False) for design in designs]
    found["well_mixed"] = [arena.eaten(*design) for design in designs]
    if arena.scenario.agents.by_pairs:
        found["attack_ratio"] = [arena.attack_ratio(row.prey, row.predators, row.eaten) for row in found.itertuples()]
    return found


def shortfall_findings(arena: MixedArena, kills: pd.DataFrame) -> list[str]:
    """Say in words what the pauses and the encounters take from the kills in a table from `expected_kills`."""
    scenario, entry, findings = arena.scenario, arena.entry, []
    eaten, searching, mixed = (float(kills[column].sum()) for column in ("eaten", "searching", "well_mixed"))
    if entry.has_pauses and searching:
        response = (entry.while_searching * entry.searching).xreplace({entry.sensed: symbol(entry.prey)})
        findings.append(
            f"Handling and interference take {1 - mixed / searching:.0%} from the kills of a well-mixed arena. The "
            f"response that they imply is {readable(response)}."
        )
    if not (scenario.agents.by_pairs and mixed):
        return findings
    error = float(np.sqrt((kills["error"] ** 2).sum(skipna=False))) / mixed
    spread = f" (standard error {error:.1%})" if np.isfinite(error) else ""
    findings.append(f"The kills are {eaten / mixed:.1%} of those of a well-mixed arena{spread}.")
    if eaten / mixed < 1 - 2 * np.nan_to_num(error, nan=0.05) and entry.kernel and entry.kernel.sd:
        # Where prey are many, handling sets the kills and hides the attack rate.
        fewest = kills[kills["prey"] == kills["prey"].min()]
        prey, ratio = int(fewest["prey"].iloc[0]), fewest["attack_ratio"].mean()
        held = prey / scenario.domain.volume / entry.kernel.peak
        higher = [arena.attack_ratio(prey, row.predators, row.eaten + row.error) for row in fewest.itertuples()]
        doubt = float(np.linalg.norm(higher - fewest["attack_ratio"].to_numpy())) / len(fewest)
        size = f", to {100 * ratio:.2g}% of it with {prey:,} prey" if ratio < 0.99 else ""
        size += f" (standard error {100 * doubt:.2g}%)" if size and np.isfinite(doubt) else ""
        cause = "it eats them faster than movement brings in others"
        if entry.while_searching.diff(entry.sensed).has(entry.sensed):
            cause += ". Its response is also curved, so chance in that number counts too"
        findings.append(
            f"So the attack rate falls below mass action{size}. Of {prey:,} prey, a predator's range holds about "
            f"{held:.2g}, and {cause}. Faster movement or a wider range narrows the gap."
        )
    return findings
