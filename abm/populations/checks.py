"""Checks on what a subclass of `Individual` sets and returns. Compiled code trusts every number that it is given."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NoReturn

import mesa
import numpy as np

from abm.individual import Individual, Surroundings
from abm.populations.arrays import Population
from ecomodel.errors import RunError
from ecomodel.habitat import Domain

_VECTORS = ("position", "steering", "velocity")


def fault(member: Individual, problem: str) -> RunError:
    """Return an error that names a member and its time. `problem` goes on from there."""
    t = member.t if _is_finite(member.t) else member.model.t
    return RunError(f"At t = {t:.6g}, {type(member).__name__} {member.unique_id} of {member.species} {problem}")


def is_rate(value: Any) -> bool:
    """Say whether a value is a finite number that is not negative."""
    return _is_finite(value) and value >= 0


def _is_finite(value: Any) -> bool:
    try:
        return math.isfinite(value)
    except (TypeError, OverflowError):
        return False


def _is_vector(value: Any, axes: int) -> bool:
    try:
        return len(value) == axes and all(map(_is_finite, value))
    except TypeError:
        return False


def check_state(member: Individual, domain: Domain, after: str = "") -> None:
    """Refuse a member whose place, velocities or clock are not finite, or who is alive outside the domain.

    `after` names the method that has just run, if that is known.
    """
    when = f" after `{after}`" if after else ""
    for name in _VECTORS:
        if not _is_vector(value := getattr(member, name), domain.dimensions):
            raise fault(member, f"has the {name} {value!r}{when}. That needs one finite number for each axis.")
    if member.alive and not domain.holds(member.position):
        raise fault(member, f"is at {member.position}{when}, outside the domain. Move it with `displace`.")
    if not _is_finite(member.t):
        raise fault(member, f"has the time {member.t!r}{when}. Leave `t` as it is.")


def checked_states(members: Sequence[Individual], domain: Domain) -> np.ndarray:
    """Return the position, steering and velocity of members, as [vector, member, axis], after `check_state`."""
    shape = (len(_VECTORS), len(members), domain.dimensions)
    with contextlib.suppress(TypeError, ValueError):
        states = np.array([[getattr(member, name) for member in members] for name in _VECTORS], float)
        if states.shape == shape and np.isfinite(states).all() and domain.contains(states[0]).all():
            return states
    for member in members:
        check_state(member, domain)
    return np.array([[getattr(member, name) for member in members] for name in _VECTORS], float).reshape(shape)


def check_sensed(member: Individual, axes: int, entries: Mapping[str, Collection[int]]) -> None:
    """Refuse what `sense` has returned, unless it can be followed. `entries` has the keys of each of its tables."""
    here = member.here
    if not isinstance(here, Surroundings):
        raise fault(member, f"returned {here!r} from `sense`, which must return the Surroundings.")
    sound = {name: _is_vector(getattr(here, name), axes) for name in ("velocity", "acceleration")}
    sound |= {"friction": _is_finite(here.friction), "diffusion": is_rate(here.diffusion)}
    for name, passes in sound.items():
        if not passes:
            raise fault(
                member,
                f"returned the {name} {getattr(here, name)!r} from `sense`. Every number must be finite, a vector "
                "needs one for each axis, and diffusion cannot be negative.",
            )
    for name, keys in entries.items():
        table, optional = getattr(here, name), name in ("predation", "efficiency")
        if not isinstance(table, Mapping) or not (table.keys() <= set(keys) and (optional or len(table) == len(keys))):
            raise fault(member, f"returned the {name} {table!r} from `sense`, but its entries are {sorted(keys)}.")


class CheckedHerd(Population):
    """A population of Mesa agents, as far as checking what they do goes. `abm.populations.objects.Herd` builds on it.

    Args:
        model: The Mesa model that they live in.
        kind: Their subclass of `Individual`.
        *arguments: Those of `Population`.
    """

    def __init__(self, model: mesa.Model, kind: type[Individual], *arguments: Any) -> None:
        super().__init__(*arguments)
        self._model, self.kind = model, kind
        self.members: list[Individual] = []
        self.domain, self.parameters = self._scenario.domain, self._scenario.parameters
        self._young = self._scenario.species[self.name].young
        self._into_fields = [i for i in self.sensed.leaves_by if self._transitions[i] not in self.sensed.destinations]

    def child_of(self, parent: Individual) -> Individual:
        """Return a parent's `offspring`, after making sure that it is a new individual in a possible state."""
        made = self._model.individuals_made
        child = parent.offspring()
        if not isinstance(child, Individual) or child.model is not self._model or child._number <= made:
            self.refuse(parent, f"returned {child!r} from `offspring`. Return the newborn of super().offspring().")
        self.check_state(child, "offspring")
        return child

    def refuse(self, member: Individual, problem: str) -> NoReturn:
        """Stop the run over a member's problem or, if its state is impossible too, over that as the likelier cause."""
        self.check_state(member)
        raise fault(member, problem)

    def check_state(self, member: Individual, after: str = "") -> None:
        """Refuse a member whose state is impossible. `after` names the method that has just run, if that is known."""
        check_state(member, self.domain, after)

    def check_members(self) -> None:
        """Refuse any member whose state is impossible."""
        for member in self.members:
            self.check_state(member)

    def check_sensed(self, member: Individual) -> None:
        """Refuse what a member's own `sense` has made of its surroundings, unless that can be followed."""
        joint = [key for kind, key in self.sensed.details if kind == "young_per_kill"]
        entries: dict[str, Any] = {"predation": self.sensed.eaten_in, "transition": self.sensed.leaves_by}
        entries |= {"response": member._usual_response, "efficiency": member._usual_response, "young_per_kill": joint}
        check_sensed(member, self.domain.dimensions, entries)

    def checked_total(self, member: Individual, rates: Mapping[tuple[str, Any], float]) -> float:
        """Return the sum of a member's rates, after refusing any that cannot be followed."""
        for (event, _), rate in rates.items():
            if not is_rate(rate):
                raise RunError(
                    f"At t = {member.t:.6g}, {type(member).__name__} gave {self.name} a {event} rate of {rate}. "
                    "A rate must be finite and not negative."
                )
        for index in self._into_fields:
            if rates["transition", index] != member._usual_transition[index]:
                raise self._unbalanced(member, f"transition.{index}", self._scenario.transitions[index].target)
        if rates["birth", None] and self._young not in self._model.populations:
            raise self._unbalanced(member, "births", self._young)
        return sum(rates.values())

    def _unbalanced(self, member: Individual, event: str, field: str) -> RunError:
        return RunError(
            f"{type(member).__name__} changes the rate of {event} of {self.name}, but {field} is a field, which gains "
            f"at the scenario's rate. Add {field} to agents.species."
        )

    def checked_effort(self, member: Individual, feeding: int) -> float:
        """Return a member's own response over the scenario's, after refusing one that cannot be followed."""
        own, usual = member.response(feeding), member._usual_response[feeding]
        if own is not usual and not is_rate(own):
            self.refuse(member, f"returned {own!r} from `response`. A rate must be finite and not negative.")
        if own and not usual:
            raise RunError(
                f"At t = {member.t:.6g}, a {self.name} feeds where feeding.{feeding}.response is 0. Give the "
                "scenario a response that is positive wherever it can feed."
            )
        return own / usual if usual else 1.0

    def checked_brood(self, member: Individual, feeding: int) -> float:
        """Return the mean number of young that a member makes of one kill, after refusing an impossible one."""
        mean = member.here.young_per_kill[feeding]
        if not (is_rate(mean) and mean <= self._limit):
            raise RunError(f"At t = {member.t:.6g}, {type(member).__name__} made {mean} young of one kill.")
        return mean
