"""Whether each population of a model persists in its habitat, judged by its growth when rare."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from continuum.persistence.eigenvalue import NotCovered
from continuum.persistence.growth import Growth, declines_everywhere, growth_among, initial_means, needs_solver
from continuum.persistence.populations import Populations
from ecomodel.runtime.threads import one_thread
from ecomodel.scenario import Scenario
from ecomodel.uniform.states import keys_that_vary, require_space

PERSISTS, DIES_OUT, UNDETERMINED = "persists", "dies out", "undetermined"
Names = tuple[str, ...]


@dataclass(frozen=True)
class Fate:
    """What becomes of one population in the habitat.

    Attributes:
        classes: The species, or the linked classes, that make it up.
        outcome: "persists", "dies out" or "undetermined".
        growth: Its growth rate when rare, or nan if that could not be worked out.
        error: An estimate of the numerical error of `growth`.
        residents: The other species among which it is rare: those that persist without it.
        reason: Why the outcome is undetermined.
    """

    classes: Names
    outcome: str
    growth: float = math.nan
    error: float = math.nan
    residents: Names = ()
    reason: str = ""

    @property
    def description(self) -> str:
        """The finding, as a sentence."""
        name = self.classes[0] if len(self.classes) == 1 else f"the population of {' and '.join(self.classes)}"
        among = f" among {' and '.join(self.residents)}" * bool(self.residents)
        error = f" ± {self.error:.1g}" * (self.error > 1e-5 * abs(self.growth) > 0)
        growth = f"its growth rate when rare{among} is {self.growth + 0.0:.5g}{error}".replace(" -", " −")
        if self.outcome == UNDETERMINED:
            known = "" if math.isnan(self.growth) else f"{growth}, but "
            return f"Whether {name} lasts in this habitat is not known: {known}{self.reason}."
        if self.growth == -math.inf:
            growth = "when rare, it is gone in a finite time"
        return f"In this habitat {name} {self.outcome}: {growth}."

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes for JSON."""
        return {
            "species": list(self.classes),
            **{key: getattr(self, key) for key in ("outcome", "growth", "error")},
            "residents": list(self.residents),
            "reason": self.reason or None,
        }


def habitat_matters(scenario: Scenario) -> bool:
    """Say whether the habitat has a shape, loses individuals or varies, so that no uniform state tells who lasts."""
    domain = scenario.domain
    return not domain.trait and (domain.absorbs or not domain.is_plain or bool(keys_that_vary(scenario, *domain.axes)))


def has_uniform_state(scenario: Scenario) -> bool:
    """Say whether the habitat is a plain box that is the same everywhere, so that linear theory has its waves."""
    return scenario.domain.is_plain and not keys_that_vary(scenario, *scenario.domain.axes)


def fates(scenario: Scenario, *, sign_only: bool = False) -> list[Fate]:
    """Work out whether each population grows when it is rare, among the species that persist without it.

    Args:
        scenario: The model and its habitat.
        sign_only: Whether a rough growth rate will do, as long as its sign is certain.

    Returns:
        The fate of each population. A species that a supply or another species keeps present has no entry. What is not
        covered gives an "undetermined" fate, which names it.

    Raises:
        ScenarioError: If the scenario's axis is a trait.
    """
    require_space(scenario, "the growth when rare")
    try:
        if keys := keys_that_vary(scenario, "t"):
            raise NotCovered(f"the growth when rare does not cover rates that vary in time ({keys[0]})")
        populations = Populations(scenario)
    except NotCovered as obstacle:
        return [Fate(tuple(scenario.species), UNDETERMINED, reason=str(obstacle))]
    rough = functools.cache(functools.partial(growth_among, scenario, sign_only=True))

    def invading(classes: Names, present: Names) -> Growth:
        hopeless = not present and not needs_solver(scenario) and declines_everywhere(scenario, classes)
        return Growth(-math.inf, 0.0, False) if hopeless else rough(classes, present)

    found = []
    with one_thread():
        for classes in populations.groups:
            try:
                residents = community_without(scenario, populations, classes, invading)
                if not set(classes) & set(residents):
                    growth = rough(classes, residents) if sign_only else growth_among(scenario, classes, residents)
                    found.append(fate_of(classes, residents, growth))
            except NotCovered as obstacle:
                found.append(Fate(classes, UNDETERMINED, reason=str(obstacle)))
    return found


def overall(found: list[Fate]) -> str:
    """Return "dies out" if any population does, or else "undetermined" if any is, or else "persists"."""
    return next((worst for worst in (DIES_OUT, UNDETERMINED) if any(f.outcome == worst for f in found)), PERSISTS)


def fate_of(classes: Names, residents: Names, growth: Growth) -> Fate:
    """Say what a growth rate among these residents means for a population."""
    reason = ""
    if growth.rate and abs(growth.rate) <= growth.error:
        reason = "that is within its numerical error of 0"
    elif growth.rate < 0 and growth.allee:
        reason = "it may do better in numbers (an Allee effect), so a large population could last"
    outcome = UNDETERMINED if reason else DIES_OUT if growth.rate < 0 else PERSISTS
    return Fate(classes, outcome, growth.rate, growth.error, residents, reason)


def community_without(
    scenario: Scenario, populations: Populations, left_out: Names, growth_of: Callable[[Names, Names], Growth]
) -> Names:
    """Return the species that fill the empty habitat, as each population but one invades if it can."""
    present = populations.sustained_by(())
    while not set(left_out) & set(present):
        doubtful: Names = ()
        for classes in populations.groups:
            if classes == left_out or set(classes) & set(present):
                continue
            growth = growth_of(classes, present)
            if growth.rate > 0 or (growth.rate == 0 and initial_means(scenario, classes).any()):
                present = populations.sustained_by((*present, *classes))
                break
            doubtful += classes * growth.allee
        else:
            if doubtful:
                raise NotCovered(f"that depends on {' and '.join(doubtful)}, which may last only in numbers")
            break
    return present
