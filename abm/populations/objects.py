"""A population whose members are Mesa agents, stepped one at a time."""

from __future__ import annotations

import collections
import itertools
from collections.abc import Sequence
from typing import Any

import mesa
import numpy as np

from abm.individual import Individual, Neighbour, Surroundings
from abm.kernels import cloud
from abm.kernels.ground import CUT
from abm.kernels.rows import BIRTH, DEATH, KILL, NONE
from abm.populations import checks
from abm.populations.arrays import Overcrowded
from abm.populations.dispersal import displacements
from abm.populations.newcomers import Departures, Newcomers
from abm.populations.passages import PassingHerd
from ecomodel.errors import RunError

MAX_MEMBERS = 1_000_000  # each takes some kilobytes


class Herd(PassingHerd):
    """The arrays of a `Population` follow the `members`, for depositing and measuring.

    Args:
        model: The Mesa model that they live in.
        kind: Their subclass of `Individual`.
        *arguments: Those of `Population`.
    """

    def __init__(self, model: mesa.Model, kind: type[Individual], *arguments: Any) -> None:
        super().__init__(model, kind, *arguments)
        self._limit = self._scenario.agents.max_individuals or MAX_MEMBERS
        self._corners = list(itertools.product((0, 1), repeat=self.domain.dimensions))
        self._offsets = np.array(self._corners) @ self._grid.strides
        self._diffusion_now = self.uniform_diffusion(0.0)
        self._looked = False
        self._leaving: dict[int, list[tuple[Individual, Surroundings]]] = collections.defaultdict(list)

    def issue_id(self) -> int:
        """Mesa 3.3 numbers agents in a class-level table that keeps every model alive, so count on the model."""
        getattr(mesa.Agent, "_ids", {}).pop(self._model, None)
        self._model.individuals_made += 1
        return self._model.individuals_made

    def add(self, density: np.ndarray, count: int) -> None:
        super().add(density, count)
        new = self.positions[self.count - count :].tolist()
        self.members += [self.kind(self._model, self, position) for position in new]
        for member in self.members[len(self.members) - count :]:
            self.check_state(member, "__init__")

    def newborn(self, parent: Individual) -> Individual:
        """Make a member of the class that the young of this one belong to, in the parent's place."""
        if self._young == self.name:
            return type(parent)(self._model, self, list(parent.position))
        if (herd := self._model.populations.get(self._young)) is None:
            raise self._unbalanced(parent, "births", self._young)
        return herd.kind(self._model, herd, list(parent.position))

    def neighbours_of(self, member: Individual, radius: float, species: str | None) -> list[Neighbour]:
        """Return the others within a radius of a member, nearest first."""
        known = list(self._model.populations)
        if not checks.is_rate(radius) or species not in (None, *known):
            self.refuse(
                member,
                f"asked for `neighbours({radius!r}, {species!r})`. Give a distance, and a species among {known}.",
            )
        self.check_state(member)
        return self._model.census.around(member, radius, species)

    def look_round(self) -> None:
        """Have every member sense its surroundings."""
        for member in self.members:
            member._look()
        self._looked = True

    def surroundings(self, member: Individual) -> Surroundings:
        """Read the sensed values with the weights of a member's cloud."""
        first, weights, shares, domain = self._grid.origin, [1.0], [], self.domain
        for x, low, high, step, stride in zip(
            member.position, domain.origin, domain.far_corner, domain.spacing, self._grid.strides, strict=True
        ):
            if not low <= x <= high:
                self.refuse(member, f"is at {member.position}, outside the domain.")
            cell, share = divmod((x - low) / step - 0.5, 1)
            first += int(cell) * stride
            shares.append(share)
        if len(self._space.ground) and self._space.ground[CUT, first]:
            shares = [float(share >= 0.5) for share in shares]
        for share in shares:
            weights = [weight * part for weight in weights for part in (1 - share, share)]
        sensed, where, axes = self.sensed, self.sensed.rows, self.domain.dimensions
        values = (sensed.ahead.take(first + self._offsets, axis=1) @ weights).tolist()

        def rows(start: int, count: int) -> list[float]:
            return [0.0] * count if start == NONE else values[start : start + count]

        details: dict[str, dict] = collections.defaultdict(dict)
        for (kind, key), row in sensed.details.items():
            details[kind][key] = values[row]
        *acceleration, friction = rows(where.acceleration, axes + 1)
        _, death, jump, *others = rows(where.causes, where.cause_count)
        here = Surroundings(
            details["density"],
            rows(where.velocity, axes),
            acceleration,
            friction,
            self._diffusion_now + rows(where.diffusion, 1)[0],
            details["birth"][self.name],
            death,
            jump,
            dict(zip(sensed.eaten_in, others, strict=False)),
            details["response"],
            details["efficiency"],
            details["young_per_kill"],
            dict(zip(sensed.leaves_by, others[len(sensed.eaten_in) :], strict=True)),
        )
        here.predation |= details["risk"]
        for name, value in (member._met or {}).items():
            setattr(here, name, getattr(here, name) | value if isinstance(value, dict) else value)
        return here

    def draw_jump(self) -> list[float]:
        """Draw one displacement from the species' kernel."""
        kernel, rng, axes = self.sensed.needs.jump_kernel, self._rng, self.domain.dimensions
        if kernel is None:
            raise RunError(f"{self.name} was given a jump rate, but the scenario gives it no kernel for jumps.")
        direction = rng.standard_normal(axes)
        if kernel.shape == "gaussian":
            return (kernel.scale * direction).tolist()
        if kernel.shape == "tophat":
            distance = rng.random() ** (1 / axes)
        else:
            distance = rng.gamma(axes) / (rng.gamma(kernel.tail) if kernel.shape == "power" else 1)
        return (kernel.scale * distance * direction / np.linalg.norm(direction)).tolist()

    def bury(self, member: Individual, cause: str, entry: int | None = None) -> None:
        """Count a member's end here: by "death" or "escape", or by being "eaten" or a "transition" in an `entry`."""
        if member not in self._model.agents:  # its own code has removed it already
            cause, entry = "death", None
        if entry is None:
            at = {"death": DEATH, "escape": -1}[cause]
        else:
            at = self._transitions[entry] if cause == "transition" else KILL + self.sensed.eaten_in.index(entry)
        self._tally[at] += 1
        if at in self.sensed.destinations and self.sensed.needs.events_elsewhere:
            return  # It changes class, which is left to the caller.
        if at in self.sensed.destinations:
            self._leaving[at].append((member, member.here))
            if cause == "transition":
                return
        member.alive = False
        member.remove()

    def advance(self, t: float, dt: float) -> Departures:
        self._step_start, self._dt, self._diffusion_now = t, dt, self.uniform_diffusion(t + dt / 2)
        self.take_stock()
        if self._diffusion is None or self.sensed.rows.diffusion != NONE:  # what they last sensed of it is stale
            self.look_round()
        for rule in self._movements:
            rule.act_on_objects(self, t, dt)
        for member in self.members:
            member._reach_mid_step(dt)
        self._let_in(t)
        settled = len(self.members)
        self._receive_supply(dt)
        for arrival in self.members[settled:]:
            arrival.t = t + self._rng.random() * dt
            arrival._look()
            arrival.steer(0.0)
        departures = self._live_out(0)
        if self._reservoirs:
            self.take_stock(self._let_in(t + dt))
        return departures

    def _let_in(self, now: float) -> int:
        """Add those who enter from reservoirs in half of a step, with their clocks at `now`.

        Returns the index of the first among the members.
        """
        first = len(self.members)
        if self._reservoirs:
            places = self._reservoirs.entrants(self._diffusion_now, self._dt / 2, self._rng).T.tolist()
            self.members += [self.kind(self._model, self, place) for place in places]
            self.arrivals += len(places)
        for member in self.members[first:]:
            self.check_state(member, "__init__")
            member.t = now
            member._look()
            member.steer(0.0)
        return first

    def _live_out(self, first: int) -> Departures:
        """Take the members from `first` on through their events, and through the second half of their move."""
        for member in itertools.islice(self.members, first, None):  # The list grows as offspring join it.
            if self.sensed.needs.events_elsewhere:
                member.t = self._step_start + self._dt
                continue
            for child in member._live(self._step_start + self._dt):
                if self._young == self.name:
                    if dispersal := self._scenario.species[self.name].dispersal:
                        child.leap(displacements(dispersal, 1, self._rng)[0].tolist())
                    if child.alive:
                        child._look()
                        self.members.append(child)
                    self._tally[BIRTH] += 1
                else:
                    self._leaving[BIRTH].append((child, member.here))
            if len(self.members) > self._limit:
                raise Overcrowded(self.name, self._limit)
        gone = {member for leavers in self._leaving.values() for member, _ in leavers}
        self.members[first:] = [member for member in self.members[first:] if member not in gone]
        for member in self.members[first:]:
            if member.alive:
                member.move(self._dt / 2)
        self.take_stock(first)
        departures = {cause: self._at_their_moments(leavers) for cause, leavers in self._leaving.items()}
        self._leaving.clear()
        return departures

    def admit(self, groups: Sequence[Newcomers], t: float, dt: float) -> Departures:
        first = len(self.members)
        self._take_in(groups, t, dt)
        return self._live_out(first)

    def take_stock(self, first: int = 0) -> None:
        """Drop the dead from `first` on, and copy the living into the arrays.

        One that a user took out, with Mesa's `remove` or by clearing `alive`, counts as a death.
        """
        registered, members = self._model.agents, self.members[first:]
        for member in [member for member in members if bool(member.alive) != (member in registered)]:
            self._tally[DEATH] += 1
            member.alive = False
            if member in registered:
                member.remove()
        self.members[first:] = members = [member for member in members if member.alive]
        self._reserve(len(self.members))
        self.count = len(self.members)
        if members:
            self.positions[first:], _, own = checks.checked_states(members, self.domain)
            if (velocities := self.velocities) is not None:
                velocities[first:] = own
            if "resumes" in self.sensed.state:
                self.state("resumes")[first:, 0] = [member._resumes for member in members]

    def take_in_strays(self) -> None:
        """Count as births those of this class that a user's code has made, as by calling `offspring` in `step`."""
        first, known = len(self.members), set(self.members)
        strays = [one for one in self._model.agents if getattr(one, "_herd", None) is self and one not in known]
        for child in strays:
            self.check_state(child, "offspring")
            child.t = self._model.t
            child._look()
        self.members += strays
        self._tally[BIRTH] += len(strays)
        self.take_stock(first)

    def deposit_effort(self, feeding: int, t: float) -> np.ndarray:
        """Like `deposit`, but each member counts by its own response over the scenario's."""
        loads = np.ones(self.count)
        for index, member in enumerate(self.members if self._looked else ()):
            loads[index] = self.checked_effort(member, feeding)
        self._efforts[feeding] = loads = loads * self.searching(t)
        return cloud.deposit_loads(self._space, self._rows, loads, self._grid.size)
