"""The share of small founding groups of individuals that establish."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bridge.measurements.intervals import probability_interval
from continuum.persistence.invasion import Invasion
from ecomodel import RunError
from ecomodel.expressions import evaluate
from ecomodel.processes import Rates
from experiments.persistence.founders import FoundingGroups, event_step, stride

_DEFAULT_GROUPS, _FEWEST_GROUPS, _LARGEST_GROUP = 400, 10, 20_000
_CROWD = 300_000  # individuals in one run
# The default's allowance, and the cost of each thing, in seconds on a typical core. The clock is never read.
_BUDGET, _RUN, _STEP, _CELL, _INDIVIDUAL = 5.0, 0.03, 1.5e-4, 5e-9, 1e-7


@dataclass(frozen=True)
class Establishment:
    """What became of the founding groups.

    Attributes:
        founders: The number of individuals in each at the start.
        groups: How many were followed.
        established: How many reached the safe size.
        undecided: How many were still smaller, but alive, when the run ended.
        safe_size: A size from which a group almost never dies out.
        note: Why none were followed, or fewer than usual.
        hopeless: Whether the population does not grow when rare, so that every group dies out.
    """

    founders: int
    groups: int = 0
    established: int = 0
    undecided: int = 0
    safe_size: int | None = None
    note: str = ""
    hopeless: bool = False

    @property
    def share(self) -> float:
        """The share that established, with half of the undecided. It is nan if it is not known."""
        return (
            (self.established + self.undecided / 2) / self.groups if self.groups else 0.0 if self.hopeless else math.nan
        )

    @property
    def interval(self) -> tuple[float, float]:
        """Its 95% interval, whose lower end counts the undecided as lost, and whose upper end counts them as safe."""
        if not self.groups:
            return self.share, self.share
        low, high = (probability_interval(self.established + more, self.groups) for more in (0, self.undecided))
        return low[0], high[1]

    @property
    def description(self) -> str:
        """The finding, in a sentence or two."""
        if not self.groups:
            return self.note
        text = (
            f"Of {self.groups:,} groups of {self.founders} founder(s), {self.share:.1%} established (95% interval "
            f"{self.interval[0]:.1%} to {self.interval[1]:.1%}), by growing to {self.safe_size:,} individuals."
        )
        return f"{text} {self.note}".strip()

    def to_dict(self) -> dict[str, Any]:
        """Return the findings for JSON."""
        keys = ("founders", "groups", "established", "undecided", "safe_size", "description")
        return {"share": self.share, "share_interval": self.interval} | {key: getattr(self, key) for key in keys}


def establishment(invasion: Invasion, founders: int, groups: int | None) -> Establishment:
    """Follow so many `groups` of so many `founders` or, with None, up to 400 groups for a few seconds' work."""
    if invasion.rate <= 0:
        note = "No founding group establishes, since the population does not grow while it is rare."
        return Establishment(founders, note=note, hopeless=True)
    # A lineage lasts with a chance of about 2·growth/turnover, so a group of this size fails about once in 20,000.
    size = max(5 * invasion.turnover / invasion.rate, 20) * math.exp(min(invasion.setback, 50))
    if size > _LARGEST_GROUP:
        note = f"Founding groups were not followed: none would be safe below {size:.2g} individuals."
        return Establishment(founders, note=note)
    safe, budget = max(math.ceil(size), 2 * founders), math.inf if groups else _BUDGET
    interval = invasion.period or 0.5 / invasion.rate  # Under seasons, groups are counted at one time of the year.
    checks = math.ceil((math.log(safe) + 12) / invasion.rate / interval) + 2
    costly = "To follow more, for longer, give the number of groups (--groups)."
    if _least_work(invasion, math.log(safe) / invasion.rate) > budget:
        return Establishment(founders, note="Founding groups would take long here. To follow them, give --groups 200.")
    wanted, followed, established, undecided, work = groups or _DEFAULT_GROUPS, 0, 0, 0, 0.0
    peak = safe * math.exp(min(invasion.rate * interval, 50))
    batch = max(int(_CROWD / peak), 1) if _knows_parents(invasion) else 1
    try:
        while followed < wanted and work < budget:
            run = FoundingGroups(invasion, min(batch, wanted - followed), founders, followed)
            sizes, work = np.full(run.groups, founders), work + _RUN
            for check in range(1, checks + 1):
                steps, evaluations, before = run.small_steps, run.evaluations, sizes.sum()
                sizes = run.sizes_at(check * interval)
                steps, evaluations = run.small_steps - steps, run.evaluations - evaluations
                work += (
                    steps * (_STEP + _INDIVIDUAL * before) + (3 * steps + evaluations) * _CELL * run.ecology.domain.size
                )
                if (done := sizes >= safe).any():
                    run.retire(done)
                    established, sizes[done] = established + int(done.sum()), 0
                if not sizes.any() or work > 2 * budget:
                    break
            followed, undecided = followed + run.groups, undecided + int(np.count_nonzero(sizes))
    except RunError as error:
        return Establishment(founders, note=f"Founding groups could not be followed. {error}")
    if followed < min(wanted, _FEWEST_GROUPS):
        return Establishment(founders, note="Founding groups would take long here. To follow them, give --groups 200.")
    note = f"{undecided} were still undecided, which the interval allows for. " * bool(undecided)
    return Establishment(
        founders, followed, established, undecided, safe, (note + costly * bool(work >= budget)).strip()
    )


def _knows_parents(invasion: Invasion) -> bool:
    """Say whether every newcomer's group is known. That of a host which is infected out of a field is not."""
    scenario, classes = invasion.scenario, invasion.profile
    from_fields = any(flow.subject not in classes for name in classes for flow in Rates(scenario).arrivals(name))
    return not from_fields and not any(entry.has_pauses and entry.predator in classes for entry in scenario.feeding)


def _least_work(invasion: Invasion, duration: float) -> float:
    """Estimate what one run of this duration costs, before any individual is made."""
    scenario, steps = invasion.scenario, 1 / event_step(invasion)
    for walk in (scenario.species[name].diffusion for name in invasion.profile):
        if {symbol.name for symbol in walk.free_symbols} <= scenario.parameters.keys():
            steps = max(steps, 2 * float(evaluate(walk, scenario.parameters)) / stride(invasion) ** 2)
    steps = 1 / scenario.agents.dt if scenario.agents.dt else steps
    return duration * steps * (_STEP + 4 * _CELL * scenario.domain.size)
