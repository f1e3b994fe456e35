"""Checks on what a subclass of `Individual` sets and returns. Compiled code trusts every number that it is given."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from abm.individual import Individual, Surroundings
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
        if (
            states.shape == shape
            and np.isfinite(states).all()
            and domain.contains(states[0]).all()
        ):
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
