"""Mesa agents on their way between populations: those that change class, and the young of joint kills."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np

from abm.individual import Home, Individual, Surroundings
from abm.kernels.moves import confine
from abm.populations import checks
from abm.populations.census import seen_from
from abm.populations.newcomers import Newcomers


class PassingHerd(checks.CheckedHerd):
    """A population of Mesa agents that can send members on and take others in. It takes a `CheckedHerd`'s arguments."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._home = cast(Home, self)  # A `Herd` adds the rest of what its members ask of it.
        self._step_start = self._dt = 0.0
        self._efforts: dict[int, np.ndarray] = {}
        self._as_they_were: list[tuple[Individual, type[Individual], Surroundings | None]] = []

    def _at_their_moments(self, leavers: Sequence[tuple[Individual, Surroundings]]) -> Newcomers:
        """Take the state of those who leave, in the given surroundings, from mid-step to the time of their event."""
        members = [member for member, _ in leavers]
        positions, steering, own = checks.checked_states(members, self.domain)
        times = np.array([member.t - self._step_start for member in members])
        self.shift(positions, (times - self._dt / 2)[:, None] * (own + steering), own)
        pulls = [np.subtract(here.acceleration, np.multiply(here.friction, one.velocity)) for one, here in leavers]
        own -= (self._dt - times)[:, None] * pulls
        return self._group(times, positions, own, members)

    def _confine(self, positions: np.ndarray, own: np.ndarray) -> None:
        """Bring positions back within the edges, and turn the velocities of those that a wall reflects."""
        domain = self.domain
        for index, axis in zip(
            *np.nonzero((positions < domain.origin) | (positions >= domain.far_corner)), strict=True
        ):
            edges = (domain.length[axis], self._space.boundary[axis])
            distance, turn = confine(positions[index, axis] - domain.origin[axis], *edges)
            positions[index, axis] = domain.origin[axis] + distance
            own[index, axis] *= turn

    def _group(self, times: np.ndarray, positions: np.ndarray, own: np.ndarray, members: list[Individual]) -> Newcomers:
        """Pack members for their way. A velocity that the scenario does not give them is their own affair."""
        for index in np.flatnonzero(~np.isfinite(np.column_stack([times, positions, own])).all(axis=1)):
            self.refuse(members[index], "has a time, place or velocity that is not finite.")
        self._confine(positions, own)
        carried = {"velocities": own} if self.velocities is not None else {}
        return Newcomers(times, {"positions": positions, **carried}, members)

    def _take_in(self, groups: Sequence[Newcomers], t: float, dt: float) -> None:
        """Add those who arrive within the step from t to t + dt to the members."""
        carrying = self.velocities is not None
        for group in groups:
            positions, velocities = group.state["positions"].copy(), group.state.get("velocities")
            self._confine(positions, np.zeros_like(positions))
            for index, (since, position) in enumerate(zip(group.times.tolist(), positions.tolist(), strict=True)):
                member = group.members[index] if group.members else self.kind(self._model, self._home, position)
                member.t, member.position = t + since, position
                if velocities is not None:
                    member.velocity = (velocities[index] * carrying).tolist()
                if member.alive:
                    self._join(member, since, dt)

    def _join(self, member: Individual, since: float, dt: float) -> None:
        """Make one a member `since` the start of the step, and put it where its new velocity has it at mid-step."""
        previous, changed = member.species, member._herd is not self
        if changed:
            self.adopt(member)
        self.members.append(member)
        member._look()
        if changed:
            member.on_transition(previous)
            self.check_state(member, "on_transition")
        member.steer(dt - since)
        member.displace([(dt / 2 - since) * (a + b) for a, b in zip(member.steering, member.velocity, strict=True)])

    def adopt(self, member: Individual) -> None:
        """Turn a member of another class into one of this class, with all that it remembers."""
        if type(member) is not self.kind:
            memory, made = dict(vars(member)), self._model.individuals_made
            self._model.deregister_agent(member)  # Mesa files its agents by type.
            member.__class__ = self.kind
            self.kind.__init__(member, self._model, self._home, list(member.position))
            member.__dict__.update(memory)
            self._model.individuals_made = made
        member._herd, member.species, member._met = self._home, self.name, None

    def remember_hunters(self) -> None:
        if "steering" in self.sensed.state and self.members:
            self.state("steering")[:] = checks.checked_states(self.members, self.domain)[1]
        super().remember_hunters()
        self._as_they_were = [(member, type(member), getattr(member, "here", None)) for member in self.members]

    def hunters(self, feeding: int) -> tuple[np.ndarray, np.ndarray]:
        return super().hunters(feeding)[0], self._efforts[feeding]

    def young_of_kills(
        self,
        feeding: int,
        dt: float,
        times: np.ndarray,
        hunters: np.ndarray,
        cells: np.ndarray,
        means: np.ndarray,
        chances: np.ndarray,
        victims: Newcomers,
    ) -> Newcomers:
        """Tell each hunter of its kills, and let it bear the young. It senses for itself how many a kill makes."""
        state, young = self._hunters_at(dt, times, hunters, cells), []
        own = state.get("velocities", np.zeros_like(state["positions"]))
        self._confine(state["positions"], own)
        places = state["positions"].tolist()
        for kill in np.argsort(times).tolist():
            with self._hunter_at(hunters[kill], times[kill], places[kill]) as parent:
                place, agent = victims.state["positions"][kill], victims.members[kill] if victims.members else None
                prey = self._scenario.feeding[feeding].prey
                parent._tell_of_kill(feeding, seen_from(parent.position, self.domain, prey, place, agent))
                self.check_state(parent, "on_kill")
                mean = self.checked_brood(parent, feeding)
                young += [(self.child_of(parent), kill) for _ in range(math.floor(mean + chances[kill]))]
        members, kills = [child for child, _ in young], [kill for _, kill in young]
        positions = np.array([child.position for child in members], float).reshape(-1, self.domain.dimensions)
        return self._group(times[kills], positions, own[kills], members)

    @contextlib.contextmanager
    def _hunter_at(self, index: int, since: float, position: list[float]) -> Iterator[Individual]:
        """Put a remembered hunter back to the moment of a kill, though it may since have moved on or changed class."""
        member, kind, here = self._as_they_were[index]
        past: dict[str, Any] = {"t": self._step_start + float(since), "position": position}
        if member._herd is not self:
            past |= {"__class__": kind, "_herd": self, "species": self.name, "here": here}
        present = {name: getattr(member, name) for name in past}
        try:
            for name, value in past.items():
                setattr(member, name, value)
            yield member
        finally:
            for name, value in present.items():
                setattr(member, name, value)
