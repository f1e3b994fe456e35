"""The causes of a shift in the means, in an ecologist's words."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import NamedTuple

from bridge.correlations.sensing import Sensing
from bridge.correlations.shifts import CURVATURE, KIN, OWN_SHARE, Term, shift_from
from ecomodel.processes.events.feeding import Feeding

_UNSEEN = 1e-9  # A relative shift below this is round-off.


class Cause(NamedTuple):
    """One cause of the shift. The causes' shifts add up to the whole.

    Attributes:
        kind: "clumping", "spacing", "depletion", "segregation", "association", "swings", "own share" or "curvature".
        description: What happens, as a sentence with no full stop.
        keys: The scenario's keys whose rates it acts on.
        shifts: By what share it moves each species' mean density.
    """

    kind: str
    description: str
    keys: tuple[str, ...]
    shifts: dict[str, float]

    @property
    def size(self) -> float:
        """The largest of its shifts, whatever the sign."""
        return max(map(abs, self.shifts.values()))

    def __str__(self) -> str:
        moved = [f"{name} by {share:+.1%}" for name, share in self.shifts.items() if abs(share) >= 5e-4]
        return f"{self.description}. That moves {' and '.join(moved) or 'no mean by as much as 0.1%'}."


def causes_of(sensing: Sensing, terms: list[Term]) -> list[Cause]:
    """Group the second-order terms by their cause, and return the causes, the largest first."""
    scale = sensing.scenario.agents.scale or 1.0
    groups: dict[Hashable, list[Term]] = {}
    for term in terms:
        if term.amount:
            about = term.flow.event.key if term.kind == CURVATURE else (term.carrier, term.variable)
            groups.setdefault((term.kind, about), []).append(term)
    found = []
    for group in groups.values():
        shifts = shift_from(sensing, group) / scale
        shares = {name: float(shift / mean) for shift, (name, mean) in zip(shifts, sensing.state.items(), strict=True)}
        keys = tuple(dict.fromkeys(term.flow.event.key for term in group))
        found.append(Cause(*_describe(sensing, max(group, key=lambda term: abs(term.amount)), scale), keys, shares))
    return sorted((cause for cause in found if cause.size > _UNSEEN / scale), key=lambda cause: -cause.size)


def _describe(sensing: Sensing, term: Term, scale: float) -> tuple[str, str]:
    name, other, size = term.carrier, sensing.readings[term.variable].species, term.size / scale
    if term.kind == CURVATURE:
        what = "response" if isinstance(term.flow.event, Feeding) else "rate"
        return "curvature", (
            f"A curved {what}: the density of {other} that {term.flow.event.key} reads varies by "
            f"{math.sqrt(max(size, 0)):.0%} (sd), so its mean is {'above' if term.amount > 0 else 'below'} its value "
            "at the mean density"
        )
    if term.kind == OWN_SHARE:
        return "own share", f"Each {name} counts itself, which adds {size:.1%} to the density of {name} that it senses"
    senses = f"each {name} senses {abs(size):.1%} {'more' if size > 0 else 'less'} {other} than the mean density"
    if sensing.well_mixed:
        return "swings", f"Numbers swing by chance: over time, {senses}"
    if term.kind == KIN:
        if size < 0:
            return "spacing", f"Even spacing of {name}: {senses}"
        return "clumping", f"{'Clumping of kin' if name in sensing.counted else 'Patchiness'}: {senses}"
    if size > 0:
        return "association", f"{name} and {other} are found together: {senses}"
    if any((entry.predator, entry.prey) == (name, other) for entry in sensing.scenario.feeding):
        return "depletion", f"Prey are depleted round predators: {senses}"
    return "segregation", f"{name} and {other} are found apart: {senses}"
